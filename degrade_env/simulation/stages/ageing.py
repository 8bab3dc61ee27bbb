"""The stages for parts that age or differ. `model/ageing.py` has the mathematics."""

import math
from dataclasses import dataclass
from typing import Any

from degrade_env.model.ageing import log_spread
from degrade_env.model.wear.exposure import Parts, coming
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.learning import Posterior
from degrade_env.support.native.compiling import helper, stage
from degrade_env.support.native.structs import Matrix, Struct, zeros


@dataclass(frozen=True, eq=False)
class Exposure(Struct):
    """`drift` and `spread` are those of the coming increment of each part, as [slot, copy]."""

    block: Block
    parts: Parts
    log_spread: float
    drift: Matrix
    spread: Matrix


@dataclass(frozen=True, eq=False)
class Reckoning(Struct):
    exposure: Exposure
    posterior: Posterior


def make_exposure(block: Block, parts: Parts) -> Exposure:
    return Exposure(block, parts, log_spread(parts.variation), *zeros(2, *block.drift.shape))


@stage
def grow_older(exposure: Exposure) -> None:
    """Give each new part its factor, work out the coming increments' law, and add to the ages."""
    block, scale = exposure.block, exposure.log_spread
    for slot in range(block.size):
        ages, factors = block.true_ages[slot], block.factors[slot]
        normals = block.normals[len(block.normals) - block.size + slot]
        for copy in range(block.copies):
            if factors[copy] == 0:
                factors[copy] = math.exp(scale * (normals[copy] - scale / 2))
            drift = block.drift[slot, copy]
            mean, spread = coming(exposure.parts, ages[copy], drift, block.spread[slot])
            exposure.drift[slot, copy] = factors[copy] * mean
            exposure.spread[slot, copy] = factors[copy] * spread
            ages[copy] += drift


@helper
def moments(
    exposure: Exposure | None, drift: float, spread: float, slot: int, copy: Any
) -> tuple[float, float]:
    """Those of the coming increment: the part's own if it has any, and else its slot's."""
    if exposure is None:
        return drift, spread
    return exposure.drift[slot, copy], exposure.spread[slot, copy]


@stage
def reckon_ages(reckoning: Reckoning) -> None:
    """With hidden rates, the true ages would give them away, so the posterior's are shown.

    The increments are then put as those of parts that do not age, for the posterior to take in.
    A surprise is scaled down where parts wear faster than their slot's rate, and is never scaled
    up, since a reading's error would grow with it.
    """
    block, parts = reckoning.exposure.block, reckoning.exposure.parts
    for slot in range(block.size):
        for copy in range(block.copies):
            expected = reckoning.posterior.expected[slot, copy]
            due = coming(parts, block.ages[slot, copy], expected, 0.0)[0]
            weight = expected / due if due > expected else 1.0
            block.gained[slot, copy] = expected + weight * (block.gained[slot, copy] - due)
            block.ages[slot, copy] += expected if expected > 0 else 0.0
