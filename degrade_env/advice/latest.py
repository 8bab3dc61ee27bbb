"""Finding a vehicle's latest visit in a log, and putting it in a system's slots and units.

A log's `table` has a line for each reading: its `time`, its `slot`, the gauge's `value`, the number
of its `vehicle`, its `row` in the user's file, and its `component` id if the log has ids. *Typed*
readings are those that the user gives beside the log, which they overrule. A `Measure` is a float
that carries its unit.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import pandas as pd

from degrade_env.advice.history import History, LogRow
from degrade_env.advice.inspection import Inspection
from degrade_env.advice.typed_readings import as_reading, by_slot, gauge_of
from degrade_env.advice.uncertainty import with_shrunk_variances
from degrade_env.fitting.life.lives import lives_of
from degrade_env.logs.hints import FROM_SYSTEM, Hints, ReadingHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.logs.reading.readings import NO_TIME
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.units import INCH, Measure, Units, conversion_factor
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import casefolded

# The reading that a message shows as an example. Any number would do.
_EXAMPLE_READING = 8
_OTHER_CLOCK = (
    "the log's times cannot be converted to the system's, so only its latest visit counts."
)


def latest_readings(
    log: LogLike,
    system: SystemLike,
    *,
    of: str | None = None,
    readings: Mapping[str, float | str] | None = None,
    **hints: Unpack[ReadingHints],
) -> Inspection:
    """What the log last read in each of the system's slots, to be given to `advise`.

    Args:
        log: a DataFrame, or the path of a CSV, TSV or xlsx file.
        system: a `System`, a preset's name or the path of a system file.
        of: the vehicle, if the log has several.
        readings: by name, for slots that the log lacks, such as a spare, or has wrong.
        **hints: how to read the log, as for `fit`. The gauge is the system's.
    """
    return LatestVisits(log, load_system(system), readings, hints).of(of)


class LatestVisits:
    """A log in a system's terms, prepared once for all its vehicles."""

    def __init__(
        self,
        log: LogLike,
        system: System,
        readings: Mapping[str, float | str] | None,
        hints: Mapping[str, Any],
    ) -> None:
        self.system = system
        self._gauge = gauge_of(system)
        self._typed = by_slot(system, "readings", readings or {})
        # The hints in FROM_SYSTEM are refused from the user. The system's gauge says which way wear
        # goes, and no reading of a new part is added at time 0.
        log_hints = dataclasses.replace(
            Hints.of(hints, FROM_SYSTEM), decreasing=self._gauge.decreasing, since_new=False
        )
        # With `by_distance`, a log that has both dates and an odometer is timed by the odometer.
        self._unconverted_log = prepare(
            log, log_hints, slots=system.slot_names, by_distance=_runs_on_distance(system)
        )
        # The log and the system are on one clock if its times can be converted to the system's.
        self._log, self._is_on_one_clock = _in_units_of(system, self._unconverted_log)

    @property
    def vehicles(self) -> list[str]:
        """The names of the vehicles that have readings. A log may name none."""
        if not self._log.vehicles:
            return []
        numbers = sorted(self._log.table["vehicle"].unique())
        return [self._log.vehicles[number] for number in numbers]

    def overruled_slots(self) -> list[str]:
        """The slots whose typed readings overrule the log's."""
        logged = _folded_slots(self._log.table)
        return [slot for slot in self._typed if casefolded(slot) in logged]

    def of(self, vehicle: str | None) -> Inspection:
        """The latest visit of this vehicle, or of the log's only one."""
        log = self._log
        table = _table_of(log, vehicle)
        # A slot that only other vehicles have is taken to be absent from this one, not unread.
        only_on_others = _folded_slots(log.table) - _folded_slots(table)
        untyped = [slot for slot in self.system.slot_names if slot not in self._typed]
        absent = tuple(slot for slot in untyped if casefolded(slot) in only_on_others)
        rows = {slot: _last_row(table, slot) for slot in untyped if slot not in absent}
        self._require_every_slot_read(table, rows)

        logged = {slot: self._with_unit(row["value"]) for slot, row in rows.items()}
        source = self._time_in_words(table)
        if vehicle is not None:
            source += f", {log.vehicles[log.vehicle_number(vehicle)]}"
        visit = Inspection(
            readings=logged | self._typed,
            source=source,
            warnings=tuple(self._warnings(table, absent)),
            ids={slot: str(row["component"]) for slot, row in rows.items() if "component" in row},
            absent=absent,
        )
        if self._is_on_one_clock and _has_earlier_readings(table) and len(log.increments):
            return _with_history(visit, self._history, rows)
        return visit

    @functools.cached_property
    def _history(self) -> History:
        """The log as the filter follows it: each part through its own slots, with none pooled."""
        # Wear is the level less a new part's level, and a reading of 0 has the level 0.
        level_when_new = -self._gauge.wear(reading=0.0)
        lives = lives_of(self._log, level_when_new, pooled=None)
        # A short log may show too little scatter, so the variances are drawn toward usual ones.
        return History(with_shrunk_variances(self.system), self._log, lives)

    def _require_every_slot_read(self, table: pd.DataFrame, rows: Mapping[str, LogRow]) -> None:
        """Refuse a latest visit that missed a slot. A spare does not wear, and may be missed."""
        latest = table["time"].max()
        rates = dict(zip(self.system.slot_names, self.system.rates, strict=True))
        missed = [slot for slot, row in rows.items() if row["time"] < latest and rates[slot] > 0]
        if missed:
            example = _as_flag(missed[0], rows[missed[0]]["value"])
            raise InputError(
                f"the latest visit ({self._time_in_words(table)}) has no reading for "
                f"{', '.join(missed)}. Add it to the log, or give it as in {example}"
            )

    def _warnings(self, table: pd.DataFrame, absent: tuple[str, ...]) -> Iterator[str]:
        yield from self._log.warnings
        yield from _signs_of_later_events(self._log, table)
        if absent:
            size = self.system.size
            yield (
                f"with {size - len(absent)} of the system's {size} slots, parts and "
                "moves are priced at that share."
            )
        if not self._is_on_one_clock:
            yield _OTHER_CLOCK

    def _time_in_words(self, table: pd.DataFrame) -> str:
        """The time of a vehicle's latest visit as the log writes it, such as "km 42,000"."""
        log = self._unconverted_log
        time = log.table["time"][table.index].max()
        # `understood` names the file's column for each role. Dates are held as days since 1970.
        column = log.understood["time"]
        if log.dated:
            return f"{column} {pd.Timestamp(time, unit='D').date()}"
        return f"{column} {time:,.10g}"

    def _with_unit(self, reading: float) -> float:
        """The reading as a `Measure`, if both the log and the system name a unit of wear."""
        unit = self._log.units.wear
        if unit and self.system.units and self.system.units.wear:
            return Measure.of(reading, unit, f"{reading:g} {unit}")
        return float(reading)


