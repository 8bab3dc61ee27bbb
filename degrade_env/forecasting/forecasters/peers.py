"""Forecasts from what other parts did next, when they were as old as this one is now.

A Gaussian process (`kriging.py`) regresses the peers' time to a limit, or their wear over a wait,
on their slots and on the mean level, slope and curvature of their histories up to that age. It
assumes no form of ageing, so it sees a knee that the peers have been through. A part that is more
worn than any other was at its age is compared with them at its wear.

An age here is the time since a life's first reading. If parts move, that time is weighted by each
slot's `speed`, which is its rate over the fastest slot's.

A history is the broken line through a life's readings. `level_at` and `age_at` read it both ways,
and past its last reading they extend it at its latest pace. An age that never comes is infinite.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.kriging import krige
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Flags, Floats, Integers

# These constants were set by judgement, while looking at the data sets that are named in
# docs/methods/forecasting.md. The script benchmarks/backtests.py scores the forecasts.

# The fewest peers for a forecast. The regression fits three numbers, which leaves it three degrees
# of freedom.
FEWEST_PEERS = 6
# Only this many of the nearest peers are used. More add time, and little else.
_MOST_PEERS = 80
# A peer's outcome counts as seen if its record covers this share of the time that it takes.
NEARLY_THERE = 0.85
# A peer that outlasts its record is taken to last at most this many times what was seen of it.
_MOST_EXTRAPOLATION = 3
# With this share of its wear behind it, a part's wear says more than its age.
_WELL_WORN = 0.4
# Ages or waits that differ by less than this share count as the same, and share a regression.
_SAME_AGE = 0.04
# Being in different slots sets two lives this far apart, in standard deviations of the features.
_DISTANCE_BETWEEN_SLOTS = 2.8

# A feature's scale is at least this share of the largest, so that rounding is not magnified.
_ROUNDING_SHARE = 1e-9
# A limit on a logarithm, against overflow.
_LARGEST_LOG = 300

# A history is sampled at these shares of its age.
_SAMPLED_AGES = np.linspace(0.05, 1, 24)
# From those samples to its features: their least-squares Legendre coefficients, up to the square.
_TO_FEATURES = np.linalg.pinv(
    np.polynomial.legendre.legvander(np.linspace(-1, 1, len(_SAMPLED_AGES)), 2)
).T


class _PeerGroup(NamedTuple):
    """The peers' `lives`, the `ages` at which they are compared, and the `outcomes` to regress."""

    lives: Integers
    ages: Floats
    outcomes: Floats

    @property
    def is_enough(self) -> bool:
        return len(self.lives) >= FEWEST_PEERS


