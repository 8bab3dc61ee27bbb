"""Times that the wear, which is a second clock, does not bear out.

A long gap with little wear proves nothing: parts may rest. So a time is changed only if it also
breaks the file's order, or is an odometer's that has gained a digit or changed its unit. Otherwise
the increment across the gap is left out, which is right whatever its cause.

Gaps are in the file's order. One runs on a `clock` from the time `since` to `time`, so its
`duration` is negative where the file goes back in time. It has its parts' mean `wear`, the wear
that was `due` at their `pace`, the `slot_pace` of average parts in the same slots, and the file's
`row` at which it ends.

The baseline's `readings` are sorted by part and then by time, and `clocks` has each one's clock. A
reading's `entry` is its place in the file's order, which is unique even if a `row` holds several.
The times are dates if the baseline is `dated`, and an odometer's if it `is_distance`.

The tests of a gap, from `gap_tests.py`, are:

    lacks_wear          it is long, and has far less wear than was due
    surely_lacks_wear   the same, and beyond what noise explains
    runs_backward       its time goes back while its wear goes on
    is_beyond_the_log   it is far longer than all its clock's other gaps would usually be together
    wear_agrees         its wear suits its duration
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.detectors.gap_tests import (
    WILD,
    is_beyond_the_log,
    lacks_wear,
    negative_log_likelihood,
    runs_backward,
    surely_lacks_wear,
    wear_agrees,
)
from degrade_env.logs.detectors.keystrokes import one_keystroke_from, spelt
from degrade_env.logs.findings import Finding, Remedy, rows_named
from degrade_env.logs.tracking.tracks import in_order
from degrade_env.model.units import conversion_factor, format_number
from degrade_env.support.checks import NeedsFlags

_PAUSE = "a pause, or a mistyped time"
# Miles always convert to km, so the `or`, here and below, is just for the type checker.
_KM_IN_A_MILE = conversion_factor("miles", "km") or np.nan

# The thresholds are round numbers, set by judgement. Looser ones would alter clean logs, and
# stricter ones miss slips. benchmarks/slips.py measures how often each happens.

# The log-likelihood by which a change of unit must explain the log better.
_DECISIVE = 4.0
# An odometer that seems to have grown so many times since the visit before has a digit too many.
_A_DIGIT_MORE = 4.0


def find_mistyped_times(baseline: Baseline) -> Iterator[Finding]:
    """At most one mistyped time on each clock, since each changes what the rest look like."""
    gaps = baseline.gaps
    is_suspect = surely_lacks_wear(gaps) | runs_backward(gaps)
    if baseline.is_distance:
        # An odometer's change of unit inflates the baseline's noise, which can hide the lack of
        # wear. `_converted` has tests of its own, so here the lack need not be beyond the noise.
        is_suspect |= lacks_wear(gaps)
        has_leapt = (gaps["time"] > _A_DIGIT_MORE * gaps["since"]) & is_beyond_the_log(gaps)
        # WILD is a ratio of the wear due to the wear seen that no change of pace explains.
        is_suspect |= has_leapt & (gaps["due"] > WILD * gaps["wear"])
    for clock, suspects in gaps[is_suspect].groupby("clock"):
        readings = baseline.readings[baseline.clocks == clock]
        if finding := _explain(baseline, readings, gaps[gaps["clock"] == clock], suspects):
            yield finding


def find_pauses(baseline: Baseline) -> Iterator[Finding]:
    """The increments across long gaps that surely lack wear, with a warning about the longest."""
    gaps = baseline.gaps
    steps = baseline.steps
    paused = gaps[surely_lacks_wear(gaps) & (gaps["duration"] > 0)]
    spans = pd.MultiIndex.from_arrays([baseline.clocks[steps.index], steps["since"], steps["time"]])
    paused_steps = steps[spans.isin(pd.MultiIndex.from_frame(paused[["clock", "since", "time"]]))]
    if paused_steps.empty:
        return
    longest = paused.iloc[int(paused["duration"].argmax())]
    readings = baseline.readings[baseline.clocks == longest["clock"]]
    ending = readings[readings["time"] == longest["time"]]
    others = f" So are {len(paused) - 1:,} more such gaps." if len(paused) > 1 else ""
    yield Finding(
        _PAUSE,
        paused_steps,
        Remedy.DROP_INCREMENTS,
        f"{_time_against_wear(baseline, ending, longest)} That is a pause, or a time is mistyped. "
        f"The increment is left out.{others} Rates and forecasts count time in use.",
    )


def _time_against_wear(baseline: Baseline, ending: pd.DataFrame, gap: "pd.Series[Any]") -> str:
    """A sentence on how a gap's duration and its wear differ. `ending` is its later visit."""
    starting = baseline.readings[baseline.clocks == gap["clock"]]
    starting = starting[starting["time"] == gap["since"]]
    by_the_clock = format_number(abs(gap["duration"]))
    by_the_wear = format_number(max(gap["wear"], 0) / gap["pace"], digits=2)
    return (
        f"row {ending['row'].min()}: the time {spelt(gap['time'], baseline.dated)} is "
        f"{by_the_clock} from that of row {starting['row'].min()}, but the wear "
        f"between them is that of about {by_the_wear}."
    )


