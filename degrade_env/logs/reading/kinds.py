"""Whether the columns of a wide log all hold the wear of similar parts, or other measures too.

A wide log has a row for each visit and a column for each slot, but it may also have columns such as
a pressure or a counter. Columns are alike if their trends, by a sign test, are not opposed, and
their ranges lie near. A kind is a column that has a trend, with all that are like it. Kinds may
overlap, and the largest holds the parts.

The table here has a reading in each row: its `time`, its `value`, any `vehicle`, and as its `slot`
the name of the column that it came from. The slots are categories, in the order of the file.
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

# A column has a trend if its counts of rises and falls differ by this many standard deviations.
_TREND_DEVIATIONS = 2.2
# Two similar parts' ranges lie apart by at most this many times the width of the wider one.
_MOST_WIDTHS_APART = 50.0
# Where readings fall with wear, one part's high readings are at most this many times another's.
_MOST_RATIO = 8.0
# A column without a trend may be a slow part if its range is near that of one with a trend: apart
# by at most the latter's width, or by this share of its high reading.
_NEAR_SHARE = 1 / 2
# With more columns than this, all are taken as parts without a check.
_MOST_COLUMNS = 60


class _ColumnSummary(NamedTuple):
    """A column of readings, in brief.

    Attributes:
        name: its header.
        low: the 10% quantile of its readings, so that a bad one does not set it apart.
        high: their 90% quantile.
        trend: 1 or -1 if they surely rise or fall, and otherwise 0.
        wear_words: the words of its name that are usual for a measure of wear, such as "depth".
        unit: the unit of wear in its name, such as "mm".
    """

    name: str
    low: float
    high: float
    trend: int
    wear_words: frozenset[str]
    unit: str | None


def unrelated_columns(table: pd.DataFrame, known: Sequence[str]) -> list[str]:
    """The columns outside the largest kind, which the caller leaves out with a warning.

    If the user or a system has named any slots, these are `known`. Nothing is then guessed, and no
    column is left out.
    """
    if known or not 1 < table["slot"].nunique() <= _MOST_COLUMNS:
        return []
    by_slot = table.sort_values("time").groupby("slot", observed=True)
    # A column that is named as a spare part need show no wear, so it is kept without a check.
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
        raise _request_for_slots(parts, columns)
    return [column.name for column in others]


def _summary(name: str, readings: pd.DataFrame) -> _ColumnSummary:
    values = readings["value"]
    if "vehicle" in readings:
        changes = values.groupby(readings["vehicle"], observed=True).diff()
    else:
        changes = values.diff()
    signs = np.sign(changes.dropna())
    # Without a trend, the sum of n signs has the mean 0 and the standard deviation √n.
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
    width = moving.high - moving.low
    if not other.trend:
        return bool(apart <= max(width, _NEAR_SHARE * abs(moving.high)))
    wider_width = max(width, other.high - other.low)
    # Columns that are named as different measures must lie much closer to count as alike.
    if moving.wear_words != other.wear_words or moving.unit != other.unit:
        return bool(apart <= wider_width)
    # Where readings fall, `high` is about what a new part reads, which is about the same for all.
    smaller, larger = sorted([moving.high, other.high])
    is_other_scale = moving.trend < 0 and smaller > 0 and larger > _MOST_RATIO * smaller
    return bool(apart <= _MOST_WIDTHS_APART * wider_width and not is_other_scale)


def _rank(kind: frozenset[str], columns: list[_ColumnSummary]) -> tuple[int, bool, int]:
    """A sort key: the largest kind first, then one that is named as wear, then the leftmost.

    A tie in size is refused, so the other two only pick the kind that the refusal suggests.
    """
    first = next(index for index, column in enumerate(columns) if column.name in kind)
    return -len(kind), not columns[first].wear_words, first


def _request_for_slots(parts: frozenset[str], columns: list[_ColumnSummary]) -> NeedsFlags:
    """The refusal to guess, which suggests `--slots` with the likeliest columns."""
    alike = [column.name for column in columns if column.name in parts]
    others = [column.name for column in columns if column.name not in parts]
    suggested_slots = ",".join(alike)
    return NeedsFlags(
        f"{', '.join(others)} cannot be the same kind of measure as {', '.join(alike)}, so the "
        "columns are no like parts. Name those that hold the wear with --slots",
        "--slots",
        suggested_slots,
    )
