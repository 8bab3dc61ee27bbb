"""A prepared log: the readings and increments that fits, forecasts and advice start from."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from degrade_env.logs.hints import Hints
from degrade_env.logs.limits import Extent
from degrade_env.logs.reading.layouts import TableLayout
from degrade_env.logs.reading.readings import Skipped
from degrade_env.logs.seasons import Season, find_season
from degrade_env.model.units import Units, Wording, conversion_factor, in_unit
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import match_name

_TIME_COLUMNS = ["time", "since", "duration", "age"]
_WEAR_COLUMNS = ["value", "level", "wear"]


@dataclass(frozen=True, eq=False)
class Prepared:
    """A log's parts, their readings and increments, and an account of how they were come by.

    Attributes:
        layout: which of the file's columns holds what.
        hints: the user's options for reading the log, with the direction of wear settled.
        table: every reading after any corrections, with its `row` in the file, `time`, `slot`, the
            gauge's `value`, the numbers of its `vehicle` and of its part's `track`, and its
            `level`. If the log has ids for its parts, they are in `component`.
        readings: the rows of `table` that can be trusted, by track and then by time. Each has the
            slot in which its part wore up to that reading, before any rotation at that visit.
        increments: each adds `wear` in a `duration`, from the time `since` to `time`, and starts at
            an `age`, which is a time too. It has the index of its later reading in `readings`.
        rotations: the time and vehicle of each rotation that a remark tells of.
        in_use: by track, whether the part is still fitted, as far as the log shows.
        resting: slots that are named as spares or stores, and show no wear.
        vehicles: their names, by number.
        unrelated: in a log with a column for each slot, the columns that turned out to hold no
            part's wear, and were left out.
        units: those of the times and the wear, as far as they are known.
        dated: the times were dates, and are now days since 1970.
        extent: the median `first` reading, and the `least` and the `most` but for outliers.
        origin: what every part read at time 0, if times count from when parts were new.
        position: "before" or "after": whether the file gave each part's slot as it was before that
            visit's rotation, or after it.
        gauge_step: what the readings are rounded to, or 0.
        understood: how the log was read, in words for the user, by topic.
        skipped: the rows and increments that were left out, by reason.
        season: a yearly swing, which has been taken out of the levels and the increments.
        reading_error: the standard deviation of a reading, if repeated ones tell it.
    """

    layout: TableLayout
    hints: Hints
    table: pd.DataFrame
    readings: pd.DataFrame
    increments: pd.DataFrame
    rotations: pd.DataFrame
    in_use: "pd.Series[bool]"
    resting: frozenset[str]
    vehicles: list[str]
    unrelated: tuple[str, ...]
    units: Units
    dated: bool
    extent: Extent
    origin: float | None
    position: str
    gauge_step: float
    reading_error: float | None
    understood: dict[str, str]
    skipped: tuple[Skipped, ...]
    warnings: tuple[str, ...]
    season: Season | None = None

    @property
    def sign(self) -> int:
        """A reading times this is its level."""
        return -1 if self.hints.decreasing else 1

    def without_season(self) -> Self:
        """The log with any yearly swing taken out of its levels and increments."""
        readings = self.readings
        steps = self.increments
        # A log by distance may have a `date` too, in days. Without it, a year's length is known
        # only if the log's unit is one of time, and for any other unit `year` is None.
        if "date" in readings:
            calendar = readings["date"]
            year = conversion_factor("years", "days")
        else:
            calendar = readings["time"]
            year = conversion_factor("years", self.units.time or "")
        if not year:
            return self
        # An increment's earlier reading is the one just before its later one.
        since = calendar[steps.index - 1].to_numpy()
        until = calendar[steps.index].to_numpy()
        season = find_season(steps, since, until, year)
        if season is None:
            return self
        swing = season.at(until) - season.at(since)
        warning = (
            f"all the readings swing by ±{Wording(self.units).reading(season.amplitude, 2)} in the "
            "course of a year. That is no ageing: rates and times left go by the yearly mean, and "
            "forecast readings and chances have the swing."
        )
        return dataclasses.replace(
            self,
            readings=readings.assign(level=readings["level"] - season.at(calendar)),
            increments=steps.assign(wear=steps["wear"] - swing),
            season=season,
            warnings=(*self.warnings, warning),
        )

    def as_readings(self, levels: Floats, times: Floats) -> Floats:
        """What the gauge shows of these levels at these calendar times, within what it can show."""
        swing = self.season.at(times) if self.season else 0.0
        readings = self.sign * (levels + swing)
        least, most = self.table["value"].min(), self.table["value"].max()
        falls_from_100_percent = self.units.wear == "%" and most <= 100 and self.sign < 0
        # A gauge that never read below 0 is taken to be unable to.
        floor = 0.0 if least >= 0 else -np.inf
        ceiling = 100.0 if falls_from_100_percent else np.inf
        return readings.clip(floor, ceiling)

    def require_increments(self) -> None:
        """Refuse a log that has no increments, with the likely reason."""
        if len(self.increments):
            return
        # The reason for leaving out an increment reads "increment dropped: <why>".
        dropped = [entry.reason for entry in self.skipped if "dropped: " in entry.reason]
        if dropped:
            _, _, why = dropped[-1].partition(": ")
            raise InputError(f"no increment can be used: {why}")
        raise InputError(
            "nothing was read at two different times, so there are no increments. Check --time, "
            "--slot and --component, and that every row fills those columns. If the times count "
            "from when each part was new, give --since-new"
        )

    def resolve_reading_error(self, given: Any) -> float | None:
        """A reading's standard deviation in the log's unit: as given, or else from repeats."""
        if given is None:
            return self.reading_error
        # `given` may have a unit, as in "0.1mm" or "1/32". If it is in inches and the log names no
        # unit, it is accepted only if the largest reading is small enough to be in inches too.
        error = in_unit("reading_error", given, self.units.wear, self.extent.most)
        return checks.number("reading_error", error)

    def part_names(self) -> "pd.Series[str]":
        """Each part's name, by track: its id or its slot, after its vehicle if names recur."""
        last = self.readings.drop_duplicates("track", keep="last").set_index("track")
        names = last["component" if "component" in last else "slot"].astype(str)
        if names.duplicated().any():
            vehicles = last["vehicle"].map(dict(enumerate(self.vehicles))).astype(str)
            return vehicles + " " + names
        return names

    def vehicle_number(self, name: str) -> int:
        if not self.vehicles:
            raise InputError("--of names a vehicle, and the log has no such column. Give --vehicle")
        return self.vehicles.index(match_name("vehicle", str(name), self.vehicles))

    def converted(self, units: Units, time_factor: float, wear_factor: float) -> Self:
        """The log in other `units`: its times and its wear are multiplied by these factors.

        Only the tables and `gauge_step` are converted. `extent`, `origin`, `season` and
        `reading_error` stay in the old units.
        """

        def scaled(table: pd.DataFrame) -> pd.DataFrame:
            times = table.filter(_TIME_COLUMNS) * time_factor
            wear = table.filter(_WEAR_COLUMNS) * wear_factor
            return table.assign(**times, **wear)

        return dataclasses.replace(
            self,
            table=scaled(self.table),
            readings=scaled(self.readings),
            increments=scaled(self.increments),
            rotations=scaled(self.rotations),
            gauge_step=self.gauge_step * wear_factor,
            units=units,
        )
