"""A forecast in words and a table."""

import math
from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.model.units import Wording, amount
from degrade_env.reports.blocks import Table, keyed, listed

_PARTS_SHOWN = 100


def fields(result: "de.LogForecast") -> dict[str, Any]:
    return {
        "parts": [_part_fields(part) for part in result.parts],
        "skipped": [keyed(entry, "reason", "rows") for entry in result.skipped],
        **keyed(result, "worn_out", "at", "forms", "understood", "warnings"),
        "units": keyed(result.units, "time", "wear"),
    }


def _part_fields(part: "de.PartForecast") -> dict[str, Any]:
    return {
        **keyed(part, "part", "slot", "time", "last_reading"),
        "remaining": part.remaining and keyed(part.remaining, "median", "interval"),
        "reading": part.reading and keyed(part.reading, "median", "interval"),
        **keyed(part, "extrapolates", "reason", "present"),
    }


def headline(result: "de.LogForecast") -> str:
    words = Wording(result.units)
    left = {part.part: part.remaining for part in result.parts if part.present and part.remaining}
    if not left:
        return "No time until worn out can be given." if result.worn_out is not None else ""
    if spent := [name for name, own in left.items() if own.median == 0]:
        return (
            f"Replace {listed(spent)} now: {'it is' if len(spent) == 1 else 'they are'} worn out."
        )
    first = min(left, key=lambda name: left[name].median)
    soonest = min(own.interval[0] for own in left.values())
    again = f"Look again within {words.time(soonest, 2)}" if soonest else "Look again at once"
    return (
        f"{first} will be the first to wear out, about {words.time(left[first].median, 2)} after "
        f"its last reading. {again}."
    )


def details(result: "de.LogForecast", at: str | None) -> Iterator[Table]:
    words, parts, asked = Wording(result.units), result.parts, {}
    if result.worn_out is not None:
        unit = result.units.time or result.understood["time"]
        asked["remaining"] = f"{unit} left until {words.reading(result.worn_out)}"
    if at is not None:
        asked["reading"] = f"reading at {at}" + f", in {words.wear_unit}" * bool(words.wear_unit)
    if is_cut := len(parts) > _PARTS_SHOWN:
        parts = tuple(sorted(parts, key=lambda p: p.remaining.median if p.remaining else math.inf))
    scales = {"remaining": 1.0, "reading": words.wear_scale}
    rows = [
        [
            part.part,
            part.slot,
            words.reading(part.last_reading, 5),
            *(_cell(getattr(part, key), scales[key]) for key in asked),
            part.reason or ("extrapolated" * part.extrapolates if part.present else "taken off"),
        ]
        for part in parts[:_PARTS_SHOWN]
    ]
    more = f" ({_PARTS_SHOWN} of {len(parts):,} parts; --json has all)" * is_cut
    header = ["part", "slot", "last read", *asked.values(), ""]
    yield Table(f"If each part stays where it is: medians and 95% intervals{more}", header, rows)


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
