"""The units of a log: from its flags, its cells, a column of units, or its header."""

import re
from collections.abc import Set
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import Column, as_labels
from degrade_env.logs.reading.headers import unit_in_name
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.model.units import INCH, bare_factor, factor, is_time_unit, unit_named
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import FRACTION, fold, number_text

_SUFFIXED = re.compile(r"(-?\d[\d.,' ]*?) ?(32nds|[^\W\d_]+\.?|%)")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_THOUSANDS = ("k", "K")


class Measured(NamedTuple):
    """Cells without their units, and what takes each to the column's one `unit`."""

    cells: Column
    scales: Floats | float
    unit: str | None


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
    unit = unit_in_name(name, of_time)
    if of_time and (seconds := _seconds_elapsed(cells, unit)) is not None:
        unit = unit if unit and factor("seconds", unit) else "days"
        return Measured(seconds, factor("seconds", unit) or 1.0, unit)
    own = None if by_row is None else by_row.map(_unit_of)
    multiples: Floats | float = 1.0
    if cells.dtype.kind == "O":
        codes, texts = pd.factorize(cells, use_na_sentinel=False)
        if re.search(r"[^\W\d_eE]|[/%]", "".join(map(str, texts))):
            bare, units = _without_units(texts.tolist(), of_time)
            found = pd.Series(np.array(units, object)[codes], cells.index)
            multiples = np.where(found.isin(_THOUSANDS), 1e3, 1.0) if of_time else 1.0
            found = found.mask(found.isin(_THOUSANDS) & of_time)
            own = found if own is None else found.where(found.notna(), own)
            cells = pd.Series(np.array(bare, object)[codes], cells.index)
    if own is None or own.isna().all():
        return Measured(cells, multiples, unit)
    # Fractions under the header "32nds" have always been read as inches.
    if unit is None or (own.dropna() == INCH).mean() > 0.5 < own.notna().mean():
        unit = own.mode().iloc[0]
    scales = {each: factor(each, unit) for each in own.dropna().unique()}
    for each in (each for each, scale in scales.items() if scale is None):
        raise InputError(f"row {own.index[own == each][0]} is in {each}, and others are in {unit}")
    return Measured(cells, multiples * own.map(scales).to_numpy(np.float64, na_value=1.0), unit)


def agreed_unit(flag: str, said: str | None, found: str | None) -> tuple[str | None, float]:
    """The log's unit, and what takes its numbers there. A flag wins, by conversion."""
    if said is None or found is None:
        return said or found, 1.0
    if (scale := bare_factor(found) or factor(found, said)) is None:
        raise InputError(f"{flag} says {said}, but the log says {found}")
    return said, scale


def _is_unit(text: str, of_time: bool) -> bool:
    return (
        len(text) > 1 and (unit := unit_named(text)) is not None and is_time_unit(unit) == of_time
    )


def _unit_of(text: object) -> str | None:
    return unit_named(str(text))


def _without_units(cells: list[object], of_time: bool) -> tuple[list[object], list[str | None]]:
    """Each cell's number and its unit. One that we do not know counts if most cells have it."""
    found = [_SUFFIXED.fullmatch(str(cell).strip()) for cell in cells]
    suffixes = pd.Series([each[2] for each in found if each], dtype=object).value_counts()
    usual = set(suffixes.index[suffixes > len(cells) / 2]) | set(_THOUSANDS if of_time else ())
    bare = list(cells)
    units = list[str | None]([None] * len(cells))
    for index, (cell, split) in enumerate(zip(cells, found, strict=True)):
        unit = split and unit_named(split[2])
        if not of_time and FRACTION.fullmatch(fold(str(cell))):
            units[index] = INCH
        elif split and ((unit and is_time_unit(unit) == of_time) or split[2] in usual):
            bare[index], units[index] = split[1], unit or split[2]
    return bare, units


def _seconds_elapsed(cells: Column, unit: str | None) -> "pd.Series[float] | None":
    """A column of durations, such as 100:30 or "4 days 04:30:00"; None if it is not one."""
    if cells.dtype.kind == "m":
        return pd.to_timedelta(cells).dt.total_seconds()
    sample = [number_text(cell).strip() for cell in cells.iloc[:50]]
    if sum(bool(_DURATION.fullmatch(text)) for text in sample) <= len(sample) / 2:
        return None
    fields = cells.astype(str).str.strip().str.extract(f"^{_DURATION.pattern}$").astype(float)
    seconds = fields[0].fillna(0) * 86_400 + fields[1] * 3_600 + fields[2] * 60
    if unit in ("minutes", "seconds") and fields[3].isna().all():
        return seconds / 60
    # Without a unit, times that stay under a day may be those of the day.
    is_elapsed = unit or seconds.max() >= 86_400
    return seconds + fields[3].fillna(0) if is_elapsed else None
