"""The chance p that the coming increment fails the system, to relative accuracy in the tail.

Slot i fails when its standard normal passes a *margin* m_i, which has the chance p_i = Q(m_i).
Independent slots, and any two, have a closed form. For more, p = E[Σ p_i / S], where S counts the
failed slots in a draw that is made to fail one slot, picked in proportion to p_i (Owen, Maximov
and Chertkov, 2019). One draw is thus an unbiased estimate, and lies between Σ p_i / N and Σ p_i.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.increments import HIGHEST
from degrade_env.model.noise import shared_correlation
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.support.compiling import compiled, stage

# The least margin that counts as safe, a chance of 1e-19; and how little of a replacement's
# price a step's ignored risk may be worth, which raises that margin for a very dear failure.
_FAR, _IGNORED_PRICE = 9.0, 1e-9
# A slot with this share of the summed chances is not worth a joint probability.
_MINOR = 1e-7
# For Owen's T: Gauss–Legendre on [0, 1], up to where the integrand has fallen to 1e-9.
_PLACES, _WEIGHTS = np.add(np.polynomial.legendre.leggauss(12), [[1], [0]]) / 2
_REACH = 6.5


class Hazard(NamedTuple):
    """`correlation` is empty for independent slots. Margins beyond `far` count as safe."""

    correlation: Floats
    far: float


def make_hazard(system: System) -> Hazard:
    costs, independent = system.costs, shared_correlation(system) == 0
    dearness = costs.corrective / (costs.preventive or costs.reallocate or costs.corrective or 1)
    far = math.sqrt(2 * math.log(max(1.0, dearness) / _IGNORED_PRICE))
    correlation = np.empty((0, 0)) if independent else system.correlation_matrix
    return Hazard(correlation, min(max(far, _FAR), HIGHEST))


@compiled
def upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z * math.sqrt(0.5))


@compiled
def chance_of_any(
    correlation: Floats, margins: Floats, chances: Floats, correlated: Floats
) -> tuple[float, float]:
    """p or its unbiased estimate, and Σ p_i. It fills `chances` with each p_i.

    `correlated` is a fresh draw of the slots' normals. It may be the one that moves the wear.
    """
    total = if_independent = 0.0
    for slot in range(len(margins)):
        chances[slot] = upper_tail(margins[slot]) if margins[slot] < math.inf else 0.0
        total += chances[slot]
        if_independent += chances[slot] * (1 - if_independent)
    if len(correlation) == 0 or total == 0:
        return if_independent, total
    count = one = other = 0
    for slot in range(len(margins)):
        if chances[slot] == 1:
            return 1.0, total
        if chances[slot] > _MINOR * total:
            count, one, other = count + 1, slot, one
    if count == 1:
        return if_independent, total
    if count == 2:
        apart = _wedges(margins[one], margins[other], correlation[one, other])
        return total - (chances[one] + chances[other]) / 2 + apart, total
    return total / _failed_together(correlation, margins, chances, total, correlated), total


@stage
def _failed_together(
    correlation: Floats, margins: Floats, chances: Floats, total: float, correlated: Floats
) -> int:
    # A normal's far digits are a uniform that is independent of its value, to one in a million.
    ticket = (correlated[chances.argmax()] * 2**20 % 1) * total
    chosen = 0
    for slot in range(len(margins)):
        if chances[slot] > 0 and ticket >= 0:
            chosen, ticket = slot, ticket - chances[slot]
    # The chosen slot's normal is moved to the same quantile of its tail, and pulls the others.
    beyond = chances[chosen] * upper_tail(correlated[chosen])
    count = 1
    for slot in range(len(margins)):
        if slot != chosen and chances[slot] > 0:
            pull = correlation[chosen, slot]
            short = margins[slot] - correlated[slot] + pull * correlated[chosen]
            count += short < 0 if pull == 0 else (beyond < upper_tail(short / pull)) == (pull > 0)
    return count


@stage
def _wedges(a: float, b: float, correlation: float) -> float:
    """P(Z₁ > a or Z₂ > b) − (Q(a) + Q(b)) / 2, by Owen's (1956) formula."""
    root = math.sqrt(max(1 - correlation**2, 1e-30))
    a, b = a or 1e-100, b or 1e-100
    first = _owens_t(abs(a), (b - correlation * a) / (a * root))
    return first + _owens_t(abs(b), (a - correlation * b) / (b * root)) + 0.5 * ((a < 0) != (b < 0))


@stage
def _owens_t(height: float, slope: float) -> float:
    steep = abs(slope)
    if steep <= 1:
        return math.copysign(_shallow_t(height, steep), slope)
    own, other = upper_tail(height), upper_tail(height * steep)
    turned = _shallow_t(height * steep, 1 / steep) if other > _MINOR * own else 0.0
    return math.copysign((own + other) / 2 - own * other - turned, slope)


@stage
def _shallow_t(height: float, slope: float) -> float:
    end, total = min(slope, _REACH / height), 0.0
    for index in range(len(_PLACES)):
        stretch = 1 + (end * _PLACES[index]) ** 2
        total += _WEIGHTS[index] * math.exp(-0.5 * height**2 * stretch) / stretch
    return end * total / (2 * math.pi)
