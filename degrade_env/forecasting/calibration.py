"""Blending two forecasters' draws, and widening them until they hold what was seen.

Times left are treated by their logarithms, and readings as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from degrade_env.support.arrays import Floats

QUANTILES = (0.5, 0.025, 0.975)
_MISS = 0.05
# The weights that are tried for the peers' forecast.
_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
# To get all the weight, the peers must better the score by this share over the number of tests.
_HANDICAP = 1.0
# Intervals are widened until a right one would miss as often with at least this chance.
_PLAUSIBLE = 0.25
_MOST_WIDENING = 4.0
_SHARPNESS = 4
# In a blend, a time that has no end counts as this many times the rival's median.
_FARTHEST = 30.0


class Blend(NamedTuple):
    """The peers' weight, and the factor on the distance of each draw from the median."""

    weight: float = 0.0
    widening: float = 1.0


def blended(ageing: Floats, rival: Floats, weight: float, is_time: bool) -> Floats:
    """A weighted mean of the quantiles, in the order of the ageing's draws.

    That order carries what the parts share, such as the error of the fitted rates.
    """
    ranks = ageing.argsort(axis=0, kind="stable").argsort(axis=0)
    rival = np.take_along_axis(np.sort(rival, axis=0), ranks, axis=0)
    if not is_time:
        return (1 - weight) * ageing + weight * rival
    usual = np.median(rival, axis=0)
    is_open = (usual > 0) & np.isfinite(usual)
    usual = np.where(is_open, usual, 1.0)
    both = ageing.clip(0, usual * _FARTHEST) ** (1 - weight) * rival**weight
    return np.where(is_open, both, ageing)


def shifted(ageing: Floats, rival: Floats, weight: float, is_time: bool) -> Floats:
    """The median moves toward the rival's. The spread stays, since no test vouches for less."""
    own = np.median(ageing, axis=0)
    other = np.median(rival, axis=0)
    if not is_time:
        return np.asarray(ageing + weight * (other - own))
    is_open = (own > 0) & (other > 0) & np.isfinite(own + other)
    return np.asarray(ageing * (np.where(is_open, other, 1) / np.where(is_open, own, 1)) ** weight)


def widened(draws: Floats, widening: float, is_time: bool) -> Floats:
    if widening == 1:
        return draws
    median = np.median(draws, axis=0)
    if not is_time:
        return np.asarray(median + widening * (draws - median))
    is_open = (median > 0) & np.isfinite(median)
    median = np.where(is_open, median, 1.0)
    return np.where(is_open, median * (draws / median) ** widening, draws)


def widening_for(draws: Floats, truths: Floats, is_time: bool) -> float:
    """The conformal factor: with it, no more truths lie outside than chance would put there."""
    (median, low, high), truths = _on_scale(draws, truths, is_time)
    reach = np.where(truths > median, high - median, median - low)
    needed = np.sort(np.abs(truths - median) / reach.clip(1e-300))
    allowed = int(stats.binom.isf(_PLAUSIBLE, len(truths), _MISS))
    return float(needed[max(0, len(truths) - 1 - allowed)].clip(1, _MOST_WIDENING))


def best_blend(ageing: Floats, peers: Floats, truths: Floats, is_time: bool) -> Blend:
    """Stacking: the weight whose calibrated forecasts of these truths score best."""
    scores = {}
    for weight in _WEIGHTS:
        draws = blended(ageing, peers, weight, is_time)
        blend = Blend(weight, widening_for(draws, truths, is_time))
        score = _score(widened(draws, blend.widening, is_time), truths, is_time)
        scores[blend] = score * (1 + _HANDICAP * weight / len(truths))
    return min(scores, key=scores.__getitem__)


def soft_weight(ageing: Floats, rival: Floats, truths: Floats) -> float:
    """The rival's, from one test of readings. Its parts err together, so no score is decisive."""
    ratio = _score(rival, truths, False) / (_score(ageing, truths, False) + 1e-300)
    return float(1 / (1 + min(ratio, 1e3) ** _SHARPNESS))


def _score(draws: Floats, truths: Floats, is_time: bool) -> float:
    """The interval score of Gneiting and Raftery (2007), and the median's error."""
    (median, low, high), truths = _on_scale(draws, truths, is_time)
    miss = (low - truths).clip(0) + (truths - high).clip(0)
    return float((high - low + 2 / _MISS * miss + 4 * np.abs(median - truths)).mean())


def _on_scale(draws: Floats, truths: Floats, is_time: bool) -> tuple[Floats, Floats]:
    if not is_time:
        return np.quantile(draws, QUANTILES, axis=0), truths
    logs = np.log(draws.clip(truths / 1e3, truths * 1e3))
    return np.quantile(logs, QUANTILES, axis=0), np.log(truths)
