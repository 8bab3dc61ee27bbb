"""What a part's earlier readings say about its latest one."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.advice.contradictions import contradiction
from degrade_env.fitting.life.filtering import NUDGE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.pace import Change, changes_of_pace
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.logs.detectors.jumps import JUMP_BACK
from degrade_env.logs.prepared import Prepared
from degrade_env.model.system import Gauge, System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.tracker import observe, predict, start
from degrade_env.support.spelling import fold

# In standard deviations: a reading that is not smoothed, and an increment that is asked about.
_UNSMOOTHED = 3.0
_ASKED_ABOUT = 5.0
# A part is as good as new within this share of the failure level.
_AS_NEW = 0.02
_LEAST_FACTOR = 0.05
_EXPECTED = ["wear", "due", "variance", "error", "leverage"]


@dataclass(frozen=True, eq=False)
class History:
    system: System
    log: Prepared
    lives: Lives
    _paths: dict[int, pd.DataFrame] = field(default_factory=dict)

    @functools.cached_property
    def changes(self) -> dict[int, Change]:
        """By track, a change of pace that still holds."""
        lives = self.lives
        return {
            int(lives["track"][change.reading]): change
            for change in changes_of_pace(lives)
            if lives.life[change.reading] in lives.present
        }

    def estimate(self, reading: "pd.Series[Any]") -> Estimate | None:
        """By the filter of `forecast`, with the system's parameters in place of fitted ones."""
        if (path := self._path_to(reading)).empty:
            return None
        system = self.system
        first = path.iloc[0]
        level = self._wear(reading) - path["wear"].sum()
        error = 0.0 if first["from_new"] else first["error"]
        part = start(float(level), float(error), system.part_variation, 0.0)
        for wear, due, noise, error, leverage, lived in path[[*_EXPECTED, "lived"]].to_numpy():
            level += wear
            part = predict(part, due, noise, leverage, lived)
            innovation = level - part.wear
            deviation = np.sqrt(part.wear_variance + error**2)
            part = observe(part, level, error)
        # A reading this far from its history may be of a damaged part, and must stand as it is.
        if abs(innovation) > _UNSMOOTHED * deviation:
            part = part._replace(wear=level, wear_variance=error**2, covariance=0.0)
        factor = max(part.factor, _LEAST_FACTOR)
        first_age = float(system.curve.age_at(first["first_wear"] / factor))
        return part._replace(factor=factor, age=first_age + part.age)

    def pace(self, reading: "pd.Series[Any]") -> tuple[float, float, str] | None:
        """A changed pace over an average part's, its standard error, and a warning."""
        path = self._path_to(reading)
        if path.empty or (change := self.changes.get(path["track"].iloc[0])) is None:
            return None
        since = path[path["time"] > self.lives["time"][change.reading]]
        if since["due"].sum() <= 0 or since["wear"].sum() <= 0:
            return None
        ratio = float(since["wear"].sum() / since["due"].sum())
        warning = changed_pace(self.lives, change, self.log)
        return ratio, ratio * change.stderr / change.after, warning

    def warning(self, slot: str, reading: "pd.Series[Any]") -> str | None:
        """A warning, if the reading does not follow from the one before it."""
        check = f"Check row {reading['row']}."
        if (path := self._path_to(reading)).empty:
            jumps = (entry.rows for entry in self.log.skipped if JUMP_BACK in entry.reason)
            # A new part would have had a new id.
            is_used = "component" in reading or self._wear(reading) > self.system.failure_level / 4
            if is_used and any(reading["row"] in rows for rows in jumps):
                return f"{slot} reads far better than before, and seems to be no new part. {check}"
            return None
        wear, due, variance, error, _ = path[_EXPECTED].to_numpy()[-1]
        if self.system.part_variation and (known := self.estimate(reading)):
            variance = variance * known.factor**2 + due**2 * known.factor_variance
            due *= known.factor
        spread = np.sqrt(variance + 2 * error**2 + self.log.gauge_step**2 / 6)
        if abs(wear - due) > _ASKED_ABOUT * spread > 0 and self.system.rates[self._index(slot)] > 0:
            return (
                f"{slot} wore by {wear:.3g} since it was last read, and {due:.3g} was due. {check}"
            )
        return None

    def contradiction(self, readings: Mapping[str, "pd.Series[Any]"]) -> str | None:
        """A warning, if the parts that give these readings have not worn as the system says."""
        paths = {slot: self._path_to(reading) for slot, reading in readings.items()}
        # A change of pace has its own warning, and is allowed for.
        paths = {
            slot: path.assign(
                variance=path["variance"] - path["rate_error"] ** 2 + self.log.gauge_step**2 / 6
            )
            for slot, path in paths.items()
            if len(path) and path["track"].iloc[0] not in self.changes
        }
        return contradiction(self.system, paths)

    def _wear(self, reading: "pd.Series[Any]") -> float:
        return (self.system.gauge or Gauge(0.0)).wear(reading["value"])

    def _index(self, slot: str) -> int:
        names = [fold(name) for name in self.system.slot_names]
        return names.index(fold(slot)) if fold(slot) in names else -1

    def _path_to(self, reading: "pd.Series[Any]") -> pd.DataFrame:
        """The increments that lead to it, with what the system expects of each."""
        if reading["entry"] not in self._paths:
            self._paths[reading["entry"]] = self._expected_path(reading)
        return self._paths[reading["entry"]]

    def _expected_path(self, reading: "pd.Series[Any]") -> pd.DataFrame:
        steps = self.log.increments
        system = self.system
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
        rates = np.array(system.rates)[slots]
        lived = rates * time.to_numpy()
        worn = self._wear(reading) - path["wear"].sum()
        worn *= worn > max(_AS_NEW * system.failure_level, 2 * system.reading_errors.max())
        # A part that was first seen worn is the younger, the faster it is.
        due, faster = (
            by
            * np.diff(
                system.curve.wear_at(system.curve.age_at(worn / by) + np.r_[0, lived.cumsum()])
            )
            for by in (1, 1 + NUDGE)
        )
        time = np.divide(due, rates, out=time.to_numpy(copy=True), where=rates > 0)
        uncertainty = np.array(system.rate_uncertainty or np.zeros(system.size))[slots]
        expected: pd.DataFrame = path.assign(
            lived=lived,
            due=due,
            variance=np.array(system.volatilities)[slots] ** 2 * time + (uncertainty * time) ** 2,
            error=system.reading_errors[slots],
            rate_error=uncertainty * time,
            leverage=(faster - due) / NUDGE,
            first_wear=worn,
        )
        return expected