_NO_PEERS = _PeerGroup(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


class PeerForecaster:
    """A `Forecaster` that answers for the lives that have enough peers, and gives others NaN."""

    def __init__(self, lives: Lives) -> None:
        self._histories = Histories(lives)

    def refitted(self, lives: Lives, afresh: bool) -> "PeerForecaster":
        """The forecaster for a backtest's shortened lives. It is always made afresh."""
        return PeerForecaster(lives)

    def draws(self, question: Question, count: int, rng: np.random.Generator) -> Floats:
        """Answers as [draw, life]. Evenly spaced quantiles stand for draws, so none is random.

        The question has an amount for each of its lives. That is a level if `is_limit`, and the
        answer is the time until it. Otherwise it is a wait, and the answer is the wear gained.
        """
        if question.is_limit:
            return self._times_left(question.lives, question.amounts, count)
        return self._gains(question.lives, question.amounts, count)

    def _times_left(self, lives: Integers, limits: Floats, count: int) -> Floats:
        histories = self._histories
        ages = histories.last_age[lives]
        speeds = histories.speed[lives]
        ages_left = np.full((count, len(lives)), np.nan)
        asked = np.flatnonzero((limits > histories.last_level[lives]) & (ages > 0) & (speeds > 0))
        for group in _groups(asked, _bins(ages[asked]), limits[asked]):
            limit = float(np.median(limits[group]))
            peers = self._peers_to_a_limit(float(np.median(ages[group])), limit)
            if peers.is_enough:
                ages_left[:, group] = _finite_exp(self._predict(lives[group], peers, count))
            for column in group[self._are_ahead(lives[group], peers, limit)]:
                as_worn = self._peers_at_the_wear_of(lives[column], limit)
                if as_worn.is_enough:
                    shares_left = _finite_exp(self._predict(lives[[column]], as_worn, count))
                    ages_left[:, column] = ages[column] * shares_left[:, 0]
        return np.asarray(ages_left / speeds)

    def _gains(self, lives: Integers, waits: Floats, count: int) -> Floats:
        ages = self._histories.last_age[lives]
        speeds = self._histories.speed[lives]
        ages_ahead = waits * speeds
        gains = np.full((count, len(lives)), np.nan)
        asked = np.flatnonzero((ages_ahead > 0) & (ages > 0) & (speeds > 0))
        for group in _groups(asked, _bins(ages[asked]), _bins(ages_ahead[asked])):
            age_ahead = float(np.median(ages_ahead[group]))
            peers = self._peers_over_a_wait(float(np.median(ages[group])), age_ahead)
            if peers.is_enough:
                over_median_wait = self._predict(lives[group], peers, count)
                # The group's waits are nearly equal, so each gain is scaled in proportion.
                gains[:, group] = over_median_wait * ages_ahead[group] / age_ahead
        return gains

    def _predict(self, lives: Integers, peers: _PeerGroup, count: int) -> Floats:
        """Evenly spaced quantiles of the outcome, as [quantile, life]."""
        histories = self._histories
        features = self._features(lives, histories.last_age[lives])
        peer_features = self._features(peers.lives, peers.ages)
        scale = peer_features.std(axis=0) + _ROUNDING_SHARE * np.abs(peer_features).max() + 1e-300
        features = features / scale
        peer_features = peer_features / scale
        peer_slots = histories.last_slot[peers.lives]
        across = _squared_distances(features, histories.last_slot[lives], peer_features, peer_slots)
        nearest = np.argsort(across.min(axis=0), kind="stable")[:_MOST_PEERS]
        peer_features = peer_features[nearest]
        peer_slots = peer_slots[nearest]
        among = _squared_distances(peer_features, peer_slots, peer_features, peer_slots)
        return krige(among, across[:, nearest], peers.outcomes[nearest]).quantiles(count)

    def _features(self, lives: Integers, ages: Floats) -> Floats:
        """A row for each life: the mean level, slope and curvature of its history to this age."""
        levels = self._histories.level_at(lives, ages[:, None] * _SAMPLED_AGES)
        return np.asarray(levels @ _TO_FEATURES)

    def _peers_to_a_limit(self, age: float, limit: float) -> _PeerGroup:
        """The peers at this age. The outcome is the log of the age that each had left."""
        left = self._histories.age_at(limit) - age
        followed = self._histories.last_age - age
        # A peer must have been short of the limit at this age, and have been read again after it.
        was_alive = (left > _SAME_AGE * age) & (followed > _SAME_AGE * age)
        is_finished = was_alive & (followed >= NEARLY_THERE * left)
        if is_finished.sum() < FEWEST_PEERS:
            return _NO_PEERS
        # Some lives are censored: their records end before the limit. Without them, lives would
        # seem too short. So those followed for at least the median time left are extrapolated.
        is_lasting = was_alive & (followed >= np.median(left[is_finished]))
        peers = np.flatnonzero(is_finished | is_lasting)
        outcomes = np.log(np.minimum(left, _MOST_EXTRAPOLATION * followed)[peers])
        return _PeerGroup(peers, np.full(len(peers), age), outcomes)

    def _peers_at_the_wear_of(self, life: int, limit: float) -> _PeerGroup:
        """The peers when as worn as this life. The outcome is log(age left / age then)."""
        histories = self._histories
        ages = histories.age_at(histories.last_level[life])
        final_ages = histories.age_at(limit)
        was_as_worn = (ages > 0) & (ages < histories.last_age)
        is_finished = np.isfinite(final_ages) & (histories.last_age >= NEARLY_THERE * final_ages)
        is_peer = was_as_worn & is_finished & (final_ages > ages)
        is_peer[life] = False
        peers = np.flatnonzero(is_peer)
        return _PeerGroup(peers, ages[peers], np.log(final_ages[peers] / ages[peers] - 1))

    def _peers_over_a_wait(self, age: float, age_ahead: float) -> _PeerGroup:
        """The peers at this age. The outcome is the wear that each gained in the age ahead."""
        followed = self._histories.last_age - age
        # A peer must have been followed for most of the age ahead, and clearly beyond this age.
        peers = np.flatnonzero(followed >= max(NEARLY_THERE * age_ahead, _SAME_AGE * age))
        before, after = self._histories.level_at(peers, np.array([age, age + age_ahead])).T
        return _PeerGroup(peers, np.full(len(peers), age), after - before)

    def _are_ahead(self, lives: Integers, peers: _PeerGroup, limit: float) -> Flags:
        """Which lives are well on their way to the limit, and beyond every peer of their age."""
        histories = self._histories
        level = histories.last_level[lives]
        first_level = histories.lives["level"][histories.lives.firsts[lives]]
        highest_peer_level = histories.level_at(peers.lives, peers.ages[:, None]).max(
            initial=-np.inf
        )
        is_well_worn = level - first_level > _WELL_WORN * (limit - first_level)
        return np.asarray((level > highest_peer_level) & is_well_worn)


def _bins(sizes: Floats) -> Floats:
    """Labels on a logarithmic scale, which are equal for sizes that count as the same."""
    return np.asarray(np.round(np.log(sizes) / _SAME_AGE))


def _groups(members: Integers, *labels: Floats) -> list[Integers]:
    """The members, in groups that agree in all their labels."""
    numbers = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    return [members[numbers == number] for number in np.unique(numbers)]


def _finite_exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs.clip(max=_LARGEST_LOG)))


def _squared_distances(
    features: Floats, slots: Integers, other_features: Floats, other_slots: Integers
) -> Floats:
    """The squared distance from each life to each of the others, as [life, other]."""
    squares = ((features[:, None] - other_features) ** 2).sum(axis=2)
    between_slots = np.where(slots[:, None] != other_slots, _DISTANCE_BETWEEN_SLOTS**2, 0.0)
    return np.asarray(squares + between_slots)
