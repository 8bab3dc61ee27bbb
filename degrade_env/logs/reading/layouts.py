"""Telling which way a log is laid out, and which column plays which role."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_labels
from degrade_env.logs.reading.columns import (
    find_roles,
    is_numeric,
    times_in,
    wide_readings,
    wide_time,
)
from degrade_env.logs.reading.grooves import groove_column, is_groove_name
from degrade_env.logs.reading.names import ASIDE, conditions_in, is_index_name, role_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

LONG, WIDE, TRANSPOSED = LAYOUTS = ("long", "wide", "transposed")
_SAMPLE = 200
_OTHERWISE = {
    "slot": ", or give --pool to fit one slot",
    "value": ", or give --layout wide if each slot has a column",
}


@dataclass(frozen=True, eq=False)
class Layout:
    """The position in `sheet` of each role's column, and of the columns of readings.

    A transposed sheet has been turned. `named_by_row` then gives each column's row in the file.
    """

    kind: str
    sheet: Sheet
    roles: dict[str, int]
    readings: list[int]
    named_by_row: tuple[int, ...] = ()


def find_layout(
    sheet: Sheet, kind: str | None, given: Mapping[str, str], slots: Sequence[str], pool: bool
) -> Layout:
    if kind is None:
        kind = WIDE if slots else _guess_kind(sheet, given)
    if checks.one_of("layout", kind, LAYOUTS) != WIDE and slots:
        raise InputError("--slots names the columns of the wide layout")
    if kind == LONG:
        return _long(sheet, given, pool)
    if kind == TRANSPOSED:
        turned, rows = _turned(sheet)
        return Layout(kind, turned, {"time": 0}, list(range(1, len(rows))), rows)
    return _wide(_with_names(sheet), given, slots)


def _guess_kind(sheet: Sheet, given: Mapping[str, str]) -> str:
    if given.keys() & {"slot", "value", "component"}:
        return LONG
    across, down = times_in(pd.Series(sheet.header)), times_in(sheet.cells[0].iloc[:_SAMPLE])
    if np.isfinite(across[1:]).all() and len(across) > 2 and not _names_time(sheet, down):
        if np.isnan(across[0]):
            return TRANSPOSED
        rises_across, rises_down = _rises(across), _rises(np.r_[across[0], down])
        if rises_across == rises_down:
            raise InputError(
                "the log has no header, and its times could be the first column or the first row. "
                "Give --layout wide or --layout transposed"
            )
        return TRANSPOSED if rises_across else WIDE
    roles = [role_of(name) for name in sheet.header]
    labelled = [roles.index(role) for role in ("slot", "component") if roles.count(role) == 1]
    is_long = any("value" in roles or not is_numeric(sheet, column) for column in labelled)
    return LONG if is_long else WIDE


def _names_time(sheet: Sheet, down: Floats) -> bool:
    """Whether a corner such as "time" heads the column below it, rather than the row beside it."""
    return role_of(sheet.header[0]) == "time" and bool(np.isfinite(down).mean() > 0.5)


def _long(sheet: Sheet, given: Mapping[str, str], pool: bool) -> Layout:
    # A row may hold a reading of each groove, which then stand in for the one value.
    grooves = [c for c, n in enumerate(sheet.header) if is_groove_name(n) and is_numeric(sheet, c)]
    value = () if len(grooves) > 1 else ("value",)
    roles = find_roles(sheet, given, ("time", "vehicle", "slot", *value, "component"))
    spare = [column for column in range(len(sheet.header)) if column not in roles.values()]
    # A column called "unit" may just say "mm" on every row, and one called "vehicle" nothing.
    for role in {"component", "vehicle"} & roles.keys() - given.keys():
        if len(as_labels(sheet.cells[roles[role]]).categories) < 1 + (role == "component"):
            del roles[role]
    spare = [column for column in spare if not is_index_name(sheet.header[column])]
    if (groove := groove_column(sheet, spare)) is not None:
        roles["groove"] = groove
        spare.remove(groove)
    numeric = [column for column in spare if is_numeric(sheet, column)]
    if "value" not in roles and len(grooves) > 1 and "slot" in roles:
        if "time" not in roles:
            raise InputError(f"found no time column among {sheet.header}. Name it with --time")
        return Layout(LONG, sheet, roles, grooves)
    names = {column: sheet.header[column] for column in numeric}
    plain = [c for c, n in names.items() if role_of(n) != ASIDE and not conditions_in(n)] or numeric
    if "value" not in roles and len(plain) == 1:
        roles["value"] = plain[0]
        spare.remove(plain[0])
    for role in ("time", "value", *(["slot"] if spare and not pool else [])):
        if role not in roles:
            otherwise = _OTHERWISE.get(role, "")
            raise InputError(
                f"found no {role} column among {sheet.header}. Name it with --{role}{otherwise}"
            )
    return Layout(LONG, sheet, roles, [roles["value"]])


def _wide(sheet: Sheet, given: Mapping[str, str], slots: Sequence[str]) -> Layout:
    if extra := sorted(given.keys() - {"time", "vehicle"}):
        raise InputError(f"--{extra[0]} names a column of the long layout, with one reading a row")
    usual = [role_of(name) for name in sheet.header]
    # "Bus 1, bus 2" are columns of readings, and a lone "bus" says whose readings they are.
    by_vehicle = "vehicle" in given or usual.count("vehicle") == 1
    roles = find_roles(sheet, given, ("time", "vehicle")[: 1 + by_vehicle])
    if "time" not in roles:
        roles = {"time": wide_time(sheet)} | roles
    chosen = [find_roles(sheet, {"slots": name}, ())["slots"] for name in slots]
    return Layout(WIDE, sheet, roles, chosen or wide_readings(sheet, {*roles.values()}))


def _with_names(sheet: Sheet) -> Sheet:
    """A wide sheet whose first row is already readings gets a header."""
    if np.isnan(times_in(pd.Series(sheet.header[:1]))[0]):
        return sheet
    first = pd.DataFrame([sheet.header], index=[sheet.header_row], dtype=object)
    header = ["time", *(f"series {number}" for number in range(1, len(sheet.header)))]
    return dataclasses.replace(sheet, header=header, cells=pd.concat([first, sheet.cells]))


def _turned(sheet: Sheet) -> tuple[Sheet, tuple[int, ...]]:
    cells = pd.DataFrame(
        np.vstack([np.array(sheet.header, object), sheet.cells.to_numpy(object)]).T
    )
    if np.isnan(times_in(pd.Series(sheet.header[:1]))[0]):
        names, cells = as_labels(cells.iloc[0, 1:]).astype(object).tolist(), cells.iloc[1:]
    else:
        names = [None] * len(sheet.cells)
    header = ["time", *(n if isinstance(n, str) else f"series {i}" for i, n in enumerate(names, 1))]
    cells.index = pd.Index([sheet.header_row] * len(cells))
    turned = dataclasses.replace(sheet, header=header, cells=cells)
    return turned, (sheet.header_row, *sheet.cells.index)


def _rises(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all())
