"""Blending two forecasters' draws, and widening them until they hold what was seen.

Draws are arrays [draw, forecast], with a column for each forecast of a part. With `is_time` they
are times left until it is worn out, which are treated by their logarithms. Such a time is infinite,
or *endless*, in a draw where the part never wears out. Otherwise they are of the reading to come.

- A blend is a weighted mean of two forecasts' quantiles. Its weight is chosen by stacking.
- A widening is a factor on each draw's distance from the median, set by conformal calibration.
- A forecast with the 95% interval (l, u) and the median m gets, for the truth y, the score

      (u − l) + 40 (how far y lies outside the interval) + 4 |m − y|.

  That is the interval score of Gneiting and Raftery (2007), in which 40 is 2 / 5%, plus the
  median's error. A lower one is better.

The `ageing` draws come from fitted ageing curves. A `rival` is another forecaster's: from what a
part's peers did next, or from its latest pace. A `weight` is always the rival's.

A *test* is a backtest: lives in the log are cut short, and forecast from there. Each such forecast
is a *trial*, and the `truths` hold what really happened, one for each trial. A part with peers gets
a `blended` forecast, whose weight is from `best_blend`. A part without them can only be `shifted`
toward the forecast from its latest pace. The weight of that shift is `soft_weight`, which
`backtest.py` scales down unless the ageing's forecasts failed outright.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from degrade_env.support.arrays import Flags, Floats

# The median, and then the ends of the 95% interval.
QUANTILES = (0.5, 0.025, 0.975)
_MISS_CHANCE = 0.05

# These are by judgement, with the data sets that docs/methods/forecasting.md names in view. The
# script benchmarks/backtests.py scores them.

# The weight of the median's error in the score.
_MEDIAN_WEIGHT = 4
# The weights that are tried for the peers' forecast.
_PEER_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
# A score is multiplied by 1 + this × the peers' weight / the number of trials. So with few trials,
# the peers get weight only if they do clearly better.
_PEER_HANDICAP = 1.0
# Intervals are widened until their misses are plausible: true 95% intervals would miss that often,
# or more, with at least this chance.
_PLAUSIBLE_CHANCE = 0.25
# A backtest widens an interval by at most this factor.
_MOST_WIDENING = 4.0
# A soft weight goes with this power of the ratio of two scores. A higher one is more decisive.
_SHARPNESS = 4
# In a blend, the ageing's times are capped at this many times the rival's median. That makes the
# endless ones finite, and it shortens any finite ones beyond the cap too, whatever the weight.
_ENDLESS_TIME = 30.0
# A guard: no ratio of scores, or of a time to its truth, counts for more than this. It keeps powers
# and logarithms finite.
_LARGEST_RATIO = 1e3


class Blend(NamedTuple):
    """The peers' weight, and the factor on the distance of each draw from the median."""

    weight: float = 0.0
    widening: float = 1.0


def blended(ageing: Floats, rival: Floats, weight: float, is_time: bool) -> Floats:
    """A weighted mean of the quantiles, in the order of the ageing's draws.

    That order carries what the parts share, such as the error of the fitted rates.
    """
    # Give each of the ageing's draws the rival's draw of the same rank.
    ranks = ageing.argsort(axis=0, kind="stable").argsort(axis=0)
    rival = np.take_along_axis(np.sort(rival, axis=0), ranks, axis=0)
    if not is_time:
        return (1 - weight) * ageing + weight * rival
    rival_median = np.median(rival, axis=0)
    can_blend = _has_logarithm(rival_median)
    longest = np.where(can_blend, rival_median, 1.0) * _ENDLESS_TIME
    geometric_mean = ageing.clip(0, longest) ** (1 - weight) * rival**weight
    return np.where(can_blend, geometric_mean, ageing)


