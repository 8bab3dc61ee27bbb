"""The roles of a long table's columns, from what they hold.

Each part is read once at each time, and its times rise from row to row. A test condition stays the
same for a part and is shared by several. The reading is what is left.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_labels
from degrade_env.logs.reading.columns import is_numeric, times_in
from degrade_env.logs.reading.names import ASIDE, conditions_in, is_part_name, role_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support.arrays import Floats, Integers

_ROWS = 5_000
_MOST_COLUMNS = 30
_MOST_PAIRS = 30
# The share of rows that must follow a pattern, which leaves room for slips and repeats.
_NEARLY_ALL = 0.95
_MOST_CONDITIONS = 24
_STEADIER = 0.35
# A clock has at most this share of another rising column's different steps, to be told from it.
_MORE_REGULAR = 0.7


@dataclass(frozen=True)
class Shape:
    """Columns by position. In each list the likeliest is first, and a second is a doubt.

    Attributes:
        series: the column that tells one series of readings from another.
        within: that within which the series are numbered, if they start again in each.
        falls: whether the first of the `values` mostly falls.
        steadiness: by how large a share more of its steps go one way than the other.
    """

    series: int
    within: int | None
    times: list[int]
    values: list[int]
    conditions: list[int]
    falls: bool
    steadiness: float


def find_shape(sheet: Sheet, known: Mapping[str, int], unused: set[int]) -> Shape | None:
    """`known` are the roles that are settled already. None if no column divides it into series."""
    shapes = _shapes(sheet, known, unused)
    if (first := next(shapes, None)) is None or is_part_name(sheet.header[first.series]):
        return first
    # In a full table of parts and times, each could pass for the other, but wear follows the time.
    return max([first, *shapes], key=lambda shape: round(shape.steadiness, 1))


def has_several_series(sheet: Sheet, time: int) -> bool:
    """Whether the readings run far more smoothly within some column's labels than by time alone."""
    cells = sheet.cells.iloc[:_ROWS]
    free = [column for column in range(len(sheet.header)) if column != time][:_MOST_COLUMNS]
    numeric = [column for column in free if is_numeric(sheet, column)]
    named = [c for c in free if c not in numeric or is_part_name(sheet.header[c])]
    numeric = [column for column in numeric if column not in named]
    if not (named and numeric):
        return False
    order = np.argsort(times_in(cells[time]))
    values = times_in(cells[numeric[-1]])[order]
    by_time = _steps(np.zeros(len(order), np.int64), values)
    for column in named:
        codes = as_labels(cells[column]).codes.astype(np.int64)[order]
        within = _steps(codes, values)
        is_label = (codes >= 0).all() and len(within) > max(3, len(order) / 2)
        # By time alone, several parts' readings go up and down. Each one's go one way.
        if is_label and abs(np.sign(within).mean()) > abs(np.sign(by_time).mean()) + _STEADIER:
            # So do one part's at every second visit, if its gauge is poor, but by longer steps.
            return bool(np.abs(within).mean() < np.abs(by_time).mean())
    return False


