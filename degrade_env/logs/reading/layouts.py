"""Telling which way a log is laid out, and which column plays which role."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.logs.hints import ROLES
from degrade_env.logs.reading.cells import as_labels
from degrade_env.logs.reading.columns import (
    find_roles,
    is_numeric,
    times_in,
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
from degrade_env.support.spelling import fold

LONG, WIDE, TRANSPOSED = LAYOUTS = ("long", "wide", "transposed")
# In place of the name of a column that holds units, so that it is taken for nothing else.
UNITS = "(units)"
_SAMPLE = 200
# With two rows to a visit, half the cells are blank.
_MOSTLY_BLANK = 0.45
_OTHERWISE = {
    "slot": ", or give --pool to fit one slot",
    "value": ", or give --layout wide if each slot has a column",
}


@dataclass(frozen=True, eq=False)
class Layout:
    """The position in `sheet` of each role's column, and of the columns of readings.

    A transposed sheet has been turned. `named_by_row` then gives each column's row in the file.
    The `assumed` roles were told from the columns' values. With `ids_restart`, each slot numbers
    its own parts. In the `dittos`, a blank cell has been given the value above it.
    """

    kind: str
    sheet: Sheet
    roles: dict[str, int]
    readings: list[int]
    named_by_row: tuple[int, ...] = ()
    assumed: tuple[str, ...] = ()
    ids_restart: bool = False
    dittos: tuple[int, ...] = ()


def find_layout(
    sheet: Sheet, kind: str | None, given: Mapping[str, str], slots: Sequence[str], pool: bool
) -> Layout:
    is_guessed = kind is None
    units = [unit_column(sheet, set(), t) for t in (True, False)]
    named = [*map(fold, given.values())]
    header = [
        UNITS if c in units and fold(n) not in named else n for c, n in enumerate(sheet.header)
    ]
    sheet = dataclasses.replace(sheet, header=header)
    if kind is None:
        kind = WIDE if slots else _guess_kind(sheet, given)
    may_be_long = not slots and (kind == LONG or (kind == WIDE and is_guessed))
    if may_be_long and (found := _by_values(sheet, kind, given, pool)):
        return found
    if checks.one_of("layout", kind, LAYOUTS) != WIDE and slots:
        raise InputError("--slots names the columns of the wide layout")
    if kind == LONG:
        return _long(sheet, given, pool)
    if kind == TRANSPOSED:
        turned, rows = _turned(sheet)
        return Layout(kind, turned, {"time": 0}, list(range(1, len(rows))), rows)
    return _wide(_with_names(sheet), given, slots)


def with_dittos(layout: Layout, clocks: Sequence[int]) -> Layout:
    """Where a visit's time or vehicle is written once for all its rows, as merged cells have it."""
    cells = layout.sheet.cells
    dittos = {}
    of_visit = [layout.roles[role] for role in ("time", "vehicle") if role in layout.roles]
    for column in sorted({*of_visit, *clocks}):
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


def _guess_kind(sheet: Sheet, given: Mapping[str, str]) -> str:
    if given.keys() & {"slot", "value", "component"}:
        return LONG
    across = times_in(pd.Series(sheet.header))
    down = times_in(sheet.cells[0].iloc[:_SAMPLE])
    if np.isfinite(across[1:]).all() and len(across) > 2 and not _names_time(sheet, down):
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
    roles = [role_of(name) for name in sheet.header]
    labelled = [roles.index(role) for role in ("slot", "component") if roles.count(role) == 1]
    is_long = any("value" in roles or not is_numeric(sheet, column) for column in labelled)
    return LONG if is_long else WIDE


def _names_time(sheet: Sheet, down: Floats) -> bool:
    """Whether a corner such as "time" heads the column below it, rather than the row beside it."""
    return role_of(sheet.header[0]) == "time" and bool(np.isfinite(down).mean() > 0.5)


