"""The one preparation of a log, for `fit`, `forecast` and `advise` alike.

The table is read, its columns get their roles, its rows become the tracks of parts, and these give
a baseline. Each detector then holds the readings against that, and its findings are applied.

A reading has its `row` in the file, its `value` as typed, and its `level`. Two flags on it concern
the increment that ends there: it is `cut` if left out, and a `recovery` if the part got better.
A log's *position* is whether its slots were noted BEFORE each visit's rotation or AFTER it.

`Hints` are what the user said about the log. With `as_typed`, no slips or pauses are looked for.
With `correct`, slips are corrected even where the log does not prove them. With `pool`, all the
slots count as one. The log's `layout` says which column has which role.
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
from degrade_env.logs.detectors.gauge_units import find_other_units
from degrade_env.logs.detectors.jumps import find_jumps
from degrade_env.logs.detectors.places import find_noted_rotations, find_storage, find_transfers
from degrade_env.logs.detectors.running_in import RUNNING_IN, find_running_in
from degrade_env.logs.detectors.shifts import find_shifts
from degrade_env.logs.detectors.times import find_mistyped_times, find_pauses
from degrade_env.logs.findings import UNDO, Finding, Remedy, corrected, without_readings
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
from degrade_env.logs.tracking.repeats import Averaged, averaged
from degrade_env.logs.tracking.tracks import as_tracks, gauge_step, in_order, steps_of
from degrade_env.model.units import Units, conversion_factor
from degrade_env.support import checks

Detector = Callable[[Baseline], Iterable[Finding]]
# Each correction can bring another to light. A log that needs more passes is left to its owner.
_MOST_PASSES = 5
# A slot named as a spare or a store wears if its total wear is over _WEAR_STANDARD_ERRORS above 0,
# and its pace is over _LEAST_PACE_SHARE of the fastest slot's. By judgement: lower limits take a
# spare's noise for wear.
_WEAR_STANDARD_ERRORS = 3.0
_LEAST_PACE_SHARE = 0.05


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
        slots: a system's slots, whose columns are known to be parts.
        by_distance: where the log has an odometer and dates, wear goes by the first, and each
            reading also has its `date`.
    """
    if hints.position is not None:
        checks.one_of("position", hints.position, POSITIONS)
    direction_test = readings_fall if guess_direction else None
    opened = open_log(log, hints, direction_test, slots, by_distance)
    hints = dataclasses.replace(hints, decreasing=opened.decreasing)
    resolution = gauge_step(opened.readings.table["value"])
    tracks = as_tracks(opened.readings.table, hints.decreasing, opened.readings.dated)
    # Repeated readings of one part at one time are replaced by their mean.
    means = averaged(tracks, resolution)

    # A mean of n rounded readings has a resolution that is n times finer.
    review = _Review(opened, means.readings, resolution / means.repeats, hints)
    review.skipped += means.skipped
    if not hints.as_typed:
        review.correct_slips()
    # All the readings after any corrections, before a detector has left any out.
    table = review.baseline.readings
    # The range of the readings. `extent.reading` goes by it to put `new` in the log's unit.
    extent = Extent.of(table, review.baseline.units.wear, opened.layout.sheet.has_percents)

    # What every part read at time 0, if the times count from when the parts were new.
    origin = reading_when_new(opened, table, hints, extent.reading("new", new))
    if origin is not None:
        review.replace(with_origins(table, -origin if hints.decreasing else origin))
    review.run(find_running_in)
    has_run_in = any(entry.reason == RUNNING_IN for entry in review.skipped)
    # Running in that turns into wear has already shown that the direction is right.
    if not has_run_in:
        check_direction(review.baseline.readings, hints.decreasing)

    position = review.settle_position()
    review.drop_increments_out_of_place()
    # An outlying step still shows that its part was in its slot, so it counts toward `in_use`.
    with_outliers = review.baseline
    review.drop_outliers()

    baseline = review.baseline
    resting = _resting_slots(baseline)
    in_use = parts_in_use(with_outliers.readings, with_outliers.steps, resting)
    # Without slots, nothing shows that one part has taken the place of another.
    has_slots = "slot" in opened.layout.roles and not hints.pool
    if not has_slots:
        in_use = pd.Series(True, in_use.index)
    # Leaving out a running in also removes the readings at time 0. An increment's age then counts
    # from the start of its path, as it does in any other log.
    times_are_ages = origin is not None and not has_run_in
    # `without_season` takes any yearly swing out of the levels and the increments.
    return Prepared(
        layout=opened.layout,
        hints=hints,
        table=table,
        readings=baseline.readings,
        increments=on_paths(baseline.steps, baseline.readings, times_are_ages),
        rotations=review.rotations,
        in_use=in_use,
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
        understood=_understood(opened, means, baseline.units),
        skipped=tuple(review.skipped),
        warnings=tuple(review.warnings),
    ).without_season()


