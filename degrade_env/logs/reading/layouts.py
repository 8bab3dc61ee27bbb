"""Telling which way a log is laid out, and which column plays which role.

A long log has one reading a row. A wide log has a row for each visit and a column for each slot,
and a transposed one the reverse. The columns' names decide where they can, and else their values.

A role is what a column holds: the time, slot, value (the reading), component (a part's id) or
vehicle. `given` has the names of the columns that the user gave for roles, `slots` the columns of
readings that the user named, and `pool` says to treat all slots as one. A groove is one of several
spots at which a tire is read, and a long log may have a column for that role too.

A `Sheet` is the table as it was typed. Its `cells` are the rows under the `header`, with columns by
position and the file's row numbers as the index. In a file without names, the header is data.
`role_of` is the role that a name suggests, and `is_part_name` also takes names like "id" or "item".

`find_shape` reads a long table by its values alone. Its `Shape` has these columns, by position:

    series           the one that tells one part's readings from another's
    within           the one within which the series are numbered, if they start again in each
    times, values    the candidates for these roles, with the likeliest first
    conditions       those that stay the same for a part and are shared by several, as a test
                     temperature is. They serve as slots

Its `falls` says that the likeliest readings mostly fall. A *series* is one sequence of readings.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.logs.hints import ROLES
from degrade_env.logs.reading.cells import as_labels, is_row_of_times, times_in
from degrade_env.logs.reading.columns import (
    SAMPLE_ROWS,
    columns_named_as,
    find_roles,
    is_numeric,
    wide_readings,
    wide_time,
)
from degrade_env.logs.reading.grooves import groove_column, is_groove_name
from degrade_env.logs.reading.measures import unit_column
from degrade_env.logs.reading.names import (
    ASIDE,
    conditions_in,
    is_index_name,
    is_part_name,
    role_of,
)
from degrade_env.logs.reading.roles import Shape, find_shape, has_several_series
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError, NeedsFlags
from degrade_env.support.spelling import casefolded

LONG = "long"
WIDE = "wide"
TRANSPOSED = "transposed"
LAYOUTS = (LONG, WIDE, TRANSPOSED)
# In place of the name of a column that holds units, so that it is taken for nothing else.
UNITS = "(units)"
# A time that is written once for a visit of two rows or more leaves at least half its column blank.
# This is a little less, to allow for irregular rows.
_MOSTLY_BLANK = 0.45
# Columns identify a row if under this share of the rows repeat them. By judgement, to allow for
# readings that were taken twice.
_MOST_REPEATS = 0.1
# Repeats are looked for in this many rows, for speed.
_ROWS_FOR_REPEATS = 10 * SAMPLE_ROWS
# What else a user can do when no column is found for a role.
_OTHERWISE = {
    "slot": ", or give --pool to fit one slot",
    "value": ", or give --layout wide if each slot has a column",
}


@dataclass(frozen=True, eq=False)
class TableLayout:
    """Which of a sheet's columns holds what.

    Attributes:
        kind: LONG, WIDE or TRANSPOSED.
        sheet: the cells. A transposed sheet has been turned into a wide one.
        roles: the position of each role's column.
        readings: the positions of the columns of readings.
        named_by_row: for a transposed sheet, the row of the file that each column was.
        assumed: the roles that were told from the columns' values.
        ids_restart: each slot numbers its own parts.
        dittos: the columns in which a blank cell has been given the value above it.
        measure: a name for all the readings, such as "tread (mm)" in a transposed sheet's corner.
    """

    kind: str
    sheet: Sheet
    roles: dict[str, int]
    readings: list[int]
    named_by_row: tuple[int, ...] = ()
    assumed: tuple[str, ...] = ()
    ids_restart: bool = False
    dittos: tuple[int, ...] = ()
    measure: str = ""

    @property
    def used_columns(self) -> set[int]:
        return {*self.roles.values(), *self.readings}


def find_layout(
    sheet: Sheet, kind: str | None, given: Mapping[str, str], slots: Sequence[str], pool: bool
) -> TableLayout:
    """The sheet's layout, of this `kind` if one is asked for, with the `given` columns by role."""
    is_guessed = kind is None
    sheet = _with_unit_columns_marked(sheet, given)
    if kind is None:
        kind = WIDE if slots else _guess_kind(sheet, given)
    # A header looks wide whenever no name marks it as long, so the values may overrule that guess.
    may_be_long = not slots and (kind == LONG or (kind == WIDE and is_guessed))
    layout = _by_values(sheet, kind, given, pool) if may_be_long else None
    if layout:
        return layout
    checks.one_of("layout", kind, LAYOUTS)
    if slots and kind != WIDE:
        raise InputError("--slots names the columns of the wide layout")
    if kind == LONG:
        return _long(sheet, given, pool)
    if kind == TRANSPOSED:
        return _transposed(sheet)
    return _wide(_with_names(sheet), given, slots)


