"""The mean and the variance of the increment of a part of a given age, in compiled code.

This is the cumulative exposure model of `model/ageing.py`. In a slot with the drift μδ and the
variance σ²δ, an average part of the age a has an increment with

    the mean  m = Λ(a + μδ) − Λ(a),    the variance  σ²δ m / μδ.

An age is in units of wear, so it grows by the slot's drift in each interval. An average part has
the factor 1, and the callers apply a part's own. `exp` and `log` are the usual functions, written
so that a compiled loop can use the processor's vector (SIMD) instructions.
"""

import math
from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper
from degrade_env.support.native.structs import Matrix, Struct
from degrade_env.support.native.vector_math import exp, log


@dataclass(frozen=True, eq=False)
class Parts(Struct):
    """How a system's parts age and differ.

    The last two attributes are not used here, but by the stages and filters that share this struct.

    Attributes:
        power: q in Λ(a) = D (a / D)^q. It is 1 without ageing, and 0 if Λ is piecewise linear.
        points: the corners of a piecewise linear Λ, as a row of ages and a row of wear.
        level: the failure level D.
        variation: the factors' coefficient of variation.
        dispersion: the variance that a unit of wear brings, pooled over the slots: Σσ² / Σμ.
    """

    power: float
    points: Matrix
    level: float
    variation: float
    dispersion: float


def make_parts(system: System) -> Parts:
    curve = system.curve
    dispersion = float((system.spread**2).sum() / system.drift.sum())
    return Parts(curve.power, curve.points, curve.level, system.part_variation, dispersion)


@helper
def _by_power(parts: Parts, age: float) -> float:
    """Λ(age) = D (age / D)^q."""
    wear = parts.level * exp(parts.power * log(age * (1 / parts.level)))
    # The logarithm needs a positive age. At 0 and under, Λ is taken to be the age itself.
    return wear if age > 0 else age


@helper
def mean_wear(parts: Parts, age: float) -> float:
    """Λ(age)."""
    if parts.power == 1 or age <= 0:
        return age
    if parts.power:
        return _by_power(parts, age)
    return _along_line(parts.points[0], parts.points[1], age)


@helper
def age_of_wear(parts: Parts, wear: float) -> float:
    """The age at which an average part has this wear."""
    if parts.power == 1 or wear <= 0:
        return max(wear, 0.0)
    if parts.power:
        return float(parts.level * math.pow(wear / parts.level, 1 / parts.power))
    return _along_line(parts.points[1], parts.points[0], wear)


@helper
def _along_line(xs: Floats, ys: Floats, x: float) -> float:
    """Linear interpolation at x among the rising `xs`, continued beyond them at the last slope."""
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return float(ys[low] + (x - xs[low]) * (ys[high] - ys[low]) / (xs[high] - xs[low]))


@helper
def to_mean_wear(parts: Parts, row: Floats, count: int) -> None:
    """Turn the first `count` ages in `row` into Λ of each, in place.

    The power law has a loop of its own, without `mean_wear`'s branches, so that it is vectorised.
    """
    if parts.power == 0:
        for index in range(count):
            row[index] = mean_wear(parts, row[index])
    elif parts.power != 1:
        for index in range(count):
            row[index] = _by_power(parts, row[index])


@helper
def increment_between(
    parts: Parts, before: float, after: float, drift: float, variance: float
) -> tuple[float, float]:
    """The mean and the variance of an average part's increment, as Λ goes from `before` to `after`.

    `drift` and `variance` are the slot's own, μδ and σ²δ.
    """
    # Without ageing, or without any drift to age by, the slot's own moments apply.
    is_curved = (drift > 0) & (parts.power != 1)
    mean = after - before if after > before else 0.0
    return (mean, variance * (mean / drift)) if is_curved else (drift, variance)


@helper
def coming_increment(
    parts: Parts, age: float, drift: float, variance: float
) -> tuple[float, float]:
    """The mean and the variance of the coming increment of an average part of this age."""
    before = mean_wear(parts, age)
    after = mean_wear(parts, age + drift)
    return increment_between(parts, before, after, drift, variance)
