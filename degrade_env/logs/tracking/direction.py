"""Which way readings go with wear, where parts may first get better, as LEDs do.

The direction is that of a sign test on the steps from one reading to the next. Running in is found
from the age at which the parts' median level is lowest: the slope of the level on age, by
regression within parts, must be surely negative before that age and surely positive after it.

An age here is the time since a part's first reading. A reading's `value` is as typed, and its
`level` is that or its negative. The column `component` is there only if the log gives parts ids.
`track` numbers the parts, and each part's readings are in the order in which they were taken.
`decreasing` says that wear lowers the values, as it does a tread's depth.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.tracks import as_tracks
from degrade_env.support.checks import NeedsFlags

# The thresholds are round numbers, set by judgement. Looser ones would discard sound readings as
# running in, and stricter ones leave running in to lower the rates.

# The t statistic that each of the two slopes must reach.
_SLOPE_STANDARD_ERRORS = 4.0
# The median level is taken in this many equal bins of age, in a log of _FEWEST_READINGS or more.
_AGE_BINS = 12
_FEWEST_READINGS = 8
# Running in takes at most this share of the ages seen.
_MOST_OF_A_LIFE = 0.5
# More than this share of the parts must get better.
_IMPROVING_SHARE = 0.7
# A fall in one step by this share of the median part's range of levels is a renewal.
_RENEWAL_SHARE = 0.7
# Renewals are few if there are under this many for each part.
_FEW_RENEWALS = 1 / 4
# The standard deviations by which falls must outnumber rises, in the sign test that refuses a log.
_WRONG_WAY_DEVIATIONS = 2
# Levels that first rise and then fall suggest the wrong direction, but refuse a log only if it has
# at least this many parts.
_FEWEST_PARTS = 3


class RunIn(NamedTuple):
    """The parts' early improvement.

    Attributes:
        age: the age at which they stop getting better and start to wear.
        gain: how far their level has fallen by then, on average.
    """

    age: float
    gain: float


def ages_of(readings: pd.DataFrame) -> "pd.Series[float]":
    """The time of each reading since its part's first."""
    return readings["time"] - readings.groupby("track")["time"].transform("min")


def find_run_in(readings: pd.DataFrame) -> RunIn | None:
    """The running in that the parts share, if any. One part's dip or renewal does not count."""
    age = ages_of(readings)
    if len(readings) < _FEWEST_READINGS or age.max() == 0:
        return None
    wear_so_far = readings["level"] - readings.groupby("track")["level"].transform("first")
    # Bin 0 holds only the parts' first readings. If it is the lowest, they never got better.
    bins = np.ceil(age / age.max() * _AGE_BINS)
    medians = wear_so_far.groupby(bins).median()
    lowest_bin = medians.index.to_numpy()[medians.argmin()]
    if not 0 < lowest_bin <= _MOST_OF_A_LIFE * _AGE_BINS:
        return None
    turning_age = float(age[bins == lowest_bin].min())
    is_early = age <= turning_age
    is_late = age >= turning_age
    early_slope = _slope_t_statistic(readings[is_early], age[is_early])
    late_slope = _slope_t_statistic(readings[is_late], age[is_late])
    # Running in takes a part below its first level, while a renewal only brings it back near that.
    wear_at_turn = wear_so_far[bins == lowest_bin].groupby(readings["track"]).mean()
    most_parts_improve = (wear_at_turn < 0).mean() > _IMPROVING_SHARE
    early_steps = readings["level"].groupby(readings["track"]).diff()[is_early]
    # Running in falls over many steps, and a renewal in one.
    is_gradual = (early_steps < 0).sum() > (early_steps > 0).sum()
    turns = early_slope < -_SLOPE_STANDARD_ERRORS and late_slope > _SLOPE_STANDARD_ERRORS
    if turns and is_gradual and most_parts_improve:
        return RunIn(turning_age, -float(wear_at_turn.mean()))
    return None


def readings_fall(table: pd.DataFrame) -> bool:
    """Whether wear lowers the readings, by the way that they mostly go after any running in."""
    # `as_tracks` numbers the parts in the raw table, and sorts each one's readings. With `dated` it
    # goes by time alone. Otherwise it would order the vehicles that a part was in by the part's
    # wear, whose direction is not yet known.
    tracks = as_tracks(table, decreasing=False, dated=True)
    if "component" in tracks:
        # If either direction shows running in and then wear, that is the direction. But a fall and
        # then a rise can also be wear in the other direction, followed by the jumps of renewals.
        for sign in (1, -1):
            readings = tracks.assign(level=sign * tracks["value"])
            steps_if_reversed = -readings.groupby("track")["level"].diff()
            if find_run_in(readings) and _shows_no_renewals(readings, steps_if_reversed):
                return sign < 0
    return bool(np.sign(tracks.groupby("track")["value"].diff()).sum() < 0)


def check_direction(readings: pd.DataFrame, decreasing: bool) -> None:
    """Refuse a log whose readings go against the direction of wear that was given."""
    steps = readings.groupby("track")["level"].diff().dropna()
    losses = int((steps < 0).sum())
    gains = int((steps > 0).sum())
    # This is how the typed values go in a step that loses wear.
    trend = "rise" if decreasing else "fall"
    # If losses were as likely as gains, their difference would have their sum as its variance.
    mostly_loses = losses - gains > _WRONG_WAY_DEVIATIONS * np.sqrt(losses + gains)
    if mostly_loses or (losses and not gains):
        evidence = f"the readings {trend} in {losses:,} of {len(steps):,} steps"
        raise _wrong_direction(evidence, decreasing)
    # A wrong direction passes that test if running in takes about as many steps as wear, or more.
    # The running in then shows once the levels are reversed.
    run_in = find_run_in(readings.assign(level=-readings["level"]))
    has_enough_parts = readings["track"].nunique() >= _FEWEST_PARTS
    if run_in and has_enough_parts and _shows_no_renewals(readings, steps):
        evidence = f"from {run_in.age:g} after their first readings on, the parts' readings {trend}"
        raise _wrong_direction(evidence, decreasing)


def _wrong_direction(evidence: str, decreasing: bool) -> NeedsFlags:
    if decreasing:
        return NeedsFlags(f"{evidence}. Leave out --decreasing")
    return NeedsFlags(f"{evidence}. If wear lowers them, give --decreasing", "--decreasing")


def _shows_no_renewals(readings: pd.DataFrame, steps: "pd.Series[float]") -> bool:
    """Whether few of the `steps`, the changes in level between readings, are jumps back to new."""
    # Without ids, a track is a slot, whose part may have been renewed at any time.
    if "component" not in readings:
        return False
    span = readings["level"].groupby(readings["track"]).agg(np.ptp).median()
    renewals = (steps < -_RENEWAL_SHARE * span).sum()
    return bool(renewals < _FEW_RENEWALS * readings["track"].nunique())


def _slope_t_statistic(readings: pd.DataFrame, age: "pd.Series[float]") -> float:
    """The slope of the level on age over its standard error, with an intercept for each part."""
    track = readings["track"]
    x = age - age.groupby(track).transform("mean")
    y = readings["level"] - readings["level"].groupby(track).transform("mean")
    dof = len(x) - track.nunique() - 1
    if dof < 1 or not (x != 0).any():
        return 0.0
    slope = (x * y).sum() / (x**2).sum()
    residual_variance = ((y - slope * x) ** 2).sum() / dof
    # The tiny term keeps an exact fit from dividing by 0.
    standard_error = np.sqrt(residual_variance / (x**2).sum() + 1e-300)
    return float(slope / standard_error)
