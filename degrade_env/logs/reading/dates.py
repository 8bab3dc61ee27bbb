"""Dates as people and their programs write them, as days since 1970.

Zones are rewritten as offsets, dates such as 03/04/24 as ISO 8601, and pandas then parses them all.
A time without a zone is taken as UTC. `day_first` is the user's word on whether 03/04/24 is in
April, and also says that the year comes last. If it is None, the order is inferred from the column.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError

# As in "03/04/24 10:30". Its groups are the fields of _NumericDate.
_THREE_NUMBERS = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})\b,?(.*)")
# A date has a year. Without this, pandas would take "12:30" or "May" for one of today's.
# The alternatives match four digits as in "2024-01" or "May 2024", and two as in "5-Jan-24".
_HAS_A_YEAR = r"\d{4}.?\w|\w.{1,2}\d{4}|\d.[A-Za-z]{3}.\d\d"
# As in "GMT+0100 (CET)" and "UTC-5".
_OFFSET = re.compile(
    r" ?(?:GMT|UTC) ?(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?( \(.*\))?"
)
# A name such as EST after a digit, AM or PM. It ends the text, or only the year follows it.
_ZONE = re.compile(r"(?<=[\dMm]) ([A-Z]{1,4}T|UTC|MSK|MES?Z)\b(?=$| \d{4}$)")
# Hours ahead of Greenwich. A name with two meanings, such as CST, is taken as the zone that also
# has a summer time.
_HOURS_AHEAD = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AWST": 8, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4},
    **{"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10},
    **{"AKST": -9, "AKDT": -8},
}
# The order of a date's fields is judged by how many days the column crosses when read so. The year
# is last if that crosses _YEAR_LAST_SHORTER times fewer days. In a column that is in no order, it
# is first if that crosses _YEAR_FIRST_SHORTER times fewer. By judgement: lower values guess wrongly
# more often, and higher ones ask the user more often.
_YEAR_LAST_SHORTER = 2
_YEAR_FIRST_SHORTER = 3
# A function from a text's position to its row and its words, for a message.
Locate = Callable[[int], str]


class _NumericDate(NamedTuple):
    """A date such as 03/04/24, in which any order of day, month and year may be meant.

    `first`, `second` and `third` are its numbers as written, and `mark` is what separates them.
    `time_of_day` is whatever follows them, which may be nothing.
    """

    first: str
    mark: str
    second: str
    third: str
    time_of_day: str


def days_since_1970(moments: Any) -> Floats:
    return np.array((moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), np.float64)


def read_dates(texts: list[str], codes: Integers, rows: pd.Index, day_first: bool | None) -> Floats:
    """The days of a column, with NaN where a cell is no date.

    `texts` are its distinct cells in the order of their first appearance, so the column is
    `texts[codes]`. `rows` are the cells' row numbers, for messages.
    """

    def locate(index: int) -> str:
        return f"row {rows[codes == index][0]}: {texts[index]}"

    spelt = _as_iso(_with_offsets(texts, locate), locate, day_first)
    return np.asarray(_days(spelt)[codes])


def _days(texts: list[str]) -> Floats:
    spelt = pd.Series(texts, dtype=object)
    spelt = spelt.where(spelt.str.contains(_HAS_A_YEAR))
    days = days_since_1970(pd.to_datetime(spelt, format="ISO8601", errors="coerce", utc=True))
    rest = np.isnan(days) & spelt.notna().to_numpy()
    # What is not ISO 8601 goes to pandas' general parser, one text at a time.
    days[rest] = [_any_date(text) for text in spelt[rest]]
    return days


def _any_date(text: str) -> float:
    try:
        return float(pd.Timestamp(text).timestamp() / 86_400)
    except (ValueError, OverflowError, NotImplementedError):
        return np.nan


def _with_offsets(texts: list[str], locate: Locate) -> list[str]:
    """The texts with their time zones as plain offsets, such as +0100.

    Left to itself, pandas' parser, dateutil, reverses the sign of GMT+1 and ignores an EST.
    """
    if not re.search("[A-Z]{3}", "".join(texts)):
        return texts
    texts = [_OFFSET.sub(_plain_offset, text) for text in texts]
    zones = {}
    for index, text in enumerate(texts):
        match = _ZONE.search(text)
        # Without a time of day, capitals such as OCT are not a zone.
        if match and ":" in text:
            zones[index] = match[1]
    is_one_zone = len(set(zones.values())) == 1
    for index, zone in zones.items():
        # If all are in one unknown zone, the times between them are right whatever its offset.
        if zone not in _HOURS_AHEAD and not is_one_zone:
            raise InputError(f"{locate(index)} is in a zone that we do not know. Write it as +0530")
        texts[index] = _ZONE.sub(f" {_HOURS_AHEAD.get(zone, 0):+03d}00", texts[index])
    return texts


def _plain_offset(offset: re.Match[str]) -> str:
    return f" {offset['sign']}{offset['hours']:0>2}{offset['minutes'] or '00'}"


def _as_iso(texts: list[str], locate: Locate, day_first: bool | None) -> list[str]:
    """Rewrite dates such as 03/04/24, once the order of day, month and year is clear."""
    dates = {}
    for index, text in enumerate(texts):
        if match := _THREE_NUMBERS.fullmatch(text):
            dates[index] = _NumericDate(*match.groups())
    spelt = list(texts)
    if day_first is None and _has_year_first(dates, locate):
        for index, date in dates.items():
            spelt[index] = _iso(date.first, date.second, date.third) + date.time_of_day
        return spelt
    if day_first is None:
        day_first = _has_day_first(dates, locate)
    for index, date in dates.items():
        day, month = (date.first, date.second) if day_first else (date.second, date.first)
        if int(month) > 12:
            raise InputError(
                f"{locate(index)} has no month {month}. Check the order of day and month"
            )
        spelt[index] = _iso(date.third, month, day) + date.time_of_day
    return spelt


def _iso(year: str, month: str, day: str) -> str:
    if len(year) == 2:
        # The pivot is that of Python's strptime.
        year = ("20" if int(year) < 69 else "19") + year
    return f"{year}-{month:0>2}-{day:0>2}"


def _has_year_first(dates: dict[int, _NumericDate], locate: Locate) -> bool:
    """Whether 24-01-05 is in 2024.

    A wrong order of the fields makes the dates leap about from row to row. So the right one is that
    in which they cross the fewest days, or only rise or only fall.
    """
    if not dates or any(len(date.first) != 2 or len(date.third) != 2 for date in dates.values()):
        return False
    fields = [(date.first, date.second, date.third) for date in dates.values()]
    year_first = _days([_iso(first, second, third) for first, second, third in fields])
    # If only the last number ever changes, it is taken for the year of yearly visits.
    is_yearly = len({(first, second) for first, second, _ in fields}) == 1
    if np.isnan(year_first).any() or is_yearly:
        return False
    day_first = _days([_iso(third, second, first) for first, second, third in fields])
    month_first = _days([_iso(third, first, second) for first, second, third in fields])
    rivals = [days for days in (day_first, month_first) if not np.isnan(days).any()]
    if not rivals:
        return True
    # The rival is the better of the orders that have the year last and give valid dates.
    rival = min(rivals, key=_days_crossed)
    if _days_crossed(rival) < _days_crossed(year_first) / _YEAR_LAST_SHORTER:
        return False
    if _is_monotone(year_first) != _is_monotone(rival):
        return _is_monotone(year_first)
    is_far_shorter = _days_crossed(year_first) < _days_crossed(rival) / _YEAR_FIRST_SHORTER
    if not _is_monotone(rival) and is_far_shorter:
        return True
    raise InputError(
        f"{locate(next(iter(dates)))} may have the year first or last. Write the years with four "
        "digits, or if they come last give --day-first or --month-first"
    )


def _days_crossed(days: Floats) -> float:
    """The days that are crossed, forward and back, in going down the column."""
    return float(np.abs(np.diff(days)).sum())


def _is_monotone(days: Floats) -> bool:
    """Whether the dates only rise, or only fall."""
    return bool(_days_crossed(days) <= np.ptp(days))


def _has_day_first(dates: dict[int, _NumericDate], locate: Locate) -> bool:
    # These are the dates that prove each order. No month is over 12, and nobody writes the month
    # first with dots.
    by_day = [
        index
        for index, date in dates.items()
        if int(date.first) > 12 or (date.mark == "." and int(date.second) <= 12)
    ]
    by_month = [index for index, date in dates.items() if int(date.second) > 12]
    if by_day and by_month:
        raise InputError(
            f"{locate(by_day[0])} has the day first, and {locate(by_month[0])} the month. "
            "Write the dates one way, best as 2024-12-31"
        )
    # A date such as 04/04/24 is the same either way.
    unclear = [index for index, date in dates.items() if int(date.first) != int(date.second)]
    if unclear and not by_day and not by_month:
        raise InputError(
            f"{locate(unclear[0])} may have the day or the month first. "
            "Give --day-first or --month-first"
        )
    return bool(by_day)
