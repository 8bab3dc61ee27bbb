"""Several readings of one part at one time. Their mean counts, and their scatter is the gauge's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.support.checks import InputError

# Readings of one part differ by at most this share of the range of the log's.
_MOST_APART = 1 / 4
# Two parts under one name keep their difference from visit to visit. Errors do not.
_PERSISTENT = 0.6
_SURE = 3.0
# With fewer degrees of freedom the scatter is too rough to stand in for an estimate.
_LEAST_FREEDOM = 5


class Averaged(NamedTuple):
    """One reading for each part and time.

    Attributes:
        repeats: how many readings a mean typically has.
        reading_error: the standard deviation of a mean, if the repeats tell it.
        said: what was done, for `understood`.
    """

    readings: pd.DataFrame
    skipped: list[Skipped]
    repeats: float = 1.0
    reading_error: float | None = None
    said: str | None = None


def averaged(readings: pd.DataFrame, gauge_step: float) -> Averaged:
    is_repeat = readings.duplicated(["track", "time"])
    if not is_repeat.any():
        return Averaged(readings, [])
    visit = (~is_repeat).cumsum()
    if "date" in readings:
        # A parked vehicle is read again at the same distance, and was last read then.
        readings = readings.assign(date=readings["date"].groupby(visit).transform("max"))
    values = readings["value"].groupby(visit)
    spread = values.transform("max") - values.transform("min")
    error = readings["value"] - values.transform("mean")
    is_far = spread > max(_MOST_APART * np.ptp(readings["value"]), 2.001 * gauge_step)
    is_far |= readings["slot"].groupby(visit).transform("nunique") > 1
    if is_far.any():
        raise _two_parts(readings[visit == visit[is_far].iloc[0]])
    if not spread.any():
        kept = readings[~is_repeat].reset_index(drop=True)
        return Averaged(kept, skipped("repeats another row", readings["row"][is_repeat]))
    if _persists(error[~is_repeat & (spread > 0)], readings["track"]):
        raise _two_parts(readings[visit == visit.iloc[int(spread.argmax())]])

    means = readings[["value", "level"]].groupby(visit).transform("mean")
    kept = readings.assign(value=means["value"], level=means["level"])[~is_repeat]
    freedom = int(is_repeat.sum())
    counts = values.size()
    deviation = float(np.sqrt((error**2).sum() / freedom))
    of_mean = deviation * float(np.sqrt((1 / counts).mean()))
    said = f"{int((counts > 1).sum()):,} averaged. One reading scatters by {deviation:.2g}"
    return Averaged(
        kept.reset_index(drop=True),
        skipped("averaged with another reading of its part and time", readings["row"][is_repeat]),
        float(counts.median()),
        of_mean if freedom >= _LEAST_FREEDOM else None,
        said,
    )


def _persists(errors: "pd.Series[float]", tracks: "pd.Series[int]") -> bool:
    """Whether the first reading of each visit errs as that of the visit before did."""
    earlier = errors.groupby(tracks[errors.index]).shift().dropna()
    later = errors[earlier.index]
    likeness = (earlier * later).sum() / (np.sqrt((earlier**2).sum() * (later**2).sum()) + 1e-300)
    return bool(likeness > max(_PERSISTENT, _SURE / np.sqrt(len(earlier) + 1e-9)))


def _two_parts(visit: pd.DataFrame) -> InputError:
    first = visit.iloc[0]
    differs = (visit["value"] - first["value"]).abs() + (visit["slot"] != first["slot"])
    second = visit.loc[differs.idxmax()]
    what = repr(first["slot"])
    remedy = "tell them apart with a column for --component"
    if "component" in visit:
        what = f"component {first['component']!r}"
        remedy = "give each part an id of its own"
    which = "one" if first["slot"] == second["slot"] else "that of the slot it was moved to"
    return InputError(
        f"rows {first['row']} and {second['row']} give two different readings of {what} for one "
        f"time ({first['value']:g} in {first['slot']!r}, {second['value']:g} in "
        f"{second['slot']!r}), and no error of the gauge explains that. Delete {which}. If a new "
        f"part was fitted, or they are different parts, {remedy} or --vehicle"
    )
