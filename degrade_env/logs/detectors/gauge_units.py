"""Readings that change their unit part of the way through a log, as from mm to 32nds of an inch.

All of a vehicle's parts then jump at one visit. A known ratio is not enough to prove a change of
unit: the numbers must also look like the other unit. They are converted unasked only if the log
does not state its own unit. A *switch* is such a change, and a *stretch* is one clock's readings
from one switch to the next.

A reading's `value` is the number as typed, and its `level` is that or its negative. A gap runs
from the time `since` to `time`. It has the mean `level` of its `parts` at its end, their mean
`wear`, the wear that was `due`, and the standard deviation of wear − due, called `deviation`. The
last two are the baseline's. They are estimated from the whole log, and so are in whichever unit
prevails in it. Its `residual` is (wear − due) / deviation.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy, rows_named
from degrade_env.logs.tracking.tracks import gauge_step
from degrade_env.model.units import INCH, INCHES, THIRTY_SECONDS
from degrade_env.support.arrays import Integers


class _UnitPair(NamedTuple):
    """The units before and after a switch. Both are None if the ratio is a power of ten."""

    earlier: str | None
    later: str | None


# The keys are the ratio of the later readings to the earlier.
_TO_SMALLER_UNITS = {
    32 / 25.4: _UnitPair("mm", THIRTY_SECONDS),
    25.4: _UnitPair(INCH, "mm"),
    32.0: _UnitPair(INCH, THIRTY_SECONDS),
    **dict.fromkeys([10.0, 100.0, 1_000.0], _UnitPair(None, None)),
}
_UNITS_BY_RATIO = _TO_SMALLER_UNITS | {
    1 / ratio: _UnitPair(units.later, units.earlier) for ratio, units in _TO_SMALLER_UNITS.items()
}
_RATIOS = np.array(list(_UNITS_BY_RATIO))
# The standard deviation of rounding to whole numbers, which is about 1 / √12.
_ROUNDING_ERROR = 0.3

# The rest are round numbers, set by judgement. Looser ones would convert sound readings, and
# stricter ones miss switches. benchmarks/slips.py measures how often each happens.

# In standard deviations: a ratio must fit within _FITS, and no change at all miss by _MISFITS.
_FITS = 3.5
_MISFITS = 3.5
# Units are far apart if the logarithm of the jump exceeds this. Only mm and 32nds are nearer.
_FAR_APART = 1
# A part has jumped if its reading goes this share of the way to the other unit, on a log scale.
# It is well under 1, since wear and rounding can hide much of a small ratio.
_LEAST_SHARE_OF_JUMP = 1 / 3
# Readings are rounded more coarsely if their step is over this many times the others'. That lies
# between 1, for no change, and 10, the least ratio of units for which rounding is tested.
_COARSER = 3
# Mean readings up to this may be in inches, which are not rounded to whole numbers.
_MOST_INCHES = 2
# The logarithm of a jump is within this of its ratio's.
_NEAR_RATIO = 0.25
# Fewer readings than this may look like another unit by chance.
_FEWEST_READINGS = 3
# Readings in 32nds are under this: an inch at most.
_DEEPEST_TREAD = 33
# Once converted, the paces before and after must be within this factor.
_LIKE_PACE = 3.0
# A part reads as new within this share of the range of the earlier levels.
_AS_NEW = 0.1


class _Switch(NamedTuple):
    """A possible change of unit.

    Attributes:
        time: that of the first visit in the new unit.
        ratio: a reading in the new unit over the same reading in the old.
        fits: once converted, the wear across the switch is about what was due.
    """

    time: float
    ratio: float
    fits: bool


def find_other_units(baseline: Baseline) -> Iterator[Finding]:
    """The stretches of each clock's readings that are in another unit than the rest."""
    for clock, jumps in _jumps_by_a_known_ratio(baseline).groupby("clock"):
        readings = baseline.readings[baseline.clocks == clock]
        candidates = [
            _Switch(gap["time"], gap["ratio"], gap["fits"])
            for _, gap in jumps.sort_values("time").iterrows()
            if _moves_every_part(readings, gap)
        ]
        stretch = _stretches(readings, candidates)
        switches = [
            switch
            for index, switch in enumerate(candidates)
            if _is_borne_out(switch, readings[stretch == index], readings[stretch == index + 1])
        ]
        if switches:
            yield from _conversions(baseline, readings, switches)


