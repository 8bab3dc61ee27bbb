"""The forecasters together, weighed and calibrated by the log's backtests."""

import functools

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.selection import MOST_A_LIFE
from degrade_env.forecasting import backtest, projection
from degrade_env.forecasting.calibration import blended, shifted, widened
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.forecasters.peers import Peers
from degrade_env.forecasting.forecasters.steady import steady_rival
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Question
from degrade_env.forecasting.result import Backtest
from degrade_env.support.arrays import Floats

# A backtest takes whole lives with about this many readings in all.
_READINGS_TESTED = 3_000
# An answer that lies further than this beyond the log takes a test of such answers.
_BEYOND = 0.02


class Ensemble:
    """Answers to one kind of question. A row of draws is one future of all the lives."""

    def __init__(self, tests: "Tests", question: Question, count: int) -> None:
        self._tests = tests
        self._count = count
        self._shocks = np.random.default_rng([tests.seed, 3]).standard_normal(count)
        self._among_peers = tests.among_peers(question)
        self._by_peers = self._by_ageing = 0

    def draws(self, question: Question, by_ageing: Floats) -> Floats:
        """As [draw, life], given those of the ageing forecaster."""
        tests = self._tests
        is_time = question.is_limit
        test = self._among_peers
        rng = np.random.default_rng([tests.seed, 5])
        medians = np.median(by_ageing, axis=0)
        distances = projection.distances(tests.ageing, tests.lives, question, medians)
        has_peers = np.zeros(len(medians), bool)
        if test:
            by_peers = tests.peers.draws(question, self._count, rng)
            has_peers = ~np.isnan(by_peers[0]) & ~tests.ageing.has_turned[question.lives]
        drift = projection.NONE
        draws = by_ageing
        widening = test.widening if test else 1.0
        if not test or (distances[~has_peers] > _BEYOND).any():
            drift = projection.UNTESTED
            if beyond := tests.beyond_the_log:
                drift = beyond.drift
                widening = beyond.widening
                if beyond.steady_weight > 0 and tests.steady:
                    by_steady = tests.steady.draws(question, self._count, rng)
                    draws = shifted(draws, by_steady, beyond.steady_weight, is_time)
        drift = drift.beside(tests.ageing)
        draws = projection.drifted(draws, drift, distances, self._shocks, is_time)
        draws = widened(draws, widening, is_time)
        if test and has_peers.any():
            both = blended(
                by_ageing[:, has_peers], by_peers[:, has_peers], test.blend.weight, is_time
            )
            draws[:, has_peers] = widened(both, test.blend.widening, is_time)
        self._by_peers += int(has_peers.sum())
        self._by_ageing += int((~has_peers & (distances > _BEYOND)).sum())
        return draws

    def backtest(self) -> Backtest:
        """The test that bears on most of the answers that were given."""
        test = self._among_peers
        if test and self._by_peers >= self._by_ageing:
            return Backtest(*test.outcome, test.blend.widening, test.blend.weight)
        if beyond := self._tests.beyond_the_log:
            return Backtest(*beyond.outcome, beyond.widening, 0.0)
        return Backtest()


class Tests:
    """A log's forecasters, and its backtests as they are needed."""

    def __init__(self, lives: Lives, ageing: Ageing, seed: int) -> None:
        self.lives = lives
        self.ageing = ageing
        self.seed = seed
        self.peers = Peers(lives)
        self._sample = lives.thinned(MOST_A_LIFE).sample(_READINGS_TESTED)

    @functools.cached_property
    def beyond_the_log(self) -> backtest.BeyondTheLog | None:
        return backtest.beyond_the_log(self._sample, self.ageing, self.seed)

    @functools.cached_property
    def steady(self) -> Ageing | None:
        return steady_rival(self.ageing, self.lives)

    def among_peers(self, question: Question) -> backtest.AmongPeers | None:
        histories = Histories(self.lives)
        ages = histories.last_age[question.lives]
        amounts = question.amounts
        if question.is_limit:
            is_open = histories.last_level[question.lives] < amounts
        else:
            amounts = amounts * histories.speed[question.lives]
            is_open = amounts > 0
        if not (is_open := is_open & (ages > 0)).any():
            return None
        return backtest.among_peers(
            self._sample, self.ageing, ages[is_open], amounts[is_open], question.is_limit, self.seed
        )
