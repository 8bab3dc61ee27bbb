"""Figures printed in the supplement to Sun, Ye and Zhu (2020), IISE Transactions."""

# Table S.1: for each L, the cost at M = L, L + 2, …, 15.
_COST_ROWS = {
    1: (9.608, 4.502, 2.893, 2.185, 1.790, 1.541, 2.103, 9.000),
    3: (4.941, 3.263, 2.060, 1.628, 1.413, 1.912, 8.931),
    5: (3.367, 2.535, 1.768, 1.310, 2.351, 9.437),
    7: (2.538, 2.039, 1.607, 1.625, 8.850),
    9: (2.037, 1.700, 2.187, 10.289),
    11: (1.700, 3.225, 12.597),
    13: (3.235, 12.762),
    15: (12.762,),
}
COSTS = {(gap, gap + 2 * i): cost for gap, row in _COST_ROWS.items() for i, cost in enumerate(row)}

# By c_a and μ₁/μ₂: Table S.2's (L, M); Table S.3's percentages for system-level and
# component-level replacement; Table S.4's percentage of cycles with one reallocation.
_CASES = {
    (0.2, 1): ((2.38, 13.26), (1.81, 19.08), 24.53),
    (0.2, 4): ((5.34, 11.77), (44.43, 14.51), 99.96),
    (0.2, 8): ((0.0, 10.44), (50.72, 7.17), 0.38),
    (1.0, 1): ((12.75, 13.11), (1.55, 18.78), 0.0),
    (1.0, 4): ((5.34, 11.77), (34.85, 6.95), 99.93),
    (1.0, 8): ((4.88, 10.01), (50.42, 6.92), 98.93),
    (5.0, 1): ((12.75, 13.13), (0.25, 18.17), 0.0),
    (5.0, 4): ((11.75, 11.75), (1.04, -20.51), 0.0),
    (5.0, 8): ((5.06, 10.13), (3.78, -26.21), 99.06),
}
THRESHOLDS = {case: values[0] for case, values in _CASES.items()}
INCREASES = {case: values[1] for case, values in _CASES.items()}
ONE_REALLOCATION = {case: values[2] for case, values in _CASES.items()}
BASE_THRESHOLDS = THRESHOLDS[1.0, 4]

ONE_REALLOCATION_BY_CORRELATION = {
    0.0: 99.65,
    0.2: 99.86,
    0.4: 99.89,
    0.6: 99.93,
    0.8: 99.98,
    1.0: 99.99,
}
BOTH_WORN_PROBABILITY = 0.9166