def with_dittos(layout: TableLayout, clocks: Sequence[int]) -> TableLayout:
    """The layout with a time or a vehicle filled down, where a visit's rows have it just once.

    `clocks` are the columns of the odometer and the date, in a log that has both.
    """
    cells = layout.sheet.cells
    dittos = {}
    of_visit = [layout.roles[role] for role in ("time", "vehicle") if role in layout.roles]
    for column in sorted({*of_visit, *clocks}):
        # A wide log has one row for each visit, so only its vehicle can carry over to the next.
        if layout.kind != LONG and column != layout.roles.get("vehicle"):
            continue
        is_blank = cells[column].isna() | (cells[column] == "")
        if is_blank.mean() >= _MOSTLY_BLANK and not is_blank.iloc[0]:
            dittos[column] = cells[column].mask(is_blank).ffill()
    if not dittos:
        return layout
    cells = cells.copy()
    for column, filled in dittos.items():
        cells[column] = filled
    sheet = dataclasses.replace(layout.sheet, cells=cells)
    return dataclasses.replace(layout, sheet=sheet, dittos=tuple(dittos))


def _with_unit_columns_marked(sheet: Sheet, given: Mapping[str, str]) -> Sheet:
    """The sheet with UNITS heading a column that only gives each time's or each reading's unit."""
    header = list(sheet.header)
    given_names = [casefolded(name) for name in given.values()]
    for of_time in (True, False):
        column = unit_column(sheet, taken=set(), of_time=of_time)
        if column is not None and casefolded(header[column]) not in given_names:
            header[column] = UNITS
    return dataclasses.replace(sheet, header=header)


def _guess_kind(sheet: Sheet, given: Mapping[str, str]) -> str:
    """The layout that the header suggests: by its names, or by the times in it."""
    if given.keys() & {"slot", "value", "component"}:
        return LONG
    # The first row and the first column as times, with NaN for a cell that is no number or date.
    across = times_in(pd.Series(sheet.header))
    down = times_in(sheet.cells[0].iloc[:SAMPLE_ROWS])
    header_holds_numbers = np.isfinite(across[1:]).all() and len(across) > 2
    if header_holds_numbers and not _names_time(sheet, down):
        # A name in the corner, with times beside it, heads a column of the slots' names.
        if np.isnan(across[0]):
            return TRANSPOSED
        rises_across = _rises(across)
        rises_down = _rises(np.r_[across[0], down])
        if rises_across == rises_down:
            raise InputError(
                "the log has no header, and its times could be the first column or the first row. "
                "Give --layout wide or --layout transposed"
            )
        return TRANSPOSED if rises_across else WIDE
    if _has_a_slot_on_each_row(sheet, down) and is_row_of_times(sheet.header):
        # Some of the times are blank or mistyped, or a column of remarks stands among them.
        return TRANSPOSED
    roles = [role_of(name) for name in sheet.header]
    labelled = [roles.index(role) for role in ("slot", "component") if roles.count(role) == 1]
    # A column that is named as a slot or a part may be one of a wide log's readings, as "tire 1"
    # is. It holds labels if it is not numeric, or if another column is named as the value.
    is_long = any("value" in roles or not is_numeric(sheet, column) for column in labelled)
    return LONG if is_long else WIDE


