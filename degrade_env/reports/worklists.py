"""The parts in use, most urgent first: as a table, by vehicle, and for a spreadsheet."""

import datetime
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.model.units import Wording, amount, as_date
from degrade_env.reports.blocks import Table

if TYPE_CHECKING:
    import pandas as pd

_PARTS_SHOWN = 100
# Beyond these, a part of a day is of no interest.
_MANY_DAYS = 3
_Columns = dict[str, Callable[["de.PartForecast"], str]]


def has_fleet(result: "de.LogForecast") -> bool:
    return len({part.vehicle for part in result.parts}) > 1


def days_since_read(result: "de.LogForecast", part: "de.PartForecast") -> float:
    """Until the log's latest date, so that all times left count from one day. 0 without dates."""
    return 0.0 if result.as_of is None else (result.as_of - as_date(part.time)).days


def by_urgency(result: "de.LogForecast") -> list["de.PartForecast"]:
    sign = 1 if result.understood["wear"] == "lowers readings" else -1

    def urgency(part: "de.PartForecast") -> tuple[float, float]:
        left = part.remaining.median if part.remaining else math.inf
        elapsed = days_since_read(result, part) if left else math.inf
        has_limit = part.worn_out is not None
        return left - elapsed, sign * part.last_reading if has_limit and not left else 0.0

    return sorted((part for part in result.parts if part.present), key=urgency)


def table(result: "de.LogForecast", at: str | None, most: int = _PARTS_SHOWN) -> Table:
    parts = by_urgency(result)
    title = "If each part stays where it is: medians and 95% intervals"
    if len(parts) > most:
        title += f" (the first {most} of {len(parts):,} parts in use; --csv has all)"
    return _table(title, parts[:most], _columns(result, at, has_fleet(result)))


def by_vehicle(result: "de.LogForecast", at: str | None) -> list[Table]:
    """In the order of their most urgent parts."""
    vehicles: dict[str, list[de.PartForecast]] = {}
    for part in by_urgency(result):
        vehicles.setdefault(part.vehicle or "", []).append(part)
    columns = _columns(result, at, with_vehicle=False)
    return [_table(name, parts, columns) for name, parts in vehicles.items()]


def spreadsheet(result: "de.LogForecast") -> "pd.DataFrame":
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
            **_spread("left", _left(result, part)),
            **_spread("reading", part.reading),
            "chance": part.chance,
            "note": _note(part) or None,
        }

    return pd.DataFrame(map(row, by_urgency(result))).dropna(axis=1, how="all")


def _spread(name: str, found: "de.Prediction | None") -> dict[str, float | None]:
    values = (found.median, *found.interval) if found else (math.inf,) * 3
    rounded = (float(f"{value:.5g}") if math.isfinite(value) else None for value in values)
    return dict(zip((name, f"{name}_low", f"{name}_high"), rounded, strict=True))


def _table(title: str, parts: Sequence["de.PartForecast"], columns: _Columns) -> Table:
    return Table(title, list(columns), [[cell(p) for cell in columns.values()] for p in parts])


def _columns(result: "de.LogForecast", at: str | None, with_vehicle: bool) -> _Columns:
    words = Wording(result.units)
    columns: _Columns = {}
    # On a phone only the first few columns show.
    if any(isinstance(part.due, datetime.date) for part in result.parts):
        columns["due"] = _due
    if with_vehicle:
        columns["vehicle"] = lambda part: part.vehicle or ""
    columns["part"] = lambda part: part.part
    columns["slot"] = lambda part: part.slot
    columns["last read"] = lambda part: words.reading(part.last_reading, 5)
    limits = {part.worn_out for part in result.parts if part.worn_out is not None}
    if limits:
        until = words.reading(min(limits)) if len(limits) == 1 else "the limit"
        if len(limits) > 1:
            columns["limit"] = lambda part: words.reading(part.worn_out or 0.0)
        unit = result.units.time or result.understood["time"]
        since = "" if result.as_of is None else f", from {result.as_of}"
        columns[f"{unit} left until {until}{since}"] = lambda part: _cell(_left(result, part), 1.0)
    if at is not None:
        unit = f", in {words.wear_unit}" if words.wear_unit else ""
        columns[f"reading at {at}{unit}"] = lambda part: _cell(part.reading, words.wear_scale)
    if result.count is not None:
        columns["worn out by then"] = lambda part: _chance(part.chance or 0.0)
    if any(_note(part) for part in result.parts if part.present):
        columns[""] = _note
    return columns


def _left(result: "de.LogForecast", part: "de.PartForecast") -> "de.Prediction | None":
    if part.remaining is None:
        return None
    elapsed = days_since_read(result, part)
    median, low, high = (
        max(0.0, x - elapsed) for x in (part.remaining.median, *part.remaining.interval)
    )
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
    return part.reason or ("extrapolated" if part.extrapolates else "")


def _chance(chance: float) -> str:
    """No finer than the draws can tell."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def _cell(found: "de.Prediction | None", scale: float) -> str:
    if found is None:
        return "-"
    low, high = found.interval
    # Digits down to about a hundredth of the interval's width, and at least three.
    width = high - low if 0 < high - low < math.inf else math.inf
    digits = 3 + int(math.log10(max(1, abs(found.median) / width)))
    median, first, last = (amount(x * scale, digits) for x in (found.median, low, high))
    ends = f"{first} or more" if math.isinf(high) else f"{first} to {last}"
    return f"{median} ({ends})" if low < high else median
