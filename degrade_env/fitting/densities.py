"""The likelihood of increments under any law, with or without a reading error.

With an error, an increment is the true one plus this reading's error less the last one's. The
errors are put on a grid, and a forward filter sums over them along each path.
"""

from typing import Any

import numpy as np
from scipy import special

from degrade_env.fitting.chain import Chain
from degrade_env.model.laws import Law
from degrade_env.support.arrays import Floats

# The grid, in standard deviations of the error. Its step adds 1% of e² to a variance.
_STEP = 1 / 3
_HALF = 13
_GRID = _STEP * np.arange(-_HALF, _HALF + 1)
_WEIGHTS = special.softmax(-(_GRID**2) / 2)
_EDGES = _STEP * (np.arange(-2 * _HALF, 2 * _HALF + 2) - 0.5)
# The most that two readings' errors can take from an increment, in those standard deviations.
ERROR_SPAN = 2 * _HALF * _STEP
_IMPOSSIBLE = 1e-300


def log_densities(law: Law, chain: Chain, rate: Floats, volatility: Floats, error: float) -> Floats:
    """Of each increment, given those before it in its slot."""
    mean = rate[chain.slot] * chain.duration
    deviation = volatility[chain.slot] * np.sqrt(chain.duration)
    if error == 0:
        return np.asarray(law.increment(mean, deviation).logpdf(chain.wear))
    masses = _masses(law, chain.wear, mean, _resolved(deviation, error), error) + _IMPOSSIBLE
    chances = np.empty(len(masses))
    belief = _WEIGHTS
    known = (_GRID == 0).astype(float)
    for index, (mass, stays, new) in enumerate(
        zip(masses, chain.stays.tolist(), chain.from_new.tolist(), strict=True)
    ):
        before = belief if stays else known if new else _WEIGHTS
        belief = np.correlate(mass, before)[::-1] * _WEIGHTS
        chances[index] = chance = belief.sum()
        belief /= chance
    return np.log(chances / (_STEP * error))


def normal_scores(law: Law, wear: Floats, mean: Floats, deviation: Floats, noise: Floats) -> Floats:
    """Φ⁻¹ of each increment's place in its distribution, to which reading adds `noise`."""
    increment = law.increment(mean, _resolved(deviation, noise))
    shifts = list(zip(_GRID, _WEIGHTS, strict=True)) if noise.any() else [(0.0, 1.0)]
    below = sum(weight * increment.cdf(wear + shift * noise) for shift, weight in shifts)
    return np.asarray(special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)))


def _resolved(deviation: Floats, error: Floats | float) -> Floats:
    """No narrower than the grid can hold, by a floor that is smooth and soon vanishes."""
    return np.asarray(np.sqrt(np.hypot(deviation**2, (_STEP * error / 2) ** 2)))


def _masses(law: Law, wear: Floats, mean: Floats, deviation: Floats, error: float) -> Floats:
    """The chance of each cell of true wear. Differences of the nearer tail keep their digits."""
    edges = wear[:, None] + error * _EDGES
    high = wear > mean

    def increment(rows: Any) -> Any:
        return law.increment(mean[rows, None], deviation[rows, None])

    tails = np.empty_like(edges)
    tails[high], tails[~high] = -increment(high).sf(edges[high]), increment(~high).cdf(edges[~high])
    return np.diff(np.nan_to_num(tails)).clip(0)
