"""The parts in use, most urgent first: as a table, by vehicle, and for a spreadsheet.

A forecast answers either or both of two questions, and a field that it cannot fill is None:

- When will a part reach the limit `worn_out`, which is a reading? `remaining` is the time left from
  its last reading, and `due` is the date or time at which the median of that runs out.
- What will it read at a given time? That is its `reading`, and `chance` is the probability that it
  is worn out by then. The result's `count` predicts how many parts will be.

A `Prediction` is a median with its 95% interval. In a `dated` log, times are in days and `as_of` is
the latest date. `understood` says how the log was read, such as which column held the time.
"""

import datetime
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.model.units import Wording, as_date, format_number
from degrade_env.reports.blocks import Table

if TYPE_CHECKING:
    import pandas as pd

# A round limit, which keeps the table of a large log short.
_PARTS_SHOWN = 100
# Beyond this many days, a fraction of a day is of no interest.
_MANY_DAYS = 3

# By its heading, the function that writes a column's cell for a part.
_Columns = dict[str, Callable[["de.PartForecast"], str]]


def has_fleet(result: "de.LogForecast") -> bool:
    return len({part.vehicle for part in result.parts}) > 1


def readings_fall(result: "de.LogForecast") -> bool:
    """Whether wear lowers the readings, as it does a depth of tread."""
    return result.understood["wear"] == "lowers readings"


def days_since_read(result: "de.LogForecast", part: "de.PartForecast") -> float:
    """The days from a part's last reading to the log's latest date, or 0 in a log without dates.

    With these taken off, all the times left count from one day.
    """
    return 0.0 if result.as_of is None else (result.as_of - as_date(part.time)).days


def by_urgency(result: "de.LogForecast") -> list["de.PartForecast"]:
    """The parts in use: those worn out, the most worn first, and then the rest by time left."""

    def urgency(part: "de.PartForecast") -> tuple[float, float]:
        # The first entry is the time left, and the second orders the parts that have none.
        if part.remaining is None:
            return math.inf, 0.0
        if part.remaining.median != 0:
            return part.remaining.median - days_since_read(result, part), 0.0
        if part.worn_out is None:
            return -math.inf, 0.0
        level = -part.last_reading if readings_fall(result) else part.last_reading
        return -math.inf, -level

    # A part is `present` unless the log shows that it was taken off.
    return sorted((part for part in result.parts if part.present), key=urgency)


def table(result: "de.LogForecast", at: str | None, most: int = _PARTS_SHOWN) -> Table:
    """The `most` urgent parts. `at` is the time that was asked about, in the user's words."""
    parts = by_urgency(result)
    title = "If each part stays where it is: medians and 95% intervals"
    if len(parts) > most:
        title += f" (the first {most} of {len(parts):,} parts in use; --csv has all)"
    return _table(title, parts[:most], _columns(result, at, has_fleet(result)))


def by_vehicle(result: "de.LogForecast", at: str | None) -> list[Table]:
    """A table for each vehicle, in the order of their most urgent parts."""
    vehicles: dict[str, list[de.PartForecast]] = {}
    for part in by_urgency(result):
        vehicles.setdefault(part.vehicle or "", []).append(part)
    columns = _columns(result, at, with_vehicle=False)
    return [_table(name, parts, columns) for name, parts in vehicles.items()]


def spreadsheet(result: "de.LogForecast") -> "pd.DataFrame":
    """A row for each part in use, in the log's own units. Empty columns are left out."""
    import pandas as pd

    def row(part: "de.PartForecast") -> dict[str, Any]:
        return {
            "vehicle": part.vehicle,
            "position": part.slot,
            "part": part.part,
            "last_read": as_date(part.time) if result.dated else part.time,
            "last_reading": part.last_reading,
            "worn_out": part.worn_out,
            "due": part.due,
            **_spreadsheet_cells("left", _time_left(result, part)),
            **_spreadsheet_cells("reading", part.reading),
            "chance": part.chance,
            "note": _note(part) or None,
        }

    return pd.DataFrame(map(row, by_urgency(result))).dropna(axis=1, how="all")


