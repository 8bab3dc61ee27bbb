"""The roles of a long table's columns, from what they hold.

Each part is read once at each time, and its times rise from row to row. A test condition stays the
same for a part and is shared by several. The reading is what is left.

A long table has one reading a row. A series is the readings of one part, or of one slot if parts
have no ids, and a `key` has a number for each row that tells its series. The roles are "time",
"slot", "value" (the reading), "component" (a part's id) and "vehicle". `known` gives, by role, the
position of each column that the user or its name has settled.

A `Sheet` is the table as it was typed, with its columns' names in `header`. `times_in` reads any
cells, not only times, as numbers or dates, with NaN for the rest. A column's *labels* are its
different entries. The *steadiness* of some steps is |rises − falls| / steps, from 0 to 1.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_labels, times_in
from degrade_env.logs.reading.columns import is_numeric
from degrade_env.logs.reading.names import ASIDE, conditions_in, is_part_name, role_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support.arrays import Floats, Integers

# Caps on the search, for speed: the rows and the columns looked at, and the pairs of columns tried.
_MOST_ROWS = 5_000
_MOST_COLUMNS = 30
_MOST_PAIRS = 30

# The thresholds are round numbers, set by judgement. Looser ones would guess a role wrongly, and
# stricter ones ask the user more often.

# The share of rows that must follow a pattern, which leaves room for slips and repeats.
_NEARLY_ALL = 0.95
# A test condition has at most this many different values.
_MOST_CONDITIONS = 24
# Labels divide the readings into series if that raises their steadiness by this much.
_STEADIER = 0.35
# The column with the least `_variety` is the time. The choice is clear if that is under this share
# of any other candidate's.
_MORE_REGULAR = 0.7
# Series share a schedule if together they have at most this many different times for each
# reading of the longest one.
_SHARED_SCHEDULE = 1.2
# A trend within series is judged from more than this many steps.
_TOO_FEW_STEPS = 3
# A column cannot be the time if it has more rows than this for each step within a series.
_MOST_ROWS_PER_STEP = 3


@dataclass(frozen=True)
class Shape:
    """One way to read a long table, with columns by position.

    In each list the likeliest column is first, and a second means that the choice is unclear.

    Attributes:
        series: the column that tells one series of readings from another.
        within: a second column that is needed to tell them apart, as when each test condition has
            its own parts 1, 2 and 3.
        times: the columns that may be the time.
        values: the columns that may be the reading.
        conditions: the columns that may be a test condition, such as a temperature.
        falls: whether the first of the `values` mostly falls.
        steadiness: that of the first of the `values`, within the series.
    """

    series: int
    within: int | None
    times: list[int]
    values: list[int]
    conditions: list[int]
    falls: bool
    steadiness: float


def find_shape(sheet: Sheet, known: Mapping[str, int], unused: set[int]) -> Shape | None:
    """The likeliest shape, given the `known` roles. None if no column divides the sheet up.

    The `unused` columns can have no role, as when they only state the units.
    """
    shapes = _shapes(sheet, known, unused)
    first = next(shapes, None)
    if first is None or is_part_name(sheet.header[first.series]):
        return first
    # In a full table of parts and times, the ids and the times could pass for each other. But the
    # readings are steady only along the true time.
    # Steadiness is rounded so that a near tie goes to the earlier shape, whose ids are likelier.
    return max([first, *shapes], key=lambda shape: round(shape.steadiness, 1))


def has_several_series(sheet: Sheet, time: int) -> bool:
    """Whether the readings run far more smoothly within some column's labels than by time alone.

    The caller has a table in which no time comes twice. That may be one vehicle's, with a row for
    each visit, or a long table whose parts are read on different days. `time` is its time's column.
    """
    cells = sheet.cells.iloc[:_MOST_ROWS]
    free = [column for column in range(len(sheet.header)) if column != time][:_MOST_COLUMNS]
    numeric = [column for column in free if is_numeric(sheet, column)]
    possible_ids = [
        column for column in free if column not in numeric or is_part_name(sheet.header[column])
    ]
    numeric = [column for column in numeric if column not in possible_ids]
    if not (possible_ids and numeric):
        return False
    order = np.argsort(times_in(cells[time]))
    # The last numeric column stands for the readings.
    values = times_in(cells[numeric[-1]])[order]
    by_time = _steps(np.zeros(len(order), np.int64), values)
    for column in possible_ids:
        codes = as_labels(cells[column]).codes.astype(np.int64)[order]
        by_label = _steps(codes, values)
        # A column of labels has no blanks, and most of its rows follow another with the same label.
        is_label = (codes >= 0).all() and len(by_label) > max(_TOO_FEW_STEPS, len(order) / 2)
        # By time alone, several parts' readings go up and down. Each one's go one way.
        if is_label and abs(np.sign(by_label).mean()) > abs(np.sign(by_time).mean()) + _STEADIER:
            # One part with a poor gauge also looks steadier if only every second visit is taken.
            # But its steps then grow longer, while those of truly separate parts grow shorter.
            return bool(np.abs(by_label).mean() < np.abs(by_time).mean())
    return False


class _Encoded(NamedTuple):
    """The first rows of a sheet's columns, by position.

    Attributes:
        free: the columns that have no role yet.
        codes: the number of each row's label, or -1 for a blank.
        numbers: the values of the columns that mostly hold numbers or dates.
        labels: the free columns that may name groups of rows.
    """

    free: list[int]
    codes: dict[int, Integers]
    numbers: dict[int, Floats]
    labels: list[int]


def _shapes(sheet: Sheet, known: Mapping[str, int], unused: set[int]) -> Iterator[Shape]:
    """Every shape that the sheet can have, with the likeliest ids first."""
    taken = {*known.values(), *unused}
    free = [column for column in range(len(sheet.header)) if column not in taken]
    if len(free) > _MOST_COLUMNS:
        return
    columns = _encoded(sheet, free, known)
    suffice_alone: set[int] = set()
    for series, within in _candidate_ids(sheet, columns, known):
        # If a column tells the series apart on its own, it is not tried in a pair. The other column
        # could only cut a part's series into pieces.
        if series in suffice_alone or within in suffice_alone:
            continue
        if shape := _shape_with(sheet, columns, known, series, within):
            if within is None:
                suffice_alone.add(series)
            yield shape


def _encoded(sheet: Sheet, free: list[int], known: Mapping[str, int]) -> _Encoded:
    cells = sheet.cells.iloc[:_MOST_ROWS]
    codes = {}
    numbers = {}
    for column in [*free, *known.values()]:
        codes[column] = as_labels(cells[column]).codes.astype(np.int64)
        values = times_in(cells[column])
        if np.isfinite(values).mean() > 0.5:
            numbers[column] = values
    # A column of labels has at least two, and on average two rows or more for each.
    labels = [column for column in free if 1 < codes[column].max() + 1 <= len(cells) / 2]
    return _Encoded(free, codes, numbers, labels)


def _candidate_ids(
    sheet: Sheet, columns: _Encoded, known: Mapping[str, int]
) -> list[tuple[int, int | None]]:
    """The columns that may tell series apart: each alone, and then each within another."""

    def label_count(column: int) -> int:
        return int(columns.codes[column].max()) + 1

    def has_decimals(column: int) -> bool:
        return column in columns.numbers and bool(np.nansum(columns.numbers[column] % 1))

    def is_named_as_part(column: int) -> bool:
        return is_part_name(sheet.header[column])

    if "component" in known:
        ids = [known["component"]]
    else:
        ids = [column for column in columns.labels if not has_decimals(column)]
        ids.sort(key=lambda column: (not is_named_as_part(column), -label_count(column)))
        if "slot" in known:
            # A column of remarks can tell rows apart by chance. So where the slots are known, only
            # a column that is named like a part's id is preferred to them.
            ids = list(filter(is_named_as_part, ids))
            if not ids:
                ids = [known["slot"]]
    # Of two columns that tell parts apart only together, the one with fewer labels is likelier to
    # be the outer one, `within`.
    outer = [known[role] for role in ("slot", "vehicle") if role in known]
    outer += sorted(columns.labels, key=label_count)
    pairs = [(series, within) for series in ids for within in outer if series != within]
    return [*((series, None) for series in ids), *pairs[:_MOST_PAIRS]]


def _shape_with(
    sheet: Sheet, columns: _Encoded, known: Mapping[str, int], series: int, within: int | None
) -> Shape | None:
    """The shape in which these columns tell the series apart, if it has a time and a reading."""
    codes = columns.codes
    numbers = columns.numbers
    # One number for each series. Codes are under the number of rows, so pairs do not collide.
    key = codes[series]
    if within is not None:
        key = key * len(key) + codes[within]
    others = [column for column in columns.free if column not in (series, within)]
    possible_times = [known["time"]] if "time" in known else others
    times = [
        column
        for column in possible_times
        if column in numbers and _keeps_time(key, numbers[column], is_named="time" in known)
    ]
    if not times:
        return None
    variety = {column: _variety(key, numbers[column]) for column in times}
    times.sort(key=lambda column: variety[column])
    time = times[0]

    constant = [column for column in others if _changes(key, codes[column]) < 1 - _NEARLY_ALL]
    if "value" in known:
        values = [known["value"]]
    else:
        varying = [column for column in others if column != time and column not in constant]
        values = _likeliest_values(
            sheet, [column for column in varying if is_numeric(sheet, column)]
        )
    if not values:
        return None

    order = np.lexsort((numbers[time], key))
    readings = numbers.get(values[0], np.zeros(len(key)))
    signs = np.sign(_steps(key[order], readings[order]))
    return Shape(
        series=series,
        within=within,
        times=[column for column in times if _MORE_REGULAR * variety[column] <= variety[time]],
        values=values,
        conditions=_conditions(columns, constant, series_count=len(np.unique(key))),
        falls=bool(signs.sum() < 0),
        steadiness=abs(float(signs.sum())) / max(1, len(signs)),
    )


def _conditions(columns: _Encoded, constant: list[int], series_count: int) -> list[int]:
    """The columns that are `constant` within a series, and whose values several series share."""
    most_labels = min(_MOST_CONDITIONS, series_count - 1)
    # Columns that divide the parts alike are one condition, and the first stands for it.
    by_partition: dict[bytes, int] = {}
    for column in constant:
        codes = columns.codes[column]
        if column in columns.labels and codes.max() < most_labels:
            partition, _ = pd.factorize(codes)
            by_partition.setdefault(partition.tobytes(), column)
    return sorted(by_partition.values())


def _likeliest_values(sheet: Sheet, columns: list[int]) -> list[int]:
    """The columns that are named as wear, or else those not named as anything else, or else all."""
    names = {column: sheet.header[column] for column in columns}
    named = [column for column, name in names.items() if role_of(name) == "value"]
    if named:
        return named
    # An ASIDE describes or sums up other columns. `conditions_in` finds the words for things that
    # are logged beside the wear.
    plain = [
        column
        for column, name in names.items()
        if role_of(name) not in (ASIDE, "time") and not conditions_in(name)
    ]
    return plain if plain else columns


def _steps(key: Integers, values: Floats) -> Floats:
    """The changes from row to row within each series."""
    steps = pd.Series(values).groupby(key).diff().to_numpy(np.float64)
    return np.asarray(steps[np.isfinite(steps)], np.float64)


def _changes(key: Integers, codes: Integers) -> float:
    """The share of steps within a series at which a column's label changes."""
    steps = _steps(key, codes.astype(float))
    return float((steps != 0).mean()) if len(steps) else 1.0


def _keeps_time(key: Integers, values: Floats, is_named: bool) -> bool:
    """Whether a column can be the time: no series has a value twice.

    Unless it is named as the time, it must also be in order, or be a schedule that series share.
    """
    steps = _steps(key, values)
    table = pd.DataFrame({"key": key, "value": values}).dropna()
    has_few_steps = len(steps) < len(key) / _MOST_ROWS_PER_STEP
    if has_few_steps or table.duplicated().mean() > 1 - _NEARLY_ALL:
        return False
    is_shared = table["value"].nunique() <= _SHARED_SCHEDULE * table.groupby("key").size().max()
    # If a share p of the steps go one way and the rest the other, their mean sign is 2p − 1.
    is_in_order = abs(np.sign(steps).mean()) > 2 * _NEARLY_ALL - 1
    return bool(is_named or is_shared or is_in_order)


def _variety(key: Integers, values: Floats) -> int:
    """How many different values and steps a column has. A schedule of inspections has few."""
    order = np.lexsort((values, key))
    steps = _steps(key[order], values[order]) / np.nanmax(np.abs(values))
    # Steps are rounded, so that floating-point error does not make equal ones differ.
    return len(np.unique(values[np.isfinite(values)])) + len(np.unique(steps.round(9)))
