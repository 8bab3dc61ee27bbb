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
        estimates: [estimate, copy]. Under paid inspection, each slot's standard deviation of its
            estimated wear. With hidden rates, the belief's means and then its standard deviations.
            Otherwise it is empty.
        estimates_from, ages_from: where the estimates and the ages start in an observation, which
            opens with the readings. Ages are shown only where parts age or differ.
        bounds: two rows, the lowest and the highest value of each entry that changes.
        observations: [copy, entry], in single precision. Any entries beyond those with bounds are
            the system's `description`: its drifts, spreads, prices and D, which are written once.
        terms: pairs of an event, as its row in the tally, and a kind of cost that it adds to. They
            are sorted by kind: reallocation, preventive, corrective and any inspection.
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
    """A block's display. `singly` says that parts are renewed, and priced, one at a time."""
    observations = np.zeros((block.copies, layout.width + len(description)), np.float32)
    observations[:, layout.width :] = description
    # The table is [event, kind], and mostly 0. Searching its transpose sorts the terms by kind.
    table = prices(system, singly)
    kinds, events = np.nonzero(table.T)
    return Display(
        block=block,
        estimates=estimates,
        estimates_from=layout.estimates.start,
        ages_from=layout.ages.start,
        bounds=bounds,
        observations=observations,
        terms=np.column_stack([events, kinds]),
        prices=table[events, kinds],
        costs=np.zeros((len(cost_keys(system)) + 1, block.copies)),
    )


@stage
def show(display: Display) -> None:
    """Fill the observations, clipped to the bounds that an environment declares for them."""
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
        event = terms[term, 0]
        kind = terms[term, 1]
        counts = display.block.tally[event]
        costs = display.costs[kind]
        price = display.prices[term]
        # The first term of a sum overwrites the last step's, which saves a pass to clear it.
        is_further_term = term > 0 and kind == terms[term - 1, 1]
        for copy in range(copies):
            cost = price * counts[copy]
            costs[copy] = costs[copy] + cost if is_further_term else cost
            reward[copy] = (reward[copy] if term else 0.0) - cost
            counts[copy] = 0.0
