"""The likelihood of increments under any law, with or without a reading error.

With an error, the increment that is seen is Δx = w + ε − ε′: the true wear w, plus this reading's
error less the last one's. The errors are put on a grid, and the forward algorithm of a hidden
Markov model sums over them along each path:

    α(ε) = φ(ε) Σ α′(ε′) f(Δx − ε + ε′),

where f is the law's density, φ the error's, and α′ the previous α scaled to sum to 1. The sum of α
is the density of Δx, given the increments before it. Each slot is taken alone, so the recursion
starts afresh where a part changes its slot.

`law.increment(mean, deviation)` is the distribution of w, with the methods of a SciPy distribution.
"""

from typing import Any

import numpy as np
from scipy import special

from degrade_env.fitting.chain import Chain
from degrade_env.model.laws import Law
from degrade_env.support.arrays import Flags, Floats

# The grid's step, in standard deviations e of the error. Rounding to the grid adds step² / 12, or
# 1% of e², to a variance.
_STEP = 1 / 3
# The steps on either side of 0. They reach 4.3 standard deviations.
_STEPS_EACH_WAY = 13
_GRID = _STEP * np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
_NORMAL_WEIGHTS = special.softmax(-(_GRID**2) / 2)
# The edges of the cells about each value that the difference of two errors can take.
_CELL_EDGES = _STEP * (np.arange(-2 * _STEPS_EACH_WAY, 2 * _STEPS_EACH_WAY + 2) - 0.5)
# The most that two readings' errors can take from an increment, in units of e. Under a law whose
# wear only grows, the grid cannot explain a larger fall.
ERROR_SPAN = 2 * _STEPS_EACH_WAY * _STEP
# Added to every chance, so that an impossible increment has a finite logarithm.
_LEAST_CHANCE = 1e-300
# A chance is kept this far from 0 and 1, so that a normal score is finite: at most about 8.
_LEAST_TAIL = 1e-15


def log_densities(law: Law, chain: Chain, rate: Floats, volatility: Floats, error: float) -> Floats:
    """The log density of each increment, given those before it in its slot.

    `chain` holds a log's increments, path after path, and its `wear` is Δx. `rate` and `volatility`
    are by slot, and `error` is e. An increment `continues_in_slot` if it starts at the reading that
    ended the previous one, in the same slot. One that is `from_new` starts with ε′ = 0.
    """
    mean = rate[chain.slot] * chain.duration
    deviation = volatility[chain.slot] * np.sqrt(chain.duration)
    if error == 0:
        return np.asarray(law.increment(mean, deviation).logpdf(chain.wear))
    deviation = _resolvable(deviation, error)
    masses = _cell_masses(law, chain.wear, mean, deviation, error) + _LEAST_CHANCE
    chances = np.empty(len(masses))
    # `alpha` is α′: the chance of each error on the grid, at the increment's first reading.
    no_error = (_GRID == 0).astype(float)
    alpha = _NORMAL_WEIGHTS
    increments = zip(masses, chain.continues_in_slot.tolist(), chain.from_new.tolist(), strict=True)
    for index, (mass, continues, from_new) in enumerate(increments):
        if not continues:
            alpha = no_error if from_new else _NORMAL_WEIGHTS
        # This is the sum over ε′. It comes out in the order of −ε, and so is reversed.
        alpha = np.correlate(mass, alpha)[::-1] * _NORMAL_WEIGHTS
        chance = alpha.sum()
        chances[index] = chance
        alpha /= chance
    # A cell's chance over its width is a density.
    return np.log(chances / (_STEP * error))


def normal_scores(law: Law, wear: Floats, mean: Floats, deviation: Floats, noise: Floats) -> Floats:
    """Φ⁻¹(F(Δx)) for each increment, where F is its distribution with reading errors added.

    `wear` is Δx. `mean` and `deviation` are those of w, and `noise` is the standard deviation of
    ε − ε′. Each increment is taken alone, though neighbours share an error.
    """
    increment = law.increment(mean, _resolvable(deviation, noise))
    if noise.any():
        nodes = zip(_GRID, _NORMAL_WEIGHTS, strict=True)
        chance_below = sum(weight * increment.cdf(wear + shift * noise) for shift, weight in nodes)
    else:
        chance_below = increment.cdf(wear)
    return np.asarray(special.ndtri(np.clip(chance_below, _LEAST_TAIL, 1 - _LEAST_TAIL)))


def _resolvable(deviation: Floats, error: Floats | float) -> Floats:
    """The standard deviation s, kept above h, half the grid's step. Nothing finer is resolved.

    The result is (s⁴ + h⁴)^¼, which is very near s once s exceeds 2h. Unlike max(s, h), it keeps
    the likelihood smooth for the search that maximises it.
    """
    return np.asarray(np.sqrt(np.hypot(deviation**2, (_STEP * error / 2) ** 2)))


def _cell_masses(law: Law, wear: Floats, mean: Floats, deviation: Floats, error: float) -> Floats:
    """As [increment, cell], the chance that w lies in the cell about each value of Δx − ε + ε′."""
    edges = wear[:, None] + error * _CELL_EDGES

    def distribution(rows: Flags) -> Any:
        return law.increment(mean[rows, None], deviation[rows, None])

    # Above the mean, F is near 1 and its differences lose their digits. F − 1 is used there.
    is_high = wear > mean
    tails = np.empty_like(edges)
    tails[is_high] = -distribution(is_high).sf(edges[is_high])
    tails[~is_high] = distribution(~is_high).cdf(edges[~is_high])
    return np.diff(np.nan_to_num(tails)).clip(0)