def _shapes(sheet: Sheet, known: Mapping[str, int], unused: set[int]) -> Iterator[Shape]:
    cells = sheet.cells.iloc[:_ROWS]
    free = [c for c in range(len(sheet.header)) if c not in {*known.values(), *unused}]
    if len(free) > _MOST_COLUMNS:
        return
    used = [*free, *known.values()]
    codes = {c: as_labels(cells[c]).codes.astype(np.int64) for c in used}
    numbers = {c: times_in(cells[c]) for c in used}
    numbers = {c: own for c, own in numbers.items() if np.isfinite(own).mean() > 0.5}
    clocks = [known["time"]] if "time" in known else [c for c in free if c in numbers]
    named = [known["component"]] if "component" in known else []
    labels = [c for c in free if 1 < codes[c].max() + 1 <= len(cells) / 2]
    ids = named or [c for c in labels if c not in numbers or not np.nansum(numbers[c] % 1)]
    ids.sort(key=lambda c: (not is_part_name(sheet.header[c]), -codes[c].max()))
    # Of two columns that tell parts apart only together, that with fewer labels is the condition.
    labels.sort(key=lambda c: codes[c].max())
    outer = [known[role] for role in ("slot", "vehicle") if role in known]
    if "slot" in known and not named:
        # A column of remarks can tell rows apart too, by chance.
        ids = [c for c in ids if is_part_name(sheet.header[c])] or outer[:1]
    pairs = [(c, o) for c, o in itertools.product(ids, [*outer, *labels]) if c != o][:_MOST_PAIRS]
    sufficient: set[int | None] = set()
    for series, within in [*((c, None) for c in ids), *pairs]:
        # What splits a part's series further varies from visit to visit, and so is no slot.
        if sufficient & {series, within}:
            continue
        key = codes[series] if within is None else codes[series] * len(cells) + codes[within]
        others = [c for c in free if c not in (series, within)]
        times = [c for c in clocks if c in numbers and c not in (series, within)]
        times = [c for c in times if _keeps_time(key, numbers[c], "time" in known)]
        steady = [c for c in others if _changes(key, codes[c]) < 1 - _NEARLY_ALL]
        times.sort(key=lambda c: _variety(key, numbers[c]))
        values = [c for c in others if c not in [*steady, *times[:1]] and is_numeric(sheet, c)]
        if not times or not (values or "value" in known):
            continue
        if within is None:
            sufficient.add(series)
        least = _variety(key, numbers[times[0]])
        values = _likeliest_values(sheet, values) if "value" not in known else [known["value"]]
        most = min(_MOST_CONDITIONS, len(np.unique(key)) - 1)
        shared = [c for c in steady if c in labels and codes[c].max() < most]
        # Columns that divide the parts alike are one condition.
        distinct = {pd.factorize(codes[c])[0].tobytes(): c for c in reversed(shared)}
        order = np.lexsort((numbers[times[0]], key))
        steps = _steps(key[order], numbers.get(values[0], np.zeros(len(key)))[order])
        yield Shape(
            series=series,
            within=within,
            times=[c for c in times if _MORE_REGULAR * _variety(key, numbers[c]) <= least],
            values=values,
            conditions=sorted(distinct.values()),
            falls=bool(np.sign(steps).sum() < 0),
            steadiness=abs(float(np.sign(steps).sum())) / max(1, len(steps)),
        )


def _likeliest_values(sheet: Sheet, columns: list[int]) -> list[int]:
    names = {column: sheet.header[column] for column in columns}
    named = [c for c, name in names.items() if role_of(name) == "value"]
    plain = [
        c for c, n in names.items() if role_of(n) not in (ASIDE, "time") and not conditions_in(n)
    ]
    return named or plain or columns


def _steps(key: Integers, values: Floats) -> Floats:
    steps = pd.Series(values).groupby(key).diff().to_numpy(np.float64)
    return np.asarray(steps[np.isfinite(steps)], np.float64)


def _changes(key: Integers, codes: Integers) -> float:
    steps = _steps(key, codes.astype(float))
    return float((steps != 0).mean()) if len(steps) else 1.0


def _keeps_time(key: Integers, values: Floats, is_named: bool) -> bool:
    """Whether no series has a value twice. Unless named, it is in order or is a shared schedule."""
    steps = _steps(key, values)
    table = pd.DataFrame({"key": key, "value": values}).dropna()
    if len(steps) < len(key) / 3 or table.duplicated().mean() > 1 - _NEARLY_ALL:
        return False
    is_shared = table["value"].nunique() <= 1.2 * table.groupby("key").size().max()
    return bool(is_named or is_shared or abs(np.sign(steps).mean()) > 2 * _NEARLY_ALL - 1)


def _variety(key: Integers, values: Floats) -> int:
    """How many different values and steps it has. A schedule of inspections has few."""
    order = np.lexsort((values, key))
    steps = _steps(key[order], values[order]) / np.nanmax(np.abs(values))
    return len(np.unique(values[np.isfinite(values)])) + len(np.unique(steps.round(9)))
