"""Which column is what: by its name where that is a usual one, and else by what it holds."""

from collections.abc import Mapping, Set

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import Notation, as_readings, as_times, is_blank
from degrade_env.logs.reading.names import ASIDE, conditions_in, is_index_name, role_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import fold

# To tell times from names, any reading of the marks and of the dates will do.
_ANY_NOTATION = Notation(".", None)
_SAMPLE = 200


def find_roles(sheet: Sheet, given: Mapping[str, str], wanted: tuple[str, ...]) -> dict[str, int]:
    folded = [fold(name) for name in sheet.header]
    roles: dict[str, int] = {}
    for role, name in given.items():
        if fold(name) not in folded:
            raise checks.unknown(f"{role} column", name, sheet.header)
        if folded.count(fold(name)) > 1 or folded.index(fold(name)) in roles.values():
            raise InputError(f"--{role} {name!r} must name one column, which has no other role")
        roles[role] = folded.index(fold(name))
    for role in (role for role in wanted if role not in given):
        free = (c for c in range(len(folded)) if c not in roles.values())
        found = [column for column in free if role_of(sheet.header[column]) == role]
        exact = [column for column in found if folded[column] == role]
        if len(found := exact or found) > 1:
            names = " or ".join(repr(sheet.header[column]) for column in found)
            raise InputError(f"the {role} could be {names}. Choose with --{role}")
        if found:
            roles[role] = found[0]
    return roles


def wide_time(sheet: Sheet) -> int:
    """The first column, unless that only numbers the rows and another could be the time."""
    if not _numbers_the_rows(sheet, 0):
        return 0
    for column, name in enumerate(sheet.header[1:], start=1):
        times = times_in(sheet.cells[column].iloc[:_SAMPLE])
        # Wear rises too, but it is seldom whole, and seldom the first column after an index.
        if (np.diff(times) > 0).mean() > 0.8 and (column == 1 or (times % 1 == 0).all()):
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
    numeric = [column for column in numeric if role_of(header[column]) != ASIDE] or numeric
    conditions = [column for column in numeric if conditions_in(header[column])]
    if plain := [column for column in numeric if column not in conditions]:
        # A slot may well be called "high load".
        return [c for c in numeric if c in plain or _runs_like(sheet, c, plain)]
    if len({conditions_in(header[column]) for column in conditions}) > 1:
        names = ", ".join(header[column] for column in conditions)
        raise InputError(f"the wear could be any of {names}. Name its columns with --slots")
    return conditions


def _runs_like(sheet: Sheet, column: int, others: list[int]) -> bool:
    """Whether it starts near the others and moves steadily one way, as wear does."""
    own, *rest = (_values(sheet.cells[c].iloc[:_SAMPLE]) for c in (column, *others[:_SAMPLE]))
    own = own[np.isfinite(own)]
    theirs = np.concatenate(rest)
    if len(own) < 3 or np.isnan(theirs).all():
        return False
    start = theirs[np.isfinite(theirs)][0]
    span = np.ptp(theirs[np.isfinite(theirs)])
    steps = np.sign(np.diff(own))
    steady = abs(steps.sum()) > 0.6 * len(steps)
    return bool(steady and abs(own[0] - start) <= span and np.ptp(own) < 20 * span)


def times_in(cells: "pd.Series[str]") -> Floats:
    try:
        return as_times(cells, _ANY_NOTATION)[0]
    except InputError:
        # Only dates can be unclear, and they are reported when they are read in earnest.
        return np.where(
            [any(map(str.isdigit, str(c))) for c in cells], np.arange(len(cells)), np.nan
        )


def is_numeric(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells[column]
    filled = pd.Series([c for c in cells.drop_duplicates().iloc[:_SAMPLE] if not is_blank(c)])
    return len(filled) > 0 and bool(np.isfinite(_values(filled)).mean() >= 0.5)


def _values(cells: "pd.Series[str]") -> Floats:
    try:
        return as_readings(cells, ".")[0]
    except InputError:
        # Numbers among fractions are reported when they are read in earnest.
        return np.zeros(len(cells))


def _numbers_the_rows(sheet: Sheet, column: int) -> bool:
    if not is_index_name(name := sheet.header[column]):
        return False
    numbers = _values(sheet.cells[column].iloc[:_SAMPLE])
    # An index that pandas or R wrote keeps its gaps and its order when rows are dropped or sorted.
    exported = not name or fold(name).startswith(("unnamed", "index", "level"))
    counts = (np.diff(numbers) == 1).all() or (exported and numbers.max() < 10 * len(sheet.cells))
    return bool((numbers % 1 == 0).all() and counts)
