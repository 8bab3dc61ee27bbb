"""Which column is what: by its name where that is a usual one, and else by what it holds.

A role is what a column holds, such as the time or the slot. `role_of` gives the one that a name
suggests, or ASIDE for a column that describes the others, such as a brand or an average.
`conditions_in` gives a name's words for what is logged beside the wear, such as temperature or
load. A wide log has a column of readings for each slot.

A `Sheet` is the table as it was typed: the names in its `header`, and the rows under that in its
`cells`. Columns are given by their position, and those that are `taken` have a role already.

This is only a rough look, so the decimal mark is taken to be a point. The true notation is
settled when the columns are read in full.
"""

from collections.abc import Mapping, Set

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_readings, is_blank, times_in
from degrade_env.logs.reading.names import ASIDE, conditions_in, is_index_name, role_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import casefolded

# What a column holds is judged from this many of its rows, for speed.
SAMPLE_ROWS = 200

# The thresholds are round numbers, set by judgement. They leave room for a few mistyped cells.

# A column may be the time if it rises between more than this share of neighbouring rows.
_RISING_SHARE = 0.8
# A column moves as wear does if |rises − falls| exceeds this share of its pairs of neighbours.
_STEADY_SHARE = 0.6
# Its range is then under this many times that of the other columns of wear.
_MOST_RANGE_RATIO = 20
# Fewer readings than this show no steady movement.
_FEWEST_READINGS = 3
# A column is compared with at most this many others, for speed.
_MOST_COLUMNS_COMPARED = 200
# An exported index stays under this many times the sheet's rows, even if some rows were dropped.
_MOST_INDEX_RATIO = 10


def find_roles(sheet: Sheet, given: Mapping[str, str], wanted: tuple[str, ...]) -> dict[str, int]:
    """Each role's column: the one whose name the user has `given`, or one whose name suggests it.

    Only the `wanted` roles are looked for by name, and any that is not found is left out.
    """
    folded = [casefolded(name) for name in sheet.header]
    roles: dict[str, int] = {}
    for role, name in given.items():
        if casefolded(name) not in folded:
            raise checks.unknown(f"{role} column", name, sheet.header)
        if folded.count(casefolded(name)) > 1 or folded.index(casefolded(name)) in roles.values():
            raise InputError(f"--{role} {name!r} must name one column, which has no other role")
        roles[role] = folded.index(casefolded(name))
    for role in wanted:
        if role in given:
            continue
        candidates = columns_named_as(sheet, role, set(roles.values()))
        if len(candidates) > 1:
            names = " or ".join(repr(sheet.header[column]) for column in candidates)
            raise InputError(f"the {role} could be {names}. Choose with --{role}")
        if candidates:
            roles[role] = candidates[0]
    return roles


def columns_named_as(sheet: Sheet, role: str, taken: Set[int]) -> list[int]:
    """The free columns whose names suggest a role, or only those named exactly so, if any are."""
    suggestive = [
        column
        for column, name in enumerate(sheet.header)
        if column not in taken and role_of(name) == role
    ]
    exact = [column for column in suggestive if casefolded(sheet.header[column]) == role]
    return exact or suggestive


def wide_time(sheet: Sheet) -> int:
    """A wide log's column of times, which is the first.

    The user is asked instead if that column only numbers the rows, and another could be the time.
    """
    if not _numbers_the_rows(sheet, 0):
        return 0
    for column, name in enumerate(sheet.header[1:], start=1):
        times = times_in(sheet.cells[column].iloc[:SAMPLE_ROWS])
        # Wear rises too, but it is seldom whole, and seldom the first column after an index.
        if (np.diff(times) > 0).mean() > _RISING_SHARE and (column == 1 or (times % 1 == 0).all()):
            first = sheet.header[0]
            raise InputError(
                f"the first column seems only to number the rows, so the time could be {name!r}. "
                f"Choose with --time {quoted(name)}, or with --time {quoted(first)} for the first "
                "column"
            )
    return 0


def wide_readings(sheet: Sheet, taken: Set[int]) -> list[int]:
    """The numeric columns, less those that are named as something other than wear."""
    header = sheet.header
    numeric = [
        column
        for column, name in enumerate(header)
        if column not in taken and name and role_of(name) != "time"
        if is_numeric(sheet, column) and not _numbers_the_rows(sheet, column)
    ]
    if not numeric:
        raise InputError(f"found no readings in {header}. Name their columns with --slots")
    measured = [column for column in numeric if role_of(header[column]) != ASIDE]
    # Columns that are named as asides are used only if there are no others.
    usable = measured or numeric
    conditions = [column for column in usable if conditions_in(header[column])]
    plain = [column for column in usable if column not in conditions]
    if plain:
        # A slot may well be called "high load", so such a column stays if it moves as wear does.
        return [column for column in usable if column in plain or _moves_like(sheet, column, plain)]
    # Every column is named as a condition. If all name the same, such as voltage, it is the wear.
    if len({conditions_in(header[column]) for column in conditions}) > 1:
        names = ", ".join(header[column] for column in conditions)
        raise InputError(f"the wear could be any of {names}. Name its columns with --slots")
    return conditions


def _moves_like(sheet: Sheet, column: int, others: list[int]) -> bool:
    """Whether a column starts near the others and moves steadily one way, as wear does."""
    values = _finite_sample(sheet, column)
    compared = others[:_MOST_COLUMNS_COMPARED]
    other_values = np.concatenate([_finite_sample(sheet, other) for other in compared])
    if len(values) < _FEWEST_READINGS or len(other_values) == 0:
        return False
    span = np.ptp(other_values)
    signs = np.sign(np.diff(values))
    is_steady = abs(signs.sum()) > _STEADY_SHARE * len(signs)
    starts_near = abs(values[0] - other_values[0]) <= span
    return bool(is_steady and starts_near and np.ptp(values) < _MOST_RANGE_RATIO * span)


def _finite_sample(sheet: Sheet, column: int) -> Floats:
    values = _values(sheet.cells[column].iloc[:SAMPLE_ROWS])
    return np.asarray(values[np.isfinite(values)])


def is_numeric(sheet: Sheet, column: int) -> bool:
    """Whether at least half of a column's different entries are numbers."""
    distinct = sheet.cells[column].drop_duplicates().iloc[:SAMPLE_ROWS]
    filled = pd.Series([cell for cell in distinct if not is_blank(cell)])
    return len(filled) > 0 and bool(np.isfinite(_values(filled)).mean() >= 0.5)


def _values(cells: "pd.Series[str]") -> Floats:
    """The cells as numbers, fractions such as 7/32 included, and NaN where they are not."""
    try:
        values, _has_fractions = as_readings(cells, decimal=".")
    except InputError:
        # A 10 among fractions such as 7/32 raises this, as it may mean 10/32. The error reaches the
        # user when the column is read in full. Till then, zeros make the column count as numeric.
        return np.zeros(len(cells))
    return values


def _numbers_the_rows(sheet: Sheet, column: int) -> bool:
    """Whether a column is a mere index, with a name such as "#", "row" or "id", or with none."""
    name = sheet.header[column]
    if not is_index_name(name):
        return False
    numbers = _values(sheet.cells[column].iloc[:SAMPLE_ROWS])
    counts_up = (np.diff(numbers) == 1).all()
    # An index that pandas or R wrote keeps its gaps and its order when rows are dropped or sorted.
    has_exported_name = not name or casefolded(name).startswith(("unnamed", "index", "level"))
    is_exported = has_exported_name and numbers.max() < _MOST_INDEX_RATIO * len(sheet.cells)
    return bool((numbers % 1 == 0).all() and (counts_up or is_exported))
