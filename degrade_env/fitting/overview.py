"""Warnings about a whole log: a column that it lacks, slots that are alike, or the wrong law.

`estimates` has a row for each slot, with its number of `increments`, and `rate_low` and `rate_high`
at the ends of its rate's 95% interval.

`pairs` has a row for each two slots, `slot` and `other`, with the `correlation` of their increments
and the number of `increments` that they share. `roles` names the kinds of column that the log has,
where a "component" is a part's id.

*Specimens* are parts that were tested separately, as in a laboratory. Their columns look like
slots, but their rates belong to the parts, so there is nothing to reallocate.
"""

from collections.abc import Set

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.diagnostics import FALSE_ALARM, FEWEST_TO_TEST
from degrade_env.logs.reading.names import is_specimen

# Slots share their load, so a correlation that is surely below this needs explaining. By judgement
# it lies a little under 0, so that a long log is not warned of a significant but trifling one.
_OPPOSED_CORRELATION = -0.1
# By the usual rule of thumb, a law with an AIC this much above another's has no support.
_DECISIVE_AIC_GAP = 10.0
# The usual significance level, for the test of equal rates.
_EQUAL_RATES_LEVEL = 0.05
# Correlations are kept within this, so that Fisher's z is finite.
_NEARLY_ONE = 0.999
# A round limit, which keeps the test of equal rates from dividing by nearly 0.
_MOST_MEAN_CORRELATION = 0.9


def missing_column(estimates: pd.DataFrame, pairs: pd.DataFrame, roles: Set[str]) -> list[str]:
    """A warning if the log needs a column that it lacks, or that was not recognised."""
    # An unrecorded swap of two parts shows as a gain in one slot and a like loss in the other.
    opposed = _opposed_pairs(pairs)
    if "component" not in roles and len(opposed):
        return [
            f"{opposed['slot'].iloc[0]} gains wear as {opposed['other'].iloc[0]} loses it. If "
            "parts were rotated, the rates are blurred together and must not be used: write "
            '"rotated" in a column of remarks, or follow the parts with a column of ids '
            "(--component)."
        ]
    # Readings of several vehicles, taken for one's, jump up and down and hide the wear.
    if "vehicle" not in roles and len(estimates) > 1 and (estimates["rate_low"] <= 0).all():
        return ["no slot shows wear. If the log mixes vehicles, give --vehicle."]
    return []


def all_alike(estimates: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    """A warning if the slots make no system: their rates do not differ, or they are specimens."""
    intervals_are_apart = estimates["rate_low"].max() > estimates["rate_high"].min()
    # A slot that may not wear at all, such as a spare, is unlike the others.
    if (estimates["rate_low"] <= 0).any():
        return []
    # Slots with too few increments to test are left out, unless all are like that.
    has_enough = estimates["increments"] >= FEWEST_TO_TEST
    if has_enough.any():
        estimates = estimates[has_enough]
    if len(estimates) < 2 or not (estimates["rate_stderr"] > 0).all():
        return []
    advice = "If they are specimens rather than the slots of one system, give --pool."
    if not intervals_are_apart and _p_value_of_equal_rates(estimates, pairs) > _EQUAL_RATES_LEVEL:
        return [
            "the slots' rates cannot be told apart, so the log gives no reason to move parts "
            f"between them. {advice}"
        ]
    # This goes by a word in the name, such as "sample" or "coupon".
    if estimates["slot"].map(is_specimen).all():
        return [f"the slots are named like specimens, whose rates are their own. {advice}"]
    return []


def better_law(law: str, comparison: pd.DataFrame) -> str | None:
    """A warning if another law fits far better than the one in use.

    `comparison` has a row for each law that was tried, with the lowest AIC first.
    """
    if comparison.empty:
        return None
    best = comparison["law"].iloc[0]
    aic = comparison["aic"]
    aic_gap = aic[comparison["law"] == law].iloc[0] - aic.iloc[0]
    if not aic_gap > _DECISIVE_AIC_GAP:
        return None
    return (
        f"the {best} law fits far better than {law} (its AIC is "
        f"{aic_gap:.0f} lower). The tail decides when to replace, so give --law auto or "
        f"--law {best}."
    )


def _opposed_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs of slots that Fisher's z-test shows to be opposed, the most opposed first."""
    fisher_z = np.arctanh(pairs["correlation"].clip(-_NEARLY_ONE, _NEARLY_ONE))
    excess = fisher_z - np.arctanh(_OPPOSED_CORRELATION)
    # Fisher's z has the variance 1 / (n − 3). The test's level, `FALSE_ALARM`, is shared among the
    # pairs (Bonferroni).
    p_values = stats.norm.cdf(excess * np.sqrt(pairs["increments"] - 3))
    opposed: pd.DataFrame = pairs[p_values * len(pairs) < FALSE_ALARM]
    return opposed.sort_values("correlation")


def _p_value_of_equal_rates(estimates: pd.DataFrame, pairs: pd.DataFrame) -> float:
    """An F test of the weighted squares between slots, as in Welch's analysis of variance."""
    slots = len(estimates)
    weights = estimates["rate_stderr"] ** -2
    mean_rate = np.average(estimates["rate"], weights=weights)
    squares = (weights * (estimates["rate"] - mean_rate) ** 2).sum()
    # The noise that slots share cancels in their differences, which keep 1 − ρ of the variance.
    mean_correlation = pairs["correlation"].mean() if len(pairs) else 0.0
    squares /= 1 - np.clip(mean_correlation, 0, _MOST_MEAN_CORRELATION)
    # For k slots of equal weight with ν degrees of freedom each, Welch's denominator has
    # ν (k + 1) / 3 × k / (k − 1) of them. The multiplier k / (k − 1) is left out, which errs toward
    # finding the rates alike.
    freedom = float((estimates["increments"] - 1).mean()) * (slots + 1) / 3
    return float(stats.f.sf(squares / (slots - 1), slots - 1, freedom))
