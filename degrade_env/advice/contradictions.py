"""Whether a log's wear is what a system says that it should be: t tests of rates, and an F test.

Advice runs these on the parts that one vehicle has now. A part's n increments x_i have the means
m_i and variances v_i that the system gives them, and m_i has the standard error s_i. Each reading
has an error of standard deviation e, and parts' factors have the variation c. With r = Σx_i / Σm_i:

    each part's rate:   t = (Σx_i − Σm_i) / √(Σv_i + 2e² + (Σs_i)² + (c Σm_i)²)
    the scatter:        F = Σ [(x_i − r m_i)² / (max(1, r)² v_i + 2e²)] / Σ(n − 1)

The sums in F run over all the parts. F assumes normal increments, so it is used for Wiener wear
alone. The tests share one chance of a false alarm, by Bonferroni's rule.
"""

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.advice.uncertainty import degrees_of_freedom
from degrade_env.model.system import System

# These three are chosen by judgement, and trade needless warnings against missed ones.
# The chance of a false alarm, over all the tests of one vehicle.
_FALSE_ALARM = 0.005
# However significant, a rate that is off by a smaller factor is not worth a warning.
_LEAST_RATE_RATIO = 1.15
# Nor is a standard deviation that is too high by a smaller factor.
_LEAST_SCATTER_RATIO = 1.5

# A system with no record of a fit to a log is taken as exact, with infinite degrees of freedom.
# This finite number stands in for them.
_MOST_FREEDOM = 1e6


def contradiction(system: System, paths: dict[str, pd.DataFrame]) -> str | None:
    """A warning, if any of the tests fails.

    Args:
        paths: by slot, a table of the increments of the part that is now in it, with any from the
            part's earlier slots. The columns are `wear` (x_i), `expected_wear` (m_i), `variance`
            (v_i), `reading_error` (e), and `rate_error` (s_i), which comes from the fit of the
            slots' rates and is not included in v_i.
    """
    paths = {slot: path for slot, path in paths.items() if path["expected_wear"].sum() > 0}
    if not paths:
        return None
    # The degrees of freedom of the system's variances, from the log that they were fitted to.
    freedom = min(degrees_of_freedom(system), _MOST_FREEDOM)
    # There is a two-sided t test for each slot, and one F test.
    tests = len(paths) + 1
    significance = _FALSE_ALARM / tests

    findings = []
    critical_t = stats.t.isf(significance / 2, freedom)
    for slot, path in paths.items():
        wear = path["wear"].sum()
        expected = path["expected_wear"].sum()
        ratio = wear / expected
        is_significant = abs(wear - expected) > critical_t * _deviation_of_total(system, path)
        if is_significant and not 1 / _LEAST_RATE_RATIO < ratio < _LEAST_RATE_RATIO:
            findings.append(f"the part in {slot} has worn {ratio:.2g} times as fast as it says")

    # Each path spends one degree of freedom on its own r.
    residual_freedom = sum(len(path) - 1 for path in paths.values())
    if residual_freedom and system.law == "wiener":
        squares = 0.0
        for path in paths.values():
            squares += _sum_of_squares(path)
        variance_ratio = squares / residual_freedom
        critical_f = stats.f.isf(significance, residual_freedom, freedom)
        if variance_ratio > max(_LEAST_SCATTER_RATIO**2, critical_f):
            findings.append(f"the wear scatters {variance_ratio**0.5:.2g} times as much as it says")

    if not findings:
        return None
    return (
        f"the log contradicts the system: {'; '.join(findings)}. Fit the system again, to this log."
    )


def _deviation_of_total(system: System, path: pd.DataFrame) -> float:
    """The denominator of t: the standard deviation of Σx_i − Σm_i."""
    # The errors of all readings but the first and the last cancel. Slots may differ in e, and the
    # largest errs against a false alarm.
    variance = path["variance"].sum() + 2 * path["reading_error"].max() ** 2
    # The error of a rate, and a part's own factor, do not average out along its path. The rates of
    # different slots are taken to err together, which is the worst case.
    from_rate = path["rate_error"].sum() ** 2
    from_factor = (system.part_variation * path["expected_wear"].sum()) ** 2
    variance += from_rate + from_factor
    return float(np.sqrt(variance))


def _sum_of_squares(path: pd.DataFrame) -> float:
    """The sum of a path's squared standardised residuals, about the part's own mean pace."""
    wear = path["wear"].sum()
    expected = path["expected_wear"].sum()
    residuals = path["wear"] - path["expected_wear"] * wear / expected
    # A part that is r times as fast has r times the noise. A slower one is not held to less noise
    # than the system says, which errs against a false alarm.
    variances = path["variance"] * max(1.0, wear / expected) ** 2 + 2 * path["reading_error"] ** 2
    # An increment with no variance becomes NaN, which the sum skips.
    return float((residuals**2 / variances.where(variances > 0)).sum())
