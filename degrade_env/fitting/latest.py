"""The latest visit in a log, as advice needs it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.fitting.increments import follow
from degrade_env.fitting.logs import Hints, Log, LogLike, open_log
from degrade_env.fitting.readings import Readings
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import Gauge, System
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import fold, meant
from degrade_env.tuning.inspection import Inspection, by_slot

# In standard deviations.
_FAR = 3.0


def latest_readings(
    log: LogLike,
    system: SystemLike,
    *,
    of: str | None = None,
    readings: Mapping[str, float] | None = None,
    position: str | None = None,
    **options: Any,
) -> Inspection:
    """What the log last read in each of the system's slots, to be given to `advise`.

    Args:
        of: the vehicle, if the log has several.
        readings: by name, for slots that the log lacks, such as a spare, or has wrong.
        position, options: how to read the log, as for `fit`. The gauge is the system's.
    """
    system = load_system(system)
    gauge, typed = system.gauge or Gauge(0.0), by_slot(system, "readings", readings or {})
    for option in options:
        checks.one_of("option", option, Hints.__dataclass_fields__.keys() - {"decreasing", "pool"})
    opened = open_log(log, Hints(decreasing=gauge.decreasing, **options))
    table, vehicle = _one_vehicle(opened.readings.table, of)
    now = table["time"].max()
    rows = {slot: _last_row(table, slot) for slot in system.slot_names if slot not in typed}
    when = _spelt(opened, now)
    stale = [s for s, row in rows.items() if row["time"] < now and _rate(system, s) > 0]
    if stale:
        raise InputError(
            f"the latest visit ({when}) has no reading for {', '.join(stale)}. Add it to the log, "
            f"or give it as in --readings {stale[0]}={rows[stale[0]]['value']:g}"
        )
    followed = (
        follow(opened.readings, gauge.decreasing, position, None) if _has_past(table) else None
    )
    steps = None if followed is None else followed.increments
    estimates = {}
    if steps is not None and system.reading_errors.any():
        found = {slot: _filtered(system, steps, row, gauge) for slot, row in rows.items()}
        estimates = {slot: known for slot, known in found.items() if known is not None}
    return Inspection(
        readings={slot: float(row["value"]) for slot, row in rows.items()} | typed,
        estimates=estimates,
        source=f"{when}{vehicle}",
        warnings=tuple(_doubts(system, opened.readings, table, rows, steps)),
    )


def _one_vehicle(table: pd.DataFrame, of: str | None) -> tuple[pd.DataFrame, str]:
    vehicles = table["vehicle"].unique().tolist() if "vehicle" in table else []
    if of is None and len(vehicles) > 1:
        raise InputError(
            f'the log has {len(vehicles):,} vehicles. Name one, as in --of "{vehicles[0]}"'
        )
    if of is None:
        return table, ""
    if not vehicles:
        raise InputError("--of names a vehicle, and the log has no such column. Give --vehicle")
    name = meant("vehicle", str(of), vehicles)
    return table[table["vehicle"] == name], f", {name}"


def _last_row(table: pd.DataFrame, slot: str) -> "pd.Series[Any]":
    names = [name for name in table["slot"].cat.categories if fold(name) == fold(slot)]
    if (own := table[table["slot"].isin(names)]).empty:
        raise InputError(f"the log has no reading for {slot}. Give it as in --readings {slot}=8")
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
            f"of {slot}. Give the right one, as in --readings {slot}={last['value'].iloc[-1]:g}"
        )
    return last.iloc[0]


def _has_past(table: pd.DataFrame) -> bool:
    return bool(table.duplicated("component" if "component" in table else "slot").any())


def _rate(system: System, slot: str) -> float:
    return system.rates[system.slot_names.index(slot)]


def _spelt(log: Log, time: float) -> str:
    date = pd.Timestamp(time, unit="D").date() if log.readings.dated else None
    return f"{log.understood['time']} {date or format(time, ',.10g')}"


def _ending_at(steps: pd.DataFrame, row: "pd.Series[Any]") -> pd.DataFrame:
    """The increment that ends at this reading, if any. A wide log's row has one for each slot."""
    same_row = steps[(steps["row"] == row["row"]) & (steps["time"] == row["time"])]
    return same_row if "component" in row else same_row[same_row["slot"] == row["slot"]]


def _filtered(
    system: System, steps: pd.DataFrame, row: "pd.Series[Any]", gauge: Gauge
) -> tuple[float, float] | None:
    """A Kalman estimate of the part's wear and its standard deviation, along its latest path."""
    if (last := _ending_at(steps, row)).empty:
        return None
    path = steps[steps["path"] == last["path"].iloc[0]].loc[: last.index[0]]
    places = {fold(name): index for index, name in enumerate(system.slot_names)}
    slots = [places.get(fold(name)) for name in path["slot"]]
    if None in slots:
        return None
    rates, volatilities, errors, doubts = (
        np.asarray(values)[slots]
        for values in (
            system.rates,
            system.volatilities,
            system.reading_errors,
            system.rate_uncertainty or np.zeros(system.size),
        )
    )
    estimate = reading = gauge.wear(row["value"]) - path["wear"].sum()
    variance = 0.0 if path["from_new"].iloc[0] else errors[0] ** 2
    for index, (wear, time) in enumerate(zip(path["wear"], path["duration"], strict=True)):
        reading += wear
        estimate += rates[index] * time
        variance += volatilities[index] ** 2 * time + (doubts[index] * time) ** 2
        gain = variance / (variance + errors[index] ** 2) if errors[index] else 1.0
        estimate, variance = estimate + gain * (reading - estimate), (1 - gain) * variance
    # A reading this far from its history is of a damaged part, or wrong. Neither may be smoothed.
    return None if abs(reading - estimate) > _FAR * errors[-1] else (estimate, variance**0.5)


def _doubts(
    system: System,
    log: Readings,
    table: pd.DataFrame,
    rows: Mapping[str, "pd.Series[Any]"],
    steps: pd.DataFrame | None,
) -> list[str]:
    now, doubts = table["time"].max(), []
    vehicle = table["vehicle"].cat.codes.iloc[0] if "vehicle" in table else 0
    rotations = log.rotations[log.rotations["vehicle"] == vehicle]
    if (rotations["time"] >= min((row["time"] for row in rows.values()), default=now)).any():
        doubts.append(
            "a remark tells of a rotation at the latest readings or since. If it came after them, "
            "the parts are no longer in these slots: give today's readings with --readings."
        )
    unread = [r for entry in log.skipped for r in entry.rows if "time" in entry.reason]
    if len(rows) and unread and max(unread) > table["row"].max():
        doubts.append(f"row {max(unread)} has no time that can be read. Is it the latest visit?")
    for slot, row in rows.items() if steps is not None else ():
        assert steps is not None
        index = system.slot_names.index(slot)
        for step in _ending_at(steps, row).query("not reallocated").to_dict("records"):
            time = step["duration"]
            due, doubt = (
                system.rates[index] * time,
                (system.rate_uncertainty or [0] * system.size)[index],
            )
            noise = system.volatilities[index] ** 2 * time + 2 * system.reading_errors[index] ** 2
            if abs(step["wear"] - due) > 2 * _FAR * np.hypot(noise**0.5, doubt * time) > 0:
                doubts.append(
                    f"{slot} wore by {step['wear']:.3g} since its last reading, where {due:.3g} "
                    f"was due. Check row {row['row']}."
                )
    return doubts
