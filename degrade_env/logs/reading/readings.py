"""A laid-out sheet as one tidy table of readings, with an account of all that was left out.

A *sheet* is the table as it was typed. Its `cells` are indexed by the file's row numbers, which
messages quote. A *layout* says which of its columns holds what. The layout's `roles` give the
position of the column of times, slots and so on, and its `readings` those of the columns of
readings, each called a *series*. A LONG layout has one reading a row, or one for each groove in a
tire's tread. In the others, wide and transposed, each series is a slot.

A `Measured` column has its `cells` with their units taken off, and the `scales` that take each to
the column's one `unit`. `agreed_unit(flag, wanted, found)` gives the unit to use and the multiplier
to it from the one found, or refuses in the name of that flag.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import (
    Notation,
    as_ids,
    as_labels,
    as_readings,
    as_times,
    find_decimal,
    is_blank,
)
from degrade_env.logs.reading.headers import unit_in_name
from degrade_env.logs.reading.layouts import LONG, TableLayout
from degrade_env.logs.reading.measures import Measured, agreed_unit, measured, unit_column
from degrade_env.logs.reading.names import naturally_sorted
from degrade_env.logs.reading.remarks import noted_rotations
from degrade_env.model.units import INCH, Units, conversion_factor
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.spelling import casefolded

# A warning that starts with this word bears on the parts' latest state, so reports highlight it.
CHECK = "check "
NO_TIME = "the time is missing or cannot be read"
_NO_NUMBER = "the reading is not a number"
_BLANK = "no reading"
# The loss of more than this share of the readings is worth a warning. By judgement.
_MANY_LOST = 0.25
# At most this many latest readings that are no number get a warning each.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Skipped:
    """Why some cells, or increments in later checks, were left out, and the file's row of each."""

    reason: str
    rows: tuple[int, ...]


def skipped(reason: str, rows: Iterable[int]) -> list[Skipped]:
    """An entry for these rows, or none if there are no rows."""
    rows = tuple(sorted(map(int, rows)))
    return [Skipped(reason, rows)] if rows else []


@dataclass(frozen=True, eq=False)
class Readings:
    """What a log holds.

    Attributes:
        table: row (the file's), time, slot and value (the reading), and component (the part's id),
            vehicle and groove if the log has them.
        rotations: the time and vehicle of each rotation that a written remark tells of. A vehicle
            is given by its category's code, or as 0 if the log names none.
        remarks: the names of the columns with such remarks.
        dated: the times were dates, and are now days.
        fractions: some readings were written as fractions, such as 7/32.
        skipped: the rows that were left out, by reason.
        units: the table's units, as far as they are known.
    """

    table: pd.DataFrame
    rotations: pd.DataFrame
    remarks: list[str]
    dated: bool
    fractions: bool
    skipped: list[Skipped]
    units: Units
    warnings: list[str]


def tidy(layout: TableLayout, notation: Notation, given: Units) -> Readings:
    """The sheet's usable readings, one a row, in the `given` units or else in its own.

    `notation` has the decimal mark and the order of day and month, where the user gave them.
    """
    sheet = layout.sheet
    time_column = _measured(layout, layout.roles["time"], of_time=True)
    series = [_measured(layout, column, of_time=False) for column in layout.readings]
    if notation.decimal is None:
        decimal = find_decimal([column.cells for column in (time_column, *series)], sheet.delimiter)
        notation = Notation(decimal, notation.day_first)
    times, dated, time_unit = _times(layout, time_column, notation, given.time)
    wear_unit = given.wear or next((column.unit for column in series if column.unit), None)
    labels = _labels(layout)
    names = [sheet.header[column] for column in layout.readings]
    if len({casefolded(name) for name in names}) < len(names):
        raise InputError(f"two series share a name in {names}. Give each its own")

    tables = []
    has_fractions = False
    for name, column, (cells, scales, unit) in zip(names, layout.readings, series, strict=True):
        # In a transposed log a series was a row of the file, and messages must name that row.
        if layout.named_by_row:
            cells = cells.set_axis([layout.named_by_row[column]] * len(cells))
        # `as_readings` refuses a 10 among fractions such as 7/32, since it may mean 10/32. But if
        # cells have their own units (`scales` is then an array) and the column's is not the inch,
        # the 10 is known to be in the column's unit.
        has_mixed_units = np.ndim(scales) > 0 and unit != INCH
        values, in_fractions = as_readings(cells, notation.decimal, has_mixed_units)
        values = values * scales * _to_unit(name, unit, wear_unit, given.wear is not None)
        has_fractions |= in_fractions
        # A column of slots among the labels takes the place of the series' name.
        rows = {"row": cells.index, "time": times, "slot": name, **labels, "value": values}
        if layout.kind == LONG and len(names) > 1:
            rows["groove"] = name
        tables.append(pd.DataFrame({**rows, "blank": _blanks(cells, values)}))

    table, left_out, warnings = _usable_rows(pd.concat(tables, ignore_index=True), labels)
    order = naturally_sorted(table["slot"].unique()) if layout.kind == LONG else names
    table = table.assign(slot=table["slot"].astype("category").cat.set_categories(order))
    noted, remarks = noted_rotations(sheet, layout.used_columns)
    vehicles = labels["vehicle"].codes if "vehicle" in labels else 0
    return Readings(
        table=table,
        rotations=pd.DataFrame({"time": times, "vehicle": vehicles})[noted & ~np.isnan(times)],
        remarks=remarks,
        dated=dated,
        fractions=has_fractions,
        skipped=[*skipped("above the table", sheet.title_rows), *left_out],
        units=Units(time_unit, wear_unit),
        warnings=warnings,
    )


