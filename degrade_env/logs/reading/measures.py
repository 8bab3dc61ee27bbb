"""The units of a log: from its flags, its cells, a column of units, or its header."""

import re
from collections.abc import Set
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import Column, as_labels
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.model.units import INCH, THIRTY_SECONDS, factor, is_time_unit, unit_named
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import FRACTION, fold

_SUFFIXED = re.compile(r"(-?\d[\d.,' ]*?) ?(32nds|[^\W\d_]+\.?|%)")


class Measured(NamedTuple):
    """Cells without their units, and what takes each to the column's one `unit`."""

    cells: Column
    scales: Floats | float
    unit: str | None


def unit_in_name(name: str, of_time: bool) -> str | None:
    """As in "tread (mm)", "depth_32nds" and "miles". Bare letters count only in brackets."""
    text = fold(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name))
    if not of_time and re.search(r"32nd|/ ?32\b", text):
        return THIRTY_SECONDS
    bracketed = [inner.strip() for inner in re.findall(r"[(\[](.*?)[)\]]", text)]
    # Thousands of km, or mm a day, are no unit that we know.
    if re.search(r"\b1[,. ]?000|thousand|\bper\b|10\^", text):
        return None
    words = [w for w in re.findall(r"[^\W\d_]+|%", text) if w not in ("s", "h", "d", INCH, "min")]
    units = filter(None, map(unit_named, [*bracketed, *reversed(words)]))
    return next((unit for unit in units if is_time_unit(unit) == of_time), None)


def unit_column(sheet: Sheet, taken: Set[int], of_time: bool) -> int | None:
    """One that holds nothing but the unit of each row."""
    for column in sorted(set(range(len(sheet.header))) - taken):
        cells = sheet.cells[column]
        if _is_unit(str(cells.iloc[0]), of_time):
            names = as_labels(cells).categories
            if all(_is_unit(name, of_time) for name in names):
                return column
    return None


def measured(cells: Column, name: str, by_row: Column | None, of_time: bool) -> Measured:
    """The column's unit is its header's, or else the commonest of its cells'."""
    unit, own = unit_in_name(name, of_time), None if by_row is None else by_row.map(_unit_of)
    if cells.dtype.kind == "O":
        codes, texts = pd.factorize(cells, use_na_sentinel=False)
        if re.search(r"[^\W\d_eE]|[/%]", "".join(map(str, texts))):
            bare, units = zip(*(_split(text, of_time) for text in texts), strict=True)
            found = pd.Series(np.array(units, object)[codes], cells.index)
            own = found if own is None else found.where(found.notna(), own)
            cells = pd.Series(np.array(bare, object)[codes], cells.index)
    if own is None or own.isna().all():
        return Measured(cells, 1.0, unit)
    # Fractions under the header "32nds" have always been read as inches.
    if unit is None or (own.dropna() == INCH).mean() > 0.5 < own.notna().mean():
        unit = own.mode().iloc[0]
    scales = {each: factor(each, unit) for each in own.dropna().unique()}
    for each in (each for each, scale in scales.items() if scale is None):
        raise InputError(f"row {own.index[own == each][0]} is in {each}, and others are in {unit}")
    return Measured(cells, own.map(scales).to_numpy(np.float64, na_value=1.0), unit)


def agreed_unit(flag: str, said: str | None, found: str | None) -> tuple[str | None, float]:
    """The log's unit, and what takes its numbers there. A flag wins, by conversion."""
    if said is None or found is None:
        return said or found, 1.0
    if (scale := factor(found, said)) is None:
        raise InputError(f"{flag} says {said}, but the log says {found}")
    return said, scale


def _is_unit(text: str, of_time: bool) -> bool:
    return (
        len(text) > 1 and (unit := unit_named(text)) is not None and is_time_unit(unit) == of_time
    )


def _unit_of(text: object) -> str | None:
    return unit_named(str(text))


def _split(cell: object, of_time: bool) -> tuple[object, str | None]:
    if not of_time and FRACTION.fullmatch(fold(str(cell))):
        return cell, INCH
    found = _SUFFIXED.fullmatch(str(cell).strip())
    if found and (unit := unit_named(found[2])) and is_time_unit(unit) == of_time:
        return found[1], unit
    return cell, None
