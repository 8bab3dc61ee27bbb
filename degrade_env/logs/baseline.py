"""How a log's parts usually wear, and how noisily. Every detector measures against this.

A step runs from one reading of a part to the next. The baseline gives each step:

    pace        the wear that is due in a unit of time
    due         the wear that is due in the step
    deviation   the standard deviation of its wear
    residual    (wear - due) / deviation
    freedom     the degrees of freedom of that deviation

It is robust: replacements, rotations and slips are still among the steps, and do not move it.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.logs.tracking.tracks import steps_of
from degrade_env.model.units import Units
from degrade_env.support.arrays import Flags, Floats, Integers

# The median absolute deviation of a normal variable, times this, is its standard deviation.
_MAD_TO_DEVIATION = 1.4826
# Steps beyond this many robust deviations count in neither the pace nor the noise.
_OUTLYING = 4.0
_PASSES = 6
# A part's own pace is the median of this many of its steps on either side.
_NEIGHBOURS = 3
# The weights that are tried for a part's own pace, against its slot's.
_OWN_WEIGHTS = (0.0, 0.5, 1.0)
# Rows are in the order of time if at most this share of the steps go the other way.
_MOST_OUT_OF_ORDER = 0.26


@dataclass(frozen=True, eq=False)
class Baseline:
    """The readings of a log, and what is usual in them.

    Attributes:
        readings: in the order of their parts and times, as `as_tracks` gives them.
        gauge_step: what the readings are rounded to, or 0.
        units: those that the readings are in.
        dated: the times are dates.
        is_distance: the times are an odometer's.
    """

    readings: pd.DataFrame
    gauge_step: float
    units: Units
    dated: bool
    is_distance: bool

    @functools.cached_property
    def steps(self) -> pd.DataFrame:
        """Those that have not been left out, under the index of their later readings."""
        steps = steps_of(self.readings)
        steps = steps[~steps["cut"]]
        return self._by_slot(steps)

    @functools.cached_property
    def clocks(self) -> "pd.Series[int]":
        """Whose clock each reading is on: its vehicle's, or if parts are read singly their own."""
        read_together = self.readings.groupby(["vehicle", "time"])["track"].transform("size")
        return self.readings["vehicle" if read_together.median() > 1 else "track"]

    @functools.cached_property
    def gaps(self) -> pd.DataFrame:
        """The steps from one visit to the next, as means over the parts read at both.

        A mean is the same whether or not the parts were rotated. Gaps are in the file's order, so
        one that leads back in time has a negative duration. Besides the columns of a step, each
        has its `clock`, its number of `parts`, and its clock's `usual` duration.
        """
        steps = self.steps
        if not (listed := _in_file_order(self.readings)).index.is_monotonic_increasing:
            steps = steps_of(listed)
            steps = self._by_slot(steps[~steps["cut"]])
        steps = steps.assign(clock=self.clocks)[~steps["changed_vehicle"]]
        visits = steps.groupby(["clock", "since", "time"])
        gaps = visits[["wear", "level", "duration", "slot_pace"]].mean()
        gaps = gaps.assign(parts=visits.size(), row=visits["row"].min()).reset_index()
        gaps = gaps[gaps["slot_pace"] > 0].reset_index(drop=True)
        gaps["usual"] = gaps["duration"].abs().groupby(gaps["clock"]).transform("median")
        expected = _expected(
            gaps["wear"].to_numpy(),
            (gaps["slot_pace"] * gaps["duration"]).to_numpy(),
            np.zeros(len(gaps), np.int64),
            gaps["clock"].to_numpy(),
            self.gauge_step / np.sqrt(gaps["parts"].median()),
        )
        # The mean of fewer parts than usual is the noisier.
        thinness = np.sqrt((gaps["parts"].median() / gaps["parts"]).clip(lower=1))
        expected["noise"] *= thinness
        expected["pace"] *= gaps["slot_pace"]
        expected["typical"] /= gaps["slot_pace"]
        return with_residuals(pd.concat([gaps, expected.drop(columns="slot_pace")], axis=1))

    def _by_slot(self, steps: pd.DataFrame) -> pd.DataFrame:
        expected = _expected(
            steps["wear"].to_numpy(),
            steps["duration"].to_numpy(),
            np.asarray(steps["slot"].cat.codes, np.int64),
            steps["track"].to_numpy(),
            self.gauge_step,
        )
        return with_residuals(pd.concat([steps, expected.set_axis(steps.index)], axis=1))