def _has_a_slot_on_each_row(sheet: Sheet, down: Floats) -> bool:
    """Whether the first column has a different label on each row, and no column holds the time."""
    corner_role, *other_roles = map(role_of, sheet.header)
    # Numbers are labels only if the corner says so, since they may as well be times.
    are_labels = corner_role in ("slot", "component") or bool(np.isnan(down).all())
    are_different = sheet.cells[0].iloc[:SAMPLE_ROWS].is_unique
    return are_labels and are_different and "time" not in other_roles


def _names_time(sheet: Sheet, down: Floats) -> bool:
    """Whether a corner such as "time" heads the column below it, rather than the row beside it."""
    return role_of(sheet.header[0]) == "time" and bool(np.isfinite(down).mean() > 0.5)


def _by_values(sheet: Sheet, kind: str, given: Mapping[str, str], pool: bool) -> TableLayout | None:
    """The layout from the columns' values, where names leave it unclear. Otherwise None."""
    units = {column for column, name in enumerate(sheet.header) if name == UNITS}
    known = _roles_by_name(sheet, given, units)
    if kind == WIDE and _is_surely_wide(sheet, known):
        return None
    if {"slot", "time", "value"} <= known.keys() and _has_ids(sheet, known):
        return None
    if _has_grooves(sheet, known):
        return None
    shape = find_shape(sheet, known, units)
    if shape is None:
        return None

    # A series with a test condition or a part's id is a single part, and cannot be a vehicle.
    is_one_part = shape.conditions or "component" in known
    if kind == WIDE and len(shape.values) > 1 and len(shape.times) == 1 and not is_one_part:
        # Each series has several columns of readings, so it is a vehicle.
        roles = {"time": shape.times[0], "vehicle": shape.series}
        assumed = tuple(role for role in roles if role not in known)
        readings = wide_readings(sheet, {*roles.values(), *shape.conditions})
        return TableLayout(WIDE, sheet, roles, readings, assumed=assumed)

    roles = _with_series_roles(sheet, known, shape)
    choices = {"time": shape.times, "value": shape.values}
    if shape.conditions and not pool:
        choices["slot"] = shape.conditions
    open_choices = {role: columns for role, columns in choices.items() if role not in roles}
    roles |= {role: columns[0] for role, columns in open_choices.items()}
    if any(len(columns) > 1 for columns in open_choices.values()):
        guessed = {role: column for role, column in roles.items() if role not in given}
        raise _ambiguous(sheet, shape, open_choices, guessed)
    restart = shape.within is not None and shape.within == roles.get("slot")
    assumed = tuple(role for role in roles if role not in known)
    return TableLayout(LONG, sheet, roles, [roles["value"]], assumed=assumed, ids_restart=restart)


def _roles_by_name(sheet: Sheet, given: Mapping[str, str], units: set[int]) -> dict[str, int]:
    """The roles that were given, and those for which just one column is named."""
    known = find_roles(sheet, given, wanted=())
    for role in ROLES:
        if role in known:
            continue
        candidates = columns_named_as(sheet, role, {*known.values(), *units})
        # "Unit" is a name for a part, but a column with "mm" on every row holds no ids.
        if len(candidates) == 1 and (role != "component" or _label_count(sheet, candidates[0]) > 1):
            known[role] = candidates[0]
    return known


def _is_surely_wide(sheet: Sheet, known: Mapping[str, int]) -> bool:
    """Whether a sheet whose names suggest the wide layout cannot be a long one."""
    if "vehicle" in known:
        return True
    if "time" not in known or not sheet.cells[known["time"]].iloc[:SAMPLE_ROWS].is_unique:
        return False
    # No time comes twice, as in a wide log. But nor does it in a long log whose parts are read on
    # different days, so that must be ruled out.
    return not has_several_series(sheet, known["time"])


def _has_ids(sheet: Sheet, known: Mapping[str, int]) -> bool:
    """Whether the named columns leave no doubt which part a row is about."""
    keys = [known[role] for role in ROLES if role in known and role != "value"]
    is_unique = sheet.cells[keys].iloc[:_ROWS_FOR_REPEATS].duplicated().mean() < _MOST_REPEATS
    # An unused column that is named like a part may hold the ids, and only its values can tell.
    other_names = (sheet.header[column] for column in _free_columns(sheet, known))
    return is_unique and ("component" in known or not any(map(is_part_name, other_names)))