def _jumps_by_a_known_ratio(baseline: Baseline) -> pd.DataFrame:
    """The gaps across which the mean reading leaps by about a `ratio`, and whether that `fits`."""
    gaps = baseline.gaps
    # A level times this is its value. `before` and `after` are the mean values at a gap's two ends.
    sign = np.sign((baseline.readings["level"] * baseline.readings["value"]).sum())
    after = sign * gaps["level"]
    before = after - sign * gaps["wear"]
    is_jump = (gaps["residual"].abs() > _MISFITS) & (before > 0) & (after > 0)
    gaps = gaps.assign(before=before, after=after)[is_jump & (gaps["duration"] > 0)]
    due = sign * gaps["due"]
    # The baseline allows only for the gauge step of the log as a whole, and one side may be in
    # whole 32nds, which are coarser. That rounding error is in 32nds. It is added unconverted, as
    # a rough allowance, since 32nds and mm are of like size.
    may_be_whole = gaps["after"] > _MOST_INCHES
    rounding_sd = (_ROUNDING_ERROR / np.sqrt(gaps["parts"])).where(may_be_whole, other=0.0)
    misfit_sd = np.hypot(gaps["deviation"], rounding_sd)
    log_jump = np.log(gaps["after"] / gaps["before"]).to_numpy()
    ratio = _RATIOS[np.abs(log_jump[:, None] - np.log(_RATIOS)).argmin(axis=1)]
    # The baseline may be in the unit of the earlier readings, or in that of the later. So the wear
    # is converted to each in turn, and the better match with the wear that was due counts.
    misfit = np.minimum(
        (gaps["after"] / ratio - gaps["before"] - due).abs(),
        (gaps["after"] - gaps["before"] * ratio - due).abs(),
    )
    is_near = np.abs(log_jump - np.log(ratio)) < _NEAR_RATIO
    # If the units are far apart, a baseline that mixes them may suit neither, and a true switch
    # may not fit. Such a jump is kept all the same, for `_is_borne_out` to judge.
    are_far_units = np.abs(log_jump) > _FAR_APART
    gaps = gaps.assign(ratio=ratio, fits=misfit < _FITS * misfit_sd)
    return pd.DataFrame(gaps[is_near & (gaps["fits"] | are_far_units)])


def _moves_every_part(readings: pd.DataFrame, gap: "pd.Series[Any]") -> bool:
    """Whether most parts jump across this gap, and not just to what new parts read."""
    before = readings[readings["time"] == gap["since"]]
    after = readings[(readings["time"] == gap["time"]) & readings["track"].isin(before["track"])]
    before = before[before["track"].isin(after["track"])]
    earlier_levels = readings["level"][readings["time"] < gap["time"]]
    # The least worn level so far stands for that of a new part.
    new_level = earlier_levels.min()
    are_all_renewed = ((after["level"] - new_level).abs() < _AS_NEW * np.ptp(earlier_levels)).all()
    if are_all_renewed:
        return False
    # Only positive readings have a logarithm.
    if min(before["value"].min(), after["value"].min()) <= 0:
        return False
    # Sorted, since the parts may have been rotated.
    log_jumps = np.log(np.sort(after["value"]) / np.sort(before["value"]))
    return bool(np.median(log_jumps / np.log(gap["ratio"])) > _LEAST_SHARE_OF_JUMP)


def _stretches(readings: pd.DataFrame, switches: list[_Switch]) -> Integers:
    """For each reading, how many of the switches it follows."""
    return np.searchsorted([switch.time for switch in switches], readings["time"], "right")


