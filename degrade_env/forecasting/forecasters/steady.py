"""Forecasts in which each part goes on at the pace of its latest readings.

It is what is left where the forms of ageing fail the log's own test.
"""

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.ageing import Ageing

# The share of a life's increments that count as its latest. One always does.
_LATEST = 0.25
# Above this weight of the straight line, the ageing forecaster is steady already.
_STEADY_ALREADY = 0.9


def steady_rival(ageing: Ageing, lives: Lives) -> Ageing | None:
    """A straight line through the latest readings of the lives that `ageing` was fitted to."""
    increments = np.bincount(lives.life) - 1
    if ageing.forms["none"] > _STEADY_ALREADY or increments.max() < 2:
        return None
    from_end = lives.ends[lives.life] - np.arange(len(lives.life))
    latest = lives.where(from_end <= np.ceil(_LATEST * increments)[lives.life])
    return ageing.straightened(latest)