def _has_grooves(sheet: Sheet, known: Mapping[str, int]) -> bool:
    """Whether each groove has a column of readings, or one column says which groove was read."""
    if sum(map(is_groove_name, sheet.header)) > 1:
        return True
    return groove_column(sheet, _free_columns(sheet, known)) is not None


def _with_series_roles(sheet: Sheet, known: Mapping[str, int], shape: Shape) -> dict[str, int]:
    """The known roles, and those of the columns that tell the series apart."""
    roles = dict(known)
    series = shape.series
    if series not in known.values():
        # Labels that are words, such as "front", are taken for slots, and numbers for parts' ids.
        may_be_slots = not (is_part_name(sheet.header[series]) or is_numeric(sheet, series))
        role = "slot" if may_be_slots and not shape.conditions else "component"
        roles[role] = series
    if shape.within is not None and shape.within not in roles.values():
        role = "vehicle" if "slot" in roles else "slot"
        roles[role] = shape.within
    return roles


def _free_columns(sheet: Sheet, roles: Mapping[str, int]) -> list[int]:
    return [column for column in range(len(sheet.header)) if column not in roles.values()]


def _label_count(sheet: Sheet, column: int) -> int:
    return len(as_labels(sheet.cells[column]).categories)


def _ambiguous(
    sheet: Sheet, shape: Shape, choices: Mapping[str, list[int]], roles: Mapping[str, int]
) -> NeedsFlags:
    """The question about roles that have several `choices`, with flags for the likeliest."""
    questions = []
    for role, columns in choices.items():
        if len(columns) > 1:
            names = " or ".join(repr(sheet.header[column]) for column in columns)
            or_pool = ", or give --pool" if role == "slot" else ""
            questions.append(f"the {role} could be {names}. Choose with --{role}{or_pool}")

    def flags(chosen: Mapping[str, int]) -> tuple[str, ...]:
        words = []
        for role, column in chosen.items():
            words += [f"--{role}", sheet.header[column]]
        if shape.falls:
            words.append("--decreasing")
        return tuple(words)

    # Where the time and the reading both rise steadily, either may be the other.
    otherwise: tuple[str, ...] = ()
    if "value" in choices and roles["value"] in choices.get("time", ()):
        otherwise = flags({**roles, "time": roles["value"], "value": roles["time"]})
    return NeedsFlags("; and ".join(questions), *flags(roles), otherwise=otherwise)


def _long(sheet: Sheet, given: Mapping[str, str], pool: bool) -> TableLayout:
    """The layout of a long log, from its columns' names."""
    header = sheet.header
    # A row may hold a reading of each groove, which then stand in for the one value.
    grooves = [
        column
        for column, name in enumerate(header)
        if is_groove_name(name) and is_numeric(sheet, column)
    ]
    has_groove_readings = len(grooves) > 1
    if has_groove_readings:
        roles = find_roles(sheet, given, ("time", "vehicle", "slot", "component"))
    else:
        roles = find_roles(sheet, given, ("time", "vehicle", "slot", "value", "component"))
    # The columns without a role, less any that is named as a mere row number or holds units.
    free = [
        column
        for column in _free_columns(sheet, roles)
        if not is_index_name(header[column]) and header[column] != UNITS
    ]
    # A column called "unit" may just say "mm" on every row, and one called "vehicle" be blank.
    for role, fewest_labels in (("component", 2), ("vehicle", 1)):
        if role in roles and role not in given and _label_count(sheet, roles[role]) < fewest_labels:
            del roles[role]
    groove = groove_column(sheet, free)
    if groove is not None:
        roles["groove"] = groove
        free.remove(groove)

    if "value" not in roles and has_groove_readings and "slot" in roles:
        _require_column("time", roles, sheet)
        return TableLayout(LONG, sheet, roles, grooves)
    if "value" not in roles:
        candidates = _possible_values(sheet, free)
        if len(candidates) == 1:
            roles["value"] = candidates[0]
            free.remove(candidates[0])
    _require_column("time", roles, sheet)
    _require_column("value", roles, sheet)
    # A column that is left over may hold the slots under an unknown name, so the user is asked.
    if free and not pool:
        _require_column("slot", roles, sheet)
    return TableLayout(LONG, sheet, roles, [roles["value"]])


