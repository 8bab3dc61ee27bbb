"""What a report is made of: sentences, and tables of text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Table(NamedTuple):
    title: str
    header: Sequence[str] | None
    rows: Iterable[Sequence[Any]]


Block = str | Table


def figure(value: Any, digits: int = 5) -> str:
    if isinstance(value, float):
        text = "-" if math.isnan(value) else f"{value:.{digits}g}"
        return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e9 else text
    return f"{value:,}" if type(value) is int else str(value)


def between(low: float, high: float, digits: int = 5) -> str:
    return "-" if math.isnan(low) else f"{figure(low, digits)} to {figure(high, digits)}"


def listed(names: Sequence[str], most: int = 8) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def keyed(result: Any, *names: str) -> dict[str, Any]:
    """These attributes as JSON keys. They are written out, since each is a promise."""
    return {name: getattr(result, name) for name in names}


def cautions(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]
