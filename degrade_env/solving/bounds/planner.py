"""The least that a planner who knows a cycle's increments can pay, for each length of the cycle.

This is the inner problem of the information relaxation in `lower_bound.py`. A *path* is all the
increments of one cycle, and a *branch* is a sequence of waiting and reallocating along it. A branch
pays c_a for each reallocation, and for each step

    (c_c − c_p) p − M,

where p is the step's chance of a failure, and M its martingale penalty. The first term is the
*price of the risk*. The *step bounds* are the least that each step of the path can cost.

The branches are searched in two ways:

1. A beam search goes forward in time. It keeps the branches that the value network likes best, and
   takes their penalty from the network. The choice never looks at a step to come, so the penalty
   keeps its mean of 0 for every real policy.
2. The other branches get only the *shared penalty*, a multiple of the slots' mean noise, which no
   decision alters. The step bounds then limit what they can still save, so they are searched by
   branch and bound, the lowest bound first.

Cycles of different lengths compete by their cost less g for each step, where g is the caller's
trial value of the long-run cost of a step. A branch is *dropped* if it cannot beat the best cycle
so far, or for want of time or room. Its later steps are then charged their step bounds, so the
result never exceeds the true least cost, wherever the search stops.

A branch is a row of numbers: its COST and its STEPS so far, the NEXT_CHARGE for its coming step,
whether it AWAITS_REALLOCATION that it has paid for, and from WEAR on the wear in each slot.

`advance` takes a branch's next step, lowers `least_costs` for a cycle that ends there, and says
whether it can go on: it has not failed, and the path has not ended. `enqueue` copies a branch into
`search.pool` for branch and bound, or drops it. A `price` is that of a reallocation which the
branch is to pay for first. `search.ranking` and `search.queue` are heaps of rows, the lowest first.
"""

import numpy as np

from degrade_env.model.dynamics import reallocate
from degrade_env.model.wear.increments import LawTable
from degrade_env.solving.approximate.setting import Setting, fill_reallocated, price_of_risk
from degrade_env.solving.approximate.value_network import (
    Network,
    continuation_value,
    martingale_penalty,
)
from degrade_env.solving.bounds.branches import (
    AWAITS_REALLOCATION,
    COST,
    NEXT_CHARGE,
    STEPS,
    WEAR,
    BranchSearch,
    advance,
    copy_branch,
    drop,
    enqueue,
    may_improve,
    restart,
)
from degrade_env.solving.bounds.heap import pop, push
from degrade_env.solving.bounds.step_bounds import StepBounds
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper

# Work is counted in *plain steps*, those of branch and bound. These rough ratios of time only share
# the work out, and cannot bias the bound.
# The work of a step in the beam, which evaluates the network.
BEAM_STEP_WORK = 12
# The work of a draw for the chance of a failure.
_RISK_DRAW_WORK = 2


@compiled
def plan(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    increments: Floats,
    draws: Floats,
    step_bounds: StepBounds,
    search: BranchSearch,
    least_costs: Floats,
) -> int:
    """Fill `least_costs[path, n - 1]` for a cycle of n steps. Return the work done.

    The costs leave out the replacement that ends the cycle. `increments` are by path, step and
    slot. Each path has its own `draws` of normals, which estimate its chances of a failure. `table`
    holds the quantiles of the law of wear, or is None for Wiener's.
    """
    work = 0
    for path in range(len(increments)):
        # By this step some part has failed, whatever the planner does.
        steps = step_bounds.most_steps[path]
        gained = increments[path, :steps]
        least_step_costs = step_bounds.least_costs[path, :steps]
        penalties = step_bounds.shared_penalties[path]
        by_length = least_costs[path]
        by_length[:] = np.inf
        restart(search, least_step_costs)
        work += _beam_search(network, setting, table, gained, draws[path], search, by_length)
        work += _branch_and_bound(setting, table, gained, draws[path], penalties, search, by_length)
        _credit_dropped_branches(search, least_step_costs, by_length)
    return work


