"""A forecast in words: what to do first, and how far to trust it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import degrade_env as de
from degrade_env.model.units import Wording
from degrade_env.reports.blocks import keyed, listed
from degrade_env.reports.worklists import by_urgency, days_since_read, has_fleet

# A limit makes a projection if it lies this share of the wear seen beyond the deepest.
_BEYOND = 0.1
# A projection is looked at again before the log is longer by this share.
_SOON = 0.5
# Forecasts have failed their test if under this share held, of at least so many.
_FAILED = 0.6
_ENOUGH = 5


def fields(result: "de.LogForecast") -> dict[str, Any]:
    return {
        "parts": [_part_fields(part) for part in result.parts],
        "skipped": [keyed(entry, "reason", "rows") for entry in result.skipped],
        **keyed(result, "worn_out", "at", "forms", "understood", "warnings"),
        "units": keyed(result.units, "time", "wear"),
        "backtest": keyed(
            result.backtest, "tested", "held", "typical_error", "widening", "peers_weight"
        ),
        "count": result.count and keyed(result.count, "median", "interval"),
        **keyed(result, "deepest_reading", "as_of"),
    }


def _part_fields(part: "de.PartForecast") -> dict[str, Any]:
    return {
        **keyed(part, "part", "slot", "time", "last_reading"),
        "remaining": part.remaining and keyed(part.remaining, "median", "interval"),
        "reading": part.reading and keyed(part.reading, "median", "interval"),
        **keyed(part, "extrapolates", "reason", "present", "vehicle", "worn_out", "due", "chance"),
    }


def headline(result: "de.LogForecast") -> str:
    from degrade_env.logs.reading.readings import CHECK

    checks = [warning.partition(":")[0] for warning in result.warnings if warning.startswith(CHECK)]
    if not checks:
        return _what_to_do(result)
    doubted = listed([check.removeprefix(CHECK) for check in checks], 3)
    return f"{_what_to_do(result)} But check {doubted} first: see the warnings.".strip()


def _what_to_do(result: "de.LogForecast") -> str:
    parts = [part for part in by_urgency(result) if part.remaining]
    if spent := [
        p for p in parts if p.remaining and p.remaining.median <= days_since_read(result, p)
    ]:
        return _replace_now(result, spent)
    test = result.backtest
    has_failed = test.tested >= _ENOUGH and test.held < _FAILED * test.tested
    doubt = "Treat this as a rough guess: such forecasts failed on the log's own past."
    if not parts:
        if any(part.worn_out is not None for part in result.parts):
            return "No time until worn out can be given."
        return doubt if has_failed else ""
    first = _first_to_wear_out(result, parts)
    return f"{doubt} {first}" if has_failed else first


def outlook(result: "de.LogForecast", at: str | None) -> Iterator[str]:
    """The count, and the backtest."""
    if result.count is not None:
        low, high = result.count.interval
        in_use = sum(part.present for part in result.parts)
        spread = f" ({low:,.0f} to {high:,.0f})" if low < high else ""
        yield (
            f"By {at}, {'about ' if spread else ''}{result.count.median:,.0f}{spread} of the "
            f"{in_use:,} parts in use will be worn out, if none is replaced or moved."
        )
    test = result.backtest
    if test.typical_error is None:
        yield "The log is too short to test such forecasts on its own past."
        return
    sentence = (
        f"On this log's own past, {test.held:,} of {test.tested:,} such forecasts held, and the "
        f"median was typically {test.typical_error:.0%} off."
    )
    if test.tested < _ENOUGH:
        sentence += " That is too few for a firm test."
    elif test.widening > 1.05:
        sentence += " The intervals have been widened for that."
    yield sentence


def _name(result: "de.LogForecast", part: "de.PartForecast") -> str:
    from degrade_env.forecasting.result import label_of

    return label_of(part) if has_fleet(result) else part.part


def _replace_now(result: "de.LogForecast", spent: list["de.PartForecast"]) -> str:
    names = listed([_name(result, part) for part in spent], 4 if has_fleet(result) else 8)
    is_certain = all(part.remaining and part.remaining.median == 0 for part in spent)
    subject = "it is" if len(spent) == 1 else "they are"
    return f"Replace {names} now: {subject} worn out{'' if is_certain else ', or due by now'}."


def _first_to_wear_out(result: "de.LogForecast", parts: list["de.PartForecast"]) -> str:
    words = Wording(result.units)
    first = parts[0]
    left = [(p.remaining, days_since_read(result, p)) for p in parts if p.remaining]
    soonest = max(0.0, min(own.interval[0] - elapsed for own, elapsed in left))
    when = f"about {words.time(left[0][0].median, 2)} after its last reading"
    if result.as_of is not None:
        when = f"about {words.time(left[0][0].median - left[0][1], 2)} after {result.as_of}"
    sentence = f"{_name(result, first)} will be the first to wear out, {when}."
    if _is_a_projection(result, first):
        deepest = words.reading(result.deepest_reading or 0.0, 3)
        sentence += f" That is a projection, as no part has yet gone beyond {deepest}."
        soonest = min(soonest, _SOON * float(np.ptp(result.readings["time"])))
    again = f"within {words.time(soonest, 2)}" if soonest else "at once"
    return f"{sentence} Look again {again}."


def _is_a_projection(result: "de.LogForecast", part: "de.PartForecast") -> bool:
    if part.worn_out is None or result.deepest_reading is None:
        return False
    sign = -1 if result.understood["wear"] == "lowers readings" else 1
    beyond = sign * (part.worn_out - result.deepest_reading)
    return bool(beyond > _BEYOND * np.ptp(result.readings["value"]))
