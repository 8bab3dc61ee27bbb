"""The best of all policies, from the average-cost Markov decision process on a grid.

Let q(y) be the relative value of starting an interval with wear y, so that q(0) = 0. The long-run
cost g for one step and the values v at an inspection satisfy

    v(x) = min(q(x), c_a + q(x reallocated), c_p)
    q(y) = −g + c_c P(failure | y) + E[v(next); no failure | y].

Relative value iteration on these is slow to settle, because cycles are nearly periodic. So q is
kept as (cost to the end of the cycle) − g × (steps to the end of the cycle), and g is their ratio
at y = 0, which settles within a few cycle lengths. For any v, the least and the greatest change
that one more iteration makes bound g (Odoni, 1969).
"""

import numpy as np

from degrade_env.model.features import Method
from degrade_env.model.methods import EXACT_OPTIMUM, EXACT_OPTIMUM_BY_PART
from degrade_env.model.system import Costs, System
from degrade_env.solving.exact.grid import (
    STICKY_ERROR,
    Grid,
    GridSolution,
    GridTooCoarse,
    refinements,
)
from degrade_env.solving.exact.two_parts import iterate_by_part
from degrade_env.solving.exact.unit_model import assumptions, unit_model
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution, covered
from degrade_env.support.arrays import Integers
from degrade_env.support.progress import Progress

# Work is nodes × intervals of life. These are several seconds, and several minutes.
QUICK_WORK = 4e7
MAX_WORK = 2e9
# Iterating without cycles takes about this many times as long.
_BY_PART = 5
# The relative change between two grids at which refining stops: while it is quick, and after.
_FINE = 3e-5
_GOOD_ENOUGH = 5e-4
_WIDEST_BOUNDS = 0.01


def exact_method(system: System) -> Method:
    return EXACT_OPTIMUM_BY_PART if system.renews_parts else EXACT_OPTIMUM


def solve_within(
    system: System, most_work: float, progress: Progress, errs: bool = False
) -> Solution:
    """The exact method, on grids that take no more than this work.

    With `errs`, the cost is the bound of `two_parts.py` for a Wiener system's reading error.
    """
    exact_method(system).require(system)
    model = unit_model(system)
    by_part = system.renews_parts or errs

    def iterate(grid: Grid, coarse: GridSolution | None) -> GridSolution:
        if not by_part:
            return _iterate(grid, system.costs, progress)
        grid = Grid(model, grid.spacing, centred=True) if errs else grid
        return iterate_by_part(system, grid, coarse, progress, errs)

    def work(grid: Grid) -> float:
        return float(grid.count**model.size * model.life * (_BY_PART if by_part else 1))

    affordable = [grid for grid in refinements(model, model.detail(1.0)) if work(grid) <= most_work]
    if len(affordable) < 2:
        raise GridTooCoarse(f"a life of {model.life:,.0f} inspections is too long to iterate over")
    fine = iterate(affordable[0], None)
    for grid in affordable[1:]:
        coarse = fine
        fine = iterate(grid, fine)
        change = abs(fine.cost - coarse.cost) * (STICKY_ERROR if grid.is_sticky else 1)
        is_quick = system.size == 2 and 2 * work(grid) < QUICK_WORK and not errs
        # The two coarsest grids may well agree by chance.
        if is_quick and grid is affordable[1]:
            continue
        if change <= (_FINE if is_quick else _GOOD_ENOUGH) * fine.cost + _rounding(system.costs):
            break
    if change > _WIDEST_BOUNDS * fine.cost + _rounding(system.costs):
        raise GridTooCoarse("the volatility is too small for the largest grid to resolve")
    change = max(change, _FINE * fine.cost)
    low, high = max(0.0, fine.bounds[0] - change), fine.bounds[1] + change
    return Solution(
        cost=fine.cost / system.interval,
        bounds=(low / system.interval, high / system.interval),
        policy=OptimalPolicy(system, fine.grid.nodes * system.failure_level, fine.values),
        iterations=fine.iterations,
        nodes=fine.grid.count,
        assumptions=assumptions(exact_method(system), system),
        covers=covered(system),
    )


def _iterate(grid: Grid, costs: Costs, progress: Progress) -> GridSolution:
    alive = grid.all_below(1.0)
    reallocated = _reallocated(grid)
    # Every cycle pays c_p. Leaving that out of the convolution leaves it nothing to blur at D.
    ending = costs.preventive + (costs.corrective - costs.preventive) * grid.failure_risk
    # From an inspection to the end of the cycle, starting from the policy "replace at once".
    cost_left = np.full_like(alive, costs.preventive)
    steps_left = np.zeros_like(alive)
    for iteration in range(1, round(50 * grid.model.life) + 1_000):
        cost_ahead = ending + grid.expect(alive * (cost_left - costs.preventive))
        steps_ahead = 1 + grid.expect(alive * steps_left)
        gain = max(0.0, float(cost_ahead[grid.origin] / steps_ahead[grid.origin]))
        values = cost_ahead - gain * steps_ahead
        after_swap = costs.reallocate + values.take(reallocated)
        best = np.minimum(np.minimum(values, after_swap), costs.preventive)
        change = best - (cost_left - gain * steps_left)
        bounds = gain + min(0.0, float(change.min())), gain + max(0.0, float(change.max()))
        if bounds[1] - bounds[0] <= 1e-5 * gain + _rounding(costs):
            return GridSolution(grid, gain, bounds, values, iteration)
        waits = best == values
        swaps = best == after_swap
        steps_left = np.where(waits, steps_ahead, swaps * steps_ahead.take(reallocated))
        cost_left = best + gain * steps_left
        # The count of iterations is not known ahead; it is typically a few lives.
        progress(iteration, max(iteration + 1, 3 * grid.model.life))
    raise GridTooCoarse("value iteration did not converge")


def _reallocated(grid: Grid) -> Integers:
    """For each node, the flat index of the one that a reallocation takes it to."""
    shape = (grid.count,) * grid.model.size
    groups = grid.model.groups
    index = np.indices(shape)
    for group in np.unique(groups):
        index[groups == group] = np.sort(index[groups == group], axis=0)
    return np.asarray(np.ravel_multi_index(tuple(index), shape))


def _rounding(costs: Costs) -> float:
    return 1e-13 * (costs.preventive or costs.corrective)
