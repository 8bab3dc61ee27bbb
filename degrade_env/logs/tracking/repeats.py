"""Several readings of one part at one time. Their mean counts, and their scatter is the gauge's.

The reading error is the pooled standard deviation within visits. Readings that lie too far apart,
or whose differences are autocorrelated from visit to visit, are of two parts, and are refused.

Readings come sorted by `track`, which numbers the parts, and by `time`. Each has its `row` in the
file, its `vehicle` and `slot`, its `value` as typed, and its `level`. It may have a `component`,
the user's id of the part, and a `date`, if the time is a distance and the log has a calendar too.

A visit here is all the readings of one part at one time, and its *repeats* are those after the
first.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.support.checks import InputError

# The thresholds are round numbers, set by judgement. Looser ones would average two parts into one,
# and stricter ones refuse the repeats of a poor gauge.

# The values at one visit may differ by at most this share of the range of all the log's values.
_MOST_APART = 1 / 4
# They may always differ by two steps of the gauge, with a margin for rounding.
_GAUGE_STEPS_APART = 2.001
# Two parts under one name keep their difference from visit to visit, and errors do not. A
# difference counts as kept if its lag-1 autocorrelation exceeds both _LEAST_CORRELATION and
# _CORRELATION_STANDARD_ERRORS / √n. Over n pairs of pure errors, 1 / √n is its standard error.
_LEAST_CORRELATION = 0.6
_CORRELATION_STANDARD_ERRORS = 3.0
# With fewer degrees of freedom the scatter is too rough to be reported as the reading error.
_LEAST_DOF = 5


class Averaged(NamedTuple):
    """One reading for each part and time.

    Attributes:
        readings: the first of each visit, with the visit's mean as its value and level.
        skipped: the file's rows of the repeats, with the reason to tell the user.
        repeats: the median number of readings at a visit, counting the first.
        reading_error: the standard deviation of a mean, if the repeats tell it.
        summary: what was done, in words for the user.
    """

    readings: pd.DataFrame
    skipped: list[Skipped]
    repeats: float = 1.0
    reading_error: float | None = None
    summary: str | None = None


def averaged(readings: pd.DataFrame, gauge_step: float) -> Averaged:
    """The readings, with those of each visit replaced by their mean.

    `gauge_step` is what the values are rounded to, or 0.
    """
    # A part that changed vehicle may have been read at the same distance on two odometers.
    is_repeat = readings.duplicated(["track", "vehicle", "time"])
    if not is_repeat.any():
        return Averaged(readings, [])
    visit = (~is_repeat).cumsum()
    if "date" in readings:
        # A parked vehicle may be read on several dates at one distance. The latest date counts.
        readings = readings.assign(date=readings["date"].groupby(visit).transform("max"))
    values = readings["value"].groupby(visit)
    value_range = values.transform("max") - values.transform("min")
    deviation = readings["value"] - values.transform("mean")
    widest_range = max(_MOST_APART * np.ptp(readings["value"]), _GAUGE_STEPS_APART * gauge_step)
    is_two_parts = value_range > widest_range
    # One part cannot be in two slots at once.
    is_two_parts |= readings["slot"].groupby(visit).transform("nunique") > 1
    if is_two_parts.any():
        raise _two_parts(readings[visit == visit[is_two_parts].iloc[0]])
    # Exact copies are duplicated rows, and tell nothing about the gauge.
    if not value_range.any():
        kept = readings[~is_repeat].reset_index(drop=True)
        return Averaged(kept, skipped("repeats another row", readings["row"][is_repeat]))
    if _persists(deviation[~is_repeat & (value_range > 0)], readings["track"]):
        raise _two_parts(readings[visit == visit.iloc[int(value_range.argmax())]])

    means = readings[["value", "level"]].groupby(visit).transform("mean")
    kept = readings.assign(value=means["value"], level=means["level"])[~is_repeat]
    # Each visit spends one degree of freedom on its mean, which leaves one for each repeat.
    dof = int(is_repeat.sum())
    counts = values.size()
    pooled_sd = float(np.sqrt((deviation**2).sum() / dof))
    # A mean of n readings has the variance pooled_sd² / n, which is averaged over the visits.
    error_of_a_mean = pooled_sd * float(np.sqrt((1 / counts).mean()))
    reason = "averaged with another reading of its part and time"
    return Averaged(
        readings=kept.reset_index(drop=True),
        skipped=skipped(reason, readings["row"][is_repeat]),
        repeats=float(counts.median()),
        reading_error=error_of_a_mean if dof >= _LEAST_DOF else None,
        summary=f"{int((counts > 1).sum()):,} averaged. One reading scatters by {pooled_sd:.2g}",
    )


def _persists(deviations: "pd.Series[float]", tracks: "pd.Series[int]") -> bool:
    """Whether the deviations are autocorrelated along the tracks, which are pooled.

    There is one for each visit whose values differ: its first value less its mean. Two parts that
    are always listed in the same order would give much the same one each time.
    """
    earlier = deviations.groupby(tracks[deviations.index]).shift().dropna()
    later = deviations[earlier.index]
    norms = np.sqrt((earlier**2).sum() * (later**2).sum())
    # The tiny terms keep a log with no pairs from dividing by 0.
    autocorrelation = (earlier * later).sum() / (norms + 1e-300)
    by_chance = _CORRELATION_STANDARD_ERRORS / np.sqrt(len(earlier) + 1e-9)
    return bool(autocorrelation > max(_LEAST_CORRELATION, by_chance))


def _two_parts(visit: pd.DataFrame) -> InputError:
    """The refusal of a visit's readings, which names the first and the one most unlike it."""
    first = visit.iloc[0]
    # Another slot adds 1, so that a reading with the same value in another slot is still picked.
    differs = (visit["value"] - first["value"]).abs() + (visit["slot"] != first["slot"])
    second = visit.loc[differs.idxmax()]
    if "component" in visit:
        what = f"component {first['component']!r}"
        remedy = "give each part an id of its own"
    else:
        what = repr(first["slot"])
        remedy = "tell them apart with a column for --component"
    which = "one" if first["slot"] == second["slot"] else "that of the slot it was moved to"
    return InputError(
        f"rows {first['row']} and {second['row']} give two different readings of {what} for one "
        f"time ({first['value']:g} in {first['slot']!r}, {second['value']:g} in "
        f"{second['slot']!r}), and no error of the gauge explains that. Delete {which}. If a new "
        f"part was fitted, or they are different parts, {remedy} or --vehicle"
    )
