"""Each life's level against its age, for looking up what a part had done, and what it did next.

Forecasts from peers and backtests use these, and no model is fitted here.

In this module a life's *age* is a time: that since its first reading. If any part of the log
changes slots, time in a slot is multiplied by the slot's *speed*, which is its rate over the
fastest slot's. Parts of the same age have then gained about the same wear, wherever they have been.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Floats, Integers

# A life's latest pace is over this many increments. By judgement: more are steadier, and staler.
_LATEST_INCREMENTS = 3
# An age may exceed a cut by this share, so that rounding does not lose the reading at the cut.
_ROUNDING_SHARE = 1e-9
# Lives that are laid end to end are kept apart by this share of the longest. Any small one will do.
_SPACING_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Histories:
    """Lives as broken lines through their readings, which go on at their latest pace.

    `lives` has all the log's readings, life after life and each in order of time. It gives:

        by reading  its "level"; the number of its `life`; whether it `starts` that life; the
                    `duration` since the life's reading before, or 0; and the `slot` for that time
        by life     `firsts` and `ends`, the indices of its first and its last reading
        by slot     `rates`, all its wear over all its time, or NaN if it has no increment
    """

    lives: Lives
    _ages_at_levels: dict[float, Floats] = field(default_factory=dict)

    @functools.cached_property
    def slot_speeds(self) -> Floats:
        """By slot, the age that a unit of time brings."""
        rates = np.nan_to_num(self.lives.rates).clip(0)
        return rates / rates.max() if self.lives.has_moves else np.ones(len(rates))

    @functools.cached_property
    def age(self) -> Floats:
        """By reading, the age of its life."""
        lives = self.lives
        running_total = (lives.duration * self.slot_speeds[lives.slot]).cumsum()
        return np.asarray(running_total - running_total[lives.firsts][lives.life])

    @functools.cached_property
    def second_age(self) -> Floats:
        """By life, the age at its second reading, or 0 if it has none.

        It is the earliest age at which a backtest can cut the life and still see an increment.
        """
        return np.asarray(self.age[np.minimum(self.lives.firsts + 1, self.lives.ends)])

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
        """By life, the speed of its last slot, or NaN where the speed is 0."""
        speeds = self.slot_speeds[self.last_slot]
        return np.where(speeds > 0, speeds, np.nan)

    @functools.cached_property
    def latest_pace(self) -> Floats:
        """By life, the wear in a unit of age over its latest increments."""
        since = np.maximum(self.lives.ends - _LATEST_INCREMENTS, self.lives.firsts)
        age_gained = (self.last_age - self.age[since]).clip(1e-300)
        return np.asarray((self.last_level - self.lives["level"][since]) / age_gained)

    @functools.cached_property
    def smooth_level(self) -> Floats:
        """By reading, the median of its level and its two neighbours'.

        One wild reading then does not count as reaching a limit. A life's first and last readings
        stay as they are.
        """
        level = self.lives["level"]
        smooth = np.median([np.roll(level, 1), level, np.roll(level, -1)], axis=0)
        smooth[self.lives.firsts] = level[self.lives.firsts]
        smooth[self.lives.ends] = self.last_level
        return np.asarray(smooth)

    def level_at(self, lives: Integers, ages: Floats) -> Floats:
        """The levels of the lives with these numbers at these ages, as [life, age]."""
        offsets, positions = self._end_to_end
        ages_seen = np.minimum(ages, self.last_age[lives, None])
        level = np.interp(offsets[lives, None] + ages_seen, positions, self.lives["level"])
        return np.asarray(level + (ages - ages_seen) * self.latest_pace[lives, None].clip(0))

    def age_at(self, level: float) -> Floats:
        """By life, when it reached this level, or at its latest pace will; inf if never."""
        if level not in self._ages_at_levels:
            self._ages_at_levels[level] = self._first_passage(level)
        return self._ages_at_levels[level]

    def cut(self, ages: Floats) -> Lives:
        """The lives without their readings beyond `ages`, which has an entry for each life."""
        return self.lives.where(self.age <= ages[self.lives.life] * (1 + _ROUNDING_SHARE))

    @functools.cached_property
    def _end_to_end(self) -> tuple[Floats, Floats]:
        """Where each life begins and each reading lies, on one axis for one interpolation."""
        spacing = self.last_age.max() * _SPACING_SHARE
        offsets = np.r_[0, (self.last_age + spacing).cumsum()[:-1]]
        return offsets, offsets[self.lives.life] + self.age

    def _first_passage(self, level: float) -> Floats:
        # Every life is first extrapolated from its last reading.
        pace = np.where(self.latest_pace > 0, self.latest_pace, np.nan)
        ages = np.nan_to_num(self.last_age + (level - self.last_level) / pace, nan=np.inf)
        # A life that got there is instead interpolated between the readings on either side.
        smooth = self.smooth_level
        life = self.lives.life
        beyond = np.flatnonzero(smooth >= level)
        # Each life's first reading at or beyond the level.
        after = beyond[~pd.Series(life[beyond]).duplicated().to_numpy()]
        before = np.where(self.lives.starts[after], after, after - 1)
        share = (level - smooth[before]) / (smooth[after] - smooth[before]).clip(1e-300)
        age_between = self.age[after] - self.age[before]
        ages[life[after]] = self.age[before] + share.clip(0, 1) * age_between
        return np.asarray(ages)
