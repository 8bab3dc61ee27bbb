"""Forecasts from what other parts did next, when they were as old as this one is now.

A Gaussian process regresses that on the level, slope and bend of their histories up to that age,
and on their slots. It assumes no form of ageing, so it sees a knee that the others have been
through. A part that is more worn than any other was at its age is compared with them at its wear.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Flags, Floats, Integers

FEWEST_PEERS = 6
# The nearest are taken. More add time, and little else.
_MOST_PEERS = 80
# A peer that was followed for this share of the way is taken the rest at its latest pace.
NEARLY_THERE = 0.85
# With this share of its wear behind it, a part's wear says more than its age.
_WELL_ON = 0.4
# Parts whose ages and waits differ by less than this share have one regression.
_ALIKE = 0.04
# A history is sampled at these shares of its age, and summed up by Legendre polynomials.
_SHARES = np.linspace(0.05, 1, 24)
_SUMMARY = np.linalg.pinv(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(_SHARES)), 2)).T
# In standard deviations of those summaries: the kernel's lengths, and the distance between slots.
_LENGTHS = np.array([2.0, 4.0, 8.0])
_BETWEEN_SLOTS = 2.8
# The variance of the noise, over the kernel's.
_NOISES = np.array([0.003, 0.03, 0.3, 3.0])


class _Peers(NamedTuple):
    """Lives, the ages at which they are compared, and what each did next."""

    lives: Integers
    ages: Floats
    outcomes: Floats


class _Prediction(NamedTuple):
    """Student's t, by part."""

    centre: Floats
    scale: Floats
    freedom: int