def _explain(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, suspects: pd.DataFrame
) -> Finding | None:
    """The finding that explains one clock's worst suspect gap, if there is any.

    Correcting one keystroke is tried first, then a change of unit, and last leaving a visit out. If
    the time must be wrong and none of these explains it, the log is refused with a question.
    """
    backward = suspects[suspects["duration"] < 0]
    # Rows that are merely out of order are no slip.
    if len(backward) and not is_beyond_the_log(gaps).any() and _is_smoother_by_time(readings):
        return None
    # A gap that runs backward must be a slip, so it goes before one that is only long.
    worst = backward if len(backward) else suspects
    gap = worst.iloc[int(worst["duration"].abs().argmax())]
    ends = [gap["since"], gap["time"]]
    for time in ends:
        if finding := _retyped(baseline, readings, gaps, time):
            return finding
    if baseline.is_distance and (finding := _converted(baseline, readings, gaps, gap)):
        return finding
    # A long gap alone may be a pause, which `find_pauses` leaves out.
    if backward.empty and not _gains_a_digit(baseline, readings, gap["time"]):
        return None
    evidence = _time_against_wear(baseline, readings[readings["time"] == gap["time"]], gap)
    for time in ends:
        if finding := _out_of_order(baseline, readings, gaps, time):
            return finding
    raise NeedsFlags(
        f"{evidence} Is it mistyped, or was the counter changed? The result depends on it. "
        "Correct the log, or give --as-typed",
        "--as-typed",
    )


def _out_of_order(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, time: float
) -> Finding | None:
    """A finding that drops the visit at this time, if it is not between its ordered neighbours."""
    earliest, latest = _neighbouring_times(gaps, time)
    neighbours_are_in_order = earliest < latest < np.inf
    if not neighbours_are_in_order or earliest < time < latest:
        return None
    visit = readings[readings["time"] == time]
    warning = (
        f"row {visit['row'].min()}: the time {spelt(time, baseline.dated)} is out of order "
        "with the rows and the wear around it. Its readings are left out."
    )
    return Finding("its time is out of order", visit, Remedy.DROP_READINGS, warning)


def _gains_a_digit(baseline: Baseline, readings: pd.DataFrame, time: float) -> bool:
    """Whether this is an odometer's latest time, and several times all the others."""
    others = readings["time"][readings["time"] != time]
    return bool(baseline.is_distance and time > _A_DIGIT_MORE * others.max())


def _is_smoother_by_time(readings: pd.DataFrame) -> bool:
    """Whether the readings wander less in the order of their times than in the file's."""

    def total_variation(ordered: pd.DataFrame) -> float:
        return float(ordered.groupby("track")["level"].diff().abs().sum())

    return total_variation(readings) < total_variation(readings.sort_values("entry"))


def _neighbouring_times(gaps: pd.DataFrame, time: float) -> tuple[float, float]:
    """The times of the visits that the file has before and after this one."""
    before = gaps["since"][gaps["time"] == time]
    after = gaps["time"][gaps["since"] == time]
    return max(before, default=-np.inf), min(after, default=np.inf)


def _retyped(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, time: float
) -> Finding | None:
    """A correction by one keystroke that puts a visit where the file's order and wear have it."""
    visit = readings[readings["time"] == time]
    earliest, latest = _neighbouring_times(gaps, time)
    candidates = one_keystroke_from(time, baseline.dated)
    candidates = candidates[(earliest < candidates) & (candidates < latest)]
    # If a candidate is the time of the reading just before or after in the file, this is a stray
    # row of that visit, and no other candidate counts.
    listed = readings.sort_values("entry")["time"]
    times_beside = pd.concat([listed.shift(lag)[visit.index] for lag in (-1, 1)])
    joins_a_visit = np.isin(candidates, times_beside)
    is_stray = joins_a_visit.any()
    if is_stray:
        candidates = candidates[joins_a_visit]
    breaks_the_order = not earliest < time < latest
    is_proven = is_stray or breaks_the_order or _gains_a_digit(baseline, readings, time)
    if not is_proven or len(candidates) == 0:
        return None

    # Each gap that starts or ends at this visit tells by its wear when the visit was. The
    # candidate nearest to that is taken, if the wear then suits those gaps.
    touching = gaps[(gaps["since"] == time) | (gaps["time"] == time)]
    is_later_end = touching["time"] == time
    duration_by_wear = touching["wear"] / touching["pace"]
    time_by_wear = (touching["since"] + duration_by_wear).where(
        is_later_end, touching["time"] - duration_by_wear
    )
    best = candidates[np.abs(candidates - time_by_wear.median()).argmin()]
    durations = touching["duration"] + (best - time) * np.where(is_later_end, 1, -1)
    if not wear_agrees(touching.assign(duration=durations)):
        return None
    evidence = (
        f"row {visit['row'].min()}: the time {spelt(time, baseline.dated)} does not fit the other "
        f"rows, and seems to mean {spelt(best, baseline.dated)}."
    )
    return Finding("a mistyped time", visit.assign(time=best), Remedy.CORRECT, evidence)


