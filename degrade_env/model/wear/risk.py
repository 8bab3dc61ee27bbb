"""The chance p that the coming increment fails the system, to relative accuracy in the tail.

Each of the N slots has a standard normal, the normal score of its increment. Slot i fails when that
passes its *margin* m_i, the score of the increment that would take its part to D. This has the
chance p_i = Q(m_i), with Q the normal upper tail. The normals may be correlated. Then:

- For independent slots, p = 1 − Π(1 − p_i).
- For two correlated slots, p comes from the T function of Owen (1956).
- For more, p = E[Σ p_i / S], where S counts the failed slots in a draw that is made to fail one
  slot, picked in proportion to p_i. This is the importance sampler of Owen, Maximov and Chertkov
  (2019). One draw is an unbiased estimate, and lies between Σ p_i / N and Σ p_i.

Callers work out the margins, and pass infinity for a slot that counts as safe. `HIGHEST` is 13, the
greatest normal score that is tabulated.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.noise import shared_correlation
from degrade_env.model.wear.quantile_rows import HIGHEST
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper

# The next three are round tolerances, chosen by judgement. They trade a negligible bias against
# the time spent on tiny chances.
# The least margin that counts as safe: a chance of 1e-19.
_LEAST_SAFE_MARGIN = 9.0
# How little of a replacement's price a step's ignored risk may be worth. For a very dear failure,
# this raises the safe margin.
_IGNORED_PRICE = 1e-9
# A slot with under this share of the summed chances is not worth a joint probability.
_MINOR = 1e-7
# Owen's T is integrated by the 12-point Gauss–Legendre rule, moved from [−1, 1] to [0, 1].
_LEGENDRE_POINTS, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_POINTS = (_LEGENDRE_POINTS + 1) / 2
_WEIGHTS = _LEGENDRE_WEIGHTS / 2
# That integral stops where h x reaches this, since exp(−h²x²/2) has then fallen under 1e-9.
_UPPER_LIMIT = 6.5
# Q and the normal density are tabulated at nodes this close, which makes Q right to 1e-10.
_NODES_PER_UNIT = 128
_NODES = np.arange(HIGHEST * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
_TAILS = np.array([math.erfc(z * math.sqrt(0.5)) / 2 for z in _NODES.tolist()])
_DENSITIES = np.exp(-(_NODES**2) / 2) / math.sqrt(2 * math.pi)


class RiskModel(NamedTuple):
    """What the chance of failure needs to know of a system.

    Attributes:
        correlation: the slots' matrix, or an empty one for independent slots.
        far: the margin beyond which a slot counts as safe.
    """

    correlation: Floats
    far: float


def make_risk_model(system: System) -> RiskModel:
    costs = system.costs
    # This is the correlation of every pair of slots, or None if the pairs differ.
    independent = shared_correlation(system) == 0
    # The price of a failure (`corrective`) is weighed against that of a replacement (`preventive`)
    # or, if that is free, of a reallocation.
    usual_price = costs.preventive if costs.preventive else costs.reallocate
    price_ratio = costs.corrective / usual_price if usual_price else 1.0
    # Q(z) < exp(−z²/2), so beyond this margin the risk is worth less than the ignored price.
    far = math.sqrt(2 * math.log(max(1.0, price_ratio) / _IGNORED_PRICE))
    correlation = np.empty((0, 0)) if independent else system.correlation_matrix
    return RiskModel(correlation, min(max(far, _LEAST_SAFE_MARGIN), HIGHEST))


@helper
def upper_tail(z: float) -> float:
    """Q(z). In the usual range a table and a Taylor series are right to 1e-10, and far quicker."""
    if not abs(z) < HIGHEST:
        return 0.0 if z == math.inf else 0.5 * math.erfc(z * math.sqrt(0.5))
    tail = tabulated_tail(abs(z))
    return tail if z >= 0 else 1 - tail


@helper
def tabulated_tail(z: float) -> float:
    """Q(z), for z from 0 to `HIGHEST`.

    With z₀ the nearest node and d = z − z₀, Q(z) = Q(z₀) − φ(z₀) ∫₀ᵈ exp(−z₀u − u²/2) du. The
    integral is d times a Taylor series in d and x = z₀d.
    """
    nearest = np.int32(z * _NODES_PER_UNIT + 0.5)
    # An unsigned index spares compiled code the test for a negative one.
    node = np.uint32(nearest)
    d = z - nearest / _NODES_PER_UNIT
    x = (z - d) * d
    d2 = d * d
    odd_terms = x * (1 / 2 + (x * x - 3 * d2) * (1 / 24))
    even_terms = 1 + (x * x - d2) * (1 / 6) + x * x * (x * x - 6 * d2) * (1 / 120)
    return float(_TAILS[node] - _DENSITIES[node] * d * (even_terms - odd_terms))


@helper
def _uniform_from(normal: float) -> float:
    """A uniform from a normal's low digits, which spares drawing another random number.

    It is independent of the normal's value, to one in a million.
    """
    # This is the fractional part of about a million times the normal.
    return normal * 2**20 % 1


@helper
def chance_of_any(
    correlation: Floats, margins: Floats, chances: Floats, correlated: Floats
) -> tuple[float, float]:
    """p or its unbiased estimate; and Σ p_i, the expected number of failed parts.

    It fills `chances` with each p_i. `correlation` is empty for independent slots. `correlated` is
    a draw of the slots' normals that has played no part in the margins. It may be the same draw
    that goes on to give the coming increments.
    """
    total = 0.0
    if_independent = 0.0
    largest = 0.0
    riskiest = 0
    for slot in range(len(margins)):
        chance = upper_tail(margins[slot])
        chances[slot] = chance
        total += chance
        if_independent += chance * (1 - if_independent)
        if chance > largest:
            riskiest = slot
            largest = chance
    if largest == 1:
        return 1.0, total
    if len(correlation) == 0 or total - largest <= _MINOR * total:
        return if_independent, total

    # One pass counts the slots that matter, notes the last two, and picks a slot in proportion to
    # its chance: the one in whose stretch of [0, total) a uniform falls.
    uniform = _uniform_from(correlated[riskiest]) * total
    at_risk = 0
    last = previous = chosen = 0
    for slot in range(len(margins)):
        if chances[slot] > _MINOR * total:
            at_risk += 1
            previous = last
            last = slot
        if chances[slot] > 0 and uniform >= 0:
            chosen = slot
            uniform -= chances[slot]
    if at_risk == 1:
        return if_independent, total
    if at_risk == 2:
        owens_terms = _owens_terms(margins[last], margins[previous], correlation[last, previous])
        # The two slots' chances give way to that of their union. The minor ones stay added on.
        return total - (chances[last] + chances[previous]) / 2 + owens_terms, total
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

    This is the chance of a breakdown in a system that can bear `least` − 1 more failures. `chances`
    holds each p_i, as `chance_of_any` leaves it. `counts` is scratch for `least` + 1 numbers.
    """
    # The Poisson binomial recursion. `counts[k]` is the chance that k of the slots so far would
    # fail if they were independent, and the last entry is that of `least` or more.
    counts[:] = 0.0
    counts[0] = 1.0
    total = 0.0
    riskiest = 0
    for slot in range(len(chances)):
        chance = chances[slot]
        if chance > 0:
            for count in range(least, 0, -1):
                stays = 1.0 if count == least else 1 - chance
                counts[count] = counts[count] * stays + counts[count - 1] * chance
        counts[0] *= 1 - chance
        total += chance
        riskiest = slot if chance > chances[riskiest] else riskiest
    if len(correlation) == 0 or counts[least] == 0:
        return float(counts[least])

    # The importance sampler of `chance_of_any`, in which a draw counts only if enough slots fail.
    uniform = _uniform_from(correlated[riskiest]) * total
    chosen = riskiest
    for slot in range(len(chances)):
        if chances[slot] > 0 and uniform >= 0:
            chosen = slot
            uniform -= chances[slot]
    failed = _failed_with(chosen, correlation, margins, chances, correlated)
    return total / failed if failed >= least else 0.0


