"""Readings that leave their part's path, which then goes on as if they had not been.

These are additive outliers. One makes two extreme steps, out and back, whose excesses over the wear
that was due nearly cancel. A step is extreme by Student's t, with Bonferroni's correction.

A step has the index of its later reading, and that reading's `level` and `row` in the file. It has
the `wear` that it added, the wear that was `due`, and its standardised `residual`, with `dof`
degrees of freedom. It is `ordinary` unless the baseline clipped it as an outlier. `worn` is how far
its earlier reading lay above its part's lowest. The column `component` is there only if the log
gives parts ids. A *leap* is a step whose wear is far from what was due.

Dropping a reading merges the steps on either side of it. Dropping an increment keeps both its
readings, and leaves the step between them out of the estimates of wear.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline, critical_residual
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.reading.readings import CHECK
from degrade_env.logs.tracking.tracks import ends_a_path, in_idle_slot, starts_a_path, visit_numbers

# The thresholds are round numbers, set by judgement. Looser ones would discard true leaps of wear,
# and stricter ones let bad readings into the estimates.

# The significance level of the test, over a whole log. A bad reading must fail it on the way out
# and on the way back, so the share of clean logs that are said to have one is far lower.
_FALSE_ALARM = 0.01
# At most this many readings in a row are taken as bad.
_MOST_BAD_IN_A_ROW = 3
# The excesses out and back may differ in size by this share of the larger.
_MISMATCH = 0.3
# A wild increment is _WILD times the range between the _RANGE_QUANTILES of the log's levels. That
# range is trusted in a log of _FEWEST_STEPS steps or more.
_WILD = 4.0
_RANGE_QUANTILES = [0.1, 0.9]
_FEWEST_STEPS = 10
# An odd latest reading is _FAR_OFF standard deviations off, and _STANDS_OUT times any other leap.
_FAR_OFF = 6.0
_STANDS_OUT = 2.5
# The increments that a part must have behind it, for its latest reading to be odd.
_FEWEST_PAST_STEPS = 3
# The other parts, read at the same visit, whose steps must be ordinary for it to be odd.
_FEWEST_ORDINARY = 2
# At most this many odd latest readings are dealt with, each with a warning.
_MOST_NAMED = 5


def find_bad_readings(baseline: Baseline) -> Iterator[Finding]:
    """One reading, or a few in a row, between an extreme step out and a matching step back."""
    steps = baseline.steps
    if steps["ordinary"].all():
        return
    excess = (steps["wear"] - steps["due"]).to_numpy()
    is_extreme = _extreme_steps(steps).to_numpy()
    wear = steps["wear"].to_numpy()
    position = steps.index.to_numpy()
    # A slot's readings may fall by noise if any ordinary step there does. A fall by half the part's
    # wear or more does not count, since it could be a replacement.
    slight_fall = (steps["wear"] < 0) & (-steps["wear"] < steps["worn"] / 2) & steps["ordinary"]
    may_fall = slight_fall.groupby(steps["slot"], observed=True).transform("any").to_numpy()
    is_bad = np.zeros(len(steps), bool)
    is_paired = np.zeros(len(steps), bool)
    # `width` bad readings lie between the step `out` and the step `back`.
    for width in range(1, _MOST_BAD_IN_A_ROW + 1):
        for out in np.flatnonzero(is_extreme[:-width] & is_extreme[width:]).tolist():
            back = out + width
            excursion = slice(out, back + 1)
            cancels = abs(excess[out] + excess[back]) < _MISMATCH * max(abs(excess[[out, back]]))
            # A leap and then a replacement look the same, but may end below where they began. So
            # where readings never fall, a net loss must be within the rounding of its two ends.
            # Readings are rounded to `gauge_step`, which is 0 if they are not rounded.
            ends_in_place = may_fall[out] or wear[excursion].sum() >= -2 * baseline.gauge_step
            # A path's first reading ends no step, so the index skips a number between two paths.
            on_one_path = position[back] - position[out] == width
            if cancels and ends_in_place and on_one_path and not is_paired[excursion].any():
                is_bad[out:back] = True
                is_paired[excursion] = True
    yield Finding("a bad reading: those around it agree", steps[is_bad], Remedy.DROP_READINGS)


def find_wild_ends(baseline: Baseline) -> Iterator[Finding]:
    """Huge increments at either end of a path, where no way back shows which reading is bad."""
    steps = baseline.steps
    low, high = steps["level"].quantile(_RANGE_QUANTILES)
    if len(steps) >= _FEWEST_STEPS and high > low:
        is_end = starts_a_path(steps) | ends_a_path(steps)
        wild = steps[(steps["wear"] > _WILD * (high - low)) & is_end]
        yield Finding("this reading or the one before is bad", wild, Remedy.DROP_INCREMENTS)


def find_odd_latest_readings(baseline: Baseline) -> Iterator[Finding]:
    """A part's latest reading that breaks with its past, while those read with it do not.

    Only the next visit can tell a bad reading from damage. So the reading is kept as the part's
    state, with a warning. If it is a gain of wear, its increment is left out of the estimates.
    """
    steps = baseline.steps
    is_latest = ~baseline.readings["track"].duplicated(keep="last")[steps.index]
    size = steps["residual"].abs()
    if not (size[is_latest] > _FAR_OFF).any():
        return
    ordinary_at_visit = steps["ordinary"].groupby(visit_numbers(steps)).transform("sum")
    # If other steps leap too, this may be the start of faster wear in all parts. So it must stand
    # out from the second largest residual, as the largest may be its own.
    next_largest = steps["residual"].nlargest(2).iloc[-1]
    limit = max(_FAR_OFF, _STANDS_OUT * next_largest)
    has_a_past = steps.groupby("track").cumcount() >= _FEWEST_PAST_STEPS
    is_odd = is_latest & has_a_past & (size > limit) & (ordinary_at_visit >= _FEWEST_ORDINARY)
    # Too much wear is always odd. A fall is odd only where ids show that the part is not a new one.
    is_unexplained = steps["residual"] > 0
    if "component" in steps:
        is_unexplained |= steps["wear"] < 0
    odd = steps[is_odd & is_unexplained]
    for index, step in odd.head(_MOST_NAMED).iterrows():
        # Reports highlight a warning that starts with `CHECK`, which is the word "check".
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
    # An idle slot, such as a spare's, shows only noise. A step there counts only if its excess is
    # more than the median wear of the log's parts.
    is_extreme &= ~in_idle_slot(steps) | (excess.abs() > steps["worn"].median())
    if "component" in steps:
        return pd.Series(is_extreme)
    # Without ids a track may follow a slot. A rotation then looks like a step out, the next like
    # a step back. A step is put down to a rotation if, at the same visit, an outlying step goes
    # more than half as far the other way.
    visit = visit_numbers(steps)
    for one_way in (excess, -excess):
        # The largest outlying excess in the opposite direction at the same visit.
        other_way = (-one_way).where(~steps["ordinary"], other=0.0).groupby(visit).transform("max")
        is_passed_on = (one_way > 0) & (other_way > one_way / 2)
        is_extreme &= ~is_passed_on
    return pd.Series(is_extreme)