def shifted(ageing: Floats, rival: Floats, weight: float, is_time: bool) -> Floats:
    """The ageing's draws, with their median moved toward the rival's.

    This serves for parts without peers, where the weight rests on a single test. That is too little
    to vouch for a narrower scatter, which a blend could give. So the scatter stays as it is.
    """
    median = np.median(ageing, axis=0)
    rival_median = np.median(rival, axis=0)
    if not is_time:
        return np.asarray(ageing + weight * (rival_median - median))
    can_shift = _has_logarithm(median) & _has_logarithm(rival_median)
    ratio = np.where(can_shift, rival_median, 1) / np.where(can_shift, median, 1)
    return np.asarray(ageing * ratio**weight)


def widened(draws: Floats, widening: float, is_time: bool) -> Floats:
    if widening == 1:
        return draws
    median = np.median(draws, axis=0)
    if not is_time:
        return np.asarray(median + widening * (draws - median))
    can_widen = _has_logarithm(median)
    median = np.where(can_widen, median, 1.0)
    return np.where(can_widen, median * (draws / median) ** widening, draws)


def widening_for(draws: Floats, truths: Floats, is_time: bool) -> float:
    """The conformal factor: with it, no more truths lie outside than chance would put there."""
    (median, low, high), truths = _quantiles_and_truths(draws, truths, is_time)
    half_width = np.where(truths > median, high - median, median - low)
    # For each truth, the widening that would just bring it inside its interval.
    factors_needed = np.sort(np.abs(truths - median) / half_width.clip(1e-300))
    # The most misses that true 95% intervals would reach with more than the plausible chance.
    misses_allowed = int(stats.binom.isf(_PLAUSIBLE_CHANCE, len(truths), _MISS_CHANCE))
    last_to_hold = max(0, len(truths) - 1 - misses_allowed)
    return float(factors_needed[last_to_hold].clip(1, _MOST_WIDENING))


def best_blend(ageing: Floats, peers: Floats, truths: Floats, is_time: bool) -> Blend:
    """Stacking: the weight whose calibrated forecasts of these truths score best."""
    scores = {}
    for weight in _PEER_WEIGHTS:
        draws = blended(ageing, peers, weight, is_time)
        blend = Blend(weight, widening_for(draws, truths, is_time))
        score = _score(widened(draws, blend.widening, is_time), truths, is_time)
        scores[blend] = score * (1 + _PEER_HANDICAP * weight / len(truths))
    return min(scores, key=lambda blend: scores[blend])


def soft_weight(ageing: Floats, rival: Floats, truths: Floats) -> float:
    """The rival's weight from one test: ½ if the scores tie, and more if it is better.

    The test forecasts readings, not times. Its trials share one fit and so err together, which
    proves too little to pick an outright winner.
    """
    ratio = _score(rival, truths, is_time=False) / (_score(ageing, truths, is_time=False) + 1e-300)
    return float(1 / (1 + min(ratio, _LARGEST_RATIO) ** _SHARPNESS))


def _score(draws: Floats, truths: Floats, is_time: bool) -> float:
    (median, low, high), truths = _quantiles_and_truths(draws, truths, is_time)
    miss = (low - truths).clip(0) + (truths - high).clip(0)
    interval_score = high - low + 2 / _MISS_CHANCE * miss
    return float((interval_score + _MEDIAN_WEIGHT * np.abs(median - truths)).mean())


def _quantiles_and_truths(draws: Floats, truths: Floats, is_time: bool) -> tuple[Floats, Floats]:
    """The draws' `QUANTILES` and the truths, on the scale on which they are compared."""
    if not is_time:
        return np.quantile(draws, QUANTILES, axis=0), truths
    logs = np.log(draws.clip(truths / _LARGEST_RATIO, truths * _LARGEST_RATIO))
    return np.quantile(logs, QUANTILES, axis=0), np.log(truths)


def _has_logarithm(times: Floats) -> Flags:
    """Which times are neither 0, for a part that is worn out, nor endless."""
    return np.asarray((times > 0) & np.isfinite(times))
