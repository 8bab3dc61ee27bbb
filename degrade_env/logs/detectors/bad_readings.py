"""Readings that leave their part's path, which then goes on as if they had not been.

These are additive outliers. One makes two extreme steps, out and back, whose excesses over the wear
that was due nearly cancel. A step is extreme by Student's t, with Bonferroni's correction.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline, critical_residual
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.reading.readings import CHECK
from degrade_env.logs.tracking.tracks import ends_a_path, in_idle_slot, starts_a_path, visit_numbers

# The thresholds are round numbers, set by judgement. Looser ones would discard true leaps of wear,
# and stricter ones let slips into the estimates.

# The level of the test, over a whole log. A bad reading must fail it twice, so far fewer clean logs
# are said to have one.
_FALSE_ALARM = 0.01
# At most this many readings in a row are taken as bad.
_LONGEST_RUN = 3
# The way back may differ from the way out by this share.
_MISMATCH = 0.3
# A wild increment is _WILD times all the wear that the log shows, in _FEWEST_STEPS steps or more.
_WILD = 4.0
_FEWEST_STEPS = 10
# An odd latest reading is _FAR_OFF standard deviations off, and _STANDS_OUT times any other leap.
_FAR_OFF = 6.0
_STANDS_OUT = 2.5
# The increments that a part must have behind it, for its latest reading to be odd.
_FEWEST_PAST_STEPS = 3
# At most this many odd latest readings are dealt with, each with a warning.
_MOST_NAMED = 5


def find_bad_readings(baseline: Baseline) -> Iterator[Finding]:
    """Short runs of readings between an extreme step out and a matching step back."""
    steps = baseline.steps
    if steps["ordinary"].all():
        return
    excess = (steps["wear"] - steps["due"]).to_numpy()
    is_extreme = _extreme_steps(steps).to_numpy()
    wear = steps["wear"].to_numpy()
    position = steps.index.to_numpy()
    slight_fall = (steps["wear"] < 0) & (-steps["wear"] < steps["worn"] / 2) & steps["ordinary"]
    may_fall = slight_fall.groupby(steps["slot"], observed=True).transform("any").to_numpy()
    is_bad = np.zeros(len(steps), bool)
    is_paired = np.zeros(len(steps), bool)
    for width in range(1, _LONGEST_RUN + 1):
        for out in np.flatnonzero(is_extreme[:-width] & is_extreme[width:]).tolist():
            back = out + width
            excursion = slice(out, back + 1)
            cancels = abs(excess[out] + excess[back]) < _MISMATCH * max(abs(excess[[out, back]]))
            # A leap and then a replacement look the same, but may end below where they began.
            ends_in_place = may_fall[out] or wear[excursion].sum() >= -2 * baseline.gauge_step
            on_one_path = position[back] - position[out] == width
            if cancels and ends_in_place and on_one_path and not is_paired[excursion].any():
                is_bad[out:back] = True
                is_paired[excursion] = True
    yield Finding("a bad reading: those around it agree", steps[is_bad], Remedy.DROP_READINGS)


def find_wild_ends(baseline: Baseline) -> Iterator[Finding]:
    """Huge increments at either end of a path, where no way back shows which reading is bad."""
    steps = baseline.steps
    low, high = steps["level"].quantile([0.1, 0.9])
    if len(steps) >= _FEWEST_STEPS and high > low:
        is_end = starts_a_path(steps) | ends_a_path(steps)
        wild = steps[(steps["wear"] > _WILD * (high - low)) & is_end]
        yield Finding("this reading or the one before is bad", wild, Remedy.DROP_INCREMENTS)


def find_odd_latest_readings(baseline: Baseline) -> Iterator[Finding]:
    """A part's latest reading that breaks with its past, while those read with it do not.

    Only the next visit can tell a slip from damage. So it stands, and teaches nothing about others.
    """
    steps = baseline.steps
    is_latest = ~baseline.readings["track"].duplicated(keep="last")[steps.index]
    size = steps["residual"].abs()
    if not (size[is_latest] > _FAR_OFF).any():
        return
    ordinary_at_visit = steps["ordinary"].groupby(visit_numbers(steps)).transform("sum")
    # Where other steps leap too, this may be the first sign of a knee that awaits all.
    next_largest = steps["residual"].nlargest(2).iloc[-1]
    limit = max(_FAR_OFF, _STANDS_OUT * next_largest)
    has_a_past = steps.groupby("track").cumcount() >= _FEWEST_PAST_STEPS
    is_odd = is_latest & has_a_past & (size > limit) & (ordinary_at_visit >= 2)
    # A fall is odd only where ids show that the part is not a new one.
    is_unexplained = steps["residual"] > 0
    if "component" in steps:
        is_unexplained |= steps["wear"] < 0
    odd = steps[is_odd & is_unexplained]
    for index, step in odd.head(_MOST_NAMED).iterrows():
        evidence = (
            f"{CHECK}row {step['row']}: {step.get('component', step['slot'])} wore by "
            f"{step['wear']:.3g} where {step['due']:.2g} was due. The reading stands as typed, "
            "and tells nothing about other parts."
        )
        remedy = Remedy.DROP_INCREMENTS if step["wear"] > 0 else Remedy.WARN
        reading = odd[odd.index == index]
        yield Finding("a leap at its part's latest reading", reading, remedy, evidence)


def _extreme_steps(steps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each step fails the test, and is explained by neither idle noise nor a rotation."""
    excess = steps["wear"] - steps["due"]
    limit = critical_residual(_FALSE_ALARM / len(steps), steps["dof"])
    is_extreme = ~steps["ordinary"] & (steps["residual"].abs() > limit)
    # Where there is only noise, every reading is a little bad. Those that matter are far off.
    is_extreme &= ~in_idle_slot(steps) | (excess.abs() > steps["worn"].median())
    if "component" in steps:
        return pd.Series(is_extreme)
    # What one slot loses and another gains at one visit is a rotation, even if it is undone.
    visit = visit_numbers(steps)
    for one_way in (excess, -excess):
        other_way = (-one_way).where(~steps["ordinary"], 0.0).groupby(visit).transform("max")
        is_passed_on = (one_way > 0) & (other_way > one_way / 2)
        is_extreme &= ~is_passed_on
    return pd.Series(is_extreme)
