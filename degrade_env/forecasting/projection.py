"""Beyond the deepest wear and the greatest age in a log, the pace may change as no form foresees.

There, each draw's pace is multiplied by a lognormal factor that all the parts share. Its standard
deviation is a `drift` times the distance beyond the log, which is the logarithm of a ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Floats

# The drift of steady wear, and that of wear whose pace has already changed. The log's own backtest
# adds to these. docs/forecasting.md names the series on which they were set.
_STEADY = 0.06
_BENDING = 0.2
# A backtest that erred one way adds this share of its error to the other.
_OTHER_WAY = 0.3
_MOST_DEVIATION = 1.5


class Drift(NamedTuple):
    """Toward a faster pace, and toward a slower."""

    faster: float
    slower: float

    def beside(self, ageing: Ageing) -> "Drift":
        """With that which no test can rule out."""
        least = _BENDING + ageing.forms["none"] * (_STEADY - _BENDING)
        return Drift(math.hypot(least, self.faster), math.hypot(least, self.slower))


NONE = Drift(0.0, 0.0)
# That of a log which is too short to test.
UNTESTED = Drift(0.35, 0.35)


def drift_shown(error: float) -> Drift:
    """By a backtest's error for each unit of distance, which is positive if wear was faster."""
    return Drift(max(error, -_OTHER_WAY * error), max(-error, _OTHER_WAY * error))


def distances(ageing: Ageing, lives: Lives, question: Question, medians: Floats) -> Floats:
    """By life, how far beyond the log its answer lies, in wear or in age."""
    level = lives["level"][lives.ends[question.lives]]
    if question.is_limit:
        reached = question.amounts
        wait = medians
    else:
        reached = level + medians
        wait = question.amounts
    deepest = lives["level"].max() - lives.new
    by_wear = _beyond((level - lives.new) / deepest, (reached - lives.new) / deepest)
    # That all slots share one curve is a guess, unless parts have carried their age between them.
    now, then = (
        ageing.age_over_oldest(question.lives, waits, in_slot=not lives.has_moves)
        for waits in (0 * level, wait)
    )
    return np.asarray(np.maximum(by_wear, _beyond(now, then)))


def drifted(draws: Floats, drift: Drift, reach: Floats, shocks: Floats, is_time: bool) -> Floats:
    """`reach` has each life's distance, and `shocks` a standard normal for each draw."""
    deviations = np.where(shocks > 0, drift.faster, drift.slower)[:, None] * reach
    factors = np.exp(shocks[:, None] * deviations.clip(max=_MOST_DEVIATION))
    if is_time:
        return np.asarray(draws / factors)
    return np.asarray(draws + np.median(draws, axis=0).clip(0) * (factors - 1))


def _beyond(start: Floats, end: Floats) -> Floats:
    """The logarithm of the end, times the share of the way there that lies beyond 1."""
    end = np.nan_to_num(end, nan=1.0).clip(1, 1e6)
    return np.asarray(np.log(end) * (end - 1) / (end - start.clip(max=1)).clip(1e-9))