def _is_borne_out(switch: _Switch, before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """Whether the stretches on either side of a switch differ as its units would have them.

    32nds are too near to mm for the pace to tell them apart, so a switch to or from 32nds is judged
    by whole numbers. Any other must change the pace by about its ratio.
    """
    units = _UNITS_BY_RATIO[switch.ratio]
    if units.later == THIRTY_SECONDS:
        return _look_like_32nds(after, before)
    if units.earlier == THIRTY_SECONDS:
        return _look_like_32nds(before, after)
    has_enough_readings = min(len(before), len(after)) >= _FEWEST_READINGS
    log_change = _log_change_of_pace(before, after)
    if np.isfinite(log_change):
        ratio_holds = abs(log_change - np.log(switch.ratio)) < np.log(_LIKE_PACE)
    else:
        # Without increments on both sides there is no pace, and the jump itself must fit.
        ratio_holds = switch.fits
    # A lone part may truly leap tenfold and then wear on faster, so its rounding must change too.
    is_no_leap = after["track"].nunique() > 1 or _digits_move(before, after, switch.ratio)
    return bool(has_enough_readings and ratio_holds and is_no_leap)


def _look_like_32nds(readings: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether the readings are whole numbers and the others are not.

    Equal readings, such as 8, 8, 8, 8, prove nothing: they may be the nominal depth of new tires.
    """
    values = readings["value"]
    is_whole = (values % 1 == 0).all() and not (others["value"] % 1 == 0).all()
    is_telling = len(values) >= _FEWEST_READINGS and values.nunique() > 1
    return bool(is_whole and is_telling and values.max() < _DEEPEST_TREAD)


def _digits_move(before: pd.DataFrame, after: pd.DataFrame, ratio: float) -> bool:
    """Whether the readings are rounded more coarsely where their numbers are larger."""
    smaller, larger = (before, after) if ratio > 1 else (after, before)
    # `gauge_step` is the step that values are rounded to, or 0 if it finds none.
    return gauge_step(larger["value"]) > _COARSER * gauge_step(smaller["value"]) > 0


def _log_change_of_pace(before: pd.DataFrame, after: pd.DataFrame) -> float:
    """The log of the ratio of the paces, or NaN. A new unit changes the pace, and a renewal not."""
    pace_before = _mean_pace(before)
    pace_after = _mean_pace(after)
    if pace_before > 0 and pace_after > 0:
        return float(np.log(pace_after / pace_before))
    return np.nan


def _mean_pace(readings: pd.DataFrame) -> float:
    changes = readings.groupby("track")[["value", "time"]].diff()
    return float((changes["value"] / changes["time"]).abs().mean())


def _conversions(
    baseline: Baseline, readings: pd.DataFrame, switches: list[_Switch]
) -> Iterator[Finding]:
    """A finding for each stretch that is not in the unit which is kept."""
    stretch = _stretches(readings, switches)
    ratios = [switch.ratio for switch in switches]
    # Each stretch's readings over the same ones in the first stretch's unit. The logarithms are
    # rounded, so that a switch and its reverse cancel exactly.
    scales = np.exp(np.log([1.0, *ratios]).cumsum().round(9))
    pairs = [_UNITS_BY_RATIO[ratio] for ratio in ratios]
    unit_names = [pairs[0].earlier, *(pair.later for pair in pairs)]
    # The unit that the log or the user states, if any.
    stated = baseline.units.wear
    # `kept` is the number of the stretch to whose unit the others are converted.
    if stated and stated in unit_names:
        kept = unit_names.index(stated)
    else:
        kept = _most_like_the_log(readings["value"].groupby(stretch), baseline.readings["value"])
    unit = stated or unit_names[kept]
    for index in np.flatnonzero(scales != scales[kept]):
        odd = readings[stretch == index]
        ratio = scales[index] / scales[kept]
        evidence = (
            f"{rows_named(odd)}: all the readings are {ratio:.3g} times what the others lead to. "
            f"Are they in {_in_words(unit_names[index])}?"
        )
        converted = odd.assign(value=odd["value"] / ratio, level=odd["level"] / ratio)
        if not stated:
            if unit:
                evidence += f" The others seem to be in {unit}."
            # The correction also tells the log which unit it is in from here on.
            units = dataclasses.replace(baseline.units, wear=unit)
            yield Finding("another unit", converted, Remedy.CORRECT, evidence, units)
        elif index == len(switches):
            # The last stretch tells the parts' present wear, so it cannot just be left out. The
            # user is asked whether to convert it.
            evidence += f" The log is said to be in {stated}."
            yield Finding("another unit", converted, Remedy.SUGGEST, evidence)
        else:
            evidence += f" The log is said to be in {stated}, so they are left out."
            yield Finding("it seems to be in another unit", odd, Remedy.DROP_READINGS, evidence)


def _in_words(unit: str | None) -> str:
    """The unit's name for a sentence, with "inches" for "in"."""
    if unit is None:
        return "another unit"
    return INCHES if unit == INCH else unit


def _most_like_the_log(stretches: Any, values: "pd.Series[float]") -> int:
    """The number of the stretch that is most like the whole log, in size and in being whole.

    `stretches` is one clock's values, grouped by stretch. `values` are those of every clock.
    """

    def unlikeness(stretch: "pd.Series[float]") -> float:
        in_size = np.log10(stretch.abs().median() / values.abs().median())
        in_wholeness = (stretch % 1 == 0).mean() - (values % 1 == 0).mean()
        return float(abs(in_size) + abs(in_wholeness))

    return int(stretches.apply(unlikeness).idxmin())