def _spreadsheet_cells(name: str, prediction: "de.Prediction | None") -> dict[str, float | None]:
    """The median and the ends of its interval, to five digits. An infinite one is left empty."""
    headings = name, f"{name}_low", f"{name}_high"
    if prediction is None:
        return dict.fromkeys(headings)
    values = prediction.median, *prediction.interval
    rounded = [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]
    return dict(zip(headings, rounded, strict=True))


def _table(title: str, parts: Sequence["de.PartForecast"], columns: _Columns) -> Table:
    rows = [[cell(part) for cell in columns.values()] for part in parts]
    return Table(title, list(columns), rows)


def _columns(result: "de.LogForecast", at: str | None, with_vehicle: bool) -> _Columns:
    # This writes numbers with their units. `wear_scale` is 32 for a tread in inches, which is shown
    # in 32nds, and otherwise 1.
    words = Wording(result.units)
    columns: _Columns = {}
    # The due date comes first, as only the first few columns show on a phone.
    if any(isinstance(part.due, datetime.date) for part in result.parts):
        columns["due"] = _due
    if with_vehicle:
        columns["vehicle"] = lambda part: part.vehicle or ""
    columns["part"] = lambda part: part.part
    columns["slot"] = lambda part: part.slot
    columns["last read"] = lambda part: words.reading(part.last_reading, digits=5)
    limits = {part.worn_out for part in result.parts if part.worn_out is not None}
    if len(limits) > 1:
        columns["limit"] = lambda part: words.reading(part.worn_out or 0.0)
    if limits:
        until = words.reading(min(limits)) if len(limits) == 1 else "the limit"
        unit = result.units.time or result.understood["time"]
        since = "" if result.as_of is None else f", from {result.as_of}"
        heading = f"{unit} left until {until}{since}"
        columns[heading] = lambda part: _prediction_cell(_time_left(result, part))
    if at is not None:
        unit = f", in {words.wear_unit}" if words.wear_unit else ""
        heading = f"reading at {at}{unit}"
        columns[heading] = lambda part: _prediction_cell(part.reading, words.wear_scale)
    if result.count is not None:
        columns["worn out by then"] = lambda part: _chance(part.chance or 0.0)
    if any(_note(part) for part in result.parts if part.present):
        columns[""] = _note
    return columns


def _time_left(result: "de.LogForecast", part: "de.PartForecast") -> "de.Prediction | None":
    """The part's remaining life, counted from the log's latest date if it has dates."""
    if part.remaining is None:
        return None
    elapsed = days_since_read(result, part)
    median = max(0.0, part.remaining.median - elapsed)
    low, high = (max(0.0, end - elapsed) for end in part.remaining.interval)
    if result.dated and _MANY_DAYS < high < math.inf:
        median = round(median)
        low = math.floor(low)
        high = math.ceil(high)
    return de.Prediction(median, (low, high))


def _due(part: "de.PartForecast") -> str:
    if part.remaining is None:
        return "-"
    return str(part.due) if part.remaining.median else "now"


def _note(part: "de.PartForecast") -> str:
    """Why a forecast is missing, or else whether it reaches well beyond the ages in the log."""
    if part.reason:
        return part.reason
    return "extrapolated" if part.extrapolates else ""


def _chance(chance: float) -> str:
    """A chance in whole percent, which is as fine as the simulated draws can tell."""
    if chance < 0.01:
        return "under 1%"
    if chance > 0.99:
        return "over 99%"
    return f"{chance:.0%}"


def _prediction_cell(prediction: "de.Prediction | None", scale: float = 1.0) -> str:
    if prediction is None:
        return "-"
    low, high = prediction.interval
    width = high - low
    # Digits down to about a hundredth of the interval's width, and at least three.
    digits = 3
    if 0 < width < math.inf:
        digits += int(math.log10(max(1, abs(prediction.median) / width)))
    median, first, last = (format_number(x * scale, digits) for x in (prediction.median, low, high))
    ends = f"{first} or more" if math.isinf(high) else f"{first} to {last}"
    return f"{median} ({ends})" if low < high else median
