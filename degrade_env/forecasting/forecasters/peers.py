"""Forecasts from what other parts did next, when they were as old as this one is now.

A Gaussian process regresses that on the level, slope and bend of their histories up to that age,
and on their slots. It assumes no form of ageing, so it sees a knee that the others have been
through.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Floats, Integers

FEWEST_PEERS = 6
# The nearest are taken. More add time, and little else.
_MOST_PEERS = 80
# A peer that was followed for this share of the way is taken the rest at its latest pace.
NEARLY_THERE = 0.85
# Parts whose ages and waits differ by less than this share have one regression.
_ALIKE = 0.04
# A history is sampled at these shares of its age, and summed up by Legendre polynomials.
_SHARES = np.linspace(0.05, 1, 24)
_SUMMARY = np.linalg.pinv(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(_SHARES)), 2)).T
# In standard deviations of those summaries: the kernel's lengths, and the distance between slots.
_LENGTHS, _BETWEEN_SLOTS = np.array([2.0, 4.0, 8.0]), 2.8
# The variance of the noise, over the kernel's.
_NOISES = np.array([0.003, 0.03, 0.3, 3.0])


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
        histories, lives = self._histories, question.lives
        draws = np.full((count, len(lives)), np.nan)
        speeds, ages = histories.speed[lives], histories.last_age[lives]
        amounts = question.amounts if question.is_limit else question.amounts * speeds
        is_open = amounts > histories.last_level[lives] if question.is_limit else amounts > 0
        asked = np.flatnonzero(is_open & (ages > 0) & (speeds > 0))
        kinds = amounts[asked] if question.is_limit else _rounded(amounts[asked])
        groups = np.unique([_rounded(ages[asked]), kinds], axis=1, return_inverse=True)[1].ravel()
        chances = (np.arange(count) + 0.5) / count
        quantiles: dict[int, Floats] = {}
        for group in np.unique(groups):
            some = asked[groups == group]
            amount = float(np.median(amounts[some]))
            if (found := self._predict(lives[some], amount, question.is_limit)) is None:
                continue
            if found.freedom not in quantiles:
                quantiles[found.freedom] = special.stdtrit(found.freedom, chances)[:, None]
            own = found.centre + found.scale * quantiles[found.freedom]
            if question.is_limit:
                draws[:, some] = np.exp(own.clip(max=300)) / speeds[some]
            else:
                draws[:, some] = own * amounts[some] / amount
        return draws

    def _predict(self, lives: Integers, amount: float, is_limit: bool) -> _Prediction | None:
        histories = self._histories
        age = float(np.median(histories.last_age[lives]))
        peers, outcomes = (self._lives_left if is_limit else self._gains)(age, amount)
        if len(peers) < FEWEST_PEERS:
            return None
        own = histories.level_at(lives, histories.last_age[lives, None] * _SHARES) @ _SUMMARY
        theirs = histories.level_at(peers, age * _SHARES) @ _SUMMARY
        spread = theirs.std(axis=0) + 1e-9 * np.abs(theirs).max() + 1e-300
        slots = histories.last_slot
        features = np.vstack([own, theirs]) / spread
        labels = np.r_[slots[lives], slots[peers]]
        mine, others = np.arange(len(lives)), len(lives) + np.arange(len(peers))
        across = _distances(features, labels, mine, others)
        nearest = np.argsort(across.min(axis=0), kind="stable")[:_MOST_PEERS]
        among = _distances(features, labels, others[nearest], others[nearest])
        return _regress(among, across[:, nearest], outcomes[nearest])

    def _lives_left(self, age: float, limit: float) -> tuple[Integers, Floats]:
        """The peers, and the logarithm of the age that each had left until the limit."""
        histories = self._histories
        left, followed = histories.age_at(limit) - age, histories.last_age - age
        is_alive = (left > _ALIKE * age) & (followed > _ALIKE * age)
        is_finished = is_alive & (followed >= NEARLY_THERE * left)
        if is_finished.sum() < FEWEST_PEERS:
            return np.zeros(0, np.int64), np.zeros(0)
        # Without those that outlast their records, lives would seem too short.
        peers = np.flatnonzero(
            is_finished | (is_alive & (followed >= np.median(left[is_finished])))
        )
        return peers, np.log(np.minimum(left, 3 * followed)[peers])

    def _gains(self, age: float, wait: float) -> tuple[Integers, Floats]:
        histories = self._histories
        followed = histories.last_age - age
        peers = np.flatnonzero(followed >= max(NEARLY_THERE * wait, _ALIKE * age))
        before, after = histories.level_at(peers, np.array([age, age + wait])).T
        return peers, after - before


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
    count, best = len(outcomes), (np.inf, np.zeros(0), np.zeros(0))
    for length in _LENGTHS:
        sizes, axes = np.linalg.eigh(np.exp(-among / (2 * length**2)))
        values, ones = outcomes @ axes, axes.sum(axis=0)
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
