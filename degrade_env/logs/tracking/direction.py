"""Which way readings go with wear, where parts may first get better, as LEDs do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.tracks import as_tracks
from degrade_env.support.checks import NeedsFlags

# In standard errors: how surely parts get better at first, and how surely they wear after that.
_SURE = 4.0
_AGES = 12
_FEWEST = 8
# Running in takes at most this share of the ages seen.
_MOST_OF_A_LIFE = 0.5


class RunIn(NamedTuple):
    """The time from a part's first reading after which it wears, and by how much it got better."""

    age: float
    gain: float


def ages_of(readings: pd.DataFrame) -> "pd.Series[float]":
    return readings["time"] - readings.groupby("track")["time"].transform("min")


def find_run_in(readings: pd.DataFrame) -> RunIn | None:
    """It shows in the mean over parts, so one part's dip or renewal is none."""
    age = ages_of(readings)
    if len(readings) < _FEWEST or age.max() == 0:
        return None
    level = readings["level"] - readings.groupby("track")["level"].transform("first")
    bins = np.ceil(age / age.max() * _AGES)
    medians = level.groupby(bins).median()
    best = medians.index.to_numpy()[medians.argmin()]
    if not 0 < best <= _MOST_OF_A_LIFE * _AGES:
        return None
    turn = float(age[bins == best].min())
    early, late = (_slope(readings[rows], age[rows]) for rows in (age <= turn, age >= turn))
    # A renewal lands near what a part first read, and running in starts from there.
    each = level[bins == best].groupby(readings["track"]).mean()
    steps = readings["level"].groupby(readings["track"]).diff()[age <= turn]
    is_gradual = (steps < 0).sum() > (steps > 0).sum() and (each < 0).mean() > 0.7
    if early < -_SURE and late > _SURE and is_gradual:
        return RunIn(turn, -float(each.mean()))
    return None


def readings_fall(table: pd.DataFrame) -> bool:
    """The way that they mostly go, after any running in."""
    rows = as_tracks(table, decreasing=False, dated=True)
    for sign in (1, -1) if "component" in rows else ():
        readings = rows.assign(level=sign * rows["value"])
        if find_run_in(readings) and _never_jumps(
            readings, -readings.groupby("track")["level"].diff()
        ):
            return sign < 0
    return bool(np.sign(rows.groupby("track")["value"].diff()).sum() < 0)


def check_direction(readings: pd.DataFrame, decreasing: bool) -> None:
    wear = readings.groupby("track")["level"].diff().dropna()
    losses = int((wear < 0).sum())
    gains = int((wear > 0).sum())
    trend, mend = ("rise", "Leave out") if decreasing else ("fall", "If wear lowers them, give")
    flags = () if decreasing else ("--decreasing",)
    if losses - gains > 2 * np.sqrt(losses + gains) or (losses and not gains):
        counted = f"the readings {trend} in {losses:,} of {len(wear):,} steps"
        raise NeedsFlags(f"{counted}. {mend} --decreasing", *flags)
    turned = find_run_in(readings.assign(level=-readings["level"]))
    if turned and readings["track"].nunique() > 2 and _never_jumps(readings, wear):
        counted = f"from {turned.age:g} after their first readings on, the parts' readings {trend}"
        raise NeedsFlags(f"{counted}. {mend} --decreasing", *flags)


def _never_jumps(readings: pd.DataFrame, wear: "pd.Series[float]") -> bool:
    """Wear that is undone by renewals also rises and then falls."""
    span = readings["level"].groupby(readings["track"]).agg(np.ptp).median()
    return "component" in readings and bool(
        (wear < -0.7 * span).sum() < readings["track"].nunique() / 4
    )


def _slope(readings: pd.DataFrame, age: "pd.Series[float]") -> float:
    """That of the level within parts, in standard errors."""
    x, y = (
        own - own.groupby(readings["track"]).transform("mean") for own in (age, readings["level"])
    )
    if (freedom := len(x) - readings["track"].nunique() - 1) < 1 or not (x != 0).any():
        return 0.0
    slope = (x * y).sum() / (x**2).sum()
    return float(slope / np.sqrt(((y - slope * x) ** 2).sum() / freedom / (x**2).sum() + 1e-300))
