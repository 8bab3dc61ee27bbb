"""A system as the exact methods see it.

Wear is measured in units of D, and the slots are listed fastest first, so neither the scale nor
the user's order of slots can matter.

The exact methods do not simulate. They follow the distribution of the wear, as a random walk on a
grid of its values. `depth` and `detail` say how far down that grid must reach, and how fine to be.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degrade_env.model.dynamics import fastest_first
from degrade_env.model.features import Feature, Method
from degrade_env.model.laws import Law, law_of
from degrade_env.model.system import System
from degrade_env.model.wear.noise import lower_root
from degrade_env.support.arrays import Floats

# A normal score beyond which the chance, about 1e-300, is near the least that a float can hold.
# Scores are cut off here.
FARTHEST_SCORE = 37.0
# This stands for 0 as a divisor.
_TINY = 1e-100
# In units of D: wear that differs by less than this differs only by rounding.
_ROUNDING = 1e-14

# The table of a law's quantiles. These are round numbers, which trade time against precision.
# It starts with this many entries, from far under the mean increment to far over both that and D.
_FIRST_ENTRIES = 200
_LEAST_WEAR_RATIO = 1e-12
_MOST_WEAR_RATIO = 1e3
# It is then remade this many times, with up to so many entries.
_TABLE_PASSES = 3
_TABLE_ENTRIES = 20_001
# A score this near to the lowest counts as cut off.
_SCORE_SLACK = 1e-9

# Wear falls below the grid with a chance of about 1e-7. For a walk with a drift, `depth` sets that
# chance to exp(−_FALL_EXPONENT).
_FALL_EXPONENT = 16
# A walk with no drift has about the same chance of ever being this many standard deviations down
# within a given time.
_FALL_SCORE = 5.5
# That time is a long cycle. By judgement it is _LONG_CYCLE_LIVES lives, plus
# _LONG_CYCLE_NOISE_TIMES times the (spread / drift)² steps in which the drift outgrows the noise.
_LONG_CYCLE_LIVES = 2
_LONG_CYCLE_NOISE_TIMES = 10

# The sentence in a result for each feature that an exact method sets aside.
_SET_ASIDE = {
    Feature.HIDDEN_RATES: "This takes the rates as known, and ignores their uncertainty.",
    Feature.READING_ERROR: "This takes the readings as exact, and ignores their error.",
}


class Increment:
    """One slot's wear in one interval, and its normal score z = Φ⁻¹(F(wear))."""

    def __init__(self, law: str | Law, mean: float, spread: float) -> None:
        self._mean = mean
        self._deviation = spread
        # A normal or constant increment is mean + spread × z, and needs no SciPy distribution.
        self._distribution: Any = None
        if law != "wiener" and spread != 0:
            self._distribution = law_of(law).increment(mean, spread)

    def score(self, wear: Floats) -> Floats:
        if self._distribution is None:
            # With no noise, an increment within rounding of `wear` counts as being over it.
            scores = (wear - self._mean - _ROUNDING) / max(self._deviation, _TINY)
        else:
            with np.errstate(all="ignore"):
                lower_tail = self._distribution.cdf(wear)
                upper_tail = self._distribution.sf(wear)
            # Far out, SciPy's inverse Gaussian takes the difference of two underflows, and gives
            # NaN for a tail that is 0.
            lower_tail = np.nan_to_num(lower_tail)
            upper_tail = np.nan_to_num(upper_tail)
            # The smaller tail is the more precise.
            is_low = (lower_tail < 0.5) & (wear < self._mean)
            scores = np.where(is_low, ndtri(lower_tail), -ndtri(upper_tail))
        return np.asarray(np.clip(scores, -FARTHEST_SCORE, FARTHEST_SCORE))

    def at_score(self, scores: Floats) -> Floats:
        """The inverse of `score`: the increments that have these normal scores."""
        if self._distribution is None:
            return self._mean + self._deviation * scores
        table_scores, table_log_wear = self._quantile_table
        return np.asarray(np.exp(np.interp(scores, table_scores, table_log_wear)))

    def chance_over(self, wear: Floats) -> Floats:
        return np.asarray(ndtr(-self.score(wear)))

    @functools.cached_property
    def _quantile_table(self) -> tuple[Floats, Floats]:
        """Scores and log wear. SciPy's own quantiles are slow, and some give up in the tails."""
        least_wear = _LEAST_WEAR_RATIO * self._mean
        most_wear = _MOST_WEAR_RATIO * max(1.0, self._mean)
        log_wear = np.log(np.geomspace(least_wear, most_wear, _FIRST_ENTRIES))
        even_scores = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, _TABLE_ENTRIES)
        # Each pass moves the entries toward even scores, however narrow the law is.
        for _ in range(_TABLE_PASSES):
            scores = self._rising_scores(log_wear)
            # Of the entries whose scores were cut off, only the nearest on each side is kept.
            inner = np.flatnonzero(np.abs(scores) < FARTHEST_SCORE)
            last_too_low = np.searchsorted(scores, -FARTHEST_SCORE + _SCORE_SLACK) - 1
            first_too_high = np.searchsorted(scores, FARTHEST_SCORE)
            ends = np.clip([last_too_low, first_too_high], 0, len(log_wear) - 1)
            kept = np.union1d(inner, ends)
            log_wear = np.unique(np.interp(even_scores, scores[kept], log_wear[kept]))
        return self._rising_scores(log_wear), log_wear

    def _rising_scores(self, log_wear: Floats) -> Floats:
        """The scores of rising wear, which rounding is not allowed to make fall."""
        return np.maximum.accumulate(self.score(np.exp(log_wear)))


