"""How far each vehicle goes in a day, which turns distances into dates.

Over t days its distance is lognormal about its usual one, with the relative variance

    v (1/t + 1/T),

where v is that of one day, and T is the days for which it was watched. Each vehicle's v is shrunk
toward the fleet's, and the fleet's toward a prior guess. A share of the variance is common to the
whole fleet, as in a busy month.

In the `readings`, `time` is the odometer, `date` is in days, `vehicle` is a number from 0, and
`row` is the row in the user's file. A *draw* is one simulated future of the whole fleet.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from degrade_env.forecasting.streams import Stream, random_stream
from degrade_env.model.units import as_date
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import NeedsFlags

# These five are round numbers by judgement. benchmarks/fleets.py checks that the forecasts'
# intervals hold the truth as often as they claim.
# A vehicle's work may change, so only its latest gaps between visits count.
_LATEST_GAPS = 12
# Before any evidence, the distance in a gap between visits has this coefficient of variation.
_PRIOR_SCATTER = 0.25
# That guess counts as this many gaps of a fleet.
_PRIOR_WEIGHT = 2
# The fleet's variance counts as this many gaps of one vehicle.
_FLEET_WEIGHT = 8
# A vehicle that was never seen to move gets the fleet's median distance in a day, with this
# coefficient of variation.
_SCATTER_BETWEEN_VEHICLES = 0.5

# A log understates the share of the variance that a fleet has in common: it covers only a few
# months, and its vehicles' gaps do not line up. So this is added to that share. It was set with
# benchmarks/fleets.py on the seeds below 100.
_UNSEEN_COMMON_SHARE = 0.2
# One vehicle that is read so many days after all the others has a mistyped year. By judgement
# it is somewhat under a year.
_A_YEAR_OFF = 300
# The next two are round numbers, which trade typing errors missed against true dates refused.
# The late date must also be this many usual gaps after the others, in case visits are rare.
_LATE_GAPS = 4
# It is believed after all if the vehicle went this many times the usual distance of a gap.
_DISTANCES_TO_BELIEVE = 3


@dataclass(frozen=True, eq=False)
class Usage:
    """The use of each vehicle.

    Attributes:
        daily: by vehicle, the usual distance in a day.
        day_variance: by vehicle, v, the relative variance of one day's distance.
        estimate_variance: by vehicle, v / T, the relative variance of the estimate `daily`.
        shocks: as [draw, vehicle], correlated standard normals. One sets how busy a vehicle is for
            the whole of a draw, however far ahead that looks.
    """

    daily: Floats
    day_variance: Floats
    estimate_variance: Floats
    shocks: Floats

    @classmethod
    def of(cls, readings: pd.DataFrame, count: int, seed: int) -> Self | None:
        """The use in a log, with `count` draws. None if no vehicle moves between two dates."""
        gaps = _latest_gaps(readings)
        if gaps.empty:
            return None
        vehicle = gaps["vehicle"].to_numpy()
        days = gaps["days"].to_numpy()
        distance = gaps["distance"].to_numpy()
        vehicle_count = int(readings["vehicle"].max()) + 1
        days_watched = np.bincount(vehicle, days, vehicle_count)
        is_watched = days_watched > 0
        daily = np.bincount(vehicle, distance, vehicle_count) / days_watched.clip(1e-9)

        # A gap's distance, counted in usual days, has the variance v × days. So these
        # residuals have the variance v.
        residuals = (distance / daily[vehicle] - days) / np.sqrt(days)
        squares = np.bincount(vehicle, residuals**2, vehicle_count)
        # Each vehicle loses a degree of freedom to the estimate of its usual distance.
        freedom = (np.bincount(vehicle, minlength=vehicle_count) - 1).clip(0)
        prior_variance = _PRIOR_SCATTER**2 * np.median(days)
        fleet_variance = _shrunk(squares.sum(), freedom.sum(), prior_variance, _PRIOR_WEIGHT)
        day_variance = _shrunk(squares, freedom, fleet_variance, _FLEET_WEIGHT)

        # The calendar is cut into periods that are as long as a usual gap.
        periods = gaps["date"].to_numpy() // np.median(days)
        common_share = _common_share(residuals, periods)
        rng = random_stream(seed, Stream.USAGE)
        fleet_shocks = np.sqrt(common_share) * rng.standard_normal((count, 1))
        vehicle_shocks = np.sqrt(1 - common_share) * rng.standard_normal((count, vehicle_count))
        return cls(
            daily=np.where(is_watched, daily, np.median(daily[is_watched])),
            day_variance=day_variance,
            estimate_variance=np.where(
                is_watched, day_variance / days_watched.clip(1e-9), _SCATTER_BETWEEN_VEHICLES**2
            ),
            shocks=fleet_shocks + vehicle_shocks,
        )

    def factors(self, vehicles: Integers, days: Floats) -> Floats:
        """As [draw, part], the distance in so many days over the usual one.

        `vehicles` gives each part's vehicle. These ratios are not the parts' own factors of wear.
        """
        # Less than a day varies as much as one day does. The lognormal has the mean 1.
        variance = self.day_variance[vehicles] / days.clip(1) + self.estimate_variance[vehicles]
        log_variance = np.log1p(variance)
        shocks = self.shocks[:, vehicles]
        return np.asarray(np.exp(np.sqrt(log_variance) * shocks - log_variance / 2))

    def days_for(self, vehicles: Integers, distances: Floats) -> Floats:
        """As [draw, part], the days that these distances take."""
        # As an approximation, the scatter is that over the days that the distance usually takes.
        usual_days = distances / self.daily[vehicles]
        return usual_days / self.factors(vehicles, usual_days)


def check_dates(readings: pd.DataFrame) -> None:
    """Refuse a date that its odometer rules out. The flag --as-typed skips this check.

    A mistyped date would distort its vehicle's distance in a day, and so its parts' due dates.
    """
    visits = readings.sort_values(["vehicle", "time", "date"]).drop_duplicates(["vehicle", "date"])
    by_vehicle = visits.groupby("vehicle")
    days = by_vehicle["date"].diff()
    distance = by_vehicle["time"].diff()
    dates = visits["date"]
    second_latest_date = dates[dates < dates.max()].max()
    is_late = dates - second_latest_date > max(_A_YEAR_OFF, _LATE_GAPS * days.median())
    # The visits are in the odometer's order, so a date may not go back by more than a day.
    is_wrong = days < -1
    # A log's only vehicle may have been parked, and so may a whole fleet. So a late date is suspect
    # only if it is the one late date among several vehicles.
    if visits["vehicle"].nunique() > 1 and is_late.sum() == 1:
        is_wrong |= is_late & (distance < _DISTANCES_TO_BELIEVE * distance.median())
    if is_wrong.any():
        row = visits[is_wrong].iloc[0]
        earlier = by_vehicle[["row", "date"]].shift()[is_wrong].iloc[0]
        raise NeedsFlags(
            f"row {row['row']} is dated {as_date(row['date'])}, and by the odometer it comes soon "
            f"after row {earlier['row']:.0f}, of {as_date(earlier['date'])}. Correct the one that "
            "is mistyped, or give --as-typed",
            "--as-typed",
        )


def _latest_gaps(readings: pd.DataFrame) -> pd.DataFrame:
    """The `days` and the `distance` between the latest visits of each vehicle that moved."""
    visits = readings.groupby(["vehicle", "date"])["time"].max().reset_index()
    by_vehicle = visits.groupby("vehicle")
    gaps = visits.assign(days=by_vehicle["date"].diff(), distance=by_vehicle["time"].diff())
    # This drops each vehicle's first visit, and any gap in which its odometer went back.
    gaps = gaps[gaps["distance"] >= 0].groupby("vehicle").tail(_LATEST_GAPS)
    return gaps[gaps.groupby("vehicle")["distance"].transform("sum") > 0]


def _shrunk(squares: Any, freedom: Any, prior_variance: Any, prior_weight: float) -> Any:
    """A variance from a sum of squares, and a prior that counts as so many degrees of freedom."""
    return (squares + prior_weight * prior_variance) / (freedom + prior_weight)


def _common_share(residuals: Floats, periods: Floats) -> float:
    """The correlation of two vehicles' residuals in one period, plus what a log cannot show."""
    period = np.unique(periods, return_inverse=True)[1]
    sizes = np.bincount(period)
    squares = residuals**2
    pairs = (sizes * (sizes - 1)).sum()
    if not pairs or not squares.any():
        return _UNSEEN_COMMON_SHARE
    # The square of a period's sum, less its squares, is the sum of products over its ordered pairs.
    products = (np.bincount(period, residuals) ** 2).sum() - squares.sum()
    correlation = max(products / pairs / squares.mean(), 0)
    return float(min(correlation + _UNSEEN_COMMON_SHARE, 1))
