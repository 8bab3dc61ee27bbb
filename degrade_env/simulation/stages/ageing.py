"""The stage that ages the parts, and works out the law of each one's coming increment.

An average part of the age a gains m = Λ(a + μδ) − Λ(a), with the variance σ²δ m / μδ. A part's own
increment is that times its lognormal factor. `model/ageing.py` has the model and its sources.
"""

import math
from dataclasses import dataclass
from typing import Any

from degrade_env.model.ageing import log_spread
from degrade_env.model.wear.exposure import Parts, increment_between, to_mean_wear
from degrade_env.simulation.block import Block
from degrade_env.support.native.compiling import helper, stage
from degrade_env.support.native.structs import Matrix, Struct, zeros


@dataclass(frozen=True, eq=False)
class Exposure(Struct):
    """The law of each part's coming increment, as [slot, copy].

    Attributes:
        log_spread: the standard deviation of a factor's logarithm.
        average_mean, average_variance: for a part of that age with the factor 1.
        mean, deviation: the mean and the standard deviation, with the part's own factor.
        parts: the ageing curve Λ, and the factors' variation.
    """

    block: Block
    parts: Parts
    log_spread: float
    average_mean: Matrix
    average_variance: Matrix
    mean: Matrix
    deviation: Matrix


def make_exposure(block: Block, parts: Parts) -> Exposure:
    average_mean, average_variance, mean, deviation = zeros(4, *block.drift.shape)
    return Exposure(
        block, parts, log_spread(parts.variation), average_mean, average_variance, mean, deviation
    )


@stage
def grow_older(exposure: Exposure) -> None:
    """Give each new part its factor, add to the ages, and work out the coming increments' law."""
    block = exposure.block
    parts = exposure.parts
    scale = exposure.log_spread
    for slot in range(block.size):
        factors = block.factors[slot]
        # The factors' normals are the last of a step's draws.
        normals = block.normals[len(block.normals) - block.size + slot]
        for copy in range(block.copies):
            # The factor 0 marks a new part. Taking off half the log variance gives the mean 1.
            if factors[copy] == 0:
                factors[copy] = math.exp(scale * (normals[copy] - scale / 2))

        ages = block.true_ages[slot]
        drift = block.drift[slot]
        means = exposure.average_mean[slot]
        variances = exposure.average_variance[slot]
        for copy in range(block.copies):
            age = ages[copy] + drift[copy]
            ages[copy] = age
            means[copy] = age
        # `means` holds the new ages, which this turns into Λ of them, in place.
        to_mean_wear(parts, means, block.copies)
        # Each part keeps Λ of its age, so a step takes one power and not two.
        mean_wear = block.mean_wear[slot]
        variance = block.spread[slot] ** 2
        for copy in range(block.copies):
            before = mean_wear[copy]
            after = means[copy]
            mean_wear[copy] = after
            means[copy], variances[copy] = increment_between(
                parts, before, after, drift[copy], variance
            )

        part_means = exposure.mean[slot]
        part_deviations = exposure.deviation[slot]
        for copy in range(block.copies):
            part_means[copy] = factors[copy] * means[copy]
            part_deviations[copy] = factors[copy] * math.sqrt(variances[copy])


@helper
def moments(
    exposure: Exposure | None, drift: float, spread: float, slot: int, copy: Any
) -> tuple[float, float]:
    """The coming increment's mean and deviation: the part's if it has any, and else its slot's."""
    if exposure is None:
        return drift, spread
    return exposure.mean[slot, copy], exposure.deviation[slot, copy]