def _converted(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, gap: "pd.Series[Any]"
) -> Finding | None:
    """A change between miles and km at this gap, if converting closes it and evens the pace."""
    # From miles to km the odometer's number leaps forward, and from km to miles it falls back.
    to_km = gap["duration"] > 0
    ratio = _KM_IN_A_MILE if to_km else 1 / _KM_IN_A_MILE
    is_later = _listed_from(readings, gap)
    first, second = ("miles", "km") if to_km else ("km", "miles")
    unit = baseline.units.time
    if not unit:
        # The log names no unit, so one is chosen. A lone odometer keeps its latest. In a fleet, the
        # other odometers are taken to be still in the first.
        unit = second if baseline.clocks.nunique() == 1 else first
    # Times are converted to the `base` of the unit. Any multiple, such as the 1,000 in "1,000 km",
    # is the same on both sides of the change, and so needs no converting.
    base = "miles" if unit.endswith("miles") else "km"
    scale = np.where(
        is_later, conversion_factor(second, base) or 1.0, conversion_factor(first, base) or 1.0
    )
    converted = readings.assign(time=readings["time"] * scale)
    # If other parts were read within the gap, the odometer did not leap. It ran on while the gap's
    # own parts were in storage.
    was_stored = to_km and readings["time"].between(gap["since"], gap["time"], "neither").any()
    # Once converted, the gap must run forward.
    if was_stored or gap["time"] / ratio <= gap["since"]:
        return None
    # The clock's gaps are worked out anew, with the times as they were typed and as converted.
    typed = dataclasses.replace(baseline, readings=in_order(readings)).gaps
    tried = dataclasses.replace(baseline, readings=in_order(converted)).gaps
    if not wear_agrees(tried[tried["row"] == gap["row"]]):
        return None
    # The likelihood is that of the gaps' wear, as normal about what was due, with outliers capped.
    is_decisive = negative_log_likelihood(tried) < negative_log_likelihood(typed) - _DECISIVE
    # A leap forward may also be a pause, so it needs a change of pace as further proof.
    if to_km and not (is_decisive and _pace_changes(gaps, gap, ratio)):
        # A part's first reading ends no increment, and `duplicated` leaves it out.
        visit = readings[(readings["time"] == gap["time"]) & readings["track"].duplicated()]
        evidence = (
            f"{_time_against_wear(baseline, visit, gap)} The increment is left out. If the times "
            "change there from miles to km, which the log does not prove, convert them."
        )
        return Finding(_PAUSE, visit, Remedy.DROP_INCREMENTS, evidence)
    if not is_decisive:
        return None
    evidence = (
        f"row {int(gap['row'])}: the times seem to change here from {first} to {second}, so that "
        f"{rows_named(readings[scale != 1])} must be converted to {unit}."
    )
    return Finding(
        "a change of the odometer's unit",
        converted,
        Remedy.CORRECT,
        evidence,
        # The log's units after the correction.
        dataclasses.replace(baseline.units, time=unit),
    )


def _listed_from(readings: pd.DataFrame, gap: "pd.Series[Any]") -> "pd.Series[bool]":
    """Whether each reading comes after this gap: by time, or by row if the time goes back."""
    if gap["duration"] > 0:
        return readings["time"] >= float(gap["time"])
    first_rows = readings.groupby("time")["row"].transform("min")
    start = int(first_rows[readings["time"] == gap["since"]].iloc[0])
    end = int(first_rows[readings["time"] == gap["time"]].iloc[0])
    # The file may list its newest rows last or first.
    return first_rows >= end if end > start else first_rows <= end


def _pace_changes(gaps: pd.DataFrame, gap: "pd.Series[Any]", ratio: float) -> bool:
    """Whether the pace falls by about this ratio at the gap. After a pause it would stay the same.

    The line is drawn at √ratio, which is midway between 1 and the ratio on a log scale.
    """
    earlier = gaps[gaps["time"] <= gap["since"]]
    later = gaps[gaps["since"] >= gap["time"]]
    if earlier.empty or later.empty:
        return False
    return bool(_relative_pace(earlier) > np.sqrt(ratio) * _relative_pace(later))


def _relative_pace(gaps: pd.DataFrame) -> float:
    """The gaps' median pace over that of their slots, so that a move between slots is no change."""
    return float((gaps["wear"] / gaps["duration"] / gaps["slot_pace"]).median())
