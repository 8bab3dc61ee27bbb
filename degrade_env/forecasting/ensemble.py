"""The forecasters together, weighed and calibrated by the log's backtests.

There are three forecasters. The ageing one follows fitted ageing curves, the steady one each part's
latest pace, and the third what a part's peers did next. A forecast is a sample of *draws*.

- A life that has peers gets a *blend*: a weighted mean of the quantiles of their forecast and of
  the ageing one.
- Any other gets a *projection*: the ageing forecast, with its median moved toward the steady one's,
  and its pace multiplied by exp(Z · drift · distance). All the parts share the standard normal Z.
  The *distance* is how far the answer lies beyond the log's greatest wear or age, as the logarithm
  of a ratio, and is 0 within the log. A *drift* here is thus the size of a change of pace.

Both are then *widened*: stretched about their medians, by a factor from conformal calibration. Two
backtests set these numbers. The one among peers cuts a few lives short at a time, and the one
beyond the log cuts them all. Either is None if the log has too little for it.

A question's `lives` are indices into the log's. If it `is_limit`, its `amounts` are levels, and the
answers are the times until those. Otherwise they are waits, and the answers are the wear gained.
"""

import functools
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.selection import MOST_READINGS_A_LIFE
from degrade_env.forecasting import backtest, projection
from degrade_env.forecasting.calibration import blended, shifted, widened
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster
from degrade_env.forecasting.forecasters.peers import PeerForecaster
from degrade_env.forecasting.forecasters.steady import steady_rival
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Question
from degrade_env.forecasting.result import Backtest
from degrade_env.forecasting.streams import Stream, random_stream
from degrade_env.support.arrays import Flags, Floats

# A backtest takes whole lives with about this many readings in all. By judgement, to save time.
_READINGS_TESTED = 3_000
# An answer counts as beyond the log if its distance exceeds this. It is 2% in wear or age, by
# judgement: so near the log, a drift would change nothing.
_LEAST_DISTANCE_BEYOND = 0.02


class Grounds(NamedTuple):
    """How many answers rest on peers, and how many others lie beyond the log."""

    from_peers: int = 0
    beyond_the_log: int = 0

    def plus(self, other: "Grounds") -> "Grounds":
        return Grounds(
            self.from_peers + other.from_peers, self.beyond_the_log + other.beyond_the_log
        )


class LogForecasters:
    """A log's three forecasters, and its backtests as they are needed."""

    def __init__(self, lives: Lives, ageing: AgeingForecaster, seed: int) -> None:
        self.lives = lives
        self.ageing = ageing
        self.seed = seed
        self.peers = PeerForecaster(lives)
        # The backtests run on this, which has fewer readings of long lives, and fewer lives.
        self._sample = lives.thinned(MOST_READINGS_A_LIFE).sample(_READINGS_TESTED)

    @functools.cached_property
    def steady(self) -> AgeingForecaster | None:
        """None if the ageing forecast is nearly straight, or the lives are too short to bend."""
        return steady_rival(self.ageing, self.lives)

    @functools.cached_property
    def test_beyond_the_log(self) -> backtest.BeyondTheLog | None:
        return backtest.beyond_the_log(self._sample, self.ageing, self.seed)

    def test_among_peers(self, question: Question) -> backtest.AmongPeers | None:
        """A backtest of questions like this one, on the parts that have already gone that far."""
        # An age here is the time since a life's first reading. If parts move, time in a slot is
        # multiplied by its `speed`, which is its rate over the fastest slot's.
        histories = Histories(self.lives)
        ages = histories.last_age[question.lives]
        if question.is_limit:
            amounts = question.amounts
            lies_ahead = histories.last_level[question.lives] < amounts
        else:
            # The test takes waits in units of age.
            amounts = question.amounts * histories.speed[question.lives]
            lies_ahead = amounts > 0
        # The test cuts other lives at these ages, and at the age 0 they would show no wear yet.
        is_open = lies_ahead & (ages > 0)
        if not is_open.any():
            return None
        return backtest.among_peers(
            self._sample, self.ageing, ages[is_open], amounts[is_open], question.is_limit, self.seed
        )