def _possible_values(sheet: Sheet, free: list[int]) -> list[int]:
    """The numeric columns, without those named as something other than wear if any are left."""
    numeric = [column for column in free if is_numeric(sheet, column)]
    # ASIDE marks a column that describes or sums up others. A condition is, say, a temperature.
    plain = [
        column
        for column in numeric
        if role_of(sheet.header[column]) != ASIDE and not conditions_in(sheet.header[column])
    ]
    return plain if plain else numeric


def _require_column(role: str, roles: Mapping[str, int], sheet: Sheet) -> None:
    if role not in roles:
        otherwise = _OTHERWISE.get(role, "")
        raise InputError(
            f"found no {role} column among {sheet.header}. Name it with --{role}{otherwise}"
        )


def _wide(sheet: Sheet, given: Mapping[str, str], slots: Sequence[str]) -> TableLayout:
    """The layout of a wide log, whose readings are in the `slots` if the user named any."""
    if extra := sorted(given.keys() - {"time", "vehicle"}):
        raise InputError(f"--{extra[0]} names a column of the long layout, with one reading a row")
    suggested = [role_of(name) for name in sheet.header]
    # "Bus 1, bus 2" are columns of readings, and a lone "bus" says whose readings they are.
    has_vehicles = "vehicle" in given or suggested.count("vehicle") == 1
    roles = find_roles(sheet, given, ("time", "vehicle") if has_vehicles else ("time",))
    if "time" not in roles:
        # `wide_time` takes the first column, or asks the user if another seems to be the time.
        roles = {"time": wide_time(sheet)} | roles
    if slots:
        # This only looks each name up. The key "slots" makes an error name the flag --slots.
        readings = [find_roles(sheet, {"slots": name}, wanted=())["slots"] for name in slots]
    else:
        readings = wide_readings(sheet, set(roles.values()))
    return TableLayout(WIDE, sheet, roles, readings)


def _corner_is_a_name(sheet: Sheet) -> bool:
    """Whether the top left cell is a name or blank, and not already a time."""
    return bool(np.isnan(times_in(pd.Series(sheet.header[:1]))[0]))


def _with_names(sheet: Sheet) -> Sheet:
    """A wide sheet with a header, which is made up if its first row is already readings."""
    if _corner_is_a_name(sheet):
        return sheet
    first = pd.DataFrame([sheet.header], index=[sheet.header_row], dtype=object)
    header = ["time", *(f"series {number}" for number in range(1, len(sheet.header)))]
    return dataclasses.replace(sheet, header=header, cells=pd.concat([first, sheet.cells]))


def _transposed(sheet: Sheet) -> TableLayout:
    """The layout of a transposed log. Its corner may name the times or the readings."""
    turned, rows = _turned(sheet)
    corner = sheet.header[0]
    if role_of(corner) == "time":
        turned = dataclasses.replace(turned, header=[corner, *turned.header[1:]])
    measure = corner if role_of(corner) == "value" else ""
    # Once it is turned, its first column is the time and all the others are readings.
    readings = list(range(1, len(rows)))
    return TableLayout(TRANSPOSED, turned, {"time": 0}, readings, rows, measure=measure)


def _turned(sheet: Sheet) -> tuple[Sheet, tuple[int, ...]]:
    """A transposed sheet as a wide one, and the file's row for each of its columns."""
    grid = np.vstack([np.array(sheet.header, object), sheet.cells.to_numpy(object)])
    cells = pd.DataFrame(grid.T)
    if _corner_is_a_name(sheet):
        names = as_labels(cells.iloc[0, 1:]).astype(object).tolist()
        cells = cells.iloc[1:]
    else:
        names = [None] * len(sheet.cells)
    header = ["time"]
    for number, name in enumerate(names, 1):
        header.append(name if isinstance(name, str) else f"series {number}")
    # Each new row was a column of the file, so it takes the number of the row that had its time.
    cells.index = pd.Index([sheet.header_row] * len(cells))
    turned = dataclasses.replace(sheet, header=header, cells=cells)
    return turned, (sheet.header_row, *sheet.cells.index)


def _rises(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all())
