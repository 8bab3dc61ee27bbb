"""Times that the wear, which is a second clock, does not bear out.

A long gap with little wear proves nothing: parts may rest. So a time is changed only if it also
breaks the file's order, or is an odometer's that has gained a digit or changed its unit. Otherwise
the increment across the gap is left out, which is right whatever its cause.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline, critical, with_residuals
from degrade_env.logs.detectors.keystrokes import keystrokes_from, spelt
from degrade_env.logs.findings import Finding, Remedy, rows_named
from degrade_env.logs.tracking.tracks import in_order
from degrade_env.model.units import amount, factor
from degrade_env.support.checks import NeedsFlags

_PAUSE = "a pause, or a mistyped time"
# With fewer gaps on a clock, none is known to be usual.
_FEWEST_GAPS = 4
# As multiples of a clock's usual gap: a long one, and one that no schedule explains.
_LONG = 1.8
_WILD = 4.0
# The two clocks are at odds if one says this many times what the other does.
_AT_ODDS = 1.8
# The chance that any gap of a clean log is found at odds. benchmarks/slips.py measures it.
_FALSE_ALARM = 0.004
# After a correction the clocks must agree within this many standard deviations.
_AGREES = 3.5
# The log-likelihood by which a change of unit must explain the log better.
_DECISIVE = 4.0
# An odometer that seems to have grown so many times since the visit before has a digit too many.
_A_DIGIT_MORE = 4.0
# Odometers are read in miles and in kilometres.
_MILE = factor("miles", "km") or np.nan


def find_mistyped_times(baseline: Baseline) -> Iterator[Finding]:
    """At most one on each clock, since each changes what the rest look like."""
    gaps = baseline.gaps
    is_suspect = _at_odds(gaps) | _runs_backward(gaps)
    if baseline.is_distance:
        # A change of unit blurs the baseline, and has a test of its own.
        is_suspect |= _lacks_wear(gaps)
        has_leapt = (gaps["time"] > _A_DIGIT_MORE * gaps["since"]) & _is_beyond_the_log(gaps)
        is_suspect |= has_leapt & (gaps["due"] > _WILD * gaps["wear"])
    suspects = gaps[is_suspect]
    for clock, own in suspects.groupby("clock"):
        readings = baseline.readings[baseline.clocks == clock]
        own_gaps = gaps[gaps["clock"] == clock]
        if finding := _explain(baseline, readings, own_gaps, own):
            yield finding


def find_pauses(baseline: Baseline) -> Iterator[Finding]:
    gaps = baseline.gaps
    readings = baseline.readings
    paused = gaps[_at_odds(gaps) & (gaps["duration"] > 0)]
    visits = pd.MultiIndex.from_arrays([baseline.clocks, readings["time"]])
    steps = baseline.steps
    spans = pd.MultiIndex.from_arrays([baseline.clocks[steps.index], steps["since"], steps["time"]])
    found = steps[spans.isin(pd.MultiIndex.from_frame(paused[["clock", "since", "time"]]))]
    if found.empty:
        return
    longest = paused.iloc[int(paused["duration"].argmax())]
    ending = readings[visits.isin([(longest["clock"], longest["time"])])]
    others = f" So are {len(paused) - 1:,} more such gaps." if len(paused) > 1 else ""
    yield Finding(
        _PAUSE,
        found,
        Remedy.DROP_INCREMENTS,
        f"{_two_clocks(baseline, ending, longest)} That is a pause, or a time is mistyped. The "
        f"increment is left out.{others} Rates and forecasts count time in use.",
    )


def _two_clocks(baseline: Baseline, ending: pd.DataFrame, gap: "pd.Series[Any]") -> str:
    starting = baseline.readings[(baseline.clocks == gap["clock"])]
    starting = starting[starting["time"] == gap["since"]]
    return (
        f"row {ending['row'].min()}: the time {spelt(gap['time'], baseline.dated)} is "
        f"{amount(abs(gap['duration']))} from that of row {starting['row'].min()}, but the wear "
        f"between them is that of about {amount(max(gap['wear'], 0) / gap['pace'], 2)}."
    )


def _lacks_wear(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Long gaps with far too little wear, which the gaps beside them do not make up for."""
    is_long = (gaps["duration"] > _LONG * gaps["usual"]) & _has_a_schedule(gaps)
    lacking = gaps["due"] - gaps["wear"]
    beside = pd.concat([lacking.groupby(gaps["clock"]).shift(lag) for lag in (-1, 1)], axis=1)
    is_made_up = (-beside).max(axis=1) > lacking / 2
    # A fall is a replacement, which hides the wear.
    is_renewed = gaps["wear"] < -np.maximum(gaps["pace"] * gaps["usual"], _AGREES * gaps["noise"])
    return is_long & (gaps["due"] > _AT_ODDS * gaps["wear"]) & ~is_made_up & ~is_renewed


