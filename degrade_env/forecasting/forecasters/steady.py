"""Forecasts in which each part goes on at the pace of its latest readings.

They are the fallback for a log in whose backtest the forms of ageing fail.
"""

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster

# The share of a life's increments that count as its latest; one always does. By judgement: fewer
# are more up to date, and noisier.
_LATEST_SHARE = 0.25
# Above this weight of the straight line, the ageing forecaster is steady already. By judgement.
_STEADY_ALREADY = 0.9


def steady_rival(ageing: AgeingForecaster, lives: Lives) -> AgeingForecaster | None:
    """A straight line through the latest readings of the lives that `ageing` was fitted to."""
    # No rival is needed if the forecast is nearly straight, or if no life has over two readings.
    if ageing.line_weight > _STEADY_ALREADY or not lives.can_show_a_bend:
        return None
    increments = np.bincount(lives.life) - 1
    latest_increments = np.ceil(_LATEST_SHARE * increments)
    readings_from_end = lives.ends[lives.life] - np.arange(len(lives.life))
    return ageing.straightened(lives.where(readings_from_end <= latest_increments[lives.life]))
