"""What a policy in Python or an environment's caller is shown: observations and costs."""

import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.belief import Learner
from degrade_env.model.system import System
from degrade_env.simulation.block import Block
from degrade_env.simulation.tally import REALLOCATIONS, prices
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import Matrix, SingleMatrix, Struct, Vector

# Observations are bounded this many standard deviations out, so clipping them is a formality.
_FAR_OUT = 10


@dataclass(frozen=True, eq=False)
class Display(Struct):
    """
    Attributes:
        rates: [row, copy], what follows the readings in an observation, before any ages.
        bounds: two rows, the lowest and the highest observation.
        observations: [copy, entry].
        costs: [kind, copy], the last step's, and in a last row its reward.
    """

    block: Block
    rates: Matrix
    bounds: Matrix
    observations: SingleMatrix
    prices: Vector
    costs: Matrix


def make_display(block: Block, rates: Matrix, bounds: Matrix, system: System) -> Display:
    observations = np.zeros((block.copies, bounds.shape[1]), np.float32)
    price = prices(system).sum(axis=0)
    costs = np.zeros((len(price) + 1, block.copies))
    return Display(block, rates, bounds, observations, price, costs)


def observation_bounds(system: System, learner: Learner | None) -> Matrix:
    spread, error = float(system.spread.max()), _FAR_OUT * float(system.reading_errors.max())
    dip = 30 * spread**2 / float(system.drift.mean()) + _FAR_OUT * spread * math.sqrt(system.life)
    dip *= float(factor_at(_FAR_OUT / 2, system.part_variation))
    ends = [(-min(system.failure_level + dip + error, 1e38), system.failure_level + error)]
    if learner is not None:
        deviation = np.linalg.norm(learner.prior_root, axis=1)
        rate = float((np.abs(learner.prior_drift) + _FAR_OUT * deviation).max()) / system.interval
        ends += [(-rate, rate), (0.0, rate)]
    if system.part_fields:
        slowest = factor_at(-_FAR_OUT / 2, system.part_variation)
        oldest = (
            system.curve.age_at((system.failure_level + dip) / slowest) + 2 * system.drift.max()
        )
        ends.append((0.0, min(float(oldest), 1e38)))
    return np.array(ends).T.repeat(system.size, axis=1)


@stage
def show(display: Display) -> None:
    block = display.block
    ages_from = block.size + len(display.rates)
    for entry in range(ages_from + len(block.ages)):
        row = block.readings[entry % block.size]
        if entry >= block.size:
            row = (
                display.rates[entry - block.size]
                if entry < ages_from
                else block.ages[entry - ages_from]
            )
        low, high = display.bounds[0, entry], display.bounds[1, entry]
        for copy in range(block.copies):
            value = row[copy] if row[copy] > low else low
            display.observations[copy, entry] = value if value < high else high


@stage
def charge(display: Display) -> None:
    """Price the events that have been counted, and start the count again."""
    reward = display.costs[len(display.prices)]
    for kind in range(len(display.prices)):
        events, costs = display.block.tally[REALLOCATIONS + kind], display.costs[kind]
        price = display.prices[kind]
        for copy in range(display.block.copies):
            costs[copy] = cost = price * events[copy]
            reward[copy], events[copy] = (reward[copy] if kind else 0.0) - cost, 0.0
