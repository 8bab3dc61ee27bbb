"""Whether the columns of a wide log are like parts, or hold different kinds of measure.

Columns are alike if their trends, by a sign test, are not opposed, and their ranges lie near.

The table has a reading in each row: its `time`, its `value`, and as its `slot` the name of the
column that it came from. A kind is a set of columns that are alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.headers import unit_in_name
from degrade_env.logs.reading.names import ROLE_WORDS, is_spare, words_of
from degrade_env.support.checks import NeedsFlags

# The thresholds are round numbers, set by judgement. Tighter ones would set a true part apart, and
# looser ones take a counter or a pressure for a part.

# A column moves one way if its rises and falls differ by this many standard deviations.
_TREND_DEVIATIONS = 2.2
# Like parts' readings lie within this many times the range of the one that moves most.
_FARTHEST = 50.0
# Columns whose readings fall start at most this many times apart, if they are like parts.
_MOST_RATIO = 8.0
# A column without a trend may be a slow part if it lies within this share of a moving one's size.
_NEAR_SHARE = 1 / 2
# In a log of more columns than this, each is a part.
_MOST_COLUMNS = 60


class _ColumnSummary(NamedTuple):
    """A column of readings, in brief.

    Attributes:
        name: its header.
        low: the 10% quantile of its readings, so that a bad one does not set it apart.
        high: their 90% quantile.
        trend: 1 or -1 if they surely rise or fall, and otherwise 0.
        wear_words: the words of its name that are usual for a measure of wear.
        unit: the unit in its name.
    """

    name: str
    low: float
    high: float
    trend: int
    wear_words: frozenset[str]
    unit: str | None


def unrelated_columns(table: pd.DataFrame, known: Sequence[str]) -> list[str]:
    """The columns that are unlike the largest group of like ones. With `known` slots, none is."""
    if known or not 1 < table["slot"].nunique() <= _MOST_COLUMNS:
        return []
    by_slot = table.sort_values("time").groupby("slot", observed=True)
    columns = [_summary(str(name), rows) for name, rows in by_slot if not is_spare(str(name))]
    moving = [column for column in columns if column.trend]
    if not moving:
        return []
    # Each column with a trend gathers those that are like it.
    kinds = {
        frozenset(other.name for other in columns if _are_alike(column, other)) for column in moving
    }
    ranked = sorted(kinds, key=lambda kind: _rank(kind, columns))
    parts = ranked[0]
    others = [column for column in columns if column.name not in parts]
    trend = next(column.trend for column in moving if column.name in parts)
    is_tied = len(ranked) > 1 and len(ranked[1]) == len(parts)
    # A column that moves as the parts do may be the most worn of them, and is never just left out.
    if others and (is_tied or any(column.trend == trend for column in others)):
        raise _ask(parts, columns)
    return [column.name for column in others]


def _summary(name: str, readings: pd.DataFrame) -> _ColumnSummary:
    values = readings["value"]
    if "vehicle" in readings:
        changes = values.groupby(readings["vehicle"], observed=True).diff()
    else:
        changes = values.diff()
    signs = np.sign(changes.dropna())
    has_trend = abs(signs.sum()) > _TREND_DEVIATIONS * np.sqrt(signs.abs().sum())
    trend = int(np.sign(signs.sum())) if has_trend else 0
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    wear_words = ROLE_WORDS["value"].intersection(words_of(name))
    return _ColumnSummary(name, low, high, trend, wear_words, unit_in_name(name, of_time=False))


def _are_alike(moving: _ColumnSummary, other: _ColumnSummary) -> bool:
    """Whether the other column may hold the same measure as one that has a trend."""
    if moving.trend == -other.trend:
        return False
    # The distance between the two ranges, which is negative if they overlap.
    apart = max(moving.low, other.low) - min(moving.high, other.high)
    reach = moving.high - moving.low
    if not other.trend:
        return bool(apart <= max(reach, _NEAR_SHARE * abs(moving.high)))
    reach = max(reach, other.high - other.low)
    # Columns that are named as different measures must lie much closer to count as alike.
    if moving.wear_words != other.wear_words or moving.unit != other.unit:
        return bool(apart <= reach)
    # Where readings fall, `high` is about what a new part reads, which like parts roughly share.
    smaller, larger = sorted([moving.high, other.high])
    is_other_scale = moving.trend < 0 and smaller > 0 and larger > _MOST_RATIO * smaller
    return bool(apart <= _FARTHEST * reach and not is_other_scale)


def _rank(kind: frozenset[str], columns: list[_ColumnSummary]) -> tuple[int, bool, int]:
    """A sort key: the largest kind first, then one that is named as wear, then the leftmost."""
    first = next(index for index, column in enumerate(columns) if column.name in kind)
    return -len(kind), not columns[first].wear_words, first


def _ask(parts: frozenset[str], columns: list[_ColumnSummary]) -> NeedsFlags:
    alike = [column.name for column in columns if column.name in parts]
    others = [column.name for column in columns if column.name not in parts]
    return NeedsFlags(
        f"{', '.join(others)} cannot be the same kind of measure as {', '.join(alike)}, so the "
        "columns are no like parts. Name those that hold the wear with --slots",
        "--slots",
        ",".join(alike),
    )
