"""The best of all policies, from the average-cost Markov decision process on a grid.

Let q(y) be the relative value of starting an interval with wear y, so that q(0) = 0. The long-run
cost g for one step and the values v at an inspection satisfy

    v(x) = min(q(x), c_a + q(x reallocated), c_p)
    q(y) = −g + c_c P(failure | y) + E[v(next); no failure | y].

Relative value iteration on these is slow to settle, because cycles are nearly periodic. So q is
kept as (cost to the end of the cycle) − g × (steps to the end of the cycle), and g is their ratio
at y = 0, which settles within a few cycle lengths. For any v, the least and the greatest change
that one more iteration makes bound g (Odoni, 1969).

The prices are c_a for a reallocation, c_p for a replacement and c_c for a failure. A grid's wear is
in units of D, and its `origin` is new parts. It has an axis for each slot, the fastest first, with
`count` nodes on each.

This file iterates for systems that renew all their parts at once. `two_parts.py` does so *by part*,
for two slots whose parts are renewed singly.
"""

import numpy as np

from degrade_env.model.features import Method
from degrade_env.model.methods import EXACT_OPTIMUM, EXACT_OPTIMUM_BY_PART
from degrade_env.model.system import Costs, System
from degrade_env.solving.exact.grid import (
    COST_ROUNDING,
    STICKY_ERROR,
    Grid,
    GridSolution,
    GridTooCoarse,
    refinements,
)
from degrade_env.solving.exact.two_parts import iterate_by_part
from degrade_env.solving.exact.unit_model import assumptions, unit_model
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution, policies_covered
from degrade_env.support.arrays import Integers
from degrade_env.support.progress import Progress

# Work is nodes × intervals of life. `QUICK_WORK` takes several seconds, and `MAX_WORK` minutes.
QUICK_WORK = 4e7
MAX_WORK = 2e9
# Iterating by part, which has no cycles, takes about this many times as long.
_SLOWNESS_BY_PART = 5

# These shares of the cost are chosen by judgement, to trade time against the bounds' width.
# Refining stops at this change between two grids, while the next grid would be quick.
_FINE_CHANGE = 3e-5
# Otherwise it stops at this change.
_GOOD_ENOUGH_CHANGE = 5e-4
# If even the finest grid changes the cost by more than this, there is no answer.
_LARGEST_CHANGE = 0.01
# On one grid, iterating stops when Odoni's bounds are this close.
_SETTLED_WIDTH = 1e-5

# Iterating usually takes about this many lives, which only the progress bar uses.
_USUAL_LIVES = 3
# It is given up after this many lives and so many more iterations: generous round numbers.
_MOST_LIVES = 50
_SPARE_ITERATIONS = 1_000


def exact_method(system: System) -> Method:
    return EXACT_OPTIMUM_BY_PART if system.renews_parts else EXACT_OPTIMUM


def solve_within(
    system: System, most_work: float, progress: Progress, told_late: bool = False
) -> Solution:
    """The exact method, on grids that take no more than this work.

    It solves on ever finer grids, and takes the last change in the cost as the grid's error.

    `told_late` is for a Wiener system with reading error. The policy is then also told the true
    wear of the inspection before. That can only help it, so the cost is a lower bound.
    """
    exact_method(system).require(system)
    model = unit_model(system)
    by_part = system.renews_parts or told_late
    rounding = _rounding(system.costs)

    def iterate(grid: Grid, coarse: GridSolution | None) -> GridSolution:
        if not by_part:
            return _iterate(grid, system.costs, progress)
        if told_late:
            # This grid also has room for moves that have an interval's noise without its drift.
            grid = Grid(model, grid.spacing, centred=True)
        return iterate_by_part(system, grid, coarse, progress, told_late)

    def work(grid: Grid) -> float:
        slowness = _SLOWNESS_BY_PART if by_part else 1
        return float(grid.count**model.size * model.life * slowness)

    # A grid must resolve the standard deviation that the wear has on reaching D.
    detail = model.detail(level=1.0)
    affordable = [grid for grid in refinements(model, detail) if work(grid) <= most_work]
    # It takes two grids to estimate the error.
    if len(affordable) < 2:
        raise GridTooCoarse(f"a life of {model.life:,.0f} inspections is too long to iterate over")
    fine = iterate(affordable[0], None)
    for grid in affordable[1:]:
        coarse = fine
        fine = iterate(grid, coarse)
        change = abs(fine.cost - coarse.cost)
        if grid.is_sticky:
            # The noise is too small to blur one node into the next. The error then falls only in
            # proportion to the spacing, and is STICKY_ERROR times the change.
            change *= STICKY_ERROR
        # With two slots, the next grid has about twice the nodes.
        next_is_quick = system.size == 2 and 2 * work(grid) < QUICK_WORK and not told_late
        # The two coarsest grids may well agree by chance.
        if next_is_quick and grid is affordable[1]:
            continue
        tolerance = _FINE_CHANGE if next_is_quick else _GOOD_ENOUGH_CHANGE
        if change <= tolerance * fine.cost + rounding:
            break
    if change > _LARGEST_CHANGE * fine.cost + rounding:
        raise GridTooCoarse("the volatility is too small for the largest grid to resolve")
    grid_error = max(change, _FINE_CHANGE * fine.cost)
    low, high = fine.bounds
    low = max(0.0, low - grid_error)
    high += grid_error
    return Solution(
        cost=fine.cost / system.interval,
        bounds=(low / system.interval, high / system.interval),
        policy=OptimalPolicy(system, fine.grid.nodes * system.failure_level, fine.values),
        iterations=fine.iterations,
        nodes=fine.grid.count,
        assumptions=assumptions(exact_method(system), system),
        covers=policies_covered(system),
    )