class Peers:
    def __init__(self, lives: Lives) -> None:
        self._histories = Histories(lives)

    def refitted(self, lives: Lives, afresh: bool) -> "Peers":
        return Peers(lives)

    def draws(self, question: Question, count: int, rng: np.random.Generator) -> Floats:
        histories = self._histories
        lives = question.lives
        draws = np.full((count, len(lives)), np.nan)
        speeds = histories.speed[lives]
        ages = histories.last_age[lives]
        amounts = question.amounts if question.is_limit else question.amounts * speeds
        is_open = amounts > histories.last_level[lives] if question.is_limit else amounts > 0
        asked = np.flatnonzero(is_open & (ages > 0) & (speeds > 0))
        kinds = amounts[asked] if question.is_limit else _rounded(amounts[asked])
        groups = np.unique([_rounded(ages[asked]), kinds], axis=1, return_inverse=True)[1].ravel()
        for group in np.unique(groups):
            some = asked[groups == group]
            amount = float(np.median(amounts[some]))
            age = float(np.median(ages[some]))
            peers = self._lives_left(age, amount) if question.is_limit else self._gains(age, amount)
            if len(peers.lives) >= FEWEST_PEERS:
                own = self._predict(lives[some], peers, count)
                draws[:, some] = (
                    np.exp(own.clip(max=300)) if question.is_limit else own * amounts[some] / amount
                )
            if question.is_limit:
                for part in some[self._are_ahead(lives[some], peers, amount)]:
                    if (
                        len((alike := self._at_the_wear_of(lives[part], amount)).lives)
                        >= FEWEST_PEERS
                    ):
                        shares = np.exp(self._predict(lives[[part]], alike, count).clip(max=300))
                        draws[:, part] = ages[part] * shares[:, 0]
        return draws / speeds if question.is_limit else draws

    def _predict(self, lives: Integers, peers: _Peers, count: int) -> Floats:
        """Evenly spaced quantiles of the outcome, as [draw, life]."""
        histories = self._histories
        own = histories.level_at(lives, histories.last_age[lives, None] * _SHARES) @ _SUMMARY
        theirs = histories.level_at(peers.lives, peers.ages[:, None] * _SHARES) @ _SUMMARY
        spread = theirs.std(axis=0) + 1e-9 * np.abs(theirs).max() + 1e-300
        features = np.vstack([own, theirs]) / spread
        slots = histories.last_slot[np.r_[lives, peers.lives]]
        mine, others = np.split(np.arange(len(slots)), [len(lives)])
        across = _distances(features, slots, mine, others)
        nearest = np.argsort(across.min(axis=0), kind="stable")[:_MOST_PEERS]
        among = _distances(features, slots, others[nearest], others[nearest])
        found = _regress(among, across[:, nearest], peers.outcomes[nearest])
        return np.asarray(found.centre + found.scale * _student(found.freedom, count))

    def _lives_left(self, age: float, limit: float) -> _Peers:
        """The outcome is the logarithm of the age that each had left until the limit."""
        histories = self._histories
        left = histories.age_at(limit) - age
        followed = histories.last_age - age
        is_alive = (left > _ALIKE * age) & (followed > _ALIKE * age)
        is_finished = is_alive & (followed >= NEARLY_THERE * left)
        if is_finished.sum() < FEWEST_PEERS:
            return _Peers(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
        # Without those that outlast their records, lives would seem too short.
        is_lasting = is_alive & (followed >= np.median(left[is_finished]))
        peers = np.flatnonzero(is_finished | is_lasting)
        return _Peers(
            peers, np.full(len(peers), age), np.log(np.minimum(left, 3 * followed)[peers])
        )

    def _are_ahead(self, lives: Integers, peers: _Peers, limit: float) -> Flags:
        """Whether each is well on its way, and beyond every peer of its age."""
        histories = self._histories
        level = histories.last_level[lives]
        first = histories.lives["level"][histories.firsts[lives]]
        deepest = histories.level_at(peers.lives, peers.ages[:, None]).max(initial=-np.inf)
        return np.asarray((level > deepest) & (level - first > _WELL_ON * (limit - first)))

    def _at_the_wear_of(self, life: int, limit: float) -> _Peers:
        """The outcome is the logarithm of the age that each had left, over its age then."""
        histories = self._histories
        ages = histories.age_at(histories.last_level[life])
        ends = histories.age_at(limit)
        is_seen = (ages > 0) & (ages < histories.last_age) & np.isfinite(ends)
        is_seen &= histories.last_age >= NEARLY_THERE * ends
        is_seen[life] = False
        peers = np.flatnonzero(is_seen & (ends > ages))
        return _Peers(peers, ages[peers], np.log(ends[peers] / ages[peers] - 1))

    def _gains(self, age: float, wait: float) -> _Peers:
        histories = self._histories
        followed = histories.last_age - age
        peers = np.flatnonzero(followed >= max(NEARLY_THERE * wait, _ALIKE * age))
        before, after = histories.level_at(peers, np.array([age, age + wait])).T
        return _Peers(peers, np.full(len(peers), age), after - before)


@functools.lru_cache(maxsize=128)
def _student(freedom: int, count: int) -> Floats:
    return np.asarray(special.stdtrit(freedom, (np.arange(count) + 0.5) / count)[:, None])


def _rounded(sizes: Floats) -> Floats:
    return np.asarray(np.round(np.log(sizes) / _ALIKE))


def _distances(features: Floats, slots: Integers, rows: Integers, columns: Integers) -> Floats:
    """Squared."""
    squares = ((features[rows, None] - features[columns]) ** 2).sum(axis=2)
    return np.asarray(squares + _BETWEEN_SLOTS**2 * (slots[rows, None] != slots[columns]))


def _regress(among: Floats, across: Floats, outcomes: Floats) -> _Prediction:
    """Kriging with an unknown mean, by the length and the noise of the highest likelihood.

    One eigendecomposition for each length serves all the noises, so a fit takes a millisecond.
    """
    count = len(outcomes)
    best = (np.inf, np.zeros(0), np.zeros(0))
    for length in _LENGTHS:
        sizes, axes = np.linalg.eigh(np.exp(-among / (2 * length**2)))
        values = outcomes @ axes
        ones = axes.sum(axis=0)
        near = np.exp(-across / (2 * length**2)) @ axes
        for noise in _NOISES:
            weights = 1 / (sizes.clip(0) + noise)
            precision = ones**2 @ weights
            mean = (ones * values) @ weights / precision
            residuals = values - mean * ones
            variance = residuals**2 @ weights / (count - 1) + 1e-300
            loss = (count - 1) * np.log(variance) - np.log(weights).sum() + np.log(precision)
            if loss < best[0]:
                of_mean = (1 - near @ (ones * weights)) ** 2 / precision
                unexplained = (1 - near**2 @ weights).clip(0) + noise + of_mean
                best = loss, mean + near @ (residuals * weights), np.sqrt(variance * unexplained)
    # The mean, the length and the noise each cost a degree of freedom.
    return _Prediction(best[1], best[2], count - 3)
