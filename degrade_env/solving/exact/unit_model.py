"""A system as the exact methods see it.

Wear is measured in units of D, and the slots are listed fastest first, so neither the scale nor
the user's order of slots can matter.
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

# A normal score beyond which the chance is the least that a float can hold.
FARTHEST = 37.0


class Increment:
    """One slot's wear in one interval, and its normal score z = Φ⁻¹(F(wear))."""

    def __init__(self, law: str | Law, mean: float, deviation: float) -> None:
        self._mean = mean
        self._deviation = deviation
        is_linear = law == "wiener" or deviation == 0
        self._law: Any = None if is_linear else law_of(law).increment(mean, deviation)

    def score(self, wear: Floats) -> Floats:
        if self._law is None:
            # With no noise, reaching a level counts as passing it.
            scores = (wear - self._mean - 1e-14) / max(self._deviation, 1e-100)
        else:
            with np.errstate(all="ignore"):
                under = self._law.cdf(wear)
                over = self._law.sf(wear)
            # Far out, SciPy's inverse Gaussian takes the difference of two underflows.
            under = np.nan_to_num(under)
            over = np.nan_to_num(over)
            scores = np.where((under < 0.5) & (wear < self._mean), ndtri(under), -ndtri(over))
        return np.asarray(np.clip(scores, -FARTHEST, FARTHEST))

    def at_score(self, scores: Floats) -> Floats:
        if self._law is None:
            return self._mean + self._deviation * scores
        return np.asarray(np.exp(np.interp(scores, *self._table)))

    def chance_over(self, wear: Floats) -> Floats:
        return np.asarray(ndtr(-self.score(wear)))

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Scores and log wear. SciPy's own quantiles are slow, and some give up in the tails."""
        logs = np.log(np.geomspace(1e-12 * self._mean, 1e3 * max(1.0, self._mean), 200))
        even = np.linspace(-FARTHEST, FARTHEST, 20_001)
        # Each pass moves the entries toward even scores, however narrow the law is.
        for _ in range(3):
            scores = np.maximum.accumulate(self.score(np.exp(logs)))
            inner = np.flatnonzero(np.abs(scores) < FARTHEST)
            ends = np.searchsorted(scores, [-FARTHEST + 1e-9, FARTHEST]) - [1, 0]
            used = np.unique(np.concatenate([inner, ends.clip(0, len(logs) - 1)]))
            logs = np.unique(np.interp(even, scores[used], logs[used]))
        return np.maximum.accumulate(self.score(np.exp(logs))), logs


class UnitModel:
    """A system's wear in one interval, in units of D and with the fastest slot first."""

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
        moments = zip(self.drift.tolist(), self.spread.tolist(), strict=True)
        self.increments = [Increment(system.law, *pair) for pair in moments]

    @property
    def can_move(self) -> bool:
        return len(set(self.groups.tolist())) < self.size

    @property
    def depth(self) -> float:
        """How far below 0 wear goes, but for about one cycle in ten million."""
        if self.only_grows:
            return 0.0
        cycle = 2 * self.life + 10 * (self.spread.max() / self.drift[0]) ** 2
        against_drift = 8 * self.spread**2 / np.maximum(self.drift, 1e-100)
        return float(np.minimum(against_drift, 5.5 * self.spread * math.sqrt(cycle)).max())

    def detail(self, level: float) -> float:
        """The narrowest spread of a slot's wear on reaching `level`, which a grid must resolve."""
        # A much slower slot gets there only with a component that was worn in a faster one.
        contenders = self.spread[self.drift >= self.drift[0] / 2]
        return float(contenders.min() * math.sqrt(max(1.0, level / self.drift[0])))

    def wear_at(self, score: float) -> Floats:
        """Each slot's increment at this normal score."""
        return np.concatenate([law.at_score(np.array([score])) for law in self.increments])


unit_model = functools.lru_cache(maxsize=8)(UnitModel)


_SET_ASIDE = {
    Feature.HIDDEN_RATES: "This takes the rates as known, and ignores their uncertainty.",
    Feature.READING_ERROR: "This takes the readings as exact, and ignores their error.",
}


def assumptions(method: Method, system: System) -> tuple[str, ...]:
    """What an exact method leaves out of this system."""
    left_out = method.sets_aside & system.features
    return tuple(_SET_ASIDE[feature] for feature in Feature if feature in left_out)