def _at_odds(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Those that lack wear beyond doubt."""
    tested = max(1, (gaps["duration"] > _LONG * gaps["usual"]).sum())
    is_sure = gaps["residual"] < -critical(_FALSE_ALARM / tested, gaps["freedom"])
    # With a poor gauge no test is sure, but a wild gap with a usual one's wear still is.
    usual_wear = gaps["pace"] * gaps["usual"]
    is_blatant = gaps["due"] > _WILD * np.maximum(gaps["wear"], _LONG * usual_wear)
    return _lacks_wear(gaps) & (is_sure | is_blatant)


def _is_beyond_the_log(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Gaps that are twice as long as all their clock's usual ones together."""
    count = gaps.groupby("clock")["wear"].transform("size")
    return (gaps["duration"].abs() > 2 * count * gaps["usual"]) & (count >= _FEWEST_GAPS)


def _has_a_schedule(gaps: pd.DataFrame) -> "pd.Series[bool]":
    return gaps.groupby("clock")["wear"].transform("size") >= _FEWEST_GAPS


def _runs_backward(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Gaps in which the time goes back and the wear goes on. For a late entry both go back."""
    is_far = (gaps["residual"] > _AGREES) | (-gaps["duration"] > _LONG * gaps["usual"])
    goes_on = gaps["wear"] > np.maximum(gaps["due"] / _WILD, -_AGREES * gaps["noise"])
    # A replacement hides the wear, but no late entry lies so far back.
    goes_on |= _is_beyond_the_log(gaps)
    return _has_a_schedule(gaps) & (gaps["duration"] < 0) & is_far & goes_on


def _explain(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, suspects: pd.DataFrame
) -> Finding | None:
    """The correction that one clock's readings bear out, if there is any."""
    backward = suspects[suspects["duration"] < 0]
    if len(backward) and not _is_beyond_the_log(gaps).any() and _is_smoother_by_time(readings):
        return None
    worst = backward if len(backward) else suspects
    gap = worst.iloc[int(worst["duration"].abs().argmax())]
    ends = [gap["since"], gap["time"]]
    for time in ends:
        if finding := _retyped(baseline, readings, gaps, time):
            return finding
    if baseline.is_distance and (finding := _converted(baseline, readings, gaps, gap)):
        return finding
    if backward.empty and not _gains_a_digit(baseline, readings, gap["time"]):
        return None
    evidence = _two_clocks(baseline, readings[readings["time"] == gap["time"]], gap)
    for time in ends:
        earliest, latest = _between(gaps, time)
        if earliest < latest < np.inf and not earliest < time < latest:
            visit = readings[readings["time"] == time]
            warning = (
                f"row {visit['row'].min()}: the time {spelt(time, baseline.dated)} is out of order "
                "with the rows and the wear around it. Its readings are left out."
            )
            return Finding("its time is out of order", visit, Remedy.DROP_READINGS, warning)
    raise NeedsFlags(
        f"{evidence} Is it mistyped, or was the counter changed? The result depends on it. "
        "Correct the log, or give --as-typed",
        "--as-typed",
    )


def _gains_a_digit(baseline: Baseline, readings: pd.DataFrame, time: float) -> bool:
    """Whether this is an odometer's latest time, and several times all the others."""
    others = readings["time"][readings["time"] != time]
    return bool(baseline.is_distance and time > _A_DIGIT_MORE * others.max())


def _is_smoother_by_time(readings: pd.DataFrame) -> bool:
    """Whether the readings wander no more in the order of their times than in the file's."""
    listed = readings.sort_values("entry")
    by_time, by_file = (
        each.groupby("track")["level"].diff().abs().sum() for each in (readings, listed)
    )
    return bool(by_time < by_file)


def _between(gaps: pd.DataFrame, time: float) -> tuple[float, float]:
    """The times of the visits that the file has before and after this one."""
    before = gaps["since"][gaps["time"] == time]
    after = gaps["time"][gaps["since"] == time]
    return max(before, default=-np.inf), min(after, default=np.inf)


def _retyped(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, time: float
) -> Finding | None:
    """One keystroke, which puts the visit where the file's order and its wear both have it."""
    visit = readings[readings["time"] == time]
    earliest, latest = _between(gaps, time)
    meant = keystrokes_from(time, baseline.dated)
    meant = meant[(earliest < meant) & (meant < latest)]
    # A row among those of a visit that lacks it belongs to that visit.
    listed = readings.sort_values("entry")["time"]
    beside = pd.concat([listed.shift(lag)[visit.index] for lag in (-1, 1)])
    if is_stray := bool(np.isin(meant, beside).any()):
        meant = meant[np.isin(meant, beside)]
    is_shown = is_stray or not earliest < time < latest or _gains_a_digit(baseline, readings, time)
    if not (is_shown and len(meant)):
        return None
    touching = gaps[(gaps["since"] == time) | (gaps["time"] == time)]
    is_later_end = touching["time"] == time
    lasted = touching["wear"] / touching["pace"]
    by_wear = (touching["since"] + lasted).where(is_later_end, touching["time"] - lasted)
    best = meant[np.abs(meant - by_wear.median()).argmin()]
    moved = touching["duration"] + (best - time) * np.where(is_later_end, 1, -1)
    if not _agree(touching.assign(duration=moved)):
        return None
    evidence = (
        f"row {visit['row'].min()}: the time {spelt(time, baseline.dated)} does not fit the other "
        f"rows, and seems to mean {spelt(best, baseline.dated)}."
    )
    return Finding("a mistyped time", visit.assign(time=best), Remedy.CORRECT, evidence)


def _converted(
    baseline: Baseline, readings: pd.DataFrame, gaps: pd.DataFrame, gap: "pd.Series[Any]"
) -> Finding | None:
    """Miles and then kilometres, or the reverse: the gap closes, and the pace is then one."""
    to_km = gap["duration"] > 0
    ratio = _MILE if to_km else 1 / _MILE
    is_later = _listed_from(readings, gap)
    first, second = ("miles", "km") if to_km else ("km", "miles")
    unit = baseline.units.time or (second if baseline.clocks.nunique() == 1 else first)
    scale = np.where(is_later, factor(second, unit) or 1.0, factor(first, unit) or 1.0)
    converted = readings.assign(time=readings["time"] * scale)
    # If other parts were read meanwhile, the odometer ran on and these were stored.
    is_crossed = to_km and readings["time"].between(gap["since"], gap["time"], "neither").any()
    if is_crossed or gap["time"] / ratio <= gap["since"]:
        return None
    typed = dataclasses.replace(baseline, readings=in_order(readings)).gaps
    tried = dataclasses.replace(baseline, readings=in_order(converted)).gaps
    if not _agree(tried[tried["row"] == gap["row"]]):
        return None
    is_decisive = _misfit(tried) < _misfit(typed) - _DECISIVE
    if to_km and not (is_decisive and _pace_changes(gaps, gap, ratio)):
        visit = readings[(readings["time"] == gap["time"]) & readings["track"].duplicated()]
        evidence = (
            f"{_two_clocks(baseline, visit, gap)} The increment is left out. If the times change "
            "there from miles to km, which the log does not prove, convert them."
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
        dataclasses.replace(baseline.units, time=unit),
    )


def _listed_from(readings: pd.DataFrame, gap: "pd.Series[Any]") -> "pd.Series[bool]":
    """The readings from the end of this gap on, by the order of the file where time goes back."""
    if gap["duration"] > 0:
        return readings["time"] >= float(gap["time"])
    first_rows = readings.groupby("time")["row"].transform("min")
    start, end = (
        int(first_rows[readings["time"] == gap[key]].iloc[0]) for key in ("since", "time")
    )
    return first_rows >= end if end > start else first_rows <= end


def _pace_changes(gaps: pd.DataFrame, gap: "pd.Series[Any]", ratio: float) -> bool:
    """Whether the pace drops nearer by this ratio than not at all. After a pause it stays."""
    earlier = gaps[gaps["time"] <= gap["since"]]
    later = gaps[gaps["since"] >= gap["time"]]
    if earlier.empty or later.empty:
        return False
    before, after = (
        (each["wear"] / each["duration"] / each["slot_pace"]).median() for each in (earlier, later)
    )
    return bool(before > np.sqrt(ratio) * after)


def _misfit(gaps: pd.DataFrame) -> float:
    """The negative log-likelihood of the gaps, where any may be an outlier."""
    squares = (gaps["residual"] ** 2).clip(upper=_AGREES**2)
    return float((np.log(gaps["deviation"]) + squares / 2).sum())


def _agree(gaps: pd.DataFrame) -> bool:
    """Whether the wear across these gaps suits their durations. A replacement says nothing."""
    tried = with_residuals(gaps)
    is_renewed = tried["wear"] < -np.maximum(tried["due"], _AGREES * tried["noise"])
    is_usual = (tried["duration"] / tried["usual"]).between(1 / _LONG, _LONG)
    is_near = (tried["wear"] / tried["due"]).between(1 / 2, 2)
    suits = (tried["residual"].abs() < _AGREES) & (is_usual | is_near)
    return bool((tried["duration"] > 0).all() and (suits | is_renewed).all() and suits.any())
