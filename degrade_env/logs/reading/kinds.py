"""Whether the columns of a wide log are like parts, or hold different kinds of measure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.headers import unit_in_name
from degrade_env.logs.reading.names import ROLES, is_spare, words_of
from degrade_env.support.checks import NeedsFlags

# A column moves one way if its rises and falls differ by this many standard deviations.
_SURE = 2.2
# Like parts' readings lie within this many times the range of the one that moves most.
_FARTHEST = 50.0
# Columns whose readings fall start at most this many times apart, if they are like parts.
_MOST_RATIO = 8.0
# In a log of more columns than this, each is a part.
_MOST_COLUMNS = 60


class _Column(NamedTuple):
    """`trend` is 1 or -1 if it surely rises or falls, else 0. `measure` is what its name says."""

    name: str
    low: float
    high: float
    trend: int
    measure: tuple[frozenset[str], str | None]


def unrelated_columns(table: pd.DataFrame, known: Sequence[str]) -> list[str]:
    """Those unlike the columns of the parts, which are the `known` ones or else the most."""
    if known or not 1 < table["slot"].nunique() <= _MOST_COLUMNS:
        return []
    by_slot = table.sort_values("time").groupby("slot", observed=True)
    columns = [_described(str(name), own) for name, own in by_slot if not is_spare(str(name))]
    moving = [column for column in columns if column.trend]
    if not moving:
        return []
    kinds = {frozenset(c.name for c in columns if _are_alike(each, c)) for each in moving}
    ranked = sorted(kinds, key=lambda kind: (-len(kind), *_rank(kind, columns)))
    parts = ranked[0]
    others = [column for column in columns if column.name not in parts]
    trend = next(column.trend for column in moving if column.name in parts)
    is_tied = len(ranked) > 1 and len(ranked[1]) == len(parts)
    # A column that moves as the parts do may be the most worn of them, and is never just left out.
    if others and (is_tied or any(column.trend == trend for column in others)):
        raise _ask(parts, columns)
    return [column.name for column in others]


def _described(name: str, readings: pd.DataFrame) -> _Column:
    values = readings["value"]
    changes = (
        values.groupby(readings["vehicle"], observed=True) if "vehicle" in readings else values
    )
    signs = np.sign(changes.diff().dropna())
    is_sure = abs(signs.sum()) > _SURE * np.sqrt(signs.abs().sum())
    trend = int(np.sign(signs.sum())) if is_sure else 0
    measure = ROLES["value"].intersection(words_of(name)), unit_in_name(name, False)
    # A bad reading must not set a column apart.
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    return _Column(name, low, high, trend, measure)


def _are_alike(moving: _Column, other: _Column) -> bool:
    if moving.trend == -other.trend:
        return False
    apart = max(moving.low, other.low) - min(moving.high, other.high)
    reach = moving.high - moving.low
    if not other.trend:
        return bool(apart <= max(reach, abs(moving.high) / 2))
    reach = max(reach, other.high - other.low)
    if moving.measure != other.measure:
        return bool(apart <= reach)
    smaller, larger = sorted([moving.high, other.high])
    is_other_scale = moving.trend < 0 < smaller and larger > _MOST_RATIO * smaller
    return bool(apart <= _FARTHEST * reach and not is_other_scale)


def _rank(kind: frozenset[str], columns: list[_Column]) -> tuple[bool, int]:
    """Those that are named as a measure of wear come first."""
    first = next(index for index, column in enumerate(columns) if column.name in kind)
    return not columns[first].measure[0], first


def _ask(parts: frozenset[str], columns: list[_Column]) -> NeedsFlags:
    alike = [column.name for column in columns if column.name in parts]
    others = [column.name for column in columns if column.name not in parts]
    return NeedsFlags(
        f"{', '.join(others)} cannot be the same kind of measure as {', '.join(alike)}, so the "
        "columns are no like parts. Name those that hold the wear with --slots",
        "--slots",
        ",".join(alike),
    )