class UnitModel:
    """A system's wear in one interval, in units of D and with the fastest slot first.

    Attributes:
        order: the user's index of each slot, from the fastest to the slowest.
        groups: a number for each slot, which is equal where parts may be exchanged.
        root: a lower-triangular square root of the increments' covariance.
        only_grows: whether the law has no negative increments.
    """

    def __init__(self, system: System) -> None:
        self.size = system.size
        self.life = system.life
        self.order = fastest_first(system.drift)
        self.groups = system.group_labels[self.order]
        self.drift = system.drift[self.order] / system.failure_level
        self.spread = system.spread[self.order] / system.failure_level
        self.correlation = system.correlation_matrix[np.ix_(self.order, self.order)]
        self.root = lower_root(self.correlation * np.outer(self.spread, self.spread))
        self.is_normal = system.law == "wiener"
        self.only_grows = law_of(system.law).only_grows
        self.increments = [
            Increment(system.law, drift, spread)
            for drift, spread in zip(self.drift.tolist(), self.spread.tolist(), strict=True)
        ]

    @property
    def can_move(self) -> bool:
        return len(set(self.groups.tolist())) < self.size

    @property
    def depth(self) -> float:
        """How far below 0 wear goes, but for about one cycle in ten million."""
        if self.only_grows:
            return 0.0
        # A walk with a drift ever falls by x with the chance exp(−2 x drift / spread²).
        against_drift = _FALL_EXPONENT / 2 * self.spread**2 / np.maximum(self.drift, _TINY)
        # With little drift, the end of the cycle limits the fall instead.
        noise_time = (self.spread.max() / self.drift[0]) ** 2
        long_cycle = _LONG_CYCLE_LIVES * self.life + _LONG_CYCLE_NOISE_TIMES * noise_time
        within_cycle = _FALL_SCORE * self.spread * math.sqrt(long_cycle)
        return float(np.minimum(against_drift, within_cycle).max())

    def detail(self, level: float) -> float:
        """The least standard deviation of a slot's wear at `level`, which a grid must resolve.

        `level` is a wear in units of D. The deviation is taken when the fastest slot gets there.
        """
        # A much slower slot gets there only with a part that was worn in a faster one. Half the
        # fastest drift is a round place to draw that line.
        is_fast = self.drift >= self.drift[0] / 2
        steps = max(1.0, level / self.drift[0])
        return float(self.spread[is_fast].min() * math.sqrt(steps))

    def wear_at(self, score: float) -> Floats:
        """Each slot's increment at this normal score."""
        scores = np.array([score])
        return np.concatenate([increment.at_score(scores) for increment in self.increments])


# Grids are cached by their model, so equal systems must share one.
unit_model = functools.lru_cache(maxsize=8)(UnitModel)


def assumptions(method: Method, system: System) -> tuple[str, ...]:
    """A sentence for each feature of this system that the method accepts but ignores."""
    left_out = method.sets_aside & system.features
    return tuple(_SET_ASIDE[feature] for feature in Feature if feature in left_out)
