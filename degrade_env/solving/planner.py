"""The least that a planner who knows a cycle's increments can pay, for each length of the cycle.

A *branch* is a sequence of waiting and reallocating, about to take its next step. Each step is
charged the price of its risk, less its luck.

1. The beam goes forward in time. It keeps the branches that the value network likes best, and
   takes their luck from the network. The choice never looks at a step to come, so luck keeps its
   mean of 0 for every real policy.
2. The other branches get only the luck that all share. What they can still save is then bounded
   by the path's floors, so they are searched from the most hopeful down.

A branch that is not followed, for want of hope or of time, is credited with those floors. The
result therefore never exceeds the true least cost, wherever the search stops.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.dynamics import reallocate
from degrade_env.model.increments import LawTable
from degrade_env.model.system import System
from degrade_env.policies.outlook import Outlook, price_of_risk, reallocated
from degrade_env.policies.value_network import Activity, Network, look_ahead, luck, make_activity
from degrade_env.solving.floors import Floors
from degrade_env.solving.heap import Heap, make_heap, pop, push
from degrade_env.solving.one_copy import OneCopy, make_one_copy, wear_and_inspect
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.compiling import compiled, helper

# A branch is a row: its cost so far, its steps, whether it has yet to be reallocated, the charge
# for its next step, and its wear.
_COST, _STEPS, _UNSORTED, _CHARGE, _WEAR = range(5)
# The numbers that waiting branches may take up: 16 MB.
_POOL = 2_000_000
# Work is counted in plain steps. This many are as slow as one in the beam, and as a draw for p.
BEAM_STEPS, _DRAW_STEPS = 12, 2


class Search(NamedTuple):
    """How hard to search, and the arrays that one thread does it in.

    Attributes:
        gain: the cost of a step g at which the result is to be tightest.
        beams: the branches at this step and at the next.
        hope: by step, the least cost − g × steps that can be to come.
        unfollowed: by step, the least cost so far of a branch that was dropped there.
        best: the least cost − g × steps found; and `used`, the rows of the pool.
    """

    gain: float
    width: int
    most_steps: int
    beams: Floats
    ranking: Heap
    pool: Floats
    queue: Heap
    moved: Floats
    hope: Floats
    unfollowed: Floats
    best: Floats
    used: Integers
    activity: Activity
    one: OneCopy


def make_search(
    system: System, network: Network, gain: float, width: int, most_steps: int, steps: int
) -> Search:
    size = system.size
    rows = max(1, min(2 * width * steps + most_steps, _POOL // (_WEAR + size)))
    return Search(
        gain=gain,
        width=width,
        most_steps=most_steps,
        beams=np.empty((2, 2 * width + 1, _WEAR + size)),
        ranking=make_heap(2 * width + 1),
        pool=np.empty((rows, _WEAR + size)),
        queue=make_heap(rows),
        moved=np.empty(size),
        hope=np.empty(steps + 1),
        unfollowed=np.empty(steps + 1),
        best=np.empty(1),
        used=np.zeros(1, np.int64),
        activity=make_activity(network, size),
        one=make_one_copy(system),
    )


@compiled
def plan(
    network: Network,
    outlook: Outlook,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    floors: Floors,
    search: Search,
    least: Floats,
) -> int:
    """Fill `least[path, n - 1]` for n steps, without c_p. Return the work, in steps."""
    searched = 0
    for path in range(len(gained)):
        end, costs, result = floors.ends[path], floors.costs[path], least[path]
        result[:], search.unfollowed[:], search.best[0] = np.inf, np.inf, np.inf
        search.used[0] = search.queue.size[0] = search.hope[end] = 0
        for step in range(end - 1, -1, -1):
            search.hope[step] = costs[step] - search.gain + min(0.0, search.hope[step + 1])
        searched += _sweep(network, outlook, table, gained[path, :end], draws[path], search, result)
        searched += _descend(
            outlook, table, gained[path, :end], draws[path], floors.luck[path], search, result
        )
        credited = np.inf
        for step in range(end):
            credited = min(credited, search.unfollowed[step]) + costs[step]
            result[step] = min(result[step], credited)
    return searched


@helper
def _sweep(
    network: Network,
    outlook: Outlook,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    search: Search,
    least: Floats,
) -> int:
    search.beams[0, 0, :], count, swept = 0.0, 1, 0
    for step in range(len(gained)):
        now, later = search.beams[step % 2], search.beams[1 - step % 2]
        for index in range(count):
            branch = now[index]
            wear = branch[_WEAR:]
            risk, drawn = price_of_risk(outlook, table, wear, draws, search.activity.scratch)
            swept += BEAM_STEPS + _DRAW_STEPS * drawn
            # The network has never seen a step that risks more than a replacement's price.
            if risk > outlook.replacement:
                _enqueue(search, branch, 0.0, False)
                continue
            reallocated(outlook, wear, search.moved)
            ahead = look_ahead(network, outlook, wear, search.moved, search.activity)
            branch[_CHARGE] = risk - luck(network, outlook, gained[step], search.activity)
            push(search.ranking, branch[_COST] + risk + ahead, index)
        count = 0
        for rank in range(search.ranking.size[0]):
            branch = now[pop(search.ranking)]
            if rank >= search.width:
                _enqueue(search, branch, 0.0, False)
            elif _advance(branch, branch[_CHARGE], gained, search, least):
                _copy(branch, later[count])
                _copy(branch, later[count + 1])
                later[count + 1, _COST] += outlook.reallocation
                count += 1 + reallocated(outlook, branch[_WEAR:], later[count + 1, _WEAR:])
    return swept


@helper
def _descend(
    outlook: Outlook,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    shared_luck: Floats,
    search: Search,
    least: Floats,
) -> int:
    searched = 0
    while search.queue.size[0]:
        branch = search.pool[pop(search.queue)]
        wear, is_alive = branch[_WEAR:], True
        while is_alive and searched < search.most_steps and _is_hopeful(search, branch, 0.0):
            if branch[_UNSORTED]:
                reallocate(wear, outlook.order, outlook.exchanges, None)
                branch[_UNSORTED] = False
            risk, drawn = price_of_risk(outlook, table, wear, draws, search.activity.scratch)
            charge = risk - shared_luck[int(branch[_STEPS])]
            searched += 1 + _DRAW_STEPS * drawn
            is_alive = _advance(branch, charge, gained, search, least)
            if is_alive and _is_out_of_order(outlook, wear):
                _enqueue(search, branch, outlook.reallocation, True)
        if is_alive:
            _drop(search, branch, 0.0)
    return searched


@helper
def _advance(branch: Floats, charge: float, gained: Floats, search: Search, least: Floats) -> bool:
    """Take a step, after which the cycle may end. Say whether it may also go on."""
    step, wear = int(branch[_STEPS]), branch[_WEAR:]
    failed = wear_and_inspect(search.one, wear, gained[step], wear)
    branch[_COST] += charge
    branch[_STEPS] += 1
    least[step] = min(least[step], branch[_COST])
    search.best[0] = min(search.best[0], branch[_COST] - search.gain * (step + 1))
    return not failed and step + 1 < len(gained)


@helper
def _enqueue(search: Search, branch: Floats, price: float, unsorted: bool) -> None:
    row = search.used[0]
    if row == len(search.pool) or not _is_hopeful(search, branch, price):
        _drop(search, branch, price)
        return
    search.used[0] += 1
    _copy(branch, search.pool[row])
    search.pool[row, _COST] += price
    search.pool[row, _UNSORTED] = unsorted
    push(search.queue, _hope(search, branch) + price, row)


@helper
def _drop(search: Search, branch: Floats, price: float) -> None:
    step = int(branch[_STEPS])
    search.unfollowed[step] = min(search.unfollowed[step], branch[_COST] + price)


@helper
def _hope(search: Search, branch: Floats) -> float:
    return float(branch[_COST] - search.gain * branch[_STEPS] + search.hope[int(branch[_STEPS])])


@helper
def _is_hopeful(search: Search, branch: Floats, price: float) -> bool:
    return bool(_hope(search, branch) + price < search.best[0])


@helper
def _is_out_of_order(outlook: Outlook, wear: Floats) -> bool:
    group = 0
    for rank in range(1, len(wear)):
        if rank == outlook.group_ends[group]:
            group += 1
        elif wear[outlook.order[rank - 1]] > wear[outlook.order[rank]]:
            return True
    return False


@helper
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]
