"""The least that a planner who knows a cycle's increments can pay, for each length of the cycle.

A *branch* is a sequence of waiting and reallocating, about to take its next step. Each step is
charged the price of its risk, less its martingale penalty.

1. A beam search goes forward in time. It keeps the branches that the value network likes best, and
   takes their penalty from the network. The choice never looks at a step to come, so the penalty
   keeps its mean of 0 for every real policy.
2. The other branches get only the penalty that all share. The path's step bounds then limit what
   they can still save, so they are searched by branch and bound, the lowest bound first.

A branch that is not followed, because it cannot win or for want of time, is credited with those
bounds. The result therefore never exceeds the true least cost, wherever the search stops.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.dynamics import reallocate
from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable
from degrade_env.solving.approximate.one_copy import OneCopy, make_one_copy, wear_and_inspect
from degrade_env.solving.approximate.setting import Setting, price_of_risk, reallocated
from degrade_env.solving.approximate.value_network import (
    Activity,
    Network,
    look_ahead,
    make_activity,
    penalty,
)
from degrade_env.solving.bounds.heap import Heap, make_heap, pop, push
from degrade_env.solving.bounds.step_bounds import StepBounds
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# A branch is a row: its cost so far, its steps, whether it has yet to be reallocated, the charge
# for its next step, and its wear.
_COST, _STEPS, _UNSORTED, _CHARGE, _WEAR = range(5)
# The numbers that waiting branches may take up: 16 MB.
_POOL = 2_000_000
# Work is counted in plain steps. This many are as slow as one in the beam, and as a draw for p.
BEAM_STEPS = 12
_DRAW_STEPS = 2


class Search(NamedTuple):
    """How hard to search, and the arrays that one thread does it in.

    Attributes:
        gain: the cost of a step g at which the result is to be tightest.
        beams: the branches at this step and at the next.
        bound_to_go: by step, the least cost − g × steps that can be to come.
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
    bound_to_go: Floats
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
        bound_to_go=np.empty(steps + 1),
        unfollowed=np.empty(steps + 1),
        best=np.empty(1),
        used=np.zeros(1, np.int64),
        activity=make_activity(network, size),
        one=make_one_copy(system),
    )


@compiled
def plan(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    step_bounds: StepBounds,
    search: Search,
    least: Floats,
) -> int:
    """Fill `least[path, n - 1]` for n steps, without c_p. Return the work, in steps."""
    searched = 0
    for path in range(len(gained)):
        end = step_bounds.ends[path]
        costs = step_bounds.costs[path]
        result = least[path]
        result[:], search.unfollowed[:], search.best[0] = np.inf, np.inf, np.inf
        search.used[0] = search.queue.size[0] = search.bound_to_go[end] = 0
        for step in range(end - 1, -1, -1):
            search.bound_to_go[step] = (
                costs[step] - search.gain + min(0.0, search.bound_to_go[step + 1])
            )
        searched += _sweep(network, setting, table, gained[path, :end], draws[path], search, result)
        searched += _descend(
            setting,
            table,
            gained[path, :end],
            draws[path],
            step_bounds.penalty[path],
            search,
            result,
        )
        credited = np.inf
        for step in range(end):
            credited = min(credited, search.unfollowed[step]) + costs[step]
            result[step] = min(result[step], credited)
    return searched


@helper
def _sweep(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    search: Search,
    least: Floats,
) -> int:
    search.beams[0, 0, :] = 0.0
    count = 1
    swept = 0
    for step in range(len(gained)):
        now = search.beams[step % 2]
        later = search.beams[1 - step % 2]
        for index in range(count):
            branch = now[index]
            wear = branch[_WEAR:]
            risk, drawn = price_of_risk(setting, table, wear, draws, search.activity.scratch)
            swept += BEAM_STEPS + _DRAW_STEPS * drawn
            # The network has never seen a step that risks more than a replacement's price.
            if risk > setting.replacement:
                _enqueue(search, branch, 0.0, False)
                continue
            reallocated(setting, wear, search.moved)
            ahead = look_ahead(network, setting, wear, search.moved, search.activity)
            branch[_CHARGE] = risk - penalty(network, setting, gained[step], search.activity)
            push(search.ranking, branch[_COST] + risk + ahead, index)
        count = 0
        for rank in range(search.ranking.size[0]):
            branch = now[pop(search.ranking)]
            if rank >= search.width:
                _enqueue(search, branch, 0.0, False)
            elif _advance(branch, branch[_CHARGE], gained, search, least):
                _copy(branch, later[count])
                _copy(branch, later[count + 1])
                later[count + 1, _COST] += setting.reallocation
                count += 1 + reallocated(setting, branch[_WEAR:], later[count + 1, _WEAR:])
    return swept


@helper
def _descend(
    setting: Setting,
    table: LawTable | None,
    gained: Floats,
    draws: Floats,
    shared_penalty: Floats,
    search: Search,
    least: Floats,
) -> int:
    searched = 0
    while search.queue.size[0]:
        branch = search.pool[pop(search.queue)]
        wear = branch[_WEAR:]
        is_alive = True
        while is_alive and searched < search.most_steps and _may_improve(search, branch, 0.0):
            if branch[_UNSORTED]:
                reallocate(wear, setting.order, setting.exchanges, None)
                branch[_UNSORTED] = False
            risk, drawn = price_of_risk(setting, table, wear, draws, search.activity.scratch)
            charge = risk - shared_penalty[int(branch[_STEPS])]
            searched += 1 + _DRAW_STEPS * drawn
            is_alive = _advance(branch, charge, gained, search, least)
            if is_alive and _is_out_of_order(setting, wear):
                _enqueue(search, branch, setting.reallocation, True)
        if is_alive:
            _drop(search, branch, 0.0)
    return searched


@helper
def _advance(branch: Floats, charge: float, gained: Floats, search: Search, least: Floats) -> bool:
    """Take a step, after which the cycle may end. Say whether it may also go on."""
    step = int(branch[_STEPS])
    wear = branch[_WEAR:]
    failed = wear_and_inspect(search.one, wear, gained[step], wear)
    branch[_COST] += charge
    branch[_STEPS] += 1
    least[step] = min(least[step], branch[_COST])
    search.best[0] = min(search.best[0], branch[_COST] - search.gain * (step + 1))
    return not failed and step + 1 < len(gained)


@helper
def _enqueue(search: Search, branch: Floats, price: float, unsorted: bool) -> None:
    row = search.used[0]
    if row == len(search.pool) or not _may_improve(search, branch, price):
        _drop(search, branch, price)
        return
    search.used[0] += 1
    _copy(branch, search.pool[row])
    search.pool[row, _COST] += price
    search.pool[row, _UNSORTED] = unsorted
    push(search.queue, _lower_bound(search, branch) + price, row)


@helper
def _drop(search: Search, branch: Floats, price: float) -> None:
    step = int(branch[_STEPS])
    search.unfollowed[step] = min(search.unfollowed[step], branch[_COST] + price)


@helper
def _lower_bound(search: Search, branch: Floats) -> float:
    return float(
        branch[_COST] - search.gain * branch[_STEPS] + search.bound_to_go[int(branch[_STEPS])]
    )


@helper
def _may_improve(search: Search, branch: Floats, price: float) -> bool:
    return bool(_lower_bound(search, branch) + price < search.best[0])


@helper
def _is_out_of_order(setting: Setting, wear: Floats) -> bool:
    group = 0
    for rank in range(1, len(wear)):
        if rank == setting.group_ends[group]:
            group += 1
        elif wear[setting.order[rank - 1]] > wear[setting.order[rank]]:
            return True
    return False


@helper
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]
