"""What `forecast` returns: each part's future, and how such forecasts fared on the log.

A user may ask when each part reaches `worn_out`, a limit on the gauge's reading, and what it will
read `at` some time. A field that answers a question that was not asked is None.

A forecast blends what a part's peers did next with fitted *forms* of ageing. Those are shapes of
the ageing curve, such as "none" for a straight line and "power" for a power of the age.
"""

import datetime
from dataclasses import dataclass, field

import pandas as pd

from degrade_env.logs.hints import POOLED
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
class Backtest:
    """How such forecasts fared on the log's own past, with its parts cut short.

    Attributes:
        tested: how many were made. It is 0 if the log is too short for a test.
        held: how many of their 95% intervals held what was then seen.
        typical_error: the median over the tests of |forecast median − truth| / |truth|, where the
            truth is the time or the wear that was still to come.
        widening: the factor by which the test has stretched the intervals about their medians. A
            time left is stretched on a log scale.
        peers_weight: the weight, from 0 to 1, that the test gave to the peers in the blend.
    """

    tested: int = 0
    held: int = 0
    typical_error: float | None = None
    widening: float = 1.0
    peers_weight: float = 0.0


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
        extrapolates: by the time that was asked about, or by when it is worn out, it will be over
            a tenth older than any part in the log has been.
        reason: why something that was asked for is None.
        present: it is in use, as the log does not show that it was taken off.
        vehicle: where it was last read, if the log names vehicles.
        worn_out: the reading at which a part in its slot is worn out.
        due: when it will be worn out, by the median: a date if the log has dates, and else a time.
        chance: the probability that it is worn out by the time that was asked about.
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
    vehicle: str | None = None
    worn_out: float | None = None
    due: datetime.date | float | None = None
    chance: float | None = None


def label_of(part: PartForecast) -> str:
    """A part's name, with its vehicle and its slot unless the name already has them."""
    place = []
    if part.vehicle and not part.part.startswith(part.vehicle):
        place.append(part.vehicle)
    # POOLED names the one slot of a log whose slots are all treated as one, so it tells nothing.
    if part.slot != POOLED and not part.part.endswith(part.slot):
        place.append(part.slot)
    return f"{part.part} in {' '.join(place)}" if place else part.part


@dataclass(frozen=True, eq=False)
class LogForecast:
    """The future of each part in a log, in the log's own units. Dates count in days.

    Attributes:
        parts: a `PartForecast` for each.
        worn_out: the reading that was asked about, for slots without one of their own.
        at: the time that was asked about.
        dated: whether the times here are dates.
        forms: how much weight each form of ageing got, by how well it explains the log.
        understood: how the file was read, and which column played which role.
        skipped: what was left out and why, with the rows.
        warnings: what to know before trusting the intervals.
        readings: a row for each past reading, with its `part` as an index into `parts`, its `time`
            and `value`, and whether it was `left_out` of the fit.
        bands: for plots, the `median` reading to come at each `time`, with its 95% interval from
            `low` to `high`. Only the twelve most urgent parts have them.
        units: those of the log's times and readings, as far as they are known.
        backtest: how such forecasts fared on the log's own past.
        deepest_reading: that of the most worn part so far. Beyond it the log shows nothing of
            the pace, so a forecast allows for that to change.
        count: how many of the parts in use are worn out by `at`, if none is replaced.
        as_of: the log's latest date, from which reports count the days left. None unless `dated`.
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
    backtest: Backtest = Backtest()
    deepest_reading: float | None = None
    count: Prediction | None = None
    as_of: datetime.date | None = None
