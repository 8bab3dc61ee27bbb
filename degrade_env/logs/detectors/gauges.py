"""Readings that change their unit, as from mm to 32nds of an inch, or their zero.

All of a vehicle's parts then jump at one visit. A known ratio is not enough to prove a change of
unit: the cells must look like the other unit, and the log must not state its own.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy, rows_named
from degrade_env.logs.tracking.tracks import gauge_step
from degrade_env.model.units import INCH, INCHES, THIRTY_SECONDS, amount

# By the ratio of the later readings to the earlier: the two units, where it tells them.
_MM_TO_32NDS = 32 / 25.4
_RISES = {
    _MM_TO_32NDS: ("mm", THIRTY_SECONDS),
    25.4: (INCH, "mm"),
    32.0: (INCH, THIRTY_SECONDS),
    **dict.fromkeys([10.0, 100.0, 1_000.0], (None, None)),
}
_SWITCHES = _RISES | {1 / ratio: (later, earlier) for ratio, (earlier, later) in _RISES.items()}
_RATIOS = np.array(list(_SWITCHES))
# In standard deviations: how well a ratio must fit, and how badly no change at all.
_FITS = 3.5
_MISFITS = 3.5
# Fewer cells than this may look like another unit by chance.
_FEWEST_CELLS = 3
_DEEPEST_TREAD = 33
# Once converted, the paces before and after must be within this factor.
_LIKE_PACE = 3.0
# Parts are new within this share of the readings' range.
_AS_NEW = 0.1
# A shift of the zero is this many standard deviations, and so many times any other visit's.
_SHIFT = 6.0
_STANDS_OUT = 2.5
_FEWEST_GAPS = 8


class _Switch(NamedTuple):
    """From this `time` on, readings are `ratio` times as large.

    It `fits` if that leaves the wear that was due. A baseline between two far units cannot tell.
    """

    time: float
    ratio: float
    fits: bool


def find_other_units(baseline: Baseline) -> Iterator[Finding]:
    gaps = _jumps_by_a_known_ratio(baseline)
    for clock, own in gaps.groupby("clock"):
        readings = baseline.readings[baseline.clocks == clock]
        switches = [
            _Switch(gap["time"], gap["ratio"], gap["fits"])
            for _, gap in own.sort_values("time").iterrows()
            if _moves_every_part(readings, gap)
        ]
        if switches := _borne_out(readings, switches):
            yield from _conversion(baseline, readings, switches)


def find_shifts(baseline: Baseline) -> Iterator[Finding]:
    """A sudden step of the readings that stays, as after a recalibration.

    Skewed wear has leaps too, but then of all sizes. So it must dwarf those at all other times.
    The latest visits are never one, since only later readings can show that the old pace went on.
    """
    gaps = baseline.gaps
    steps = baseline.steps
    if gaps["time"].nunique() < _FEWEST_GAPS:
        return
    gap = gaps.iloc[int(gaps["residual"].abs().argmax())]
    same_time = gaps["time"] == gap["time"]
    way = np.sign(gap["residual"])
    limit = max(_SHIFT, _STANDS_OUT * gaps["residual"][~same_time].abs().max())
    excess = gaps["wear"] - gaps["due"]
    by_clock = gaps.groupby("clock")
    # A recovery wears off again, and parts that run in wear fast at first.
    undone = sum(excess.groupby(gaps["clock"]).shift(-lag) for lag in (1, 2))
    stays = (undone / excess > -1 / 3) & (by_clock.cumcount() > 0)
    shifted = gaps["clock"][same_time & (way * gaps["residual"] > limit) & stays]
    found = steps[baseline.clocks[steps.index].isin(shifted) & (steps["time"] == gap["time"])]
    is_renewal = (-found["wear"] > found["worn"] / 2).any()
    if (way * found["residual"] > 1).mean() > 0.8 and not is_renewal:
        evidence = (
            f"{rows_named(found)}: the wear steps by {amount(gap['wear'], 2)} where "
            f"{amount(gap['due'], 2)} was due, and then goes on as before. That may be a "
            "recalibration. The step is left out of the rates, and the readings stand as typed."
        )
        yield Finding("a sudden step that stays", found, Remedy.DROP_INCREMENTS, evidence)


def _jumps_by_a_known_ratio(baseline: Baseline) -> pd.DataFrame:
    gaps = baseline.gaps
    sign = np.sign((baseline.readings["level"] * baseline.readings["value"]).sum())
    after = sign * gaps["level"]
    before = after - sign * gaps["wear"]
    is_jump = (gaps["residual"].abs() > _MISFITS) & (before > 0) & (after > 0)
    gaps = gaps.assign(before=before, after=after)[is_jump & (gaps["duration"] > 0)]
    due = sign * gaps["due"]
    # Whole 32nds add their rounding.
    deviation = np.hypot(gaps["deviation"], 0.3 / np.sqrt(gaps["parts"]) * (gaps["after"] > 2))
    jump = np.log(gaps["after"] / gaps["before"]).to_numpy()
    ratio = _RATIOS[np.abs(jump[:, None] - np.log(_RATIOS)).argmin(axis=1)]
    # The baseline may be in the unit of the earlier readings, or in that of the later.
    misfit = np.minimum(
        (gaps["after"] / ratio - gaps["before"] - due).abs(),
        (gaps["after"] - gaps["before"] * ratio - due).abs(),
    )
    is_near = np.abs(jump - np.log(ratio)) < 0.25
    gaps = gaps.assign(ratio=ratio, fits=misfit < _FITS * deviation)
    return pd.DataFrame(gaps[is_near & (gaps["fits"] | (np.abs(jump) > 1))])


def _moves_every_part(readings: pd.DataFrame, gap: "pd.Series[Any]") -> bool:
    """And not just to what new parts read, as a new set does."""
    before = readings[readings["time"] == gap["since"]]
    after = readings[(readings["time"] == gap["time"]) & readings["track"].isin(before["track"])]
    before = before[before["track"].isin(after["track"])]
    earlier = readings["level"][readings["time"] < gap["time"]]
    if ((after["level"] - earlier.min()).abs() < _AS_NEW * np.ptp(earlier)).all():
        return False
    if min(before["value"].min(), after["value"].min()) <= 0:
        return False
    # Sorted, since the parts may have been rotated.
    jumps = np.log(np.sort(after["value"]) / np.sort(before["value"]))
    return bool(np.median(jumps / np.log(gap["ratio"])) > 1 / 3)


def _borne_out(readings: pd.DataFrame, switches: list[_Switch]) -> list[_Switch]:
    """Those across which the cells, or the pace, change as the unit would have them."""
    stretch = np.searchsorted([switch.time for switch in switches], readings["time"], "right")
    kept = []
    for index, switch in enumerate(switches):
        before = readings[stretch == index]
        after = readings[stretch == index + 1]
        earlier_unit, later_unit = _SWITCHES[switch.ratio]
        if later_unit == THIRTY_SECONDS:
            is_shown = _look_like_32nds(after, before)
        elif earlier_unit == THIRTY_SECONDS:
            is_shown = _look_like_32nds(before, after)
        else:
            is_shown = min(len(before), len(after)) >= _FEWEST_CELLS
            # Without increments on both sides there is no pace, and the jump itself must fit.
            change = _change_of_pace(before, after)
            if np.isfinite(change):
                is_shown &= abs(change - np.log(switch.ratio)) < np.log(_LIKE_PACE)
            else:
                is_shown &= switch.fits
            # One part alone may leap tenfold, and then wear on faster.
            is_shown &= after["track"].nunique() > 1 or _digits_move(before, after, switch.ratio)
        if is_shown:
            kept.append(switch)
    return kept


def _look_like_32nds(readings: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whole, where the others are not. New parts' nominal 8, 8, 8, 8 shows nothing."""
    values = readings["value"]
    is_whole = (values % 1 == 0).all() and not (others["value"] % 1 == 0).all()
    is_telling = len(values) >= _FEWEST_CELLS and values.nunique() > 1
    return bool(is_whole and is_telling and values.max() < _DEEPEST_TREAD)