def _iterate(grid: Grid, costs: Costs, progress: Progress) -> GridSolution:
    """Value iteration on one grid. `gain` is g, `values` is q, and `best` is v."""
    # By node, the share of it in which every slot's wear is under D.
    alive = grid.all_below(1.0)
    reallocated = _reallocated(grid)
    # Every cycle pays c_p, so that is added outside the convolution. What is inside then has no
    # jump of c_p at D for the interpolation to blur.
    ending = costs.preventive + (costs.corrective - costs.preventive) * grid.failure_risk
    # From an inspection to the end of the cycle, starting from the policy "replace at once".
    cost_left = np.full_like(alive, costs.preventive)
    steps_left = np.zeros_like(alive)
    most_iterations = round(_MOST_LIVES * grid.model.life) + _SPARE_ITERATIONS
    for iteration in range(1, most_iterations):
        # `expect` is the mean one interval later. These two count from the start of an interval.
        cost_ahead = ending + grid.expect(alive * (cost_left - costs.preventive))
        steps_ahead = 1 + grid.expect(alive * steps_left)
        gain = max(0.0, float(cost_ahead[grid.origin] / steps_ahead[grid.origin]))
        values = cost_ahead - gain * steps_ahead
        after_reallocating = costs.reallocate + values.take(reallocated)
        best = np.minimum(np.minimum(values, after_reallocating), costs.preventive)
        change = best - (cost_left - gain * steps_left)
        # These are Odoni's bounds on g.
        low = gain + min(0.0, float(change.min()))
        high = gain + max(0.0, float(change.max()))
        if high - low <= _SETTLED_WIDTH * gain + _rounding(costs):
            return GridSolution(grid, gain, (low, high), values, iteration)
        # Where the best action neither waits nor reallocates, it replaces, and no steps are left.
        waits = best == values
        reallocates = best == after_reallocating
        steps_unless_waiting = np.where(reallocates, steps_ahead.take(reallocated), 0.0)
        steps_left = np.where(waits, steps_ahead, steps_unless_waiting)
        cost_left = best + gain * steps_left
        progress(iteration, max(iteration + 1, _USUAL_LIVES * grid.model.life))
    raise GridTooCoarse("value iteration did not converge")


def _reallocated(grid: Grid) -> Integers:
    """For each node, the flat index of the one that a reallocation takes it to."""
    shape = (grid.count,) * grid.model.size
    groups = grid.model.groups
    index = np.indices(shape)
    # The fastest slot's axis is first, so sorting the nodes gives it the least wear.
    for group in np.unique(groups):
        index[groups == group] = np.sort(index[groups == group], axis=0)
    return np.asarray(np.ravel_multi_index(tuple(index), shape))


def _rounding(costs: Costs) -> float:
    """The rounding error of a step's cost."""
    price = costs.preventive if costs.preventive > 0 else costs.corrective
    return COST_ROUNDING * price