def _measured(layout: TableLayout, column: int, of_time: bool) -> Measured:
    """A column of times or of readings in one unit. A spare column may name each row's unit."""
    sheet = layout.sheet
    units = unit_column(sheet, layout.used_columns, of_time)
    by_row = None if units is None else sheet.cells[units]
    name = sheet.header[column]
    # A series that names no unit has that of the whole table, if the table names one.
    if layout.measure and not of_time and unit_in_name(name, of_time) is None:
        name = layout.measure
    return measured(sheet.cells[column], name, by_row, of_time)


def _times(
    layout: TableLayout, time_column: Measured, notation: Notation, given_unit: str | None
) -> tuple[Floats, bool, str | None]:
    """Each row's time, whether the times were dates, and their unit."""
    sheet = layout.sheet
    times, dated = as_times(time_column.cells, notation)
    if np.isnan(times).all():
        raise InputError(
            f"row {sheet.cells.index[0]}: {time_column.cells.iloc[0]!r} is no number or date, "
            f"nor is any other {sheet.header[layout.roles['time']]!r}. "
            "Name the column of times with --time"
        )
    unit, scale = agreed_unit("--time-unit", given_unit, "days" if dated else time_column.unit)
    if dated and scale != 1:
        raise InputError(f"the log's times are dates, which count in days and not in {unit}")
    return times * time_column.scales * scale, dated, unit


def _labels(layout: TableLayout) -> dict[str, "pd.Categorical[Any]"]:
    """By role, each row's slot, component, vehicle and groove, as far as the log has them."""
    labels = {}
    for role, column in layout.roles.items():
        if role in ("slot", "component"):
            labels[role] = as_ids(layout.sheet.cells[column])
        elif role not in ("time", "value"):
            labels[role] = as_labels(layout.sheet.cells[column])
    # Where each slot numbers its own parts, only the slot and the number together name a part.
    if layout.ids_restart:
        pairs = zip(labels["slot"], labels["component"], strict=True)
        ids = [f"{slot} {part}" if isinstance(part, str) else None for slot, part in pairs]
        labels["component"] = pd.Categorical(ids)
    return labels


def _blanks(cells: "pd.Series[Any]", values: Floats) -> Flags:
    """Which cells are blank. Only those without a value need a look."""
    blank = np.zeros(len(cells), bool)
    blank[np.isnan(values)] = [is_blank(cell) for cell in cells[np.isnan(values)]]
    return blank


def _usable_rows(
    table: pd.DataFrame, label_roles: Iterable[str]
) -> tuple[pd.DataFrame, list[Skipped], list[str]]:
    """The rows that lack nothing, the others under their first fault, and any warnings."""
    # `LARGEST` is the library's limit on any number. Negating the comparisons makes NaN a fault.
    faults = {
        _BLANK: table["blank"],
        NO_TIME: ~(table["time"].abs() < LARGEST),
        _NO_NUMBER: ~(table["value"].abs() < LARGEST),
        **{f"no {role}": table[role].isna() for role in label_roles},
    }
    left_out = []
    usable = pd.Series(True, table.index)
    for reason, faulty in faults.items():
        left_out += skipped(reason, table["row"][faulty & usable])
        usable &= ~faulty
    return table[usable].drop(columns="blank"), left_out, _about_losses(table, faults, usable)


def _about_losses(
    table: pd.DataFrame, faults: dict[str, "pd.Series[bool]"], usable: "pd.Series[bool]"
) -> list[str]:
    """Warnings of rows that are left out and may change the answer."""
    warnings = []
    is_filled = ~faults[_BLANK]
    is_lost = is_filled & ~usable
    if is_lost.sum() > _MANY_LOST * is_filled.sum():
        warnings.append(
            f"{CHECK}the rows that were left out: {is_lost.sum():,} of {is_filled.sum():,} "
            "readings cannot be used."
        )
    is_no_number = faults[_NO_NUMBER] & is_filled
    if is_no_number.any():
        slot_keys = [table[key] for key in ("vehicle", "slot") if key in table]
        latest_usable = (
            table["time"].where(usable).groupby(slot_keys, observed=True).transform("max")
        )
        lost_latest = table[is_no_number & (table["time"] > latest_usable)]
        for row in lost_latest.head(_MOST_NAMED).to_dict("records"):
            part = row.get("component", row["slot"])
            warnings.append(
                f"{CHECK}row {row['row']}: the latest reading of {part} is no number, so an "
                "earlier one counts. If the part is worn out, write its reading."
            )
    return warnings


def _to_unit(name: str, column_unit: str | None, unit: str | None, is_asked_for: bool) -> float:
    """The multiplier that takes the readings of the column of this name to the log's `unit`.

    That unit `is_asked_for` if the user gave it. Otherwise it is the first that any series has.
    """
    # Units of different kinds have no conversion factor.
    if column_unit and unit and not is_asked_for and conversion_factor(column_unit, unit) is None:
        raise InputError(
            f"{name} is in {column_unit}, and others in {unit}. Choose columns with --slots"
        )
    _, scale = agreed_unit("--wear-unit", unit, column_unit)
    return scale
