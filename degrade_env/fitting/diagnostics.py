"""Warnings, in plain words, where the model describes a slot badly.

One fault shows in several tests. So the tests come in the order of what explains most, and a slot
gets only the first warning. `alpha` is a test's significance level for one slot: the chance of a
false alarm, divided among the slots (Bonferroni).

A slot's `estimate` has its `rate`, the lower end `rate_low` of that rate's 95% interval, its
`volatility` and `reading_error`, and `blurred` if the log cannot tell those two apart. Its
`steps` have a row for each increment, with these columns:

    row        the log's row of the reading that ends it
    wear       the wear gained
    age        the time that the part is known to have run before it
    gap        the time that it took
    duration   what that time counts for, once the fitted ageing is allowed for
    score      its normal score under the fitted law
    recovery   the part got better, and that was kept as real
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.trends import rate_change
from degrade_env.logs.reading.names import is_spare
from degrade_env.model.laws import LAWS
from degrade_env.model.units import Wording
from degrade_env.support.arrays import Floats

# The chance of a false alarm from each kind of test, over all the slots together. A usual level.
# `benchmarks/fitting.py alarms` counts the warnings that clean logs get.
FALSE_ALARM = 0.01

# The rest are round numbers by judgement. Each trades needless warnings against missed ones.
# A slot with fewer increments than this is not tested.
FEWEST_TO_TEST = 10
# Below this many increments nobody expects to tell reading error from volatility.
_ENOUGH_TO_TELL_ERROR = 30
# A fitted curve does not suit a slot if it misses the slot's rate by this share.
_CURVE_TOLERANCE = 0.1
# A gap is suspect if it is this many times the median one...
_LONG_GAP_OVER_MEDIAN = 20
# ...and also this share of all the slot's time.
_LONG_GAP_SHARE = 1 / 4
# The test for an outlier has a significance level this many times stricter than the others.
_OUTLIER_STRICTNESS = 10
# A slot that is this many times slower than the fastest has next to no wear.
IDLE_RATIO = 20
# More slots than this with the same fault share one warning.
_MOST_NAMED_APART = 2
_MOST_ROWS_LISTED = 5

_BACKWARD = (
    "its readings go against the direction of wear. If they are a total or another measure, take "
    "them out of the log. A system file gives it the rate 0."
)


@dataclass(frozen=True)
class Context:
    """What the tests of a slot need to know of the whole fit.

    Attributes:
        law: the one that was fitted.
        gauge_step: what the readings are rounded to, or 0.
        better_law: the warning of a law that fits far better, if there is one.
        has_ageing: whether ageing was fitted. It is None if the log shows a form of ageing other
            than the one that the user asked for, which has a warning already.
        words: writes numbers with the log's units.
    """

    law: str
    gauge_step: float
    better_law: str | None
    has_ageing: bool | None
    words: Wording


def backward_slots(estimates: pd.DataFrame) -> list[str]:
    """The slots whose readings surely go against wear, and faster than a spare's may drift."""
    is_sure = estimates["rate_high"] < 0
    is_fast = -estimates["rate"] > estimates["rate"].max() / IDLE_RATIO
    return [str(slot) for slot in estimates.loc[is_sure & is_fast, "slot"]]


def diagnose(estimates: pd.DataFrame, increments: pd.DataFrame, context: Context) -> list[str]:
    """A fit's warnings. `estimates` has a row for each slot, as `increments` groups by "slot"."""
    alpha = FALSE_ALARM / len(estimates)
    slots_by_fault: dict[str, list[str]] = {}
    skewed_slots = []
    skew_is_explained = False
    backward = backward_slots(estimates)
    by_slot = increments.groupby("slot", observed=True)
    for estimate, (_, steps) in zip(estimates.itertuples(), by_slot, strict=True):
        if str(estimate.slot) in backward:
            fault: str | None = _BACKWARD
        else:
            fault = _skewing_fault(estimate, steps, context, alpha)
        if fault is not None:
            skew_is_explained = True
        else:
            if context.better_law and _is_skewed(steps["score"].to_numpy(), alpha):
                skewed_slots.append(str(estimate.slot))
            fault = _other_fault(estimate, steps, context, alpha)
        if fault is not None:
            slots_by_fault.setdefault(fault, []).append(str(estimate.slot))

    warnings = []
    for fault, slots in slots_by_fault.items():
        if len(slots) > _MOST_NAMED_APART:
            warnings.append(f"{', '.join(slots)}: {fault}")
        else:
            warnings += [f"{slot}: {fault}" for slot in slots]
    # The better law is not named if its only support may be a fault that has its own warning.
    if context.better_law and skewed_slots:
        names = ", ".join(skewed_slots)
        warnings.append(f"{names}: the increments are skewed, and {context.better_law}")
    elif context.better_law and not skew_is_explained:
        warnings.append(context.better_law)
    return warnings


