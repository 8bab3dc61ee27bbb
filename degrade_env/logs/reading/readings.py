"""A laid-out sheet as one tidy table of readings, with an account of all that was left out."""

from collections.abc import Iterable
from dataclasses import dataclass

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
from degrade_env.logs.reading.layouts import LONG, Layout
from degrade_env.logs.reading.measures import agreed_unit, measured, unit_column
from degrade_env.logs.reading.names import naturally_sorted
from degrade_env.logs.reading.remarks import noted_rotations
from degrade_env.model.units import INCH, Units, factor
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.spelling import fold

# A warning that begins so bears on the parts' latest state, and a headline points to it.
CHECK = "check "
NO_TIME = "the time is missing or cannot be read"
_NO_NUMBER = "the reading is not a number"
_MANY_LOST = 0.25


@dataclass(frozen=True)
class Skipped:
    """Why some cells or increments were left out, and the row of each."""

    reason: str
    rows: tuple[int, ...]


def skipped(reason: str, rows: Iterable[int]) -> list[Skipped]:
    rows = tuple(sorted(map(int, rows)))
    return [Skipped(reason, rows)] if rows else []


@dataclass(frozen=True, eq=False)
class Readings:
    """What a log holds.

    Attributes:
        table: row, time, slot and value, and component, vehicle and groove if the log has them.
        rotations: the time and vehicle of each that a remark tells of.
        remarks: the names of the columns with such remarks.
        dated: the times were dates, and are now days.
        fractions: some readings were written as 7/32 is.
        units: those that the table is in, as far as they are known.
    """

    table: pd.DataFrame
    rotations: pd.DataFrame
    remarks: list[str]
    dated: bool
    fractions: bool
    skipped: list[Skipped]
    units: Units
    warnings: list[str]


def tidy(layout: Layout, notation: Notation, said: Units) -> Readings:
    sheet = layout.sheet
    roles = layout.roles
    clock, *series = (
        measured(sheet.cells[column], sheet.header[column], _units_by_row(layout, of_time), of_time)
        for column, of_time in [(roles["time"], True), *((c, False) for c in layout.readings)]
    )
    numeric = [each.cells for each in (clock, *series)]
    if notation.decimal is None:
        notation = Notation(find_decimal(numeric, sheet.delimiter), notation.day_first)
    times, dated = as_times(numeric[0], notation)
    if np.isnan(times).all():
        raise InputError(
            f"row {sheet.cells.index[0]}: {numeric[0].iloc[0]!r} is no number or date, nor is any "
            f"other {sheet.header[roles['time']]!r}. Name the column of times with --time"
        )
    time_unit, scale = agreed_unit("--time-unit", said.time, "days" if dated else clock.unit)
    if dated and scale != 1:
        raise InputError(f"the log's times are dates, which count in days and not in {time_unit}")
    times = times * clock.scales * scale
    wear_unit = said.wear or next((each.unit for each in series if each.unit), None)
    labels = {
        role: (as_ids if role in ("slot", "component") else as_labels)(sheet.cells[column])
        for role, column in roles.items()
        if role not in ("time", "value")
    }
    if layout.ids_restart:
        pairs = zip(labels["slot"], labels["component"], strict=True)
        ids = [f"{slot} {part}" if isinstance(part, str) else None for slot, part in pairs]
        labels["component"] = pd.Categorical(ids)
    names = [sheet.header[column] for column in layout.readings]
    if len({fold(name) for name in names}) < len(names):
        raise InputError(f"two series share a name in {names}. Give each its own")

    parts = []
    left_out = skipped("above the table", sheet.title_rows)
    fractions = False
    for name, column, (cells, scales, unit) in zip(names, layout.readings, series, strict=True):
        if layout.named_by_row:
            cells = cells.set_axis([layout.named_by_row[column]] * len(cells))
        values, in_fractions = as_readings(
            cells, notation.decimal, mixed=np.ndim(scales) > 0 and unit != INCH
        )
        values = values * scales * _to_unit(name, unit, wear_unit, said.wear is not None)
        fractions |= in_fractions
        part = pd.DataFrame(
            {"row": cells.index, "time": times, "slot": name, **labels, "value": values}
        )
        if layout.kind == LONG and len(names) > 1:
            part["groove"] = name
        part["blank"] = False
        part.loc[np.isnan(values), "blank"] = np.array(
            [is_blank(c) for c in cells[np.isnan(values)]], bool
        )
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    faults = {
        "no reading": table.pop("blank"),
        NO_TIME: ~(table["time"].abs() < LARGEST),
        _NO_NUMBER: ~(table["value"].abs() < LARGEST),
        **{f"no {role}": table[role].isna() for role in labels},
    }
    usable = pd.Series(True, table.index)
    for reason, faulty in faults.items():
        left_out += skipped(reason, table["row"][faulty & usable])
        usable &= ~faulty
    warnings = _about_losses(table, faults, usable)
    table = table[usable]
    order = naturally_sorted(table["slot"].unique()) if layout.kind == LONG else names
    table = table.assign(slot=table["slot"].astype("category").cat.set_categories(order))
    noted, remarks = noted_rotations(sheet, {*roles.values(), *layout.readings})
    vehicles = labels["vehicle"].codes if "vehicle" in labels else 0
    rotations = pd.DataFrame({"time": times, "vehicle": vehicles})[noted & ~np.isnan(times)]
    return Readings(
        table, rotations, remarks, dated, fractions, left_out, Units(time_unit, wear_unit), warnings
    )


def _about_losses(
    table: pd.DataFrame, faults: dict[str, "pd.Series[bool]"], usable: "pd.Series[bool]"
) -> list[str]:
    """Warnings of rows that are left out and may change the answer."""
    warnings = []
    is_read = ~faults["no reading"]
    if (is_lost := is_read & ~usable).sum() > _MANY_LOST * is_read.sum():
        warnings.append(
            f"{CHECK}the rows that were left out: {is_lost.sum():,} of {is_read.sum():,} readings "
            "cannot be used."
        )
    if (is_unread := faults[_NO_NUMBER] & is_read).any():
        place = [table[key] for key in ("vehicle", "slot") if key in table]
        latest = table["time"].where(usable).groupby(place, observed=True).transform("max")
        for row in table[is_unread & (table["time"] > latest)].head(3).to_dict("records"):
            part = row.get("component", row["slot"])
            warnings.append(
                f"{CHECK}row {row['row']}: the latest reading of {part} is no number, so an "
                "earlier one counts. If the part is worn out, write its reading."
            )
    return warnings


def _units_by_row(layout: Layout, of_time: bool) -> "pd.Series[str] | None":
    column = unit_column(layout.sheet, {*layout.roles.values(), *layout.readings}, of_time)
    return None if column is None else layout.sheet.cells[column]


def _to_unit(name: str, own: str | None, unit: str | None, is_asked: bool) -> float:
    if own and unit and not is_asked and factor(own, unit) is None:
        raise InputError(f"{name} is in {own}, and others in {unit}. Choose columns with --slots")
    return agreed_unit("--wear-unit", unit, own)[1]
