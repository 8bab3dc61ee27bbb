"""The branches of the planner's search on one path, and the arrays that hold them.

The *planner* knows a cycle's increments, its *path*, ahead. It runs a beam search and then branch
and bound (`planner.py`).

A *branch* is a sequence of waiting and reallocating, about to take its next step. Its *net cost* is
its cost less g for each of its steps, with g a trial value of the long-run cost of a step. The
planner seeks the least net cost of a cycle. It may end one after any step, and must at a failure.

A branch's cost is the price of its reallocations, plus a *charge* for each step: what a failure
adds to the cost, times its chance, less the martingale penalty. So a charge can be negative. The
replacement that ends the cycle costs every branch the same, and is left out.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.solving.approximate.one_copy import OneCopy, make_one_copy, wear_and_inspect
from degrade_env.solving.approximate.value_network import (
    Network,
    NetworkWorkspace,
    make_workspace,
)
from degrade_env.solving.bounds.heap import Heap, make_heap, push
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import helper

# A branch is a row of numbers, with these columns.
COST = 0  # What it has paid so far, in prices and charges.
STEPS = 1  # The steps that it has taken so far.
AWAITS_REALLOCATION = 2  # 1 if it has paid for a reallocation, and its wear is not yet moved.
NEXT_CHARGE = 3  # In the beam, the charge for its next step.
WEAR = 4  # The first of a column for each slot.

# The numbers that the queued branches may take up: 16 MB.
_MOST_POOL_ENTRIES = 2_000_000


class BranchSearch(NamedTuple):
    """How hard to search a path, and the arrays that one thread does it in.

    The beam keeps the branches whose cost so far, plus the value network's forecast, is least. The
    others leave it for the pool, where branch and bound takes them up.

    A tuple's fields are fixed, so `best_net_cost` and `pool_rows_used` are arrays of one number.

    Attributes:
        gain: the trial g. The result is tightest at that cost of a step.
        beam_width: the branches that the beam search keeps at each step.
        work_limit: about how many steps branch and bound may take on one path.
        beams: the beam's branches at the even steps, and at the odd ones.
        ranking: the beam's branches at this step, by the network's value.
        pool: the branches that have left the beam.
        pool_rows_used: how many of those there are.
        queue: the rows of the pool that have yet to be searched, by their lower bounds.
        reallocated: room for one branch's wear.
        bound_to_go: by step, the least net cost that can be to come.
        least_dropped: by step, the least cost so far of a branch that was dropped there.
        best_net_cost: the least of any cycle so far.
        workspace: the arrays in which the network is evaluated.
        one_copy: the engine's block, which adds the wear and finds failures.
    """

    gain: float
    beam_width: int
    work_limit: int
    beams: Floats
    ranking: Heap
    pool: Floats
    pool_rows_used: Integers
    queue: Heap
    reallocated: Floats
    bound_to_go: Floats
    least_dropped: Floats
    best_net_cost: Floats
    workspace: NetworkWorkspace
    one_copy: OneCopy


def make_search(
    system: System, network: Network, gain: float, beam_width: int, work_limit: int, steps: int
) -> BranchSearch:
    """A search for paths of up to `steps` steps."""
    columns = WEAR + system.size
    # Each branch that the beam keeps has up to two successors. The extra row holds the first branch
    # even if the width is 0.
    beam_rows = 2 * beam_width + 1
    # The beam's branches can all leave it, and each step of branch and bound queues at most one.
    most_queued = 2 * beam_width * steps + work_limit
    pool_rows = max(1, min(most_queued, _MOST_POOL_ENTRIES // columns))
    return BranchSearch(
        gain=gain,
        beam_width=beam_width,
        work_limit=work_limit,
        beams=np.empty((2, beam_rows, columns)),
        ranking=make_heap(beam_rows),
        pool=np.empty((pool_rows, columns)),
        pool_rows_used=np.zeros(1, np.int64),
        queue=make_heap(pool_rows),
        reallocated=np.empty(system.size),
        bound_to_go=np.empty(steps + 1),
        least_dropped=np.empty(steps + 1),
        best_net_cost=np.empty(1),
        workspace=make_workspace(network, system.size),
        one_copy=make_one_copy(system),
    )


@helper
def restart(search: BranchSearch, least_step_costs: Floats) -> None:
    """Clear the search for a new path. `least_step_costs` bound each step's charge from below."""
    search.least_dropped[:] = np.inf
    search.best_net_cost[0] = np.inf
    search.pool_rows_used[0] = 0
    search.queue.size[0] = 0
    steps = len(least_step_costs)
    search.bound_to_go[steps] = 0.0
    for step in range(steps - 1, -1, -1):
        # The cycle may end after any step.
        after_step = min(0.0, search.bound_to_go[step + 1])
        search.bound_to_go[step] = least_step_costs[step] - search.gain + after_step


@helper
def advance(
    search: BranchSearch, branch: Floats, charge: float, increments: Floats, least_costs: Floats
) -> bool:
    """Take a branch's next step at this charge, and say whether it can go on.

    `increments` is the path, as [step, slot]. The cycle may end after this step, so the branch's
    cost may lower `least_costs[n − 1]`, the least so far of a cycle of n steps.
    """
    step = int(branch[STEPS])
    wear = branch[WEAR:]
    # The step's increments are added to the branch's wear in place.
    failed = wear_and_inspect(search.one_copy, wear, increments[step], wear)
    branch[COST] += charge
    branch[STEPS] += 1
    least_costs[step] = min(least_costs[step], branch[COST])
    net_cost = branch[COST] - search.gain * (step + 1)
    search.best_net_cost[0] = min(search.best_net_cost[0], net_cost)
    return not failed and step + 1 < len(increments)


@helper
def enqueue(search: BranchSearch, branch: Floats, price: float, reallocates: bool) -> None:
    """Queue a copy of a branch, or drop it if it cannot win or fit.

    If the copy `reallocates`, it pays `price` for that now. Otherwise `price` is 0.
    """
    row = search.pool_rows_used[0]
    if row == len(search.pool) or not may_improve(search, branch, price):
        drop(search, branch, price)
        return
    search.pool_rows_used[0] += 1
    copy_branch(branch, search.pool[row])
    search.pool[row, COST] += price
    search.pool[row, AWAITS_REALLOCATION] = reallocates
    push(search.queue, _lower_bound(search, branch) + price, row)


@helper
def drop(search: BranchSearch, branch: Floats, price: float) -> None:
    """Follow a branch no further, but note its cost so far, plus `price`.

    The planner later credits it with the least that it could have paid, so the bound still holds.
    """
    step = int(branch[STEPS])
    search.least_dropped[step] = min(search.least_dropped[step], branch[COST] + price)


@helper
def may_improve(search: BranchSearch, branch: Floats, price: float) -> bool:
    """Whether a branch that also pays `price` could beat the best cycle so far."""
    return bool(_lower_bound(search, branch) + price < search.best_net_cost[0])


@helper
def copy_branch(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@helper
def _lower_bound(search: BranchSearch, branch: Floats) -> float:
    """The least net cost of any cycle that goes on from a branch."""
    net_cost = branch[COST] - search.gain * branch[STEPS]
    return float(net_cost + search.bound_to_go[int(branch[STEPS])])
