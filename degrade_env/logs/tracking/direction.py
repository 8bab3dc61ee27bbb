"""Which way readings go with wear, where parts may first get better, as LEDs do.

The direction is that of a sign test on the steps from one reading to the next. Running in is found
from the age at which the parts' median level is lowest: the slope of the level on age, by
regression within parts, must be surely negative before that age and surely positive after it.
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
_AGE_BINS = 12
_FEWEST_READINGS = 8
# Running in takes at most this share of the ages seen.
_MOST_OF_A_LIFE = 0.5
# More than this share of the parts must get better.
_IMPROVING_SHARE = 0.7
# A fall by this share of a typical part's range is a renewal.
_RENEWAL_SHARE = 0.7


class RunIn(NamedTuple):
    """The time from a part's first reading after which it wears, and by how much it got better."""

    age: float
    gain: float


def ages_of(readings: pd.DataFrame) -> "pd.Series[float]":
    """The time of each reading since its part's first."""
    return readings["time"] - readings.groupby("track")["time"].transform("min")


def find_run_in(readings: pd.DataFrame) -> RunIn | None:
    """The running in that the parts share, if any. One part's dip or renewal is none."""
    age = ages_of(readings)
    if len(readings) < _FEWEST_READINGS or age.max() == 0:
        return None
    wear_so_far = readings["level"] - readings.groupby("track")["level"].transform("first")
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
    # A renewal lands near what a part first read, and running in starts from there.
    wear_at_turn = wear_so_far[bins == lowest_bin].groupby(readings["track"]).mean()
    most_parts_improve = (wear_at_turn < 0).mean() > _IMPROVING_SHARE
    early_steps = readings["level"].groupby(readings["track"]).diff()[is_early]
    is_gradual = (early_steps < 0).sum() > (early_steps > 0).sum()
    turns = early_slope < -_SLOPE_STANDARD_ERRORS and late_slope > _SLOPE_STANDARD_ERRORS
    if turns and is_gradual and most_parts_improve:
        return RunIn(turning_age, -float(wear_at_turn.mean()))
    return None


def readings_fall(table: pd.DataFrame) -> bool:
    """Whether wear lowers the readings, by the way that they mostly go after any running in."""
    tracks = as_tracks(table, decreasing=False, dated=True)
    if "component" in tracks:
        for sign in (1, -1):
            readings = tracks.assign(level=sign * tracks["value"])
            wear_if_reversed = -readings.groupby("track")["level"].diff()
            if find_run_in(readings) and _shows_no_renewals(readings, wear_if_reversed):
                return sign < 0
    return bool(np.sign(tracks.groupby("track")["value"].diff()).sum() < 0)


def check_direction(readings: pd.DataFrame, decreasing: bool) -> None:
    """Refuse a log whose readings go against the direction of wear that was given."""
    wear = readings.groupby("track")["level"].diff().dropna()
    losses = int((wear < 0).sum())
    gains = int((wear > 0).sum())
    trend = "rise" if decreasing else "fall"
    # A sign test, at two standard deviations.
    mostly_loses = losses - gains > 2 * np.sqrt(losses + gains)
    if mostly_loses or (losses and not gains):
        evidence = f"the readings {trend} in {losses:,} of {len(wear):,} steps"
        raise _wrong_direction(evidence, decreasing)
    run_in = find_run_in(readings.assign(level=-readings["level"]))
    if run_in and readings["track"].nunique() > 2 and _shows_no_renewals(readings, wear):
        evidence = f"from {run_in.age:g} after their first readings on, the parts' readings {trend}"
        raise _wrong_direction(evidence, decreasing)


def _wrong_direction(evidence: str, decreasing: bool) -> NeedsFlags:
    if decreasing:
        return NeedsFlags(f"{evidence}. Leave out --decreasing")
    return NeedsFlags(f"{evidence}. If wear lowers them, give --decreasing", "--decreasing")


def _shows_no_renewals(readings: pd.DataFrame, wear: "pd.Series[float]") -> bool:
    """Whether few parts jump back. Wear that is undone by renewals also rises and then falls."""
    if "component" not in readings:
        return False
    span = readings["level"].groupby(readings["track"]).agg(np.ptp).median()
    renewals = (wear < -_RENEWAL_SHARE * span).sum()
    return bool(renewals < readings["track"].nunique() / 4)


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
    standard_error = np.sqrt(residual_variance / (x**2).sum() + 1e-300)
    return float(slope / standard_error)
