"""Logs with two clocks: an odometer, by which parts wear, and a date, by which people plan."""

from typing import NamedTuple

import pandas as pd

from degrade_env.logs.reading.cells import ANY_NOTATION, as_times
from degrade_env.logs.reading.columns import SAMPLE_ROWS, is_numeric
from degrade_env.logs.reading.names import is_distance_name, role_of, words_of
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support.checks import InputError

_DISTANCE_UNITS = frozenset({"km", "kilometers", "kilometres", "miles"})


class Clocks(NamedTuple):
    """The positions, in the sheet's header, of the odometer's column and of the date's."""

    odometer: int
    date: int


def two_clocks(sheet: Sheet) -> Clocks | None:
    """The odometer and the date, if the columns that are named as times are just these two."""
    times = [column for column, name in enumerate(sheet.header) if role_of(name) == "time"]
    if len(times) != 2:
        return None
    # Either of the two may be the odometer.
    for odometer, date in (times, times[::-1]):
        name = sheet.header[odometer]
        is_distance = is_distance_name(name) or _DISTANCE_UNITS.intersection(words_of(name))
        if is_distance and is_numeric(sheet, odometer) and _holds_dates(sheet.cells[date]):
            return Clocks(odometer, date)
    return None


def _holds_dates(cells: "pd.Series[str]") -> bool:
    try:
        _, dated = as_times(cells.iloc[:SAMPLE_ROWS], ANY_NOTATION)
    except InputError:
        # Only dates raise this, as when day and month could be swapped. The error reaches the user
        # later, when the column is read in full.
        return True
    return dated
