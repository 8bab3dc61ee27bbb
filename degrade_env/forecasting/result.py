"""What `forecast` returns."""

from dataclasses import dataclass, field

import pandas as pd

from degrade_env.logs.reading.readings import Skipped
from degrade_env.model.units import Units


@dataclass(frozen=True)
class Prediction:
    """A quantity that is not yet known.

    Attributes:
        median: as likely too high as too low.
        interval: it holds the truth 95 times in 100. An end is infinite if the log cannot bound it.
    """

    median: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class PartForecast:
    """One part's future, if it stays in its slot.

    Attributes:
        part: its id, or else the name of its slot; with its vehicle if the log has several.
        slot: where it was last read.
        time: when it was last read. Dates count in days since 1970.
        last_reading: what it read then.
        remaining: the time from then until it is worn out, if that was asked and can be told.
        reading: what the gauge will show at the time that was asked about.
        extrapolates: it will by then be older than any part in the log has been.
        reason: why something that was asked for is None.
        present: it was read at its vehicle's latest visit, and so is taken to be still in use.
    """

    part: str
    slot: str
    time: float
    last_reading: float
    remaining: Prediction | None = None
    reading: Prediction | None = None
    extrapolates: bool = False
    reason: str | None = None
    present: bool = True


@dataclass(frozen=True, eq=False)
class LogForecast:
    """The future of each part in a log, in the log's own units. Dates count in days.

    Attributes:
        parts: a `PartForecast` for each.
        worn_out: the reading that was asked about.
        at: the time that was asked about.
        dated: whether the log's times are dates.
        forms: how much weight each form of ageing got, by how well it explains the log.
        understood: how the file was read, and which column played which role.
        skipped: what was left out and why, with the rows.
        warnings: what to know before trusting the intervals.
        readings: the `part` number, `time` and `value` of each reading, for plots.
        bands: for up to twelve parts, the `median`, `low` and `high` reading at each `time`.
        units: those of the log's times and readings, as far as they are known.
    """

    parts: tuple[PartForecast, ...]
    worn_out: float | None
    at: float | None
    dated: bool
    forms: dict[str, float]
    understood: dict[str, str]
    skipped: tuple[Skipped, ...]
    warnings: tuple[str, ...]
    readings: pd.DataFrame = field(repr=False)
    bands: pd.DataFrame = field(repr=False)
    units: Units = field(default_factory=Units)