def _runs_on_distance(system: System) -> bool:
    """Whether the system's unit of time is a length, such as km or miles."""
    if system.units is None or not system.units.time:
        return False
    # Only a distance can be converted to km.
    return conversion_factor(system.units.time, "km") is not None


def _in_units_of(system: System, log: Prepared) -> tuple[Prepared, bool]:
    """The log in the system's units, and whether its times could be converted too.

    Where just one of the two names a unit, they are taken to share it.
    """
    system_units = system.units or Units()
    time_unit = log.units.time
    wear_unit = log.units.wear

    time_factor: float | None = 1.0
    if time_unit and system_units.time:
        time_factor = conversion_factor(time_unit, system_units.time)
        time_unit = system_units.time

    wear_factor = 1.0
    # Inches are checked even if the system names no unit: `as_reading` then refuses them if the
    # system's readings are too large to be inches.
    if wear_unit and (system_units.wear or wear_unit == INCH):
        one_unit = Measure.of(1.0, wear_unit, f"read in {wear_unit!r}")
        wear_factor = as_reading(system, "the log", one_unit)
    if wear_unit and system_units.wear:
        wear_unit = system_units.wear
    system_scale = max(gauge_of(system).new, system.failure_level)
    if log.extent.is_a_fraction(system_scale):
        # The log is a workbook that shows percent, such as 80, and the system has fractions: 0.8.
        wear_factor = 0.01

    units = Units(time_unit, wear_unit)
    if time_factor is None:
        return log.converted(units, time_factor=1.0, wear_factor=wear_factor), False
    return log.converted(units, time_factor, wear_factor), True


