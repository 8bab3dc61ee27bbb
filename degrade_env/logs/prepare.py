"""The one preparation of a log, for `fit`, `forecast` and `advise` alike.

The table is read, its columns get their roles, its rows become the tracks of parts, and these give
a baseline. Each detector then holds the readings against that, and its findings are applied.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.detectors.bad_readings import (
    find_bad_readings,
    find_odd_latest_readings,
    find_wild_ends,
)
from degrade_env.logs.detectors.gauges import find_other_units, find_shifts
from degrade_env.logs.detectors.jumps import find_jumps
from degrade_env.logs.detectors.places import find_noted_rotations, find_storage, find_transfers
from degrade_env.logs.detectors.running_in import RUNNING_IN, find_running_in
from degrade_env.logs.detectors.times import find_mistyped_times, find_pauses
from degrade_env.logs.findings import UNDO, Finding, Remedy, corrected, without
from degrade_env.logs.hints import Hints
from degrade_env.logs.limits import Extent
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.names import is_distance_name, is_spare, is_storage
from degrade_env.logs.reading.opening import Log, LogLike, open_log
from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.logs.tracking.direction import check_direction, readings_fall
from degrade_env.logs.tracking.increments import on_paths
from degrade_env.logs.tracking.origins import reading_when_new, with_origins
from degrade_env.logs.tracking.places import AFTER, BEFORE, POSITIONS, as_before, judge_position
from degrade_env.logs.tracking.presence import parts_in_use
from degrade_env.logs.tracking.repeats import averaged
from degrade_env.logs.tracking.tracks import as_tracks, gauge_step, in_order, steps_of
from degrade_env.model.units import factor
from degrade_env.support import checks

Detector = Callable[[Baseline], Iterable[Finding]]
# Each correction can bring another to light. More than these must be made by hand.
_MOST_PASSES = 5
# A slot wears if its mean increment is this many standard errors, and this share of the fastest's.
_SURE = 3.0
_LEAST_PACE = 0.05


def prepare(
    log: LogLike,
    hints: Hints,
    *,
    new: Any = None,
    guess_direction: bool = False,
    slots: Sequence[str] = (),
    by_distance: bool = False,
) -> Prepared:
    """From a file or a DataFrame to its parts' readings and increments, with an account of both.

    Args:
        new: the reading of a new part, if the user gave it.
        guess_direction: take wear to go the way that the readings mostly do.
        slots: those of a system, whose columns are known to be parts.
        by_distance: where the log has an odometer and dates, wear goes by the first, and each
            reading also has its `date`.
    """
    if hints.position is not None:
        checks.one_of("position", hints.position, POSITIONS)
    opened = open_log(log, hints, readings_fall if guess_direction else None, slots, by_distance)
    hints = dataclasses.replace(hints, decreasing=opened.decreasing)
    step = gauge_step(opened.readings.table["value"])
    means = averaged(
        as_tracks(opened.readings.table, hints.decreasing, opened.readings.dated), step
    )
    review = _Review(opened, means.readings, step / means.repeats, hints)
    review.skipped += means.skipped
    if not hints.as_typed:
        review.correct_slips()
    table = review.baseline.readings
    extent = Extent.of(table, review.baseline.units.wear, opened.layout.sheet.has_percents)

    origin = reading_when_new(opened, table, hints, extent.reading("new", new))
    if origin is not None:
        review.replace(with_origins(table, -origin if hints.decreasing else origin))
    review.run(find_running_in)
    has_run_in = any(entry.reason == RUNNING_IN for entry in review.skipped)
    if not has_run_in:
        check_direction(review.baseline.readings, hints.decreasing)
    position = review.settle_position()
    review.run(find_transfers)
    review.run(functools.partial(find_noted_rotations, rotations=review.rotations))
    review.run(find_storage)
    in_place = review.baseline
    if not hints.as_typed:
        review.run(find_pauses)
    review.run(find_bad_readings)
    review.run(find_odd_latest_readings)
    review.run(find_wild_ends)
    review.run(find_shifts)
    review.run(find_jumps)

    baseline = review.baseline
    resting = _resting_slots(baseline)
    in_use = parts_in_use(in_place.readings, in_place.steps, resting)
    has_places = "slot" in opened.layout.roles and not hints.pool
    understood = opened.understood | ({"repeated readings": means.said} if means.said else {})
    for role, unit in vars(baseline.units).items():
        if unit:
            understood.setdefault(f"{role} unit", unit)
    return Prepared(
        layout=opened.layout,
        hints=hints,
        table=table,
        readings=baseline.readings,
        increments=on_paths(
            baseline.steps, baseline.readings, origin is not None and not has_run_in
        ),
        rotations=review.rotations,
        in_use=in_use | (not has_places),
        resting=frozenset(resting),
        vehicles=opened.vehicles,
        unrelated=opened.unrelated,
        units=baseline.units,
        dated=baseline.dated,
        extent=extent,
        origin=origin,
        position=position,
        gauge_step=baseline.gauge_step,
        reading_error=means.reading_error,
        understood=understood,
        skipped=tuple(review.skipped),
        warnings=tuple(review.warnings),
    ).without_season()


class _Review:
    """A log's baseline as the findings so far have left it, and the account of those."""

    def __init__(self, log: Log, readings: pd.DataFrame, step: float, hints: Hints) -> None:
        units = log.readings.units
        dated = log.readings.dated
        if units.time:
            is_distance = factor(units.time, "km") is not None
        else:
            is_distance = is_distance_name(log.understood["time"])
        self.baseline = Baseline(readings, step, units, dated, is_distance)
        self.hints = hints
        self.rotations = log.readings.rotations
        self.skipped: list[Skipped] = list(log.readings.skipped)
        self.warnings: list[str] = list(log.warnings)

    def replace(self, readings: pd.DataFrame) -> None:
        self.baseline = dataclasses.replace(self.baseline, readings=in_order(readings))

    def correct_slips(self) -> None:
        for _ in range(_MOST_PASSES):
            if not (self.run(find_other_units) or self.run(find_mistyped_times)):
                return

    def settle_position(self) -> str:
        position = self.hints.position
        readings = self.baseline.readings
        if position is None:
            position, doubts = judge_position(readings, steps_of(readings))
            self.warnings += doubts
        if position == AFTER:
            self.replace(as_before(readings))
        return position or BEFORE

    def run(self, detector: Detector) -> bool:
        """Apply a detector's findings, and say whether it had any."""
        if self.baseline.steps.empty:
            return False
        findings = [finding for finding in detector(self.baseline) if len(finding.readings)]
        readings = self.baseline.readings
        for finding in findings:
            readings = self._applied(readings, finding)
        if readings is not self.baseline.readings:
            self.replace(readings)
        return bool(findings)

    def _applied(self, readings: pd.DataFrame, finding: Finding) -> pd.DataFrame:
        found = finding.readings
        if finding.remedy in (Remedy.CORRECT, Remedy.SUGGEST):
            return self._corrected(readings, finding)
        if finding.evidence:
            self.warnings.append(finding.evidence)
        if finding.remedy is Remedy.KEEP_AS_RECOVERY:
            return readings.assign(recovery=readings.index.isin(found.index))
        if finding.remedy is Remedy.DROP_INCREMENTS:
            return self._cut(readings, found.index, finding.kind)
        if finding.remedy is Remedy.DROP_READINGS:
            self.skipped += skipped(finding.kind, found["row"])
            readings, unusable = without(readings, found.index)
            return self._cut(readings, unusable, "it spans a bad reading and a move")
        return readings

    def _cut(self, readings: pd.DataFrame, ends: pd.Index, why: str) -> pd.DataFrame:
        self.skipped += skipped(f"increment dropped: {why}", readings["row"][ends])
        return readings.assign(cut=readings["cut"] | readings.index.isin(ends))

    def _corrected(self, readings: pd.DataFrame, finding: Finding) -> pd.DataFrame:
        after = corrected(readings, finding, self.hints.correct)
        self.warnings.append(f"{finding.evidence} The log was read so. {UNDO}")
        if finding.units:
            self.baseline = dataclasses.replace(self.baseline, units=finding.units)
        if len(self.rotations):
            moved = after["time"].groupby([readings["vehicle"], readings["time"]]).last()
            noted = pd.MultiIndex.from_frame(self.rotations[["vehicle", "time"]])
            times = moved.reindex(noted).set_axis(self.rotations.index)
            self.rotations = self.rotations.assign(time=times.fillna(self.rotations["time"]))
        return after


def _resting_slots(baseline: Baseline) -> set[str]:
    """Those named as a spare or a store, unless their readings show that they wear."""
    steps = baseline.steps
    by_slot = steps.assign(variance=steps["deviation"] ** 2).groupby("slot", observed=True)
    totals = by_slot[["wear", "duration", "variance"]].sum()
    pace = totals["wear"] / totals["duration"]
    wears = (totals["wear"] > _SURE * totals["variance"] ** 0.5) & (pace > _LEAST_PACE * pace.max())
    named = baseline.readings["slot"].cat.categories
    return {
        str(slot) for slot in named if (is_spare(slot) or is_storage(slot)) and not wears.get(slot)
    }
