"""What the user asks of a forecast, in the log's terms: the limits, and the time to come.

The arguments `worn_out`, `new` and `at` are the user's own, and may be text with a unit, as "3mm".
Limits are readings as the log gives them, and not levels: they keep their sign if readings fall.
`log.table` has a row for each reading. Any dates in it are in days since 1970.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.prepared import Prepared
from degrade_env.model.units import as_measure, in_unit
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import match_name

# A marker to give as `at`. It stands for a quarter of the log's length after the log's end.
# A report looks ahead to then if the user has given no limit.
LATER = object()
_SECONDS_A_DAY = 86_400

WornOut = float | str | Sequence[float | str] | Mapping[str | None, float | str]


class Limits(NamedTuple):
    """The readings at which parts are worn out: the usual one, and any of particular slots."""

    usual: float | None
    by_slot: dict[str, float]

    def of(self, slots: "pd.Series[Any]") -> "pd.Series[float]":
        limits = [self.by_slot.get(str(slot), self.usual) for slot in slots]
        if None in limits:
            raise InputError(
                f"{slots.iloc[limits.index(None)]} has no limit. Give one without a name too, as "
                "in --worn-out 3 --worn-out LF=4"
            )
        return pd.Series(limits, slots.index, np.float64)


class Moment(NamedTuple):
    """A date in days since 1970, or else a time on the log's own clock."""

    value: float
    is_date: bool


def limits_of(worn_out: WornOut, new: Any, log: Prepared) -> Limits:
    """The limits, given as one reading, as a list such as [3, "LF=4"], or as {None: 3, "LF": 4}.

    Both examples give the slot LF the limit 4, and every other slot 3. `new` is a new part's
    reading, or None. It serves only to check the limits.
    """
    if isinstance(worn_out, Mapping):
        entries = dict(worn_out)
    else:
        listed = worn_out if isinstance(worn_out, list | tuple) else [worn_out]
        entries = dict(map(_slot_and_limit, listed))
    if not entries:
        raise InputError("worn_out needs at least one reading")
    slots = list(map(str, log.table["slot"].cat.categories))
    limits = {}
    for name, limit in entries.items():
        # `extent` is the range of the readings, which are `decreasing` if they fall with wear.
        # `check` refuses a limit that does not suit them, and `limit` converts it to their unit.
        log.extent.check(new, limit, log.hints.decreasing)
        slot = None if name is None else match_name("slot in worn_out", name, slots)
        limits[slot] = log.extent.limit("worn_out", limit)
    usual = limits.pop(None, None)
    return Limits(usual, {str(slot): limit for slot, limit in limits.items()})


def _slot_and_limit(entry: Any) -> tuple[str | None, Any]:
    if isinstance(entry, str) and "=" in entry:
        name, _, limit = entry.rpartition("=")
        return name.strip(), limit
    return None, entry


def moment_of(at: Any, log: Prepared, in_days: bool) -> Moment:
    """The moment that `at` names. It must be a date if the forecast is given `in_days`.

    That is so if the log's times are dates, and as a rule if it has dates beside an odometer.
    """
    if at is LATER:
        # In a `dated` log the times are dates. Any other may have dates beside its odometer.
        times = log.table["date" if in_days and not log.dated else "time"]
        return Moment(float(times.max() + np.ptp(times.dropna()) / 4), is_date=in_days)
    if in_days or "date" in log.table:
        date = _days_since_1970(at)
        if date is not None:
            return Moment(date, is_date=True)
    if in_days:
        raise InputError(f"the log's times are dates, so give --at as in 2030-12-31, not {at!r}")
    try:
        # A measure is a float that remembers the unit it was typed with, for `in_unit` to convert.
        number = as_measure(at) if isinstance(at, str) else float(at)
    except (TypeError, ValueError):
        raise InputError(f"the log's times are numbers, so --at must be one, not {at!r}") from None
    return Moment(in_unit("at", number, log.units.time), is_date=False)


def _days_since_1970(at: Any) -> float | None:
    """The day of an ISO date, or None for anything else."""
    # Without a hyphen after any sign, a number such as 2030 would pass for a year.
    if "-" not in str(at)[1:]:
        return None
    try:
        moment = pd.to_datetime(str(at), format="ISO8601", utc=True)
        return float(moment.timestamp() / _SECONDS_A_DAY)
    except ValueError:
        return None
