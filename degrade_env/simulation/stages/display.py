"""What a policy in Python or an environment's caller is shown: observations and costs."""

from dataclasses import dataclass

import numpy as np

from degrade_env.model.observation import Layout
from degrade_env.model.system import System
from degrade_env.simulation.block import Block
from degrade_env.simulation.tally import cost_keys, prices
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import IntMatrix, Matrix, SingleMatrix, Struct, Vector


@dataclass(frozen=True, eq=False)
class Display(Struct):
    """The arrays that Python reads after a step, and what fills them.

    Attributes:
        estimates: [row, copy], what a filter shows: the standard deviations of the wear, or the
            means and standard deviations of hidden rates. It may be empty.
        estimates_from, ages_from: where the estimates and the ages start in an observation, which
            opens with the readings.
        bounds: two rows, the lowest and the highest observation.
        observations: [copy, entry]. Any entries beyond the bounds describe the system.
        terms: rows of (an entry of the tally, a kind of cost that it adds to), sorted by kind.
        prices: for each term, what one event costs.
        costs: [kind, copy], the last step's, and in a last row its reward: minus their sum.
    """

    block: Block
    estimates: Matrix
    estimates_from: int
    ages_from: int
    bounds: Matrix
    observations: SingleMatrix
    terms: IntMatrix
    prices: Vector
    costs: Matrix


def make_display(
    block: Block,
    estimates: Matrix,
    layout: Layout,
    bounds: Matrix,
    description: Vector,
    system: System,
    singly: bool,
) -> Display:
    observations = np.zeros((block.copies, layout.width + len(description)), np.float32)
    observations[:, layout.width :] = description
    table = prices(system, singly)
    kinds, entries = np.nonzero(table.T)
    return Display(
        block=block,
        estimates=estimates,
        estimates_from=layout.estimates.start,
        ages_from=layout.ages.start,
        bounds=bounds,
        observations=observations,
        terms=np.column_stack([entries, kinds]),
        prices=table[entries, kinds],
        costs=np.zeros((len(cost_keys(system)) + 1, block.copies)),
    )


@stage
def show(display: Display) -> None:
    """Fill the observations, clipped to their bounds."""
    block = display.block
    for entry in range(display.bounds.shape[1]):
        if entry >= display.ages_from:
            row = block.ages[entry - display.ages_from]
        elif entry >= display.estimates_from:
            row = display.estimates[entry - display.estimates_from]
        else:
            row = block.readings[entry]
        low, high = display.bounds[0, entry], display.bounds[1, entry]
        for copy in range(block.copies):
            value = row[copy] if row[copy] > low else low
            display.observations[copy, entry] = value if value < high else high


@stage
def charge(display: Display) -> None:
    """Price the events that have been counted, and start the count again."""
    copies = display.block.copies
    terms = display.terms
    reward = display.costs[-1]
    for term in range(len(terms)):
        entry = terms[term, 0]
        kind = terms[term, 1]
        events = display.block.tally[entry]
        costs = display.costs[kind]
        price = display.prices[term]
        # The first term of a sum overwrites the last step's, which saves a pass to clear it.
        is_further_term = term > 0 and kind == terms[term - 1, 1]
        for copy in range(copies):
            cost = price * events[copy]
            costs[copy] = costs[copy] + cost if is_further_term else cost
            reward[copy] = (reward[copy] if term else 0.0) - cost
            events[copy] = 0.0
