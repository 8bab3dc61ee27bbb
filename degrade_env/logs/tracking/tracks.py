"""Readings in the order of the parts that they follow, and the steps from one to the next.

A table of readings has the file's `row`, a `time`, a `slot` and a `value` as typed. It may also
have a `vehicle`, a `component`, which is a part's id, and a `date` beside an odometer's time.

A step leads from one reading of a part to its next. A *gauge step* is another thing: the gauge's
resolution, to which it rounds.
"""

import numpy as np
import pandas as pd

from degrade_env.support.arrays import Flags

# The thresholds are round numbers, set by judgement.

# Readings are taken as rounded if this share of the differences between neighbouring values are
# whole gauge steps. The rest may be typing errors.
_ROUNDED_SHARE = 0.9
# A slot wears if its rises outnumber its falls by this many standard deviations of a sign test.
_TREND_DEVIATIONS = 2.2
# If ids change vehicle at more than this share of their readings, one id is taken to name a
# different part in each vehicle.
_MOST_TRANSFERS = 1 / 3
# The ranges of one part's levels in its vehicles add up to at most its whole range. Noise is
# allowed to make the sum this many times as much.
_MOST_OVERLAP = 1.2
# The greatest wear in an idle slot is less than the greatest in the whole log, divided by this.
_IDLE_TIMES_LESS = 3
# So many powers of ten are tried as the gauge step, from the least difference's first digit down.
_DECIMAL_STEPS = 4

# Allowances for floating-point error: in two equal readings, as a share of the largest reading;
# in the logarithm of a power of ten; and in a whole number of gauge steps.
_EQUAL_TOLERANCE = 1e-12
_LOG_TOLERANCE = 1e-6
_MULTIPLE_TOLERANCE = 1e-4


def as_tracks(table: pd.DataFrame, decreasing: bool, dated: bool) -> pd.DataFrame:
    """The readings, each with its part's `track` and a `level` that rises with wear.

    `decreasing` says that the values fall with wear, as a tread's depth does.

    `entry` keeps their order in the file. The increment that ends at a reading may later be marked
    as `cut`, which leaves it out, or as a `recovery`, in which the part got better. `stint` is a
    sort key for the vehicles that one part was in: the highest level that it reached in each. If
    the times are dates (`dated`) they give that order themselves, and `stint` is 0.
    """
    readings = table.assign(
        vehicle=table["vehicle"].cat.codes if "vehicle" in table else 0,
        level=-table["value"] if decreasing else table["value"],
        entry=np.arange(len(table)),
        cut=False,
        recovery=False,
    )
    readings["track"] = readings.groupby(_identity(readings), observed=True).ngroup()
    # Two vehicles' odometers say nothing of which had a part first, but its wear does.
    in_vehicle = readings.groupby(["track", "vehicle"])["level"]
    readings["stint"] = 0.0 if dated else in_vehicle.transform("max")
    return in_order(readings)


def in_order(readings: pd.DataFrame) -> pd.DataFrame:
    order = np.lexsort([readings[key] for key in ("entry", "time", "stint", "track")])
    return readings.take(order).reset_index(drop=True)


def gauge_step(values: "pd.Series[float]") -> float:
    """The resolution that the readings are rounded to, or 0 if they show none."""
    distinct = np.unique(values)
    differences = np.diff(distinct)
    differences = differences[differences > _EQUAL_TOLERANCE * np.abs(distinct).max()]
    if len(differences) < 2:
        return 0.0
    # Few readings may never differ by just one gauge step, so finer ones are tried too.
    power_of_ten = 10.0 ** np.floor(np.log10(differences.min()) + _LOG_TOLERANCE)
    decimal_steps = [power_of_ten / 10**finer for finer in range(_DECIMAL_STEPS)]
    for step in (differences.min(), *decimal_steps):
        multiples = differences / step
        is_multiple = np.abs(multiples - np.round(multiples)) < _MULTIPLE_TOLERANCE
        if is_multiple.mean() >= _ROUNDED_SHARE:
            return float(step)
    return 0.0