@helper
def _failed_with(
    chosen: int, correlation: Floats, margins: Floats, chances: Floats, correlated: Floats
) -> int:
    """S: how many slots fail in the draw `correlated`, once it is made to fail the chosen one.

    The chosen slot's normal z is moved to z*, with Q(z*) = p_chosen Q(z), which makes it a draw
    from beyond its margin. Another slot's normal z_i, with the correlation ρ, then moves to
    z_i + ρ(z* − z). So that slot fails if ρ z* exceeds its *shortfall* m_i − z_i + ρz. The two are
    compared through Q, which spares working out z* itself.
    """
    # This is Q(z*).
    tail_at_moved = chances[chosen] * upper_tail(correlated[chosen])
    failed = 1
    for slot in range(len(margins)):
        if slot != chosen and chances[slot] > 0:
            rho = correlation[chosen, slot]
            shortfall = margins[slot] - correlated[slot] + rho * correlated[chosen]
            if rho == 0:
                failed += shortfall < 0
            else:
                is_beyond = tail_at_moved < upper_tail(shortfall / rho)
                # Dividing by a negative ρ turns the inequality round.
                failed += is_beyond == (rho > 0)
    return failed


@helper
def _owens_terms(a: float, b: float, correlation: float) -> float:
    """P(Z₁ > a or Z₂ > b) − (Q(a) + Q(b)) / 2, for standard normals with the correlation ρ.

    By Owen (1956) that is T(a, (b − ρa) / (a√(1 − ρ²))), plus the same with a and b exchanged, plus
    ½ if their signs differ. Here T(h, s) = ∫₀ˢ exp(−h²(1 + x²) / 2) / (2π(1 + x²)) dx.
    """
    # The tiny numbers keep the slopes finite.
    root = math.sqrt(abs(1 - correlation * correlation) + 1e-30)
    a = a if a else 1e-100
    b = b if b else 1e-100
    total = 0.5 if (a < 0) != (b < 0) else 0.0
    # Each pass adds one T, whose h is `height` and whose |s| is `end`.
    for _ in range(2):
        slope = (b - correlation * a) / (a * root)
        # T is even in h and odd in s.
        height = abs(a)
        end = abs(slope)
        sign = math.copysign(1.0, slope)
        a, b = b, a
        if end > 1:
            # T(h, s) = (Q(h) + Q(hs)) / 2 − Q(h) Q(hs) − T(hs, 1/s) keeps the range within [0, 1].
            near_tail = upper_tail(height)
            far_tail = upper_tail(height * end)
            total += sign * ((near_tail + far_tail) / 2 - near_tail * far_tail)
            # T(hs, 1/s) is under Q(hs), so it is left out if that is negligible.
            if far_tail <= _MINOR * near_tail:
                continue
            height = height * end
            end = 1 / end
            sign = -sign
        end = end if end * height < _UPPER_LIMIT else _UPPER_LIMIT / height
        for index in range(len(_POINTS)):
            one_plus_x2 = 1 + end * _POINTS[index] * end * _POINTS[index]
            integrand = math.exp(-0.5 * height * height * one_plus_x2) / (2 * math.pi * one_plus_x2)
            total += sign * end * _WEIGHTS[index] * integrand
    return total