def _by_values(sheet: Sheet, kind: str, given: Mapping[str, str], pool: bool) -> Layout | None:
    """Where the names leave a long table unclear, or it only seemed to be a wide one."""
    names = [role_of(name) for name in sheet.header]
    units = {column for column, name in enumerate(sheet.header) if name == UNITS}
    known = find_roles(sheet, given, ())
    for role in (role for role in ROLES if role not in known):
        own = [c for c, r in enumerate(names) if r == role and c not in {*known.values(), *units}]
        exact = [c for c in own if fold(sheet.header[c]) == role]
        if len(own := exact or own) == 1 and (role != "component" or _varies(sheet, own[0])):
            known[role] = own[0]
    clock = sheet.cells[known.get("time", 0)].iloc[:_SAMPLE]
    # Parts that are read on different days have no time twice either.
    has_each_time_once = kind == WIDE and "time" in known and clock.is_unique
    is_wide = kind == WIDE and "vehicle" in known
    is_wide |= has_each_time_once and not has_several_series(sheet, known["time"])
    if is_wide or (
        "slot" in known and {"time", "value"} <= known.keys() and _has_ids(sheet, known)
    ):
        return None
    others = [c for c in range(len(names)) if c not in known.values()]
    has_grooves = (
        sum(map(is_groove_name, sheet.header)) > 1 or groove_column(sheet, others) is not None
    )
    if has_grooves or not (shape := find_shape(sheet, known, units)):
        return None
    roles = dict(known)
    series = shape.series
    if series not in known.values():
        is_place = not (is_part_name(sheet.header[series]) or is_numeric(sheet, series))
        roles["slot" if is_place and not shape.conditions else "component"] = series
    if shape.within is not None and shape.within not in roles.values():
        roles["vehicle" if "slot" in roles else "slot"] = shape.within
    is_specimen = shape.conditions or "component" in known
    if kind == WIDE and len(shape.values) > 1 and len(shape.times) == 1 and not is_specimen:
        roles = {"time": shape.times[0], "vehicle": series}
        assumed = tuple(role for role in roles if role not in known)
        readings = wide_readings(sheet, {*roles.values(), *shape.conditions})
        return Layout(WIDE, sheet, roles, readings, assumed=assumed)
    choices = {"time": shape.times, "value": shape.values}
    choices |= {"slot": shape.conditions} if shape.conditions and not pool else {}
    choices = {role: columns for role, columns in choices.items() if role not in roles}
    roles |= {role: columns[0] for role, columns in choices.items()}
    if any(len(columns) > 1 for columns in choices.values()):
        raise _ambiguous(sheet, shape, choices, {r: c for r, c in roles.items() if r not in given})
    restart = shape.within is not None and shape.within == roles.get("slot")
    assumed = tuple(role for role in roles if role not in known)
    return Layout(LONG, sheet, roles, [roles["value"]], assumed=assumed, ids_restart=restart)


def _has_ids(sheet: Sheet, known: Mapping[str, int]) -> bool:
    """Whether the named columns leave no doubt which part a row is about."""
    keys = [known[role] for role in ROLES if role in known and role != "value"]
    others = (n for c, n in enumerate(sheet.header) if c not in known.values())
    is_unique = sheet.cells[keys].iloc[: 10 * _SAMPLE].duplicated().mean() < 0.1
    return ("component" in known and is_unique) or (
        is_unique and not any(map(is_part_name, others))
    )


def _varies(sheet: Sheet, column: int) -> bool:
    return len(as_labels(sheet.cells[column]).categories) > 1


def _ambiguous(
    sheet: Sheet, shape: Shape, choices: Mapping[str, list[int]], roles: Mapping[str, int]
) -> NeedsFlags:
    doubts = [
        f"the {role} could be {' or '.join(repr(sheet.header[c]) for c in columns)}. Choose with "
        f"--{role}" + ", or give --pool" * (role == "slot")
        for role, columns in choices.items()
        if len(columns) > 1
    ]

    def flags(chosen: Mapping[str, int]) -> tuple[str, ...]:
        words = [word for role, c in chosen.items() for word in (f"--{role}", sheet.header[c])]
        return (*words, "--decreasing") if shape.falls else tuple(words)

    # Where the time and the reading both rise steadily, either may be the other.
    may_be_swapped = roles.get("value") in choices.get("time", ())
    swapped = {**roles, "time": roles["value"], "value": roles["time"]} if may_be_swapped else None
    otherwise = flags(swapped) if swapped and "value" in choices else ()
    return NeedsFlags("; and ".join(doubts), *flags(roles), otherwise=otherwise)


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
    spare = [c for c in spare if not is_index_name(sheet.header[c]) and sheet.header[c] != UNITS]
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
        names = as_labels(cells.iloc[0, 1:]).astype(object).tolist()
        cells = cells.iloc[1:]
    else:
        names = [None] * len(sheet.cells)
    header = ["time", *(n if isinstance(n, str) else f"series {i}" for i, n in enumerate(names, 1))]
    cells.index = pd.Index([sheet.header_row] * len(cells))
    turned = dataclasses.replace(sheet, header=header, cells=cells)
    return turned, (sheet.header_row, *sheet.cells.index)


def _rises(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all())