def steps_of(readings: pd.DataFrame) -> pd.DataFrame:
    """Each reading that follows another of its track, with what changed, under the same index.

    `since` is the earlier reading's time, and `worn` how far it was above its track's least level.
    The readings must be `in_order`.
    """
    earlier = readings[["row", "time", "level", "slot", "vehicle", "track"]].shift()
    least = readings.groupby("track")["level"].transform("min")
    return readings.assign(
        duration=readings["time"] - earlier["time"],
        wear=readings["level"] - earlier["level"],
        since=earlier["time"],
        since_row=earlier["row"],
        came_from=earlier["slot"],
        reallocated=readings["slot"] != earlier["slot"],
        changed_vehicle=readings["vehicle"] != earlier["vehicle"],
        worn=earlier["level"] - least,
    )[readings["track"] == earlier["track"]]


def starts_a_path(steps: pd.DataFrame) -> Flags:
    """Whether each step has none directly before it."""
    # A step has the index of its later reading, so the steps of a path have consecutive indices.
    return ~steps.index.isin(steps.index + 1)


def ends_a_path(steps: pd.DataFrame) -> Flags:
    """Whether each step has none directly after it."""
    return ~steps.index.isin(steps.index - 1)


def visit_numbers(steps: pd.DataFrame) -> "pd.Series[int]":
    """A number for the visit at which each step ends, shared by a vehicle's parts."""
    return steps.groupby(["vehicle", "time"]).ngroup()


def in_idle_slot(steps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each step's slot shows no wear, as a spare's: no rising trend, and a small range."""
    wear = steps["wear"]
    slot = steps["slot"]
    signs = ((wear > 0).astype(float) - (wear < 0)).groupby(slot, observed=True)
    # The sum of n signs has a standard deviation of √n, or less if some steps show no change.
    has_no_trend = signs.transform("sum") < _TREND_DEVIATIONS * np.sqrt(signs.transform("size"))
    most_worn = steps["worn"].groupby(slot, observed=True).transform("max")
    return pd.Series(has_no_trend & (most_worn < most_worn.max() / _IDLE_TIMES_LESS))


def _identity(readings: pd.DataFrame) -> list[str]:
    """The columns that tell one part from another."""
    if "component" not in readings:
        return ["vehicle", "slot"]
    # Dates put readings in order across vehicles, which odometers cannot.
    clock = "date" if "date" in readings else "time"
    ordered = readings.sort_values(["component", clock])
    same_part = ordered["component"] == ordered["component"].shift()
    changes_vehicle = (ordered["vehicle"].diff() != 0)[same_part]
    # A date alone may be the day of a transfer, and two odometers may agree by chance.
    at_once = ((ordered["time"].diff() == 0) & (ordered[clock].diff() == 0))[same_part]
    # An id that is in two vehicles at once, or keeps changing vehicle, such as "tire 1", names a
    # different part in each vehicle.
    is_reused = (changes_vehicle & at_once).any() or changes_vehicle.mean() > _MOST_TRANSFERS
    return ["vehicle", "component"] if is_reused or _ids_repeat_wear(readings) else ["component"]


def _ids_repeat_wear(readings: pd.DataFrame) -> bool:
    """Whether most ids go through the same wear in several vehicles, as no one part can."""
    if readings["vehicle"].nunique() == 1:
        return False
    stints = readings.groupby(["component", "vehicle"], observed=True)["level"].agg(["min", "max"])
    by_id = stints.assign(worn=stints["max"] - stints["min"]).groupby(level=0, observed=True)
    whole_range = by_id["max"].max() - by_id["min"].min()
    overlaps = by_id["worn"].sum() > _MOST_OVERLAP * whole_range
    return bool(overlaps.mean() > 0.5)
