"""Figures printed in the supplement to Sun, Ye and Zhu (2020), IISE Transactions.

They are for the paper's example of two tires, which `tire.py` recomputes and sets beside them. μ₁
and μ₂ are the rates of the faster slot and the slower, and ρ is the correlation between their
increments. Whatever a table does not vary is as in the base case: c_a = 1, μ₁/μ₂ = 4 and ρ = 0.6.
"""

from typing import NamedTuple

# Table S.1: for each L, the cost per unit of time at M = L, L + 2, …, 15.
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
# The same costs by (L, M).
COSTS = {
    (gap_limit, gap_limit + 2 * column): cost
    for gap_limit, row in _COST_ROWS.items()
    for column, cost in enumerate(row)
}


class PrintedCase(NamedTuple):
    """What Tables S.2 to S.4 print for one price of a reallocation and one ratio of the rates.

    Attributes:
        thresholds: Table S.2's best (L, M).
        increases: Table S.3's extra cost (%) of never reallocating, over the best (L, M). The first
            replaces both tires together, and the second each alone. Negative means cheaper.
        one_reallocation: Table S.4's cycles (%) with exactly one reallocation, at `thresholds`.
    """

    thresholds: tuple[float, float]
    increases: tuple[float, float]
    one_reallocation: float


# By (c_a, μ₁/μ₂).
CASES = {
    (0.2, 1): PrintedCase((2.38, 13.26), (1.81, 19.08), 24.53),
    (0.2, 4): PrintedCase((5.34, 11.77), (44.43, 14.51), 99.96),
    (0.2, 8): PrintedCase((0.0, 10.44), (50.72, 7.17), 0.38),
    (1.0, 1): PrintedCase((12.75, 13.11), (1.55, 18.78), 0.0),
    (1.0, 4): PrintedCase((5.34, 11.77), (34.85, 6.95), 99.93),
    (1.0, 8): PrintedCase((4.88, 10.01), (50.42, 6.92), 98.93),
    (5.0, 1): PrintedCase((12.75, 13.13), (0.25, 18.17), 0.0),
    (5.0, 4): PrintedCase((11.75, 11.75), (1.04, -20.51), 0.0),
    (5.0, 8): PrintedCase((5.06, 10.13), (3.78, -26.21), 99.06),
}
# The base case's μ₁/μ₂.
BASE_RATIO = 4
BASE_CASE = CASES[1.0, BASE_RATIO]

# At the base case's thresholds: the cycles (%) with exactly one reallocation, by ρ.
ONE_REALLOCATION_BY_CORRELATION = {
    0.0: 99.65,
    0.2: 99.86,
    0.4: 99.89,
    0.6: 99.93,
    0.8: 99.98,
    1.0: 99.99,
}
# At the same thresholds: the chance that both tires' wear exceeds 0.8 M at a replacement.
BOTH_WORN_PROBABILITY = 0.9166
