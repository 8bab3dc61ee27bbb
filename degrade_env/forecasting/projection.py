"""Extra uncertainty for a forecast that goes beyond the deepest wear or greatest age in a log.

There the pace may change in a way that no fitted ageing curve foresees. A forecast is a sample of
*draws* for each life, either of the time until a level or of the wear gained in a given time. Each
draw's pace is multiplied by a factor that all the parts share:

    exp(Z · drift · distance),

where Z is a standard normal, and the distance beyond the log is the logarithm of a ratio of wear or
of age. The drift has one value for Z > 0 and another for Z < 0, so the factor is a two-piece
lognormal. The log's backtest sets those values. Here a drift is thus the size of an unforeseen
change of pace, and not the mean wear in an interval.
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
        """The drift, together with a least one, the baseline, that no backtest can rule out.

        The baseline is the mean of `_STEADY_DRIFT` and `_BENDING_DRIFT`, in which the first has the
        weight `line_weight`: the posterior chance that parts do not age. It and this drift are the
        standard deviations of independent changes, so they add in squares.
        """
        baseline = _BENDING_DRIFT + ageing.line_weight * (_STEADY_DRIFT - _BENDING_DRIFT)
        return Drift(math.hypot(baseline, self.faster), math.hypot(baseline, self.slower))


NO_DRIFT = Drift(0.0, 0.0)

# These were set on the series that docs/methods/forecasting.md names, and benchmarks/backtests.py
# scores them. Larger values give intervals that hold more often, and are wider.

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
# A guard: an answer counts as at most this many times the log's greatest wear or age.
_LARGEST_RATIO = 1e6


def drift_shown(error: float) -> Drift:
    """The drift that a backtest's error calls for.

    `error` is in the log pace, for each unit of distance. It is positive if wear was faster than
    the forecast.
    """
    return Drift(
        faster=max(error, -_SHARE_THE_OTHER_WAY * error),
        slower=max(-error, _SHARE_THE_OTHER_WAY * error),
    )


def distances(
    ageing: AgeingForecaster, lives: Lives, question: Question, medians: Floats
) -> Floats:
    """By life, how far beyond the log its median answer lies, in wear or in age.

    If the question `is_limit`, its `amounts` are levels and the `medians` are times until those.
    Otherwise its `amounts` are times to wait, and the `medians` are the wear gained in them.
    """
    # The question is about some of the lives, each from its last reading on.
    last_readings = lives.ends[question.lives]
    level = lives["level"][last_readings]
    if question.is_limit:
        level_then = question.amounts
        waits = medians
    else:
        level_then = level + medians
        waits = question.amounts
    # `lives.new` is the level of a new part, so these differences are wear.
    deepest = lives["level"].max() - lives.new
    by_wear = _beyond_one((level - lives.new) / deepest, (level_then - lives.new) / deepest)
    # Unless parts have moved between slots, it is only a guess that all slots share one curve. An
    # age is then compared with the oldest in its own slot, and not in the whole log.
    in_slot = not lives.has_moves
    age_now = ageing.age_over_oldest(question.lives, np.zeros(len(level)), in_slot)
    age_then = ageing.age_over_oldest(question.lives, waits, in_slot)
    return np.asarray(np.maximum(by_wear, _beyond_one(age_now, age_then)))


def drifted(
    draws: Floats, drift: Drift, distances: Floats, shocks: Floats, is_time: bool
) -> Floats:
    """The draws, as [draw, life], at their drifted paces.

    `distances` has one for each life, and `shocks` has each draw's Z. The draws are times until a
    level if `is_time`, and otherwise gains in the reading.
    """
    deviations = np.where(shocks > 0, drift.faster, drift.slower)[:, None] * distances
    factors = np.exp(shocks[:, None] * deviations.clip(max=_MOST_DEVIATION))
    if is_time:
        return np.asarray(draws / factors)
    # Only the median gain is scaled, which leaves the gauge's error as it is.
    return np.asarray(draws + np.median(draws, axis=0).clip(0) * (factors - 1))


def _beyond_one(start: Floats, end: Floats) -> Floats:
    """The distance: log(end), times the share of the way from `start` to `end` that lies beyond 1.

    Both are ratios to the most that the log shows. The way up to 1 is known, and so does not drift.
    """
    end = np.nan_to_num(end, nan=1.0).clip(1, _LARGEST_RATIO)
    # The floor avoids 0 / 0 for a part that starts and ends at 1.
    whole_way = (end - start.clip(max=1)).clip(1e-9)
    return np.asarray(np.log(end) * (end - 1) / whole_way)
