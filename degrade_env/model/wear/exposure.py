"""What an interval does to a part of a given age, in compiled code. See `ageing.py`."""

import math
from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.support.native.compiling import compiled
from degrade_env.support.native.structs import Matrix, Struct


@dataclass(frozen=True, eq=False)
class Parts(Struct):
    """How a system's parts age and differ.

    Attributes:
        power, points, level: as in `AgeingCurve`.
        variation: the factors' coefficient of variation.
        dispersion: the variance that a unit of wear brings, over all the slots.
    """

    power: float
    points: Matrix
    level: float
    variation: float
    dispersion: float


def make_parts(system: System) -> Parts:
    curve, dispersion = system.curve, float((system.spread**2).sum() / system.drift.sum())
    return Parts(curve.power, curve.points, curve.level, system.part_variation, dispersion)


@compiled
def mean_wear(parts: Parts, age: float) -> float:
    """Λ(age)."""
    if parts.power == 1 or age <= 0:
        return age
    if parts.power:
        return float(parts.level * math.pow(age / parts.level, parts.power))
    ages, wear, low, high = parts.points[0], parts.points[1], 0, parts.points.shape[1] - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if ages[middle] <= age else (low, middle)
    return float(
        wear[low] + (age - ages[low]) * (wear[high] - wear[low]) / (ages[high] - ages[low])
    )


@compiled
def coming(parts: Parts, age: float, drift: float, spread: float) -> tuple[float, float]:
    """The mean and the standard deviation of an average part's next increment in a slot."""
    if drift <= 0 or parts.power == 1:
        return drift, spread
    mean = mean_wear(parts, age + drift) - mean_wear(parts, age)
    return mean, spread * math.sqrt(mean / drift)
