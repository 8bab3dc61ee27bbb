"""The chance of a failure before the next inspection, from one state."""

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.increments import HIGHEST, make_table, margin
from degrade_env.model.noise import lower_root
from degrade_env.model.risk import chance_of_any
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled

# Where there is no closed form, this many normals give the chance to about 0.3% of itself.
_NORMALS, _FEWEST_DRAWS = 400_000, 2_000
_NODES = np.linspace(-8, 8, 401)


def failure_chance(system: System, wear: Floats, wear_deviation: ArrayLike = 0.0) -> float:
    """From this wear, allowing for any uncertainty in the rates.

    `wear_deviation` is that of the true wear about `wear`, by slot. For a law other than
    Wiener's, the slots' joint chance under either uncertainty is an approximation.
    """
    rate_deviation = np.array(system.rate_uncertainty or np.zeros(system.size)) * system.interval
    deviation = np.hypot(rate_deviation, wear_deviation)
    covariance = system.step_covariance + np.diag(deviation**2)
    spread = np.sqrt(covariance.diagonal())
    margins = _margins(system, system.failure_level - wear, deviation)
    unit = np.where(spread > 0, spread, 1.0)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    if np.array_equal(correlation, np.eye(system.size)):
        correlation, draws = np.empty((0, 0)), np.zeros((1, system.size))
    else:
        shape = max(_FEWEST_DRAWS, _NORMALS // system.size) if system.size > 2 else 1, system.size
        draws = np.random.default_rng(0).standard_normal(shape) @ lower_root(correlation).T
    return min(1.0, _mean_chance(correlation, margins, np.empty(system.size), draws))


def _margins(system: System, rooms: Floats, deviation: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    table, margins = make_table(system), np.empty(system.size)
    for slot, (drift, spread) in enumerate(zip(system.drift, system.spread, strict=True)):
        if table is None or spread == 0:
            wider = float(np.hypot(spread, deviation[slot]))
            margins[slot] = margin(None, slot, drift, wider, rooms[slot], np.inf)
            continue
        nodes = _NODES if deviation[slot] else np.zeros(1)
        possible = rooms[slot] + deviation[slot] * nodes
        each = np.array([margin(table, slot, drift, spread, room, HIGHEST) for room in possible])
        margins[slot] = -ndtri(min(1, np.average(ndtr(-each), weights=np.exp(-(nodes**2) / 2))))
    return margins


@compiled
def _mean_chance(correlation: Floats, margins: Floats, chances: Floats, draws: Floats) -> float:
    total = 0.0
    for row in range(len(draws)):
        total += chance_of_any(correlation, margins, chances, draws[row])[0]
    return total / len(draws)