class Ensemble:
    """Answers to one question, for some of its lives at a time.

    It is made with the whole question, and `draws` is then given that question for each batch of
    lives. Each life gets `count` draws. Every batch has the same Z in the same row, so a row of
    draws is one future of all the lives.
    """

    def __init__(self, forecasters: LogForecasters, question: Question, count: int) -> None:
        self._forecasters = forecasters
        self._count = count
        self._drift_shocks = random_stream(forecasters.seed, Stream.DRIFT).standard_normal(count)
        self._peer_test = forecasters.test_among_peers(question)

    def draws(self, question: Question, by_ageing: Floats) -> tuple[Floats, Grounds]:
        """The final draws as [draw, life], given the ageing forecaster's, and what they rest on."""
        ageing = self._forecasters.ageing
        peer_test = self._peer_test
        rng = random_stream(self._forecasters.seed, Stream.RIVALS)
        medians = np.median(by_ageing, axis=0)
        distances = projection.distances(ageing, self._forecasters.lives, question, medians)

        has_peers: Flags = np.zeros(len(medians), bool)
        if peer_test:
            by_peers = self._forecasters.peers.draws(question, self._count, rng)
            # The draws are NaN without enough peers. A part whose pace has changed is unlike them.
            has_peers = ~np.isnan(by_peers[0]) & ~ageing.has_changed_pace[question.lives]
        is_beyond = ~has_peers & (distances > _LEAST_DISTANCE_BEYOND)
        draws = self._projected(question, by_ageing, distances, bool(is_beyond.any()), rng)
        if peer_test and has_peers.any():
            peers_weight, widening = peer_test.blend
            # Answers that are times are blended and widened on a logarithmic scale.
            is_time = question.is_limit
            blend = blended(by_ageing[:, has_peers], by_peers[:, has_peers], peers_weight, is_time)
            draws[:, has_peers] = widened(blend, widening, is_time)
        return draws, Grounds(int(has_peers.sum()), int(is_beyond.sum()))

    def backtest(self, grounds: Grounds) -> Backtest:
        """The test that bears on most of the answers with these grounds, to show to the user.

        A test's `record` is its count of forecasts, how many of their 95% intervals held, and their
        median relative error.
        """
        peer_test = self._peer_test
        if peer_test and grounds.from_peers >= grounds.beyond_the_log:
            return Backtest(*peer_test.record, peer_test.blend.widening, peer_test.blend.weight)
        if far_test := self._forecasters.test_beyond_the_log:
            return Backtest(*far_test.record, far_test.widening, peers_weight=0.0)
        return Backtest()

    def _projected(
        self,
        question: Question,
        draws: Floats,
        distances: Floats,
        any_is_beyond: bool,
        rng: np.random.Generator,
    ) -> Floats:
        """The ageing forecaster's draws, corrected as they are for lives without peers."""
        forecasters = self._forecasters
        is_time = question.is_limit
        peer_test = self._peer_test
        # If all these answers lie within the log, they go by the test among peers. Otherwise they
        # go by the test beyond the log, or by a default drift if the log is too short for that.
        if peer_test and not any_is_beyond:
            drift = projection.NO_DRIFT
            # The test found this for the ageing forecast alone, apart from that of its blend.
            widening = peer_test.widening
        elif far_test := forecasters.test_beyond_the_log:
            drift = far_test.drift
            widening = far_test.widening
            if far_test.steady_weight > 0 and forecasters.steady:
                by_steady = forecasters.steady.draws(question, self._count, rng)
                draws = shifted(draws, by_steady, far_test.steady_weight, is_time)
        else:
            drift = projection.UNTESTED_DRIFT
            widening = peer_test.widening if peer_test else 1.0
        # No backtest can rule out a small drift, so one is always added, in squares.
        drift = drift.with_baseline(forecasters.ageing)
        draws = projection.drifted(draws, drift, distances, self._drift_shocks, is_time)
        return widened(draws, widening, is_time)
