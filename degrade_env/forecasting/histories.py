"""Each life's level against the time since its first reading, and what it went on to do."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Floats, Integers

# A life's latest pace is over this many increments.
_LATEST = 3


@dataclass(frozen=True, eq=False)
class Histories:
    """Where parts change slots, time counts by the slot's rate, so that it means one wear."""

    lives: Lives
    _crossings: dict[float, Floats] = field(default_factory=dict)

    @functools.cached_property
    def firsts(self) -> Integers:
        return np.flatnonzero(self.lives.starts)

    @functools.cached_property
    def slot_speeds(self) -> Floats:
        """By slot, the age that a unit of time brings."""
        rates = np.nan_to_num(self.lives.rates).clip(0)
        return rates / rates.max() if self.lives.has_moves else np.ones(len(rates))

    @functools.cached_property
    def age(self) -> Floats:
        """By reading."""
        lived = (self.lives.duration * self.slot_speeds[self.lives.slot]).cumsum()
        return np.asarray(lived - lived[self.firsts][self.lives.life])

    @functools.cached_property
    def last_age(self) -> Floats:
        return self.age[self.lives.ends]

    @functools.cached_property
    def last_level(self) -> Floats:
        return self.lives["level"][self.lives.ends]

    @functools.cached_property
    def last_slot(self) -> Integers:
        return self.lives.slot[self.lives.ends]

    @functools.cached_property
    def speed(self) -> Floats:
        """By life, that of its last slot. NaN if that shows no wear."""
        speeds = self.slot_speeds[self.last_slot]
        return np.where(speeds > 0, speeds, np.nan)

    @functools.cached_property
    def latest_pace(self) -> Floats:
        earlier = np.maximum(self.lives.ends - _LATEST, self.firsts)
        lasted = (self.last_age - self.age[earlier]).clip(1e-300)
        return np.asarray((self.last_level - self.lives["level"][earlier]) / lasted)

    @functools.cached_property
    def smooth_level(self) -> Floats:
        """By reading, the median of it and its two neighbours, so that no spike ends a life."""
        level = self.lives["level"]
        smooth = np.median([np.roll(level, 1), level, np.roll(level, -1)], axis=0)
        smooth[self.firsts] = level[self.firsts]
        smooth[self.lives.ends] = self.last_level
        return np.asarray(smooth)

    @functools.cached_property
    def _axis(self) -> tuple[Floats, Floats]:
        """All the lives end to end, for one interpolation: where each begins, and each reading."""
        begins = np.r_[0, (self.last_age + self.last_age.max() * 1e-3).cumsum()[:-1]]
        return begins, begins[self.lives.life] + self.age

    def level_at(self, lives: Integers, ages: Floats) -> Floats:
        """As [life, age], by a straight line between readings, and then at the latest pace."""
        begins, axis = self._axis
        seen = np.minimum(ages, self.last_age[lives, None])
        level = np.interp(begins[lives, None] + seen, axis, self.lives["level"])
        return np.asarray(level + (ages - seen) * self.latest_pace[lives, None].clip(0))

    def age_at(self, level: float) -> Floats:
        """By life, when it reached this level, or at its latest pace will; inf if never."""
        if level not in self._crossings:
            self._crossings[level] = self._crossing(level)
        return self._crossings[level]

    def _crossing(self, level: float) -> Floats:
        smooth = self.smooth_level
        life = self.lives.life
        pace = np.where(self.latest_pace > 0, self.latest_pace, np.nan)
        ages = np.nan_to_num(self.last_age + (level - self.last_level) / pace, nan=np.inf)
        past = np.flatnonzero(smooth >= level)
        past = past[~pd.Series(life[past]).duplicated().to_numpy()]
        before = np.where(self.lives.starts[past], past, past - 1)
        share = (level - smooth[before]) / (smooth[past] - smooth[before]).clip(1e-300)
        ages[life[past]] = self.age[before] + share.clip(0, 1) * (self.age[past] - self.age[before])
        return np.asarray(ages)

    def cut(self, ages: Floats) -> Lives:
        """The lives as they were known at these ages, one for each."""
        return self.lives.where(self.age <= ages[self.lives.life] * (1 + 1e-9))
