"""The latest visit in a log, as advice needs it."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import pandas as pd

from degrade_env.advice.history import History
from degrade_env.advice.inspection import Inspection, as_reading, by_slot
from degrade_env.advice.uncertainty import believed
from degrade_env.fitting.life.lives import lives_of
from degrade_env.logs.hints import FROM_SYSTEM, Hints, ReadingHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.logs.reading.readings import NO_TIME
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import Gauge, System
from degrade_env.model.units import INCH, Measure, Units, factor
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import fold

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
        self._gauge = system.gauge or Gauge(0.0)
        self._typed = by_slot(system, "readings", readings or {})
        told = Hints.of(hints, FROM_SYSTEM)
        told = dataclasses.replace(told, decreasing=self._gauge.decreasing, since_new=False)
        by_distance = factor((system.units and system.units.time) or "", "km") is not None
        self._as_read = prepare(log, told, slots=system.slot_names, by_distance=by_distance)
        self._log, self._is_on_one_clock = _in_units_of(system, self._as_read)

    @property
    def vehicles(self) -> list[str]:
        numbers = sorted(self._log.table["vehicle"].unique()) if self._log.vehicles else []
        return [self._log.vehicles[number] for number in numbers]

    def typed_over(self) -> list[str]:
        """The slots whose typed readings overrule the log's."""
        logged = set(map(fold, self._log.table["slot"].unique()))
        return [slot for slot in self._typed if fold(slot) in logged]

    def of(self, vehicle: str | None) -> Inspection:
        system = self.system
        log = self._log
        table, suffix = _one_vehicle(log, vehicle)
        elsewhere = {*map(fold, log.table["slot"].unique())} - {*map(fold, table["slot"].unique())}
        unread = [slot for slot in system.slot_names if slot not in self._typed]
        absent = tuple(slot for slot in unread if fold(slot) in elsewhere)
        rows = {slot: _last_row(table, slot) for slot in unread if slot not in absent}
        now = table["time"].max()
        when = _spelt(self._as_read, self._as_read.table["time"][table.index].max())
        if stale := [s for s, row in rows.items() if row["time"] < now and _rate(system, s) > 0]:
            raise InputError(
                f"the latest visit ({when}) has no reading for {', '.join(stale)}. Add it to the "
                f"log, or give it as in {_as_flag(stale[0], rows[stale[0]]['value'])}"
            )
        warnings = [*log.warnings, *_warnings(log, table, now)]
        if absent:
            warnings.append(
                f"with {system.size - len(absent)} of the system's {system.size} slots, parts and "
                "moves are priced at that share."
            )
        if not self._is_on_one_clock:
            warnings.append(_OTHER_CLOCK)
        visit = Inspection(
            readings={slot: self._measure(row["value"]) for slot, row in rows.items()}
            | self._typed,
            source=f"{when}{suffix}",
            warnings=tuple(warnings),
            ids={slot: str(row["component"]) for slot, row in rows.items() if "component" in row},
            absent=absent,
        )
        if self._is_on_one_clock and _has_past(table) and len(log.increments):
            return _with_history(visit, self._history, rows)
        return visit

    @functools.cached_property
    def _history(self) -> History:
        lives = lives_of(self._log, -self._gauge.wear(0.0), None)
        return History(believed(self.system), self._log, lives)

    def _measure(self, value: float) -> float:
        unit = self._log.units.wear if self.system.units and self.system.units.wear else None
        return Measure.of(value, unit, f"{value:g} {unit}") if unit else float(value)


def _in_units_of(system: System, log: Prepared) -> tuple[Prepared, bool]:
    """The log in the system's units, and whether its times could be converted too."""
    ours = system.units or Units()
    (time, wear) = (log.units.time, log.units.wear)
    of_wear = 1.0
    of_time = factor(time, ours.time) if time and ours.time else 1.0
    if wear and (ours.wear or wear == INCH):
        of_wear = as_reading(system, "the log", Measure.of(1.0, wear, f"read in {wear!r}"))
    gauge = system.gauge or Gauge(0.0)
    if log.extent.is_a_fraction(max(gauge.new, system.failure_level)):
        of_wear = 0.01
    units = Units(time and (ours.time or time), wear and (ours.wear or wear))
    return log.converted(units, of_time or 1.0, of_wear), bool(of_time)