def with_residuals(steps: pd.DataFrame) -> pd.DataFrame:
    """Steps or gaps against the baseline. A detector may first alter them, to try a correction."""
    due = steps["pace"] * steps["duration"]
    length = steps["duration"].abs() / steps["typical"]
    # A short step still has the error of two readings, and a long one that of the pace too.
    variance = length.clip(lower=1) + length**2 / (steps["freedom"] + 1)
    deviation = steps["noise"] * np.sqrt(variance)
    return steps.assign(due=due, deviation=deviation, residual=(steps["wear"] - due) / deviation)


def critical(chance: float, freedom: "pd.Series[float]") -> "pd.Series[float]":
    """The residual that an ordinary step exceeds with this chance, by Student's t."""
    return freedom.map({each: -float(special.stdtrit(each, chance)) for each in freedom.unique()})


def _in_file_order(readings: pd.DataFrame) -> pd.DataFrame:
    """Each part's readings as the file has them, either way up; by time if it has no order."""
    listed = readings.take(np.lexsort((readings["entry"], readings["track"])))
    signs = np.sign(listed.groupby("track")["time"].diff().dropna())
    if (signs < 0).mean() <= _MOST_OUT_OF_ORDER:
        return listed
    if (signs > 0).mean() <= _MOST_OUT_OF_ORDER:
        return readings.sort_values(["track", "entry"], ascending=[True, False])
    return readings


def _expected(
    wear: Floats, duration: Floats, slot: Integers, track: Integers, gauge_step: float
) -> pd.DataFrame:
    """Each step's `pace`, and its `noise` in a step of its slot's `typical` duration."""

    def median(values: Floats) -> Floats:
        return pd.Series(values).groupby(slot).transform("median").to_numpy(np.float64)

    def total(values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(slot, values)[slot], np.float64)

    # Two vehicles may show the same distance when a part goes from one to the other.
    duration = np.where(duration == 0, np.abs(duration).max(initial=1e-9), duration)
    typical = median(np.abs(duration))
    stretch = np.sqrt((np.abs(duration) / typical).clip(1))
    resolution = max(gauge_step, 1e-9 * np.abs(wear).max(initial=0), 1e-150)
    slot_pace = median(wear / duration)
    own_pace = _neighbours_median(
        wear / duration / np.where(slot_pace > 0, slot_pace, np.nan), track
    )
    factor = _best_factor(wear / stretch, slot_pace * duration / stretch, own_pace)
    # A part that wears faster scatters more.
    size = np.sqrt(factor.clip(1))
    excess = (wear - slot_pace * factor * duration) / (stretch * size)
    noise = _MAD_TO_DEVIATION * median(np.abs(excess))
    # Each pass takes in more of a heavy tail, and never a cluster that lies apart from it.
    for _ in range(_PASSES):
        ordinary = np.abs(excess) <= _OUTLYING * np.hypot(noise, resolution / 2)
        # A median is too low for skewed wear, and is 0 for a coarse gauge.
        exposure = total(ordinary * factor * np.abs(duration))
        slot_pace = total(ordinary * wear * np.sign(duration)) / exposure.clip(1e-300)
        excess = (wear - slot_pace * factor * duration) / (stretch * size)
        freedom = (total(ordinary) - 1).clip(1)
        noise = np.sqrt(total(ordinary * excess**2) / freedom)
    # Rounding is noise too, even in a slot whose readings never changed otherwise.
    variance = noise**2 + resolution**2 / 6
    return pd.DataFrame(
        {
            "slot_pace": slot_pace,
            "pace": slot_pace * factor,
            "noise": np.sqrt(variance) * size,
            "typical": typical,
            "freedom": freedom,
            "ordinary": ordinary,
        }
    )


def _neighbours_median(values: Floats, track: Integers) -> Floats:
    """Over the steps of the same track around each; 1 where it has fewer than three."""
    by_track = pd.Series(values).groupby(track)
    lags = [lag for lag in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if lag]
    around = np.sort([by_track.shift(lag) for lag in lags], axis=0)
    count = np.isfinite(around).sum(axis=0)
    middle = np.take_along_axis(around, np.array([(count - 1) // 2, count // 2]), axis=0)
    return np.where(count >= _NEIGHBOURS, middle.mean(axis=0), 1.0)


def _best_factor(wear: Floats, due: Floats, own_pace: Floats) -> Floats:
    """Each part's pace over its slot's, as far as its other steps predict this log's steps.

    So a busy van, or a cell past its knee, is measured against itself, and like parts are pooled.
    """
    factors: list[Floats] = [1 + weight * (own_pace.clip(0.05) - 1) for weight in _OWN_WEIGHTS]
    return min(factors, key=lambda factor: float(np.abs(wear - factor * due).sum()))
