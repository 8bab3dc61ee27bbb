"""The chance of a failure before the next inspection, from one state."""

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.laws import law_of
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.noise import lower_root
from degrade_env.model.wear.risk import chance_of_any
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled

# Where there is no closed form, this many normals give the chance to about 0.3% of itself.
_NORMALS = 400_000
_FEWEST_DRAWS = 2_000
# For a part's wear, and for its factor.
_NODES = np.linspace(-8, 8, 401)
_FACTOR_NODES = np.linspace(-6, 6, 121)


def failure_chance(system: System, known: Estimate, effort: float = 1.0) -> float:
    """It allows for what is unknown of the parts' wear and factors, and of the rates.

    With any of those, the slots' joint chance is an approximation, but for like Wiener parts.
    """
    curve = system.curve
    drift = system.drift
    doubt = np.array(system.rate_uncertainty or np.zeros(system.size)) * system.interval
    stretch = 1 + np.divide(doubt, drift, out=np.zeros(system.size), where=drift > 0)
    means, faster = (
        np.diff(curve.wear_at(np.array([known.age, known.age + drift]) * by), axis=0)[0]
        for by in (1, stretch)
    )
    spreads = system.spread * np.sqrt(
        np.divide(means, drift, out=np.ones(system.size), where=drift > 0)
    )
    doubt = np.where(drift > 0, faster - means, doubt) * known.factor
    slots = zip(means, spreads, doubt, zip(*known, strict=True), strict=True)
    margins = np.array([_margin(system, m, s, d, Estimate(*part)) for m, s, d, part in slots])

    own = known.wear_variance + means * (2 * known.covariance + means * known.factor_variance)
    scale = np.divide(spreads * known.factor, system.spread, out=0 * drift, where=system.spread > 0)
    covariance = system.step_covariance * np.outer(scale, scale) + np.diag(own.clip(0) + doubt**2)
    unit = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    if np.array_equal(correlation, np.eye(system.size)):
        correlation = np.empty((0, 0))
        draws = np.zeros((1, system.size))
    else:
        count = max(_FEWEST_DRAWS, _NORMALS // system.size) if system.size > 2 else 1
        shape = max(1, int(effort * count)), system.size
        draws = np.random.default_rng(0).standard_normal(shape) @ lower_root(correlation).T
    return min(1.0, _mean_chance(correlation, margins, np.empty(system.size), draws))


def _margin(system: System, mean: float, spread: float, doubt: float, part: Estimate) -> float:
    """The normal score of one part's chance to survive. `doubt` is what the rate's error adds."""
    from scipy.special import ndtr, ndtri

    of_factor = np.sqrt(max(part.factor_variance, 0))
    scores = _FACTOR_NODES[:, None] if of_factor else np.zeros((1, 1))
    factors = part.factor * factor_at(scores, of_factor / part.factor)
    pull = part.covariance / of_factor if of_factor else 0.0
    deviation = np.sqrt(max(part.wear_variance - pull**2, 0) + doubt**2)
    rooms = system.failure_level - part.wear - pull * scores
    if law_of(system.law).only_grows and mean > 0 and spread > 0:
        nodes = _NODES if deviation else np.zeros(1)
        chances = (
            law_of(system.law).increment(mean, spread).sf((rooms + deviation * nodes) / factors)
        )
        chances = np.average(np.nan_to_num(chances), axis=1, weights=np.exp(-(nodes**2) / 2))
    elif spread or deviation:
        chances = ndtr((mean * factors - rooms) / np.hypot(spread * factors, deviation))
    else:
        chances = mean * factors >= rooms
    chance = np.average(np.ravel(chances), weights=np.exp(-(scores[:, 0] ** 2) / 2))
    return float(-ndtri(min(1, chance)))


@compiled
def _mean_chance(correlation: Floats, margins: Floats, chances: Floats, draws: Floats) -> float:
    total = 0.0
    for row in range(len(draws)):
        total += chance_of_any(correlation, margins, chances, draws[row])[0]
    return total / len(draws)
