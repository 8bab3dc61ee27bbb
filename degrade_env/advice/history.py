"""What a part's earlier readings say about its latest one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.increments import JUMP_BACK, Followed
from degrade_env.model.kalman import update
from degrade_env.model.system import Gauge, System
from degrade_env.support.spelling import fold

# In standard deviations: a reading that is not smoothed, and an increment that is asked about.
_UNSMOOTHED, _ASKED_ABOUT = 3.0, 5.0


@dataclass(frozen=True, eq=False)
class History:
    system: System
    followed: Followed

    def estimate(self, reading: "pd.Series[Any]") -> tuple[float, float] | None:
        """A Kalman estimate of the part's wear, with its standard deviation."""
        if (path := self._path_to(reading)).empty:
            return None
        estimate = level = self._wear(reading) - path["wear"].sum()
        error = path["error"].iloc[0]
        variance = 0.0 if path["from_new"].iloc[0] else error**2
        for wear, due, noise, error in path[["wear", "due", "variance", "error"]].to_numpy():
            level, estimate, variance = level + wear, estimate + due, variance + noise
            surprise, spread = level - estimate, np.sqrt(variance + error**2)
            estimate, variance = update(estimate, variance, level, error)
        # A reading this far from its history may be of a damaged part, and must stand as it is.
        is_far = abs(surprise) > _UNSMOOTHED * spread
        return None if is_far else (float(estimate), float(np.sqrt(variance)))

    def warning(self, slot: str, reading: "pd.Series[Any]") -> str | None:
        """A warning, if the reading does not follow from the one before it."""
        check = f"Check row {reading['row']}."
        if (path := self._path_to(reading)).empty:
            jumps = (entry.rows for entry in self.followed.skipped if JUMP_BACK in entry.reason)
            # A new part would have had a new id.
            is_used = "component" in reading or self._wear(reading) > self.system.failure_level / 4
            if is_used and any(reading["row"] in rows for rows in jumps):
                return f"{slot} reads far better than before, and seems to be no new part. {check}"
            return None
        wear, due, variance, error = path[["wear", "due", "variance", "error"]].to_numpy()[-1]
        spread = np.sqrt(variance + 2 * error**2 + self.followed.gauge_step**2 / 6)
        if abs(wear - due) > _ASKED_ABOUT * spread > 0 and self.system.rates[self._index(slot)] > 0:
            return (
                f"{slot} wore by {wear:.3g} since it was last read, and {due:.3g} was due. {check}"
            )
        return None

    def _wear(self, reading: "pd.Series[Any]") -> float:
        return (self.system.gauge or Gauge(0.0)).wear(reading["value"])

    def _index(self, slot: str) -> int:
        names = [fold(name) for name in self.system.slot_names]
        return names.index(fold(slot)) if fold(slot) in names else -1

    def _path_to(self, reading: "pd.Series[Any]") -> pd.DataFrame:
        """The increments that lead to it, with what the system expects of each."""
        steps, system = self.followed.increments, self.system
        last = steps[(steps["row"] == reading["row"]) & (steps["time"] == reading["time"])]
        # A wide log's row ends an increment in every slot.
        last = last if "component" in reading else last[last["slot"] == reading["slot"]]
        if last.empty:
            return steps.iloc[:0]
        path = steps[steps["path"] == last["path"].iloc[0]].loc[: last.index[0]]
        slots = path["slot"].astype(str).map({s: self._index(s) for s in path["slot"].unique()})
        # The system cannot say what happened in a slot that it lacks, nor so before that.
        known = (slots < 0)[::-1].cumsum()[::-1] == 0
        path, slots, time = path[known], slots[known], path["duration"][known]
        uncertainty = np.array(system.rate_uncertainty or np.zeros(system.size))[slots]
        expected: pd.DataFrame = path.assign(
            due=np.array(system.rates)[slots] * time,
            variance=np.array(system.volatilities)[slots] ** 2 * time + (uncertainty * time) ** 2,
            error=system.reading_errors[slots],
        )
        return expected
