"""The units of a log: from command-line flags, its cells, a column of units, or its header.

`of_time` says whether a column holds times or readings. `conversion_factor(a, b)` is the
multiplier from unit a to unit b, or None if there is none. `unit_named` gives the standard name of
a unit from any spelling that we know, and otherwise None. A `Column` is a pandas Series of cells,
whose index is the file's row numbers.
"""

import re
from collections.abc import Set
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import Column, as_labels
from degrade_env.logs.reading.headers import unit_in_name
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.model.units import INCH, bare_factor, conversion_factor, is_time_unit, unit_named
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import FRACTION, casefolded, number_text

# A number and its unit, as in "5.6 mm" and "80%".
_SUFFIXED = re.compile(r"(?P<number>-?\d[\d.,' ]*?) ?(?P<suffix>32nds|[^\W\d_]+\.?|%)")
_DURATION = re.compile(
    r"(?:(?P<days>\d+) days?,? )?"
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
)
_THOUSANDS = ("k", "K")
_SECONDS_IN_A_DAY = 86_400
# Whether a column holds durations is judged from this many cells, for speed.
_SAMPLE_CELLS = 50


class Measured(NamedTuple):
    """A column with its units taken off.

    Attributes:
        cells: the cells without their units, still to be read as numbers.
        scales: the multiplier that takes each cell, or all alike, to `unit`.
        unit: the column's one unit, if it is known.
    """

    cells: Column
    scales: Floats | float
    unit: str | None


def unit_column(sheet: Sheet, taken: Set[int], of_time: bool) -> int | None:
    """The number of a column that holds nothing but the unit of each row's time, or reading.

    The columns in `taken` have another role already.
    """
    for column in sorted(set(range(len(sheet.header))) - taken):
        cells = sheet.cells[column]
        if _is_unit(str(cells.iloc[0]), of_time):
            distinct_texts = as_labels(cells).categories
            if all(_is_unit(text, of_time) for text in distinct_texts):
                return column
    return None


def measured(cells: Column, name: str, by_row: Column | None, of_time: bool) -> Measured:
    """A column in one unit: its header's, or else the commonest of its cells'.

    `name` is the header. `by_row` is the log's column of units, if it has one.
    """
    unit = unit_in_name(name, of_time)
    seconds = _seconds_elapsed(cells, unit) if of_time else None
    if seconds is not None:
        # Durations are given in the header's unit of time, or else in days.
        if not (unit and conversion_factor("seconds", unit)):
            unit = "days"
        return Measured(seconds, conversion_factor("seconds", unit) or 1.0, unit)
    cells, multiples, row_units = _split_cells(cells, of_time)
    if by_row is not None:
        # A unit in the cell itself goes before that in the column of units.
        listed = by_row.map(_unit_of)
        row_units = listed if row_units is None else row_units.where(row_units.notna(), listed)
    if row_units is None or row_units.isna().all():
        return Measured(cells, multiples, unit)
    # A cell such as 7/32 is in inches, even under the header "32nds". So where most cells are in
    # inches, they overrule the header.
    mostly_inches = (row_units.dropna() == INCH).mean() > 0.5 and row_units.notna().mean() > 0.5
    if unit is None or mostly_inches:
        unit = row_units.mode().iloc[0]
    return Measured(cells, multiples * _scales_to(unit, row_units), unit)


def _split_cells(cells: Column, of_time: bool) -> tuple[Column, Floats | float, "Column | None"]:
    """The cells' bare numbers, their multiples (1,000 for a time such as 12k), and any units."""
    # Only a column of text can have units in its cells.
    if cells.dtype.kind != "O":
        return cells, 1.0, None
    codes, texts = pd.factorize(cells, use_na_sentinel=False)
    # Without a letter, a slash or a percent sign, no cell has a unit. The e of 1e3 does not count.
    if not re.search(r"[^\W\d_eE]|[/%]", "".join(map(str, texts))):
        return cells, 1.0, None
    distinct_numbers, distinct_units = _without_units(texts.tolist(), of_time)
    numbers = pd.Series(np.array(distinct_numbers, object)[codes], cells.index)
    units = pd.Series(np.array(distinct_units, object)[codes], cells.index)
    if not of_time:
        return numbers, 1.0, units
    in_thousands = units.isin(_THOUSANDS)
    return numbers, np.where(in_thousands, 1e3, 1.0), units.mask(in_thousands)


