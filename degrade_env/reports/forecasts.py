"""A forecast in words: what to do first, and how far to trust it.

A part's `worn_out` is not a flag but its *limit*: the reading at which it is worn out. Its
`remaining` is the time until then from its last reading, or None if that was not asked or cannot be
told. Taking off `days_since_read`, which is 0 in a log without dates, counts it from the log's
latest date, `as_of`. The `deepest_reading` is that of the most worn part that the log has seen.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import degrade_env as de
from degrade_env.model.units import Wording
from degrade_env.reports.blocks import attributes_as_json, listed
from degrade_env.reports.worklists import by_urgency, days_since_read, has_fleet, readings_fall

# These are round numbers, chosen by judgement. They change the wording, and never a forecast.

# A forecast is a projection if its limit lies beyond the deepest reading by this share of the
# readings' range.
_PROJECTION_MARGIN = 0.1
# After a projection, the next look is advised within this share of the time that the log spans.
_PROJECTION_RECHECK_SHARE = 0.5
# The backtest has failed if under this share of its 95% intervals held.
_LEAST_SHARE_HELD = 0.6
# A backtest of fewer forecasts is no firm test.
_FEWEST_TESTS = 5
# Intervals that the backtest widened by a smaller factor are not said to be widened.
_NOTABLE_WIDENING = 1.05


def fields(result: "de.LogForecast") -> dict[str, Any]:
    """The forecast for JSON. Each attribute is a key, and `forecasting/result.py` explains them."""
    return {
        "parts": [_part_fields(part) for part in result.parts],
        "skipped": [attributes_as_json(entry, "reason", "rows") for entry in result.skipped],
        **attributes_as_json(result, "worn_out", "at", "forms", "understood", "warnings"),
        "units": attributes_as_json(result.units, "time", "wear"),
        "backtest": attributes_as_json(
            result.backtest, "tested", "held", "typical_error", "widening", "peers_weight"
        ),
        "count": _prediction_fields(result.count),
        **attributes_as_json(result, "deepest_reading", "as_of"),
    }


def _part_fields(part: "de.PartForecast") -> dict[str, Any]:
    return {
        **attributes_as_json(part, "part", "slot", "time", "last_reading"),
        "remaining": _prediction_fields(part.remaining),
        "reading": _prediction_fields(part.reading),
        **attributes_as_json(
            part, "extrapolates", "reason", "present", "vehicle", "worn_out", "due", "chance"
        ),
    }


def _prediction_fields(prediction: "de.Prediction | None") -> dict[str, Any] | None:
    return None if prediction is None else attributes_as_json(prediction, "median", "interval")


def headline(result: "de.LogForecast") -> str:
    """What to do, and which readings to check first. It is empty if there is nothing to say."""
    from degrade_env.logs.reading.readings import CHECK

    # Such a warning reads "check WHAT: why".
    to_check = [
        warning.partition(":")[0].removeprefix(CHECK)
        for warning in result.warnings
        if warning.startswith(CHECK)
    ]
    if not to_check:
        return _what_to_do(result)
    return f"{_what_to_do(result)} But check {listed(to_check, 3)} first: see the warnings.".strip()


def _what_to_do(result: "de.LogForecast") -> str:
    # `by_urgency` gives only the parts in use, the soonest to wear out first.
    parts = [part for part in by_urgency(result) if part.remaining]
    overdue = [part for part in parts if _remaining(part).median <= days_since_read(result, part)]
    if overdue:
        return _replace_now(result, overdue)
    # There is a limit, so the time until worn out was asked for, but no part in use has one.
    if not parts and any(part.worn_out is not None for part in result.parts):
        return "No time until worn out can be given."
    sentences = []
    backtest = result.backtest
    if backtest.tested >= _FEWEST_TESTS and backtest.held < _LEAST_SHARE_HELD * backtest.tested:
        sentences.append(
            "Treat this as a rough guess: such forecasts failed on the log's own past."
        )
    if parts:
        sentences.append(_first_to_wear_out(result, parts))
    return " ".join(sentences)


def outlook(result: "de.LogForecast", at: str | None) -> Iterator[str]:
    """How many parts will be worn out by the time `at`, and how the backtest went."""
    if result.count is not None:
        low, high = result.count.interval
        count = f"{result.count.median:,.0f}"
        if low < high:
            count = f"about {count} ({low:,.0f} to {high:,.0f})"
        in_use = sum(part.present for part in result.parts)
        yield (
            f"By {at}, {count} of the {in_use:,} parts in use will be worn out, if none is "
            "replaced or moved."
        )
    yield _about_the_backtest(result.backtest)


def _about_the_backtest(backtest: "de.Backtest") -> str:
    # A forecast `held` if the truth lay in its 95% interval. The `typical_error` is the median
    # error, as a share of the time or the wear that was still to come.
    if backtest.typical_error is None:
        return "The log is too short to test such forecasts on its own past."
    sentence = (
        f"On this log's own past, {backtest.held:,} of {backtest.tested:,} such forecasts held, "
        f"and the median was typically {backtest.typical_error:.0%} off."
    )
    if backtest.tested < _FEWEST_TESTS:
        sentence += " That is too few for a firm test."
    elif backtest.widening > _NOTABLE_WIDENING:
        sentence += " The intervals have been widened for that."
    return sentence


def _name(result: "de.LogForecast", part: "de.PartForecast") -> str:
    from degrade_env.forecasting.result import label_of

    # In a fleet, the label also says on which vehicle the part is.
    return label_of(part) if has_fleet(result) else part.part


def _remaining(part: "de.PartForecast") -> "de.Prediction":
    """The remaining life of a part that is known to have one."""
    assert part.remaining is not None
    return part.remaining


def _replace_now(result: "de.LogForecast", overdue: list["de.PartForecast"]) -> str:
    # In a fleet each name has its vehicle too, and so fewer fit.
    most = 4 if has_fleet(result) else 8
    names = listed([_name(result, part) for part in overdue], most)
    subject = "it is" if len(overdue) == 1 else "they are"
    is_certain = all(_remaining(part).median == 0 for part in overdue)
    state = "worn out" if is_certain else "worn out, or due by now"
    return f"Replace {names} now: {subject} {state}."


def _first_to_wear_out(result: "de.LogForecast", parts: list["de.PartForecast"]) -> str:
    """When the first of these parts will wear out, and when to look again."""
    # It writes a number with the log's unit, to the given number of significant digits.
    words = Wording(result.units)
    first = parts[0]
    time_left = _remaining(first).median - days_since_read(result, first)
    since = "its last reading" if result.as_of is None else result.as_of
    sentence = (
        f"{_name(result, first)} will be the first to wear out, "
        f"about {words.time(time_left, 2)} after {since}."
    )
    # The next look is due when the first of the parts' 95% intervals begins.
    lower_ends = [_remaining(part).interval[0] - days_since_read(result, part) for part in parts]
    next_look = max(0.0, min(lower_ends))
    if _is_a_projection(result, first):
        deepest = words.reading(result.deepest_reading or 0.0, 3)
        sentence += f" That is a projection, as no part has yet gone beyond {deepest}."
        log_length = float(np.ptp(result.readings["time"]))
        next_look = min(next_look, _PROJECTION_RECHECK_SHARE * log_length)
    again = f"within {words.time(next_look, 2)}" if next_look else "at once"
    return f"{sentence} Look again {again}."


def _is_a_projection(result: "de.LogForecast", part: "de.PartForecast") -> bool:
    """Whether the part's limit lies well beyond any wear that the log has seen."""
    if part.worn_out is None or result.deepest_reading is None:
        return False
    beyond = part.worn_out - result.deepest_reading
    if readings_fall(result):
        beyond = -beyond
    return bool(beyond > _PROJECTION_MARGIN * np.ptp(result.readings["value"]))