def _digits_move(before: pd.DataFrame, after: pd.DataFrame, ratio: float) -> bool:
    """Whether the readings are rounded more coarsely where their numbers are larger."""
    smaller, larger = (before, after) if ratio > 1 else (after, before)
    return gauge_step(larger["value"]) > 3 * gauge_step(smaller["value"]) > 0


def _change_of_pace(before: pd.DataFrame, after: pd.DataFrame) -> float:
    """As a logarithm. In another unit the pace changes with the readings, and at a renewal not."""
    paces = []
    for readings in (before, after):
        changes = readings.groupby("track")[["value", "time"]].diff()
        paces.append((changes["value"] / changes["time"]).abs().mean())
    return float(np.log(paces[1] / paces[0])) if all(pace > 0 for pace in paces) else np.nan


def _conversion(
    baseline: Baseline, readings: pd.DataFrame, switches: list[_Switch]
) -> Iterator[Finding]:
    stretch = np.searchsorted([switch.time for switch in switches], readings["time"], "right")
    ratios = [switch.ratio for switch in switches]
    scales = np.exp(np.log([1.0, *ratios]).cumsum().round(9))
    names = [_SWITCHES[ratios[0]][0], *(_SWITCHES[ratio][1] for ratio in ratios)]
    stated = baseline.units.wear
    if stated and stated in names:
        kept = names.index(stated)
    else:
        kept = _likest_the_log(readings["value"].groupby(stretch), baseline.readings["value"])
    unit = stated or names[kept]
    for index in np.flatnonzero(scales != scales[kept]):
        odd = readings[stretch == index]
        ratio = scales[index] / scales[kept]
        other_unit = (INCHES if names[index] == INCH else names[index]) or "another unit"
        evidence = (
            f"{rows_named(odd)}: all the readings are {ratio:.3g} times what the others lead to. "
            f"Are they in {other_unit}?"
        )
        converted = odd.assign(value=odd["value"] / ratio, level=odd["level"] / ratio)
        if not stated:
            evidence += f" The others seem to be in {unit}." if unit else ""
            units = dataclasses.replace(baseline.units, wear=unit)
            yield Finding("another unit", converted, Remedy.CORRECT, evidence, units)
        elif index == len(switches):
            evidence += f" The log is said to be in {stated}."
            yield Finding("another unit", converted, Remedy.SUGGEST, evidence)
        else:
            evidence += f" The log is said to be in {stated}, so they are left out."
            yield Finding("it seems to be in another unit", odd, Remedy.DROP_READINGS, evidence)


def _likest_the_log(stretches: Any, values: "pd.Series[float]") -> int:
    """The stretch whose readings are most like the whole log's, in size and in being whole."""

    def unlikeness(own: "pd.Series[float]") -> float:
        size = np.log10(own.abs().median() / values.abs().median())
        return float(abs(size) + abs((own % 1 == 0).mean() - (values % 1 == 0).mean()))

    return int(stretches.apply(unlikeness).idxmin())
