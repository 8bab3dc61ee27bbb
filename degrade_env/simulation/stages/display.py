"""What a policy in Python or an environment's caller is shown: observations and costs."""

import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.laws import LAWS
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Learner
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.inspection import DEVIATION
from degrade_env.simulation.tally import cost_keys, prices
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import IntMatrix, Matrix, SingleMatrix, Struct, Vector

# Observations are bounded this many standard deviations out, so clipping them is a formality.
_FAR_OUT = 10
# Where parts are renewed singly the bounds are tight, and clip what lies beyond this many.
_RARE = 4.5
# Ages have a long tail, and theirs clips one part in a few thousand.
_RARELY_OLD = 3.5


@dataclass(frozen=True, eq=False)
class Display(Struct):
    """
    Attributes:
        rates: [row, copy], any posterior. Deviations come from the block, since a view of it would
            be cut loose in a copy.
        bounds: two rows, the lowest and the highest observation.
        observations: [copy, entry].
        terms, prices: each priced entry of the tally with its kind of cost, kind by kind.
        costs: [kind, copy], the last step's, and in a last row its reward.
    """

    block: Block
    rates: Matrix
    bounds: Matrix
    observations: SingleMatrix
    terms: IntMatrix
    prices: Vector
    costs: Matrix


def make_display(
    block: Block, rates: Matrix, bounds: Matrix, system: System, singly: bool
) -> Display:
    observations = np.zeros((block.copies, bounds.shape[1]), np.float32)
    kinds, entries = np.nonzero((table := prices(system, singly)).T)
    costs = np.zeros((len(cost_keys(system)) + 1, block.copies))
    terms = np.column_stack([entries, kinds])
    return Display(block, rates, bounds, observations, terms, table[entries, kinds], costs)


def observation_bounds(system: System, learner: Learner | None) -> Matrix:
    level, spread = system.failure_level, float(system.spread.max())
    far = _RARE if system.renews_parts else _FAR_OUT
    error, extreme = far * float(system.reading_errors.max()), max(_RARE, far / 2)
    dip = 30 * spread**2 / float(system.drift.mean()) + _FAR_OUT * spread * math.sqrt(system.life)
    if system.renews_parts:
        # How far a walk ever goes against its drift is exponential.
        dips = (far * system.spread) ** 2 / np.maximum(4 * system.drift, 1e-100)
        dip = 0.0 if LAWS[system.law].only_grows else min(dip, float(dips.max()))
    dip *= float(factor_at(extreme, system.part_variation))
    lowest = level * (not system.renews_parts) + dip + error
    ends = [(0.0 - min(lowest, 1e38), system.failed_reading)]
    if system.pays_to_inspect:
        # That of a part that is never read. Spread evenly between the ends, wear would have 0.29.
        dispersion = float((system.spread**2 / np.maximum(system.drift, 1e-100)).max())
        unread = 1.2 * math.hypot(math.sqrt(dispersion * level), system.part_variation * level)
        ends.append((0.0, min(unread or level, 0.4 * (level + dip))))
    if learner is not None:
        deviation = np.linalg.norm(learner.prior_root, axis=1)
        rate = float((np.abs(learner.prior_drift) + _FAR_OUT * deviation).max()) / system.interval
        ends += [(-rate, rate), (0.0, rate)]
    if system.part_fields:
        worn = (level + dip) / factor_at(-extreme, system.part_variation)
        if system.renews_parts:
            # A part is slow by its factor or by chance, and seldom extremely by both.
            lag = math.log1p(_RARELY_OLD * spread * math.sqrt(system.life) / level)
            median, slow = factor_at(np.array([0.0, -_RARELY_OLD]), system.part_variation)
            worn = level / median * math.exp(math.hypot(lag, math.log(median / slow)))
        oldest = system.curve.age_at(worn) + 2 * system.drift.max()
        ends.append((0.0, min(float(oldest), 1e38)))
    return np.array(ends).T.repeat(system.size, axis=1)


@stage
def show(display: Display) -> None:
    block = display.block
    ages_from = display.bounds.shape[1] - len(block.ages)
    for entry in range(ages_from + len(block.ages)):
        row = block.readings[entry % block.size]
        if entry >= ages_from:
            row = block.ages[entry - ages_from]
        elif entry >= block.size:
            rows = display.rates if len(display.rates) else block.parts[DEVIATION, ...]
            row = rows[entry - block.size]
        low, high = display.bounds[0, entry], display.bounds[1, entry]
        for copy in range(block.copies):
            value = row[copy] if row[copy] > low else low
            display.observations[copy, entry] = value if value < high else high


@stage
def charge(display: Display) -> None:
    """Price the events that have been counted, and start the count again."""
    copies, terms, reward = display.block.copies, display.terms, display.costs[-1]
    for term in range(len(terms)):
        events, costs = display.block.tally[terms[term, 0]], display.costs[terms[term, 1]]
        price, adds = display.prices[term], term > 0 and terms[term, 1] == terms[term - 1, 1]
        for copy in range(copies):
            cost = price * events[copy]
            costs[copy] = costs[copy] + cost if adds else cost
            reward[copy], events[copy] = (reward[copy] if term else 0.0) - cost, 0.0
