"""What a report is made of: sentences, and tables of text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Table(NamedTuple):
    """Rows under a title, and under a `header` that names the columns unless it is None.

    A cell that is a number is written by `format_value` when it is shown.
    """

    title: str
    header: Sequence[str] | None
    rows: Iterable[Sequence[Any]]


# A report is a sequence of these. They have nothing to do with the engine's blocks of copies.
Block = str | Table


def format_value(value: Any, digits: int = 5) -> str:
    """A value as text: a float to so many significant digits, and NaN as a dash."""
    # `isinstance` would take True and False for integers too.
    if type(value) is int:
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    text = f"{value:.{digits}g}"
    if "e+" in text and abs(value) < 1e9:
        # 120,000 is easier to read than 1.2e+05. From a billion on, the exponent is easier.
        return f"{float(text):,.0f}"
    return text


def format_interval(low: float, high: float, digits: int = 5) -> str:
    """An interval as "low to high", or a dash if there is none, which a NaN for `low` says."""
    return (
        "-" if math.isnan(low) else f"{format_value(low, digits)} to {format_value(high, digits)}"
    )


def listed(names: Sequence[str], most: int = 8) -> str:
    """The names as "a, b and c". Beyond the first `most`, they are only counted."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    if not names:
        return ""
    all_but_last = ", ".join(names[:-1])
    return " and ".join(text for text in (all_but_last, names[-1]) if text)


def attributes_as_json(result: Any, *names: str) -> dict[str, Any]:
    """A result's named attributes, as a dictionary for a command's JSON output.

    Users' scripts rely on the keys, so callers name each one, and no new attribute slips in.
    """
    return {name: getattr(result, name) for name in names}


def cautions(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]