class _Review:
    """A log's baseline as the findings so far have left it, and the account of those."""

    def __init__(self, log: Log, readings: pd.DataFrame, resolution: float, hints: Hints) -> None:
        units = log.readings.units
        dated = log.readings.dated
        if units.time:
            # Only a distance can be converted to km.
            is_distance = conversion_factor(units.time, "km") is not None
        else:
            # `understood["time"]` is the name of the column of times.
            is_distance = is_distance_name(log.understood["time"])
        self.baseline = Baseline(readings, resolution, units, dated, is_distance)
        self.hints = hints
        # The vehicle and the time of each rotation that a remark in the log tells of.
        self.rotations = log.readings.rotations
        self.skipped: list[Skipped] = list(log.readings.skipped)
        self.warnings: list[str] = list(log.warnings)

    def replace(self, readings: pd.DataFrame) -> None:
        self.baseline = dataclasses.replace(self.baseline, readings=in_order(readings))

    def correct_slips(self) -> None:
        for _ in range(_MOST_PASSES):
            if not (self.run(find_other_units) or self.run(find_mistyped_times)):
                return

    def drop_increments_out_of_place(self) -> None:
        """Leave out the increments that one part did not spend in one slot."""
        self.run(find_transfers)
        self.run(functools.partial(find_noted_rotations, rotations=self.rotations))
        self.run(find_storage)

    def drop_outliers(self) -> None:
        """Leave out the steps and the readings that ordinary wear does not explain.

        A pause is a long gap that lacks wear. A shift moves all the readings at once, as when the
        gauge is recalibrated. A jump is a replacement, an unrecorded rotation or a recovery.
        """
        if not self.hints.as_typed:
            self.run(find_pauses)
        self.run(find_bad_readings)
        self.run(find_odd_latest_readings)
        self.run(find_wild_ends)
        self.run(find_shifts)
        self.run(find_jumps)

    def settle_position(self) -> str:
        """Put each reading in the slot that its part came from, and say how the log noted it."""
        position = self.hints.position
        readings = self.baseline.readings
        if position is None:
            position, warnings = judge_position(readings, steps_of(readings))
            self.warnings += warnings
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
        concerned = finding.readings
        if finding.remedy in (Remedy.CORRECT, Remedy.SUGGEST):
            return self._corrected(readings, finding)
        # The evidence is a sentence for the user. Routine findings, such as a replacement, lack it.
        if finding.evidence:
            self.warnings.append(finding.evidence)
        if finding.remedy is Remedy.KEEP_AS_RECOVERY:
            return readings.assign(recovery=readings.index.isin(concerned.index))
        if finding.remedy is Remedy.DROP_INCREMENTS:
            return self._cut(readings, concerned.index, finding.kind)
        if finding.remedy is Remedy.DROP_READINGS:
            self.skipped += skipped(finding.kind, concerned["row"])
            readings, unusable = without_readings(readings, concerned.index)
            return self._cut(readings, unusable, "it spans a bad reading and a move")
        return readings

    def _cut(self, readings: pd.DataFrame, ends: pd.Index, why: str) -> pd.DataFrame:
        self.skipped += skipped(f"increment dropped: {why}", readings["row"][ends])
        return readings.assign(cut=readings["cut"] | readings.index.isin(ends))

    def _corrected(self, readings: pd.DataFrame, finding: Finding) -> pd.DataFrame:
        # This refuses a correction that is only suggested, or that makes a part's latest reading
        # look safer, unless the user asked for it. UNDO says how to do without the correction.
        after = corrected(readings, finding, self.hints.correct)
        self.warnings.append(f"{finding.evidence} The log was read so. {UNDO}")
        if finding.units:
            self.baseline = dataclasses.replace(self.baseline, units=finding.units)
        if len(self.rotations):
            self.rotations = _retimed(self.rotations, readings, after)
        return after


def _retimed(rotations: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The rotations at the corrected times of the visits at which they were noted."""
    corrected_times = after["time"].groupby([before["vehicle"], before["time"]]).last()
    visits = pd.MultiIndex.from_frame(rotations[["vehicle", "time"]])
    times = corrected_times.reindex(visits).set_axis(rotations.index)
    return rotations.assign(time=times.fillna(rotations["time"]))


def _understood(log: Log, means: Averaged, units: Units) -> dict[str, str]:
    """What was understood on opening the log, and what its repeats and corrections added."""
    understood = dict(log.understood)
    if means.summary:
        understood["repeated readings"] = means.summary
    for role, unit in vars(units).items():
        if unit:
            understood.setdefault(f"{role} unit", unit)
    return understood


def _resting_slots(baseline: Baseline) -> set[str]:
    """The slots that are named as a spare or a store, unless their readings show that they wear."""
    steps = baseline.steps
    # A step's `deviation` is the standard deviation of its wear about the baseline.
    by_slot = steps.assign(variance=steps["deviation"] ** 2).groupby("slot", observed=True)
    totals = by_slot[["wear", "duration", "variance"]].sum()
    pace = totals["wear"] / totals["duration"]
    is_significant = totals["wear"] > _WEAR_STANDARD_ERRORS * totals["variance"] ** 0.5
    wears = is_significant & (pace > _LEAST_PACE_SHARE * pace.max())
    slots = baseline.readings["slot"].cat.categories
    return {
        str(slot) for slot in slots if (is_spare(slot) or is_storage(slot)) and not wears.get(slot)
    }
