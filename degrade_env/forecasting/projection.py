"""Beyond the deepest wear and the greatest age in a log, the pace may change as no form foresees.

There, each draw's pace is multiplied by a factor that all the parts share:

    exp(Z · drift · distance),

where Z is a standard normal, and the distance beyond the log is the logarithm of a ratio of wear or
of age. The drift has one value for Z > 0 and another for Z < 0, so the factor is a two-piece
lognormal. The log's backtest sets those values.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Floats


class Drift(NamedTuple):
    """The log pace's standard deviation at the distance 1: toward a faster pace, and a slower."""

    faster: float
    slower: float

    def with_baseline(self, ageing: AgeingForecaster) -> "Drift":
        """The drift, together with that which no backtest can rule out."""
        baseline = _BENDING_DRIFT + ageing.line_weight * (_STEADY_DRIFT - _BENDING_DRIFT)
        return Drift(math.hypot(baseline, self.faster), math.hypot(baseline, self.slower))


NO_DRIFT = Drift(0.0, 0.0)

# These were set on the series that docs/forecasting.md names, and benchmarks/backtests.py scores
# them. Larger values give intervals that hold more often, and are wider.
# The baseline drift of steady wear.
_STEADY_DRIFT = 0.06
# The baseline drift of wear whose pace has already changed.
_BENDING_DRIFT = 0.2
# The drift of a log that is too short to test.
UNTESTED_DRIFT = Drift(0.35, 0.35)
# A backtest that erred one way adds this share of its error to the drift the other way.
_SHARE_THE_OTHER_WAY = 0.3
# The most that the drift times the distance may be.
_MOST_DEVIATION = 1.5


def drift_shown(error: float) -> Drift:
    """The drift from a backtest's error for each unit of distance, positive if wear was faster."""
    return Drift(
        faster=max(error, -_SHARE_THE_OTHER_WAY * error),
        slower=max(-error, _SHARE_THE_OTHER_WAY * error),
    )


def distances(
    ageing: AgeingForecaster, lives: Lives, question: Question, medians: Floats
) -> Floats:
    """By life, how far beyond the log its median answer lies, in wear or in age."""
    level = lives["level"][lives.ends[question.lives]]
    if question.is_limit:
        level_then = question.amounts
        waits = medians
    else:
        level_then = level + medians
        waits = question.amounts
    deepest = lives["level"].max() - lives.new
    by_wear = _beyond_one((level - lives.new) / deepest, (level_then - lives.new) / deepest)
    # That all slots share one curve is a guess, unless parts have carried their age between them.
    in_slot = not lives.has_moves
    age_now = ageing.age_over_oldest(question.lives, np.zeros(len(level)), in_slot)
    age_then = ageing.age_over_oldest(question.lives, waits, in_slot)
    return np.asarray(np.maximum(by_wear, _beyond_one(age_now, age_then)))


def drifted(
    draws: Floats, drift: Drift, distances: Floats, shocks: Floats, is_time: bool
) -> Floats:
    """The draws at their drifted paces, given each life's distance and each draw's Z."""
    deviations = np.where(shocks > 0, drift.faster, drift.slower)[:, None] * distances
    factors = np.exp(shocks[:, None] * deviations.clip(max=_MOST_DEVIATION))
    if is_time:
        return np.asarray(draws / factors)
    return np.asarray(draws + np.median(draws, axis=0).clip(0) * (factors - 1))


def _beyond_one(start: Floats, end: Floats) -> Floats:
    """The logarithm of the end, times the share of the way there that lies beyond 1."""
    end = np.nan_to_num(end, nan=1.0).clip(1, 1e6)
    whole_way = (end - start.clip(max=1)).clip(1e-9)
    return np.asarray(np.log(end) * (end - 1) / whole_way)
