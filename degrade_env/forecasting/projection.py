"""Beyond the deepest wear and the greatest age in a log, the pace may change as no form foresees.

There, each draw's pace is multiplied by a lognormal factor that all the parts share. Its standard
deviation is a `drift` times the distance beyond the log, which is the logarithm of a ratio.
"""

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Floats

# The drift of steady wear, and that of wear whose pace has already changed. The log's own backtest
# adds to these. benchmarks/forecasts.py names the series on which they were set.
_STEADY, _BENDING = 0.08, 0.25
# That of a log which is too short to test.
UNTESTED = 0.45
_MOST_DEVIATION = 1.5


def least_drift(ageing: Ageing) -> float:
    return _BENDING + ageing.forms["none"] * (_STEADY - _BENDING)


def distances(ageing: Ageing, lives: Lives, question: Question, medians: Floats) -> Floats:
    """By life, how far beyond the log its answer lies, in wear or in age."""
    level = lives["level"][lives.ends[question.lives]]
    if question.is_limit:
        reached, wait = question.amounts, medians
    else:
        reached, wait = level + medians, question.amounts
    deepest = lives["level"].max() - lives.new
    by_wear = _beyond((level - lives.new) / deepest, (reached - lives.new) / deepest)
    now = ageing.age_over_oldest(question.lives, np.zeros(len(wait)))
    return np.maximum(by_wear, _beyond(now, ageing.age_over_oldest(question.lives, wait)))


def drifted(draws: Floats, deviations: Floats, shocks: Floats, is_time: bool) -> Floats:
    """`shocks` are standard normal, one for each draw."""
    factors = np.exp(shocks[:, None] * deviations.clip(max=_MOST_DEVIATION))
    if is_time:
        return draws / factors
    return np.asarray(draws + np.median(draws, axis=0).clip(0) * (factors - 1))


def _beyond(start: Floats, end: Floats) -> Floats:
    """The logarithm of the end, times the share of the way there that lies beyond 1."""
    end = np.nan_to_num(end, nan=1.0).clip(1, 1e6)
    return np.asarray(np.log(end) * (end - 1) / (end - start.clip(max=1)).clip(1e-9))
