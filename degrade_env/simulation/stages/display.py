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
    """
    Attributes:
        estimates: [row, copy], the layout's slice of that name.
        estimates_from, ages_from: where those start in an observation.
        bounds: two rows, the lowest and the highest observation.
        observations: [copy, entry].
        terms, prices: each priced entry of the tally with its kind of cost, kind by kind.
        costs: [kind, copy], the last step's, and in a last row its reward.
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
    block: Block, estimates: Matrix, layout: Layout, bounds: Matrix, system: System, singly: bool
) -> Display:
    table = prices(system, singly)
    kinds, entries = np.nonzero(table.T)
    return Display(
        block=block,
        estimates=estimates,
        estimates_from=layout.estimates.start,
        ages_from=layout.ages.start,
        bounds=bounds,
        observations=np.zeros((block.copies, layout.width), np.float32),
        terms=np.column_stack([entries, kinds]),
        prices=table[entries, kinds],
        costs=np.zeros((len(cost_keys(system)) + 1, block.copies)),
    )


@stage
def show(display: Display) -> None:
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
        events = display.block.tally[terms[term, 0]]
        costs = display.costs[terms[term, 1]]
        price = display.prices[term]
        adds = term > 0 and terms[term, 1] == terms[term - 1, 1]
        for copy in range(copies):
            cost = price * events[copy]
            costs[copy] = costs[copy] + cost if adds else cost
            reward[copy] = (reward[copy] if term else 0.0) - cost
            events[copy] = 0.0
