"""The chance p that the coming increment fails the system, to relative accuracy in the tail.

Slot i fails when its standard normal passes a *margin* m_i, which has the chance p_i = Q(m_i).
Independent slots, and any two, have a closed form. For more, p = E[Σ p_i / S], where S counts the
failed slots in a draw that is made to fail one slot, picked in proportion to p_i (Owen, Maximov
and Chertkov, 2019). One draw is thus an unbiased estimate, and lies between Σ p_i / N and Σ p_i.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.increments import HIGHEST
from degrade_env.model.wear.noise import shared_correlation
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper

# The least margin that counts as safe, a chance of 1e-19; and how little of a replacement's
# price a step's ignored risk may be worth, which raises that margin for a very dear failure.
_FAR = 9.0
_IGNORED_PRICE = 1e-9
# A slot with this share of the summed chances is not worth a joint probability.
_MINOR = 1e-7
# For Owen's T: Gauss–Legendre on [0, 1], up to where the integrand has fallen to 1e-9.
_PLACES, _WEIGHTS = np.add(np.polynomial.legendre.leggauss(12), [[1], [0]]) / 2
_UPPER_LIMIT = 6.5
_NODES_PER_UNIT = 128
_NODES = np.arange(HIGHEST * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
_TAILS = np.array([math.erfc(z * math.sqrt(0.5)) / 2 for z in _NODES.tolist()])
_DENSITIES = np.exp(-(_NODES**2) / 2) / math.sqrt(2 * math.pi)


class RiskModel(NamedTuple):
    """`correlation` is empty for independent slots. Margins beyond `far` count as safe."""

    correlation: Floats
    far: float


def make_risk_model(system: System) -> RiskModel:
    costs = system.costs
    independent = shared_correlation(system) == 0
    dearness = costs.corrective / (costs.preventive or costs.reallocate or costs.corrective or 1)
    far = math.sqrt(2 * math.log(max(1.0, dearness) / _IGNORED_PRICE))
    correlation = np.empty((0, 0)) if independent else system.correlation_matrix
    return RiskModel(correlation, min(max(far, _FAR), HIGHEST))


@helper
def upper_tail(z: float) -> float:
    """Q(z). In the usual range a table and a Taylor series are right to 1e-10, and far quicker."""
    if not abs(z) < HIGHEST:
        return 0.0 if z == math.inf else 0.5 * math.erfc(z * math.sqrt(0.5))
    tail = tabulated_tail(abs(z))
    return tail if z >= 0 else 1 - tail


@helper
def tabulated_tail(z: float) -> float:
    """Q(z), from 0 to `HIGHEST`."""
    nearest = np.int32(z * _NODES_PER_UNIT + 0.5)
    node = np.uint32(nearest)
    d = z - nearest / _NODES_PER_UNIT
    x = (z - d) * d
    dd = d * d
    odd = x * (1 / 2 + (x * x - 3 * dd) * (1 / 24))
    even = 1 + (x * x - dd) * (1 / 6) + x * x * (x * x - 6 * dd) * (1 / 120)
    return float(_TAILS[node] - _DENSITIES[node] * d * (even - odd))


@helper
def chance_of_any(
    correlation: Floats, margins: Floats, chances: Floats, correlated: Floats
) -> tuple[float, float]:
    """p or its unbiased estimate, and Σ p_i. It fills `chances` with each p_i.

    `correlated` is a fresh draw of the slots' normals. It may be the one that moves the wear.
    """
    total = if_independent = largest = 0.0
    riskiest = 0
    for slot in range(len(margins)):
        chances[slot] = chance = upper_tail(margins[slot])
        total = total + chance
        if_independent = if_independent + chance * (1 - if_independent)
        if chance > largest:
            riskiest = slot
            largest = chance
    if len(correlation) == 0 or total - largest <= _MINOR * total or largest == 1:
        return 1.0 if largest == 1 else if_independent, total
    # A normal's far digits are a uniform that is independent of its value, to one in a million.
    ticket = (correlated[riskiest] * 2**20 % 1) * total
    count = one = other = chosen = 0
    for slot in range(len(margins)):
        if chances[slot] > _MINOR * total:
            count, one, other = count + 1, slot, one
        if chances[slot] > 0 and ticket >= 0:
            chosen = slot
            ticket = ticket - chances[slot]
    if count == 1:
        return if_independent, total
    if count == 2:
        apart = _wedges(margins[one], margins[other], correlation[one, other])
        return total - (chances[one] + chances[other]) / 2 + apart, total
    return total / _failed_with(chosen, correlation, margins, chances, correlated), total


@helper
def chance_of_several(
    least: int,
    correlation: Floats,
    margins: Floats,
    chances: Floats,
    correlated: Floats,
    counts: Floats,
) -> float:
    """The chance that `least` slots or more fail, or its unbiased estimate.

    `chances` holds each p_i, and `counts` is room for `least` + 1 numbers.
    """
    counts[:] = 0.0
    counts[0] = 1.0
    total = 0.0
    first = 0
    for slot in range(len(chances)):
        chance = chances[slot]
        for count in range(least if chance > 0 else 0, 0, -1):
            stays = 1.0 if count == least else 1 - chance
            counts[count] = counts[count] * stays + counts[count - 1] * chance
        counts[0] = counts[0] * (1 - chance)
        total = total + chance
        first = slot if chance > chances[first] else first
    if len(correlation) == 0 or counts[least] == 0:
        return float(counts[least])
    ticket = (correlated[first] * 2**20 % 1) * total
    chosen = first
    for slot in range(len(chances)):
        if chances[slot] > 0 and ticket >= 0:
            chosen = slot
            ticket = ticket - chances[slot]
    failed = _failed_with(chosen, correlation, margins, chances, correlated)
    return total / failed if failed >= least else 0.0


@helper
def _failed_with(
    chosen: int, correlation: Floats, margins: Floats, chances: Floats, correlated: Floats
) -> int:
    """The chosen slot's normal is moved to the same quantile of its tail, and pulls the others."""
    beyond = chances[chosen] * upper_tail(correlated[chosen])
    failed = 1
    for slot in range(len(margins)):
        if slot != chosen and chances[slot] > 0:
            pull = correlation[chosen, slot]
            short = margins[slot] - correlated[slot] + pull * correlated[chosen]
            failed += short < 0 if pull == 0 else (beyond < upper_tail(short / pull)) == (pull > 0)
    return failed


@helper
def _wedges(a: float, b: float, correlation: float) -> float:
    """P(Z₁ > a or Z₂ > b) − (Q(a) + Q(b)) / 2, as the two T functions of Owen (1956)."""
    root = math.sqrt(abs(1 - correlation * correlation) + 1e-30)
    a = a or 1e-100
    b = b or 1e-100
    total = 0.5 * ((a < 0) != (b < 0))
    for _ in range(2):
        slope = (b - correlation * a) / (a * root)
        height = abs(a)
        end = abs(slope)
        sign = math.copysign(1.0, slope)
        a, b = b, a
        if end > 1:
            # A steep wedge is a rectangle less a shallow one.
            own = upper_tail(height)
            other = upper_tail(height * end)
            total += sign * ((own + other) / 2 - own * other)
            if other <= _MINOR * own:
                continue
            height = height * end
            end = 1 / end
            sign = -sign
        end = end if end * height < _UPPER_LIMIT else _UPPER_LIMIT / height
        for index in range(len(_PLACES)):
            stretch = 1 + end * _PLACES[index] * end * _PLACES[index]
            density = math.exp(-0.5 * height * height * stretch) / (2 * math.pi * stretch)
            total += sign * end * _WEIGHTS[index] * density
    return total