def _scales_to(unit: str, row_units: Column) -> Floats:
    """What takes each row from its unit to this one. A row without a unit stays as it is."""
    scales = {}
    for row_unit in row_units.dropna().unique():
        scales[row_unit] = conversion_factor(row_unit, unit)
        if scales[row_unit] is None:
            row = row_units.index[row_units == row_unit][0]
            raise InputError(f"row {row} is in {row_unit}, and others are in {unit}")
    return row_units.map(scales).to_numpy(np.float64, na_value=1.0)


def agreed_unit(flag: str, given: str | None, in_log: str | None) -> tuple[str | None, float]:
    """The unit to work in, and the multiplier that takes the log's numbers to it.

    A unit that is `given` goes before the one `in_log`. `flag` names the option, for the error.
    """
    if given is None or in_log is None:
        return given or in_log, 1.0
    # A header such as "('000)" states a multiple and no unit. `bare_factor` is then that multiple.
    scale = bare_factor(in_log) or conversion_factor(in_log, given)
    if scale is None:
        raise InputError(f"{flag} says {given}, but the log says {in_log}")
    return given, scale


def _is_unit(text: str, of_time: bool) -> bool:
    # A single letter is more often a label.
    unit = unit_named(text) if len(text) > 1 else None
    return unit is not None and is_time_unit(unit) == of_time


def _unit_of(text: object) -> str | None:
    return unit_named(str(text))


def _without_units(cells: list[object], of_time: bool) -> tuple[list[object], list[str | None]]:
    """Each cell's number and its unit. A unit that we do not know counts if most cells have it.

    The cells are a column's distinct ones. A ruler's fraction, such as 7/32, is marked as inches
    and stays as text, to be read later.
    """
    matches = [_SUFFIXED.fullmatch(str(cell).strip()) for cell in cells]
    counts = pd.Series([match["suffix"] for match in matches if match], dtype=object).value_counts()
    accepted = set(counts.index[counts > len(cells) / 2])
    if of_time:
        accepted.update(_THOUSANDS)
    numbers = list(cells)
    units: list[str | None] = [None] * len(cells)
    for index, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        if not of_time and FRACTION.fullmatch(casefolded(str(cell))):
            units[index] = INCH
        elif match:
            known_unit = unit_named(match["suffix"])
            if (known_unit and is_time_unit(known_unit) == of_time) or match["suffix"] in accepted:
                numbers[index] = match["number"]
                units[index] = known_unit or match["suffix"]
    return numbers, units


def _seconds_elapsed(cells: Column, unit: str | None) -> "pd.Series[float] | None":
    """A column of durations, such as 100:30 or "4 days 04:30:00"; None if it is not one."""
    # The kind "m" is NumPy's timedelta.
    if cells.dtype.kind == "m":
        return pd.to_timedelta(cells).dt.total_seconds()
    sample = [number_text(cell).strip() for cell in cells.iloc[:_SAMPLE_CELLS]]
    if sum(bool(_DURATION.fullmatch(text)) for text in sample) <= len(sample) / 2:
        return None
    fields = cells.astype(str).str.strip().str.extract(f"^{_DURATION.pattern}$").astype(float)
    whole_days = fields["days"].fillna(0)
    seconds = whole_days * _SECONDS_IN_A_DAY + fields["hours"] * 3_600 + fields["minutes"] * 60
    if unit in ("minutes", "seconds") and fields["seconds"].isna().all():
        # Under such a header, 12:30 is minutes and seconds.
        return seconds / 60
    # Without a unit, values that all stay under 24:00 may be times of day, and not durations.
    is_elapsed = unit or seconds.max() >= _SECONDS_IN_A_DAY
    return seconds + fields["seconds"].fillna(0) if is_elapsed else None