def _skewing_fault(
    estimate: Any, steps: pd.DataFrame, context: Context, alpha: float
) -> str | None:
    """The first of a slot's faults that can make another law seem the better one."""
    if steps["recovery"].any():
        return (
            f"it gets better at {_listed(steps['row'][steps['recovery']])}. That was kept as a "
            "recovery, so the rate is the net one and the volatility is inflated. If another part "
            "was fitted there, say so in a column of ids (--component)."
        )
    # `_other_fault` warns of no wear and of too few increments. Without scatter, nothing is tested.
    may_not_wear = estimate.rate_low <= 0 and (steps["wear"] <= 0).any()
    if may_not_wear or len(steps) < FEWEST_TO_TEST or estimate.volatility == 0:
        return None

    gaps = steps["gap"]
    if gaps.max() > max(_LONG_GAP_OVER_MEDIAN * gaps.median(), _LONG_GAP_SHARE * gaps.sum()):
        row = steps["row"].iloc[int(gaps.argmax())]
        return f"row {row} comes after so long a gap that it sways the rate. Is its time right?"

    scores = steps["score"].to_numpy()
    worst = int(np.abs(scores).argmax())
    # The two-sided p-value of the worst score, times the number that it is the worst of.
    outlier_p_value = 2 * stats.norm.sf(abs(scores[worst])) * len(steps)
    has_outlier = outlier_p_value < alpha / _OUTLIER_STRICTNESS
    # With heavy tails, the test for ageing must not take one huge increment for a trend.
    heavy_tailed = bool(context.better_law) or has_outlier
    if fault := _ageing_fault(steps, context, alpha, heavy_tailed):
        return fault
    if _is_coarse(steps, context.gauge_step):
        return (
            f"the gauge's step of {context.words.reading(context.gauge_step, 3)} is coarse beside "
            "the wear between readings. The rate holds, but the volatility cannot be trusted. Read "
            "more finely, or further apart."
        )
    # If the other increments are skewed too, the largest is only the better law's tail.
    if has_outlier and not (context.better_law and _is_skewed(np.delete(scores, worst), alpha)):
        return (
            f"row {steps['row'].iloc[worst]} is {abs(scores[worst]):.0f} standard deviations off. "
            "Is it a typing error, or a part that was moved? A component column follows parts "
            "between slots."
        )
    return None


def _ageing_fault(
    steps: pd.DataFrame, context: Context, alpha: float, heavy_tailed: bool
) -> str | None:
    """The warning of a rate that changes with age, beyond any ageing that all the slots share."""
    if context.has_ageing is None:
        return None
    change = rate_change(steps, alpha, heavy_tailed)
    if change is None:
        return None
    # These are the slot's rates for its younger parts and for its older ones.
    early, late = change
    course = "speeds up" if late > early else "slows down"
    misstates = "understates" if late > early else "overstates"
    if not context.has_ageing:
        return (
            f"wear {course} with age, from {context.words.paces(early, 'to', late)}, so a "
            f"constant rate {misstates} the risk of an old part."
        )
    if abs(late - early) > _CURVE_TOLERANCE * abs(early):
        return (
            f"the fitted curve does not suit this slot, and {misstates} the risk of its old parts. "
            "Try --ageing curve, or fit the slot alone."
        )
    return None


def _other_fault(estimate: Any, steps: pd.DataFrame, context: Context, alpha: float) -> str | None:
    """The first of a slot's faults that have no bearing on which law seems best."""
    # A coarse gauge shows slow wear as rare jumps, so the rate's interval may include 0. But jumps
    # that all go the same way are wear, and not noise.
    only_wears = steps["wear"].min() >= 0 and (steps["wear"] > 0).sum() > 1
    if estimate.rate_low <= 0 and not only_wears:
        # `is_spare` goes by the slot's name alone.
        if is_spare(estimate.slot):
            return "it shows no wear beyond its noise, as befits a spare."
        note = " A system file gives it the rate 0." if estimate.rate < 0 else ""
        return f"it shows no wear beyond its noise. Is it a spare?{note}"
    if len(steps) < FEWEST_TO_TEST:
        return f"too few readings ({len(steps)} increments) to trust the fit or to test the model."
    if estimate.volatility == 0:
        return None
    scores = steps["score"].to_numpy()
    if not context.better_law and _is_skewed(scores, alpha):
        # A law that `only_grows`, such as the gamma, allows no negative increment.
        advice = " Try --law auto." if LAWS[context.law].only_grows else ""
        return (
            f"the increments are skewed (by {stats.skew(scores):.2f}) in a way that the "
            f"{context.law} law does not explain, so chances of failure may be off.{advice}"
        )
    if estimate.blurred and (estimate.reading_error > 0 or len(steps) >= _ENOUGH_TO_TELL_ERROR):
        return (
            "the log cannot tell reading error from volatility, so the volatility is a rough "
            "guess. The rate holds. More readings would settle it, and --reading-error may."
        )
    return None


def _is_skewed(scores: Floats, alpha: float) -> bool:
    # One score may have been left out as an outlier.
    is_testable = len(scores) >= FEWEST_TO_TEST - 1 and np.ptp(scores) > 0
    return bool(is_testable and stats.skewtest(scores).pvalue < alpha)


def _is_coarse(steps: pd.DataFrame, gauge_step: float) -> bool:
    """Whether rounding makes up most of the increments' variance."""
    wear = steps["wear"]
    duration = steps["duration"]
    rate = wear.sum() / duration.sum()
    variance = ((wear - rate * duration) ** 2).mean()
    # Each of an increment's two readings adds gauge_step² / 12, the variance of a uniform error.
    rounding_variance = gauge_step**2 / 6
    return bool(variance > 0 and rounding_variance > variance / 2)


def _listed(rows: "pd.Series[int]") -> str:
    numbers = ", ".join(map(str, rows.iloc[:_MOST_ROWS_LISTED]))
    if len(rows) > _MOST_ROWS_LISTED:
        numbers += ", ..."
    return f"rows {numbers}" if len(rows) > 1 else f"row {numbers}"
