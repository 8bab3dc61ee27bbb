"""Logs whose times are the parts' ages, so that a part read just once still shows its wear.

An age here is the time since a part was new. A part's origin is a reading that is added at age 0.

A table of readings has the file's `row`, the `time`, the `slot`, the `value` that the gauge showed,
and the `level`. `track` numbers the parts, and `component` holds their ids if the log gives any.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.names import counts_from_new
from degrade_env.logs.reading.opening import Log
from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError

# Readings are taken to start at 0 if their intercept at age 0 is within this share of their mean.
# By judgement: a larger share would take a gauge's offset for wear.
_NEAR_ZERO = 0.2


def reading_when_new(
    log: Log, table: pd.DataFrame, hints: Hints, new: float | None
) -> float | None:
    """What every part read at time 0, or None if the times are not the parts' ages.

    `table` has the `log`'s readings after any corrections. `new` is a new part's reading, if the
    user gave it. The user may also say in `hints.since_new` whether times are ages. Otherwise they
    are if their column has a name such as "age" or "km since new", the parts have ids, and a new
    part's reading is known: it was given, or the readings rise from about 0.
    """
    # A reading may be negative, so this asks only for a finite number of a sane size.
    new = None if new is None else checks.number("new", new, minimum=-LARGEST)
    decreasing = hints.decreasing
    since_new = hints.since_new
    if since_new is None:
        # `understood["time"]` is the name of the column of times.
        is_named_as_age = counts_from_new(log.understood["time"]) and "component" in table
        if not is_named_as_age or log.readings.dated:
            return None
        since_new = new is not None or (not decreasing and _starts_at_zero(table))
    if not since_new:
        return None
    if log.readings.dated:
        raise InputError("--since-new needs times that are ages, and these are dates")
    if new is None and (decreasing or not _starts_at_zero(table)):
        raise InputError("--since-new needs the reading of a new part: give --new")
    return new or 0.0


def _starts_at_zero(table: pd.DataFrame) -> bool:
    """Whether the slots' least-squares lines of reading on time have a mean intercept near 0.

    Each slot is weighted by its number of readings.
    """
    if table["time"].nunique() < 2 or table["time"].min() < 0:
        return False
    slots = table.groupby("slot", observed=True)[["time", "value"]]
    means = slots.transform("mean")
    centred_time = table["time"] - means["time"]
    centred_value = table["value"] - means["value"]
    products = pd.DataFrame({"xy": centred_time * centred_value, "xx": centred_time**2})
    moments = products.groupby(table["slot"], observed=True)
    slope = moments["xy"].transform("sum") / moments["xx"].transform("sum")
    intercept = (means["value"] - slope * means["time"]).mean()
    return bool(np.abs(intercept) < _NEAR_ZERO * table["value"].mean())


def with_origins(readings: pd.DataFrame, level: float) -> pd.DataFrame:
    """The readings, and one at this `level` and the age 0 for each part that has none.

    The readings come sorted by part and time. An origin copies the rest from its part's first one.
    """
    negative_rows = readings["row"][readings["time"] < 0]
    if len(negative_rows):
        raise InputError(f"row {negative_rows.iloc[0]}: a time since new cannot be below 0")
    first = readings[~readings["track"].duplicated()]
    origins = first[first["time"] > 0].assign(time=0.0, level=level)
    # `entry` is a reading's place in the file, and detectors hold that order against the times. So
    # an origin goes at the file's oldest end, which is the top if the parts' earliest readings
    # stand above their latest, and else the bottom.
    entries = readings.groupby("track")["entry"]
    is_oldest_first = entries.first().sum() <= entries.last().sum()
    entry = -1 if is_oldest_first else len(readings)
    return pd.concat([origins.assign(entry=entry), readings])