def _with_history(visit: Inspection, history: History, rows: Mapping[str, LogRow]) -> Inspection:
    """The visit, with all that its parts' earlier readings add: estimates, paces and warnings."""
    system = history.system
    # Unless the gauge errs, or parts age or differ (`part_fields`), the latest reading says all
    # that there is to know of a part.
    needs_filter = system.reading_errors.any() or bool(system.part_fields)
    warnings = list(visit.warnings)
    parts = {}
    paces = {}
    for slot, row in rows.items():
        pace = history.changed_pace(row)
        if pace is not None:
            # The part has changed its pace. The ratio is its new pace over an average part's.
            paces[slot] = (pace.ratio, pace.stderr)
            warnings.append(pace.warning)
        elif warning := history.warning(slot, row):
            warnings.append(warning)
        part = history.estimate(row) if needs_filter else None
        if part is not None:
            parts[slot] = part
    # This is a warning that the parts have not worn as the system says they should.
    contradiction = history.contradiction(rows)
    if contradiction is not None:
        warnings.insert(0, contradiction)
    return dataclasses.replace(
        visit,
        estimates={slot: (part.wear, part.wear_variance**0.5) for slot, part in parts.items()},
        warnings=tuple(warnings),
        parts=parts,
        paces=paces,
        contradicts=contradiction is not None,
    )


def _table_of(log: Prepared, vehicle: str | None) -> pd.DataFrame:
    """The readings of this vehicle, or of the log's only one."""
    if vehicle is not None:
        return log.table[log.table["vehicle"] == log.vehicle_number(vehicle)]
    count = log.table["vehicle"].nunique()
    if count > 1:
        raise InputError(
            f"the log has {count:,} vehicles. Name one, as in --of {quoted(log.vehicles[0])}"
        )
    return log.table


def _folded_slots(table: pd.DataFrame) -> set[str]:
    """The slots that have readings, in the spelling by which names are compared."""
    return {casefolded(slot) for slot in table["slot"].unique()}


def _last_row(table: pd.DataFrame, slot: str) -> LogRow:
    """The latest reading of the part that is now in a slot."""
    spellings = [
        name for name in table["slot"].cat.categories if casefolded(name) == casefolded(slot)
    ]
    in_slot = table[table["slot"].isin(spellings)]
    if in_slot.empty:
        example = _as_flag(slot, _EXAMPLE_READING)
        raise InputError(f"the log has no reading for {slot}. Give it as in {example}")
    latest = in_slot["time"].max()
    last = in_slot[in_slot["time"] == latest]
    earlier = in_slot[in_slot["time"] < latest]
    if "component" in in_slot and last["component"].nunique() > 1 and len(earlier):
        # When parts are exchanged, the old and the new are both read in this slot. The one that is
        # there now is the one that was not there at the visit before.
        leaving = earlier["component"][earlier["time"] == earlier["time"].max()]
        coming = last[~last["component"].isin(leaving)]
        if len(coming):
            last = coming
    if last["value"].nunique() > 1:
        raise InputError(
            f"rows {last['row'].iloc[0]} and {last['row'].iloc[-1]} both give the latest reading "
            f"of {slot}. Give the right one, as in {_as_flag(slot, last['value'].iloc[-1])}"
        )
    return pd.Series(last.iloc[0])


def _as_flag(slot: str, reading: float) -> str:
    return "--readings " + quoted(f"{slot}={reading:g}")


def _has_earlier_readings(table: pd.DataFrame) -> bool:
    """Whether any part was read twice; or, in a log without ids, any slot."""
    return bool(table.duplicated("component" if "component" in table else "slot").any())


def _signs_of_later_events(log: Prepared, table: pd.DataFrame) -> Iterator[str]:
    """Warnings that a vehicle's latest readings may not be how things stand."""
    vehicle = table["vehicle"].iloc[0]
    rotation_times = log.rotations["time"][log.rotations["vehicle"] == vehicle]
    if (rotation_times >= table["time"].max()).any():
        yield (
            "a remark tells of a rotation at the latest readings or since. If it came after them, "
            "the parts are no longer in these slots: give today's readings with --readings."
        )
    # A row that was skipped for want of a time, below this vehicle's last, may be a later visit.
    timeless = [row for note in log.skipped if note.reason == NO_TIME for row in note.rows]
    if timeless and max(timeless) > table["row"].max():
        yield f"row {max(timeless)} has no time that can be read. Is it the latest visit?"