@helper
def _beam_search(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    increments: Floats,
    draws: Floats,
    search: BranchSearch,
    least_costs: Floats,
) -> int:
    """Follow the best branches from new, and queue those that leave the beam. Return the work."""
    workspace = search.workspace
    # Two arrays take turns as this step's beam and the next. The first branch is all new parts.
    search.beams[0, 0, :] = 0.0
    branches = 1
    work = 0
    for step in range(len(increments)):
        beam = search.beams[step % 2]
        next_beam = search.beams[1 - step % 2]

        # Rank the branches by what is known before the step.
        for row in range(branches):
            branch = beam[row]
            wear = branch[WEAR:]
            risk, drawn = price_of_risk(setting, table, wear, draws, workspace.risk_scratch)
            work += BEAM_STEP_WORK + _RISK_DRAW_WORK * drawn
            # The network has never been trained on a step that risks more than a replacement's
            # price, so such a branch is left to branch and bound.
            if risk > setting.replacement_price:
                enqueue(search, branch, price=0.0, reallocates=False)
                continue
            fill_reallocated(setting, wear, search.reallocated)
            continuation = continuation_value(network, setting, wear, search.reallocated, workspace)
            # The penalty reads the network's outputs, which the line above left in the workspace.
            penalty = martingale_penalty(network, setting, increments[step], workspace)
            branch[NEXT_CHARGE] = risk - penalty
            # The penalty depends on the step's increments, so it must stay out of the ranking.
            push(search.ranking, branch[COST] + risk + continuation, row)

        # The best take the step, and then each may wait or reallocate.
        branches = 0
        for rank in range(search.ranking.size[0]):
            branch = beam[pop(search.ranking)]
            if rank >= search.beam_width:
                enqueue(search, branch, price=0.0, reallocates=False)
            elif advance(search, branch, branch[NEXT_CHARGE], increments, least_costs):
                branches += _add_successors(setting, branch, next_beam[branches:])
    return work


@helper
def _add_successors(setting: Setting, branch: Floats, rows: Floats) -> int:
    """Fill `rows` with the branch as it waits and as it reallocates. Return how many to keep."""
    waiting = rows[0]
    reallocating = rows[1]
    copy_branch(branch, waiting)
    copy_branch(branch, reallocating)
    reallocating[COST] += setting.reallocation_price
    moves_parts = fill_reallocated(setting, branch[WEAR:], reallocating[WEAR:])
    return 2 if moves_parts else 1


@helper
def _branch_and_bound(
    setting: Setting,
    table: LawTable | None,
    increments: Floats,
    draws: Floats,
    shared_penalties: Floats,
    search: BranchSearch,
    least_costs: Floats,
) -> int:
    """Let each queued branch wait on, and queue its reallocations. Return the work."""
    work = 0
    while search.queue.size[0] > 0:
        branch = search.pool[pop(search.queue)]
        wear = branch[WEAR:]
        can_go_on = True
        while can_go_on and work < search.work_limit and may_improve(search, branch, price=0.0):
            # Moving the parts was put off, as most queued branches are never followed.
            if branch[AWAITS_REALLOCATION]:
                reallocate(wear, setting.order, setting.exchanges, carried=None)
                branch[AWAITS_REALLOCATION] = False
            risk, drawn = price_of_risk(setting, table, wear, draws, search.workspace.risk_scratch)
            work += 1 + _RISK_DRAW_WORK * drawn
            charge = risk - shared_penalties[int(branch[STEPS])]
            can_go_on = advance(search, branch, charge, increments, least_costs)
            if can_go_on and _is_out_of_order(setting, wear):
                enqueue(search, branch, price=setting.reallocation_price, reallocates=True)
        if can_go_on:
            drop(search, branch, price=0.0)
    return work


@helper
def _credit_dropped_branches(
    search: BranchSearch, least_step_costs: Floats, least_costs: Floats
) -> None:
    """Lower `least_costs` to what a dropped branch would pay if each later step cost its least."""
    # `least_dropped` is, by step, the least cost so far of a branch that was dropped there.
    credited = np.inf
    for step in range(len(least_step_costs)):
        credited = min(credited, search.least_dropped[step]) + least_step_costs[step]
        least_costs[step] = min(least_costs[step], credited)


@helper
def _is_out_of_order(setting: Setting, wear: Floats) -> bool:
    """Whether a reallocation would move any part."""
    # `order` lists the slots one group after another, and within a group by falling drift.
    group = 0
    for rank in range(1, len(wear)):
        if rank == setting.group_ends[group]:
            group += 1
        elif wear[setting.order[rank - 1]] > wear[setting.order[rank]]:
            return True
    return False
