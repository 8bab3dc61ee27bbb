"""A laid-out sheet as one tidy table of readings, with an account of all that was left out."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.fitting.cells import (
    Notation,
    as_labels,
    as_numbers,
    as_times,
    find_decimal,
    is_blank,
)
from degrade_env.fitting.layouts import LONG, Layout
from degrade_env.fitting.names import fold, naturally_sorted
from degrade_env.support.checks import LARGEST, InputError


@dataclass(frozen=True)
class Skipped:
    """Why some cells or increments were left out, and the row of each."""

    reason: str
    rows: tuple[int, ...]


def skipped(reason: str, rows: Iterable[int]) -> list[Skipped]:
    rows = tuple(sorted(map(int, rows)))
    return [Skipped(reason, rows)] if rows else []


def tidy(layout: Layout, notation: Notation) -> tuple[pd.DataFrame, bool, list[Skipped]]:
    """The readings, whether their times are dates, and what was skipped.

    The columns are row, time, slot and value, and component and vehicle where the log has them.
    """
    sheet, roles = layout.sheet, layout.roles
    numeric = [sheet.cells[column] for column in [roles["time"], *layout.readings]]
    if notation.decimal is None:
        notation = Notation(find_decimal(numeric, sheet.delimiter), notation.day_first)
    times, dated = as_times(numeric[0], notation)
    if np.isnan(times).all():
        raise InputError(
            f"row {sheet.cells.index[0]}: {numeric[0].iloc[0]!r} is no number or date, nor is any "
            f"other {sheet.header[roles['time']]!r}. Name the column of times with --time"
        )
    labels = {r: as_labels(sheet.cells[c]) for r, c in roles.items() if r not in ("time", "value")}
    names = [sheet.header[column] for column in layout.readings]
    if len({fold(name) for name in names}) < len(names):
        raise InputError(f"two series share a name in {names}. Give each its own")

    parts, left_out = [], skipped("above the table", sheet.title_rows)
    for name, column in zip(names, layout.readings, strict=True):
        cells = sheet.cells[column]
        if layout.named_by_row:
            cells = cells.set_axis([layout.named_by_row[column]] * len(cells))
        values = as_numbers(cells, notation.decimal)
        part = pd.DataFrame(
            {"row": cells.index, "time": times, "slot": name, **labels, "value": values}
        )
        part["blank"] = False
        part.loc[np.isnan(values), "blank"] = np.array(
            [is_blank(c) for c in cells[np.isnan(values)]], bool
        )
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    faults = {
        "no reading": table.pop("blank"),
        "the time is missing or cannot be read": ~(table["time"].abs() < LARGEST),
        "the reading is not a number": ~(table["value"].abs() < LARGEST),
        **{f"no {role}": table[role].isna() for role in labels},
    }
    usable = pd.Series(True, table.index)
    for reason, faulty in faults.items():
        left_out += skipped(reason, table["row"][faulty & usable])
        usable &= ~faulty
    table = table[usable]
    order = naturally_sorted(table["slot"].unique()) if layout.kind == LONG else names
    return (
        table.assign(slot=table["slot"].astype("category").cat.set_categories(order)),
        dated,
        left_out,
    )