def _with_history(
    visit: Inspection, history: History, rows: Mapping[str, "pd.Series[Any]"]
) -> Inspection:
    system = history.system
    warnings = list(visit.warnings)
    parts = {}
    paces = {}
    for slot, row in rows.items():
        if changed := history.pace(row):
            paces[slot] = changed[:2]
        if warning := changed[2] if changed else history.warning(slot, row):
            warnings.append(warning)
        if (system.reading_errors.any() or system.part_fields) and (known := history.estimate(row)):
            parts[slot] = known
    estimates = {slot: (part.wear, part.wear_variance**0.5) for slot, part in parts.items()}
    if contradiction := history.contradiction(rows):
        warnings.insert(0, contradiction)
    visit = dataclasses.replace(visit, warnings=tuple(warnings), contradicts=bool(contradiction))
    return dataclasses.replace(visit, estimates=estimates, parts=parts, paces=paces)


def _one_vehicle(log: Prepared, of: str | None) -> tuple[pd.DataFrame, str]:
    if of is not None:
        number = log.vehicle_number(of)
        return log.table[log.table["vehicle"] == number], f", {log.vehicles[number]}"
    if (count := log.table["vehicle"].nunique()) > 1:
        raise InputError(
            f"the log has {count:,} vehicles. Name one, as in --of {quoted(log.vehicles[0])}"
        )
    return log.table, ""


def _last_row(table: pd.DataFrame, slot: str) -> "pd.Series[Any]":
    names = [name for name in table["slot"].cat.categories if fold(name) == fold(slot)]
    if (own := table[table["slot"].isin(names)]).empty:
        raise InputError(f"the log has no reading for {slot}. Give it as in {_as_flag(slot, 8)}")
    last, before = (
        own[rows] for rows in (own["time"] == own["time"].max(), own["time"] < own["time"].max())
    )
    if "component" in own and last["component"].nunique() > 1 and len(before):
        # At a change of parts both are read, and the one that stays is the one that came.
        leaving = before["component"][before["time"] == before["time"].max()]
        coming = last[~last["component"].isin(leaving)]
        last = coming if len(coming) else last
    if last["value"].nunique() > 1:
        raise InputError(
            f"rows {last['row'].iloc[0]} and {last['row'].iloc[-1]} both give the latest reading "
            f"of {slot}. Give the right one, as in {_as_flag(slot, last['value'].iloc[-1])}"
        )
    return pd.Series(last.iloc[0])


def _as_flag(slot: str, reading: float) -> str:
    return "--readings " + quoted(f"{slot}={reading:g}")


def _has_past(table: pd.DataFrame) -> bool:
    return bool(table.duplicated("component" if "component" in table else "slot").any())


def _rate(system: System, slot: str) -> float:
    return system.rates[system.slot_names.index(slot)]


def _spelt(log: Prepared, time: float) -> str:
    date = pd.Timestamp(time, unit="D").date() if log.dated else None
    return f"{log.understood['time']} {date or format(time, ',.10g')}"


def _warnings(log: Prepared, table: pd.DataFrame, since: float) -> Iterator[str]:
    """Signs that these readings are not how things stand."""
    vehicle = table["vehicle"].iloc[0]
    if (log.rotations["time"][log.rotations["vehicle"] == vehicle] >= since).any():
        yield (
            "a remark tells of a rotation at the latest readings or since. If it came after them, "
            "the parts are no longer in these slots: give today's readings with --readings."
        )
    unread = [row for entry in log.skipped if entry.reason == NO_TIME for row in entry.rows]
    if unread and max(unread) > table["row"].max():
        yield f"row {max(unread)} has no time that can be read. Is it the latest visit?"
