"""How a log's parts usually wear, and how noisily. Every detector measures against this.

A step adds `wear` in a `duration`, from the time `since` to `time`. `estimate_pace` gives each
step these columns, from the steps of its slot. It uses sigma clipping, which sets outlying steps
aside, estimates from the rest, and repeats:

    slot_pace          the wear of the slot's average part in a unit of time
    pace               the same for this part: slot_pace times the part's factor
    typical_duration   the slot's median duration
    noise              the standard deviation of the wear in a step of typical duration
    dof                n − 1, where n steps of the slot were left after clipping

With length = |duration| / typical_duration, a step then has

    due       = pace × duration                            its expected wear
    deviation = noise × √(max(length, 1) + length² / n)    the standard deviation of wear − due
    residual  = (wear − due) / deviation                   its standardised residual

A step's `wear` is its change of level, and is negative if the part reads better than before. A log
may hold many vehicles, whose steps are pooled by slot.

A reading's `row` is the file's row number, for messages. Its `entry` is its place in the order in
which the readings were listed, and is unique even where one row holds several. A reading is `cut`
if a detector has left out the step that ends at it.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.logs.robust_pace import estimate_pace
from degrade_env.logs.tracking.tracks import steps_of
from degrade_env.model.units import Units

# Rows are in the order of time if at most this share of the steps go the other way. By judgement:
# it just admits one step in four, and a larger share would find an order in shuffled rows.
_MOST_OUT_OF_ORDER = 0.26


@dataclass(frozen=True, eq=False)
class Baseline:
    """The readings of a log, and what is usual in them.

    Attributes:
        readings: sorted by part and then by time, and indexed 0, 1, 2, ... in that order.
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
        """The steps that have not been left out, under the index of their later readings."""
        return self._steps_with_residuals(self.readings)

    @functools.cached_property
    def clocks(self) -> "pd.Series[int]":
        """For each reading, the number of its clock, which is that of its vehicle.

        If a typical visit reads just one part, each part is taken to have a clock of its own.
        """
        parts_at_visit = self.readings.groupby(["vehicle", "time"])["track"].transform("size")
        return self.readings["vehicle" if parts_at_visit.median() > 1 else "track"]

    @functools.cached_property
    def gaps(self) -> pd.DataFrame:
        """The steps from one visit to the next, as means over the parts read at both.

        An unrecorded rotation only moves wear among the parts, so it leaves their mean as it was.
        Gaps are in the file's order, so one that leads back in time has a negative duration.
        Besides a step's times, wear and estimates, each has its `clock`, its number of `parts`, and
        its `usual_duration`, which is the median on its clock.
        """
        gaps = self._means_between_visits()
        usual_parts = gaps["parts"].median()
        # Gaps over fast slots and over slow ones have different paces. So each duration is rescaled
        # to the wear that its slots would give in it. On that scale every gap has a pace near 1,
        # and all can be pooled, as if in one slot, for one estimate of the noise.
        estimates = estimate_pace(
            wear=gaps["wear"].to_numpy(),
            duration=(gaps["slot_pace"] * gaps["duration"]).to_numpy(),
            slot=np.zeros(len(gaps), np.int64),
            track=gaps["clock"].to_numpy(),
            # The rounding errors of the parts average out in their mean.
            gauge_step=self.gauge_step / np.sqrt(usual_parts),
        )
        # The mean of fewer parts than usual is the noisier.
        estimates["noise"] *= np.sqrt((usual_parts / gaps["parts"]).clip(lower=1))
        # Undo the rescaling, so that both are in the log's unit of time again.
        estimates["pace"] *= gaps["slot_pace"]
        estimates["typical_duration"] /= gaps["slot_pace"]
        return with_residuals(pd.concat([gaps, estimates.drop(columns="slot_pace")], axis=1))

    def _means_between_visits(self) -> pd.DataFrame:
        steps = self.steps
        listed = _in_file_order(self.readings)
        # The index counts in the order of time, so it still rises if the file has that order too.
        is_listed_by_time = listed.index.is_monotonic_increasing
        if not is_listed_by_time:
            # Steps in the file's order show a mistyped time, which sorting by time would hide.
            steps = self._steps_with_residuals(listed)
        # A step from one vehicle to another lies on neither one's clock.
        steps = steps.assign(clock=self.clocks)[~steps["changed_vehicle"]]
        visits = steps.groupby(["clock", "since", "time"])
        gaps = visits[["wear", "level", "duration", "slot_pace"]].mean()
        gaps = gaps.assign(parts=visits.size(), row=visits["row"].min()).reset_index()
        # `gaps` rescales durations by slot_pace, which would erase or reverse them unless positive.
        gaps = gaps[gaps["slot_pace"] > 0].reset_index(drop=True)
        gaps["usual_duration"] = gaps["duration"].abs().groupby(gaps["clock"]).transform("median")
        return gaps

    def _steps_with_residuals(self, readings: pd.DataFrame) -> pd.DataFrame:
        steps = steps_of(readings)
        steps = steps[~steps["cut"]]
        estimates = estimate_pace(
            wear=steps["wear"].to_numpy(),
            duration=steps["duration"].to_numpy(),
            slot=np.asarray(steps["slot"].cat.codes, np.int64),
            track=steps["track"].to_numpy(),
            gauge_step=self.gauge_step,
        )
        return with_residuals(pd.concat([steps, estimates.set_axis(steps.index)], axis=1))


def with_residuals(steps: pd.DataFrame) -> pd.DataFrame:
    """Steps or gaps against the baseline. A detector may first alter them, to try a correction."""
    due = steps["pace"] * steps["duration"]
    length = steps["duration"].abs() / steps["typical_duration"]
    # The variance of wear grows with the length. But a short step still has the errors of its two
    # readings, so it is given no less than a typical one.
    wear_variance = length.clip(lower=1)
    # The pace is a mean of n = dof + 1 steps, and its error counts in proportion to the length.
    pace_variance = length**2 / (steps["dof"] + 1)
    relative_variance = wear_variance + pace_variance
    deviation = steps["noise"] * np.sqrt(relative_variance)
    return steps.assign(due=due, deviation=deviation, residual=(steps["wear"] - due) / deviation)


def critical_residual(chance: float, dof: "pd.Series[float]") -> "pd.Series[float]":
    """The residual that an ordinary step exceeds with this one-sided chance, by Student's t."""
    return dof.map({degrees: -float(special.stdtrit(degrees, chance)) for degrees in dof.unique()})


def _in_file_order(readings: pd.DataFrame) -> pd.DataFrame:
    """Each part's readings in the file's order, which is reversed if the newest come first.

    If the file is in neither order, they stay in the order of time.
    """
    listed = readings.take(np.lexsort((readings["entry"], readings["track"])))
    signs = np.sign(listed.groupby("track")["time"].diff().dropna())
    if (signs < 0).mean() <= _MOST_OUT_OF_ORDER:
        return listed
    if (signs > 0).mean() <= _MOST_OUT_OF_ORDER:
        return readings.sort_values(["track", "entry"], ascending=[True, False])
    return readings
