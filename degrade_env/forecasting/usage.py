"""How far each vehicle goes in a day, which turns distances into dates.

Over t days its distance is lognormal about its usual one. The relative variance is that of a day
times 1/t + 1/T, where T is the days for which it was watched. A share of it is the whole fleet's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from degrade_env.model.units import as_date
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import NeedsFlags

# A vehicle's work may change, so only its latest gaps between visits count.
_LATEST_GAPS = 12
# Before any evidence a gap's distance varies by this share, and vehicles differ by the next.
_USUAL_SCATTER = 0.25
_BETWEEN_VEHICLES = 0.5
# That guess counts as this many gaps of a fleet, and the fleet's as the next many of one vehicle.
_GUESS_WEIGHT = 2
_FLEET_WEIGHT = 8
# A few months, cut across by the visits, show only some of what a fleet shares. This is added. It
# was set with benchmarks/fleets.py on the seeds below 100.
_UNSEEN_SHARE = 0.2
# In days. One vehicle that is read so long after all the others has a mistyped year.
_A_YEAR_OFF = 300


@dataclass(frozen=True, eq=False)
class Usage:
    """By vehicle, and `shocks` as [draw, vehicle].

    Attributes:
        daily: the usual distance in a day.
        scatter: the relative variance of one day's.
        doubt: the relative variance of `daily` itself.
    """

    daily: Floats
    scatter: Floats
    doubt: Floats
    shocks: Floats

    @classmethod
    def of(cls, readings: pd.DataFrame, count: int, seed: int) -> Self | None:
        """None if no vehicle is seen to go anywhere between two dates."""
        visits = readings.groupby(["vehicle", "date"])["time"].max().reset_index()
        gaps = visits.assign(
            days=visits.groupby("vehicle")["date"].diff(),
            distance=visits.groupby("vehicle")["time"].diff(),
        )
        gaps = gaps[gaps["distance"] >= 0].groupby("vehicle").tail(_LATEST_GAPS)
        gaps = gaps[gaps.groupby("vehicle")["distance"].transform("sum") > 0]
        if gaps.empty:
            return None
        vehicle = gaps["vehicle"].to_numpy()
        vehicles = int(readings["vehicle"].max()) + 1
        days = gaps["days"].to_numpy()
        distance = gaps["distance"].to_numpy()
        watched = np.bincount(vehicle, days, vehicles)
        is_known = watched > 0
        daily = np.bincount(vehicle, distance, vehicles) / watched.clip(1e-9)
        residuals = (distance / daily[vehicle] - days) / np.sqrt(days)
        squares = np.bincount(vehicle, residuals**2, vehicles)
        freedom = (np.bincount(vehicle, minlength=vehicles) - 1).clip(0)
        guess = _USUAL_SCATTER**2 * np.median(days)
        of_fleet = (squares.sum() + _GUESS_WEIGHT * guess) / (freedom.sum() + _GUESS_WEIGHT)
        scatter = (squares + _FLEET_WEIGHT * of_fleet) / (freedom + _FLEET_WEIGHT)
        doubt = np.where(is_known, scatter / watched.clip(1e-9), _BETWEEN_VEHICLES**2)
        shared = _shared_share(residuals, gaps["date"].to_numpy() // np.median(days))
        rng = np.random.default_rng([seed, 6])
        shocks = np.sqrt(shared) * rng.standard_normal((count, 1))
        shocks = shocks + np.sqrt(1 - shared) * rng.standard_normal((count, vehicles))
        return cls(np.where(is_known, daily, np.median(daily[is_known])), scatter, doubt, shocks)

    def factors(self, vehicles: Integers, days: Floats) -> Floats:
        """As [draw, part], the distance in so many days over the usual one."""
        variance = np.log1p(self.scatter[vehicles] / days.clip(1) + self.doubt[vehicles])
        return np.asarray(np.exp(np.sqrt(variance) * self.shocks[:, vehicles] - variance / 2))

    def days_for(self, vehicles: Integers, distances: Floats) -> Floats:
        usual = distances / self.daily[vehicles]
        return usual / self.factors(vehicles, usual)


def check_dates(readings: pd.DataFrame) -> None:
    """Refuse a date that its odometer rules out. Due dates and the worklist's day rest on them."""
    visits = readings.sort_values(["vehicle", "time", "date"]).drop_duplicates(["vehicle", "date"])
    by_vehicle = visits.groupby("vehicle")
    days = by_vehicle["date"].diff()
    distance = by_vehicle["time"].diff()
    others = visits["date"][visits["date"] < visits["date"].max()]
    is_adrift = visits["date"] - others.max() > max(_A_YEAR_OFF, 4 * days.median())
    # One vehicle alone may have been parked, and a whole fleet too.
    is_adrift &= visits["vehicle"].nunique() > 1 and is_adrift.sum() == 1
    is_wrong = (days < -1) | (is_adrift & (distance < 3 * distance.median()))
    if is_wrong.any():
        row = visits[is_wrong].iloc[0]
        earlier = by_vehicle[["row", "date"]].shift()[is_wrong].iloc[0]
        raise NeedsFlags(
            f"row {row['row']} is dated {as_date(row['date'])}, and by the odometer it comes soon "
            f"after row {earlier['row']:.0f}, of {as_date(earlier['date'])}. Correct the one that "
            "is mistyped, or give --as-typed",
            "--as-typed",
        )


def _shared_share(residuals: Floats, periods: Floats) -> float:
    """The correlation of two vehicles' residuals in one period, as in a busy month."""
    period = np.unique(periods, return_inverse=True)[1]
    sizes = np.bincount(period)
    squares = residuals**2
    pairs = (sizes * (sizes - 1)).sum()
    if not pairs or not squares.any():
        return _UNSEEN_SHARE
    products = (np.bincount(period, residuals) ** 2).sum() - squares.sum()
    return float(min(max(products / pairs / squares.mean(), 0) + _UNSEEN_SHARE, 1))
