"""The stage that ages the parts, and works out the law of each one's coming increment.

An average part of the age a gains m = Λ(a + μδ) − Λ(a), with the variance σ²δ m / μδ. A part's own
increment is an average part's times its factor, which is lognormal with the mean 1. The factor is
drawn once, when the part is new. `model/ageing.py` has the model and its sources.

The stage runs before the increments are drawn, and only if parts age or differ. It leaves each age
at what it will be when the coming interval ends.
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
    """The moments of the increment to which each part is next exposed, as [slot, copy].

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
        # `block.normals` is [draw, copy]. Its last rows, one for each slot, are for the factors.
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
        # So far `means` is only scratch. It holds the new ages, which this turns into Λ of them.
        to_mean_wear(parts, means, block.copies)
        # `mean_wear` keeps Λ of each part's age, so a step works out the costly Λ once, not twice.
        mean_wear = block.mean_wear[slot]
        variance = block.spread[slot] ** 2
        for copy in range(block.copies):
            before = mean_wear[copy]
            after = means[copy]
            mean_wear[copy] = after
            # These are m and its variance, or μδ and σ²δ if the part does not age.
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
    """The coming increment's mean and standard deviation, for the stages that follow.

    Where parts neither age nor differ there is no `exposure`, and they are the slot's `drift` and
    `spread`. `copy` is an index, which may be signed or unsigned.
    """
    if exposure is None:
        return drift, spread
    return exposure.mean[slot, copy], exposure.deviation[slot, copy]
