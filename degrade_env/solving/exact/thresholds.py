"""The exact cost of a policy without memory on a two-slot system.

Such a policy acts on the present wear alone, so the two slots' wear is a Markov chain. By the
renewal-reward theorem, the long-run cost is a cycle's mean cost over its mean length. The chain is
solved (`cycle.py`) on ever finer grids of wear, until two of them agree. A policy's *regions* say
what it does at each node. A `UnitModel` is the system with D = 1 and the faster slot first.

A `Cycle` holds the mean `steps`, `reallocations`, `replacements` and `failures` of one cycle. Its
`cost` is for a step, and dividing by δ (`system.interval`) gives that for a unit of time. The
cost's error has three parts:

- the change in the cost from the grid before;
- `lost`, a relative numerical error: how far the chances of the endings are from adding up to 1;
- `unseen_cost`. A cycle is followed only until the chance that it still goes on is tiny. This is
  the most that failures could cost in that neglected mass, and `unseen_failures` is their rate.

A grid is *sticky* if the wear's noise is too small to blur an edge between two nodes. Its error
falls unevenly, and only in proportion to the spacing, so it is taken as `STICKY_ERROR` times the
change. The *standing cost* is that of readings which every policy pays for, in a unit of time.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.acting.decision import standing_cost
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.cycle import Cycle
from degrade_env.solving.exact.grid import (
    COST_ROUNDING,
    MAX_NODES,
    STICKY_ERROR,
    GridTooCoarse,
    refinements,
)
from degrade_env.solving.exact.lattice import Lattice
from degrade_env.solving.exact.policy_regions import policy_on_grids, unit_thresholds
from degrade_env.solving.exact.regions import threshold_regions
from degrade_env.solving.exact.unit_model import UnitModel, assumptions, unit_model
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The relative error at which refining stops. It is a fifth of the 0.05% that is promised, in case
# two grids agree partly by chance.
TOLERANCE = 1e-4
# The same for a sticky grid. It can be looser, since there three grids in a row must agree, unless
# only two are within the limit on nodes.
_STICKY_TOLERANCE = 4e-4


@dataclass(frozen=True, eq=False)
class StationaryWear:
    """The long-run distribution of the wear that an inspection shows.

    `probabilities[i, j]` is the mass at `nodes[i]` in the first slot and `nodes[j]` in the
    second. A failure shows as no wear. Interpolation leaves small negative entries at edges.
    """

    nodes: Floats
    probabilities: Floats


@dataclass(frozen=True)
class ExactEvaluation(Evaluation):
    """An `Evaluation` with no sampling error.

    Attributes:
        error: an estimate of the error in `cost`, from refining the grid.
        reallocation_counts: the chance of 0, 1, 2, … reallocations in a cycle. The last entry
            stands for that many or more.
        stationary: the long-run distribution of the wear at an inspection.
        assumptions: a sentence for each thing in the system that the cost leaves out.
    """

    error: float
    reallocation_counts: tuple[float, ...]
    stationary: StationaryWear = field(repr=False, compare=False)
    assumptions: tuple[str, ...] = ()


class Converged(NamedTuple):
    """The cycle on a grid that is fine enough.

    Attributes:
        cycle: the cycle on that grid.
        error: that of its cost, per unit of time.
        coarser: the cycle on the grid before. A lattice has none, and repeats `cycle`.
    """

    cycle: Cycle
    error: float
    coarser: Cycle


def evaluate_exactly(
    system: SystemLike, policy: Policy, *, lattice: float | None = None
) -> ExactEvaluation:
    """The long-run cost of a rule without memory on two slots, to 0.05%, or an `InputError`.

    The rates are taken as known, and the readings as exact. For a threshold policy, `lattice`
    gives the paper's chain instead: each increment is rounded up to a multiple of it.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        policy: a built-in policy without memory, or a `rule` with its numbers.
        lattice: the step of the paper's discretised chain.

    Examples:
        >>> round(de.evaluate_exactly("tire", de.SystemReplacement(11.6)).cost, 3)
        1.596
    """
    system = load_system(system)
    cycle, error, coarser = converged_cycle(system, policy, lattice)
    costs_by_kind = (cycle.costs_by_kind / system.interval).tolist()
    reallocation_cost, preventive_cost, corrective_cost = costs_by_kind
    cost = sum(costs_by_kind) + standing_cost(system)
    # This is 1, unless the policy replaces even new parts. Then each failure is followed at once by
    # a replacement, which ends a cycle of its own, so the means are divided by this count.
    endings = cycle.failures + cycle.replacements
    failure_rate = cycle.failures / (cycle.steps * system.interval)
    return ExactEvaluation(
        cost=cost,
        stderr=0.0,
        # This is the range in which the true cost lies, in place of a confidence interval.
        interval=(cost - error, cost + error),
        reallocation_cost=reallocation_cost,
        preventive_cost=preventive_cost,
        corrective_cost=corrective_cost,
        inspection_cost=standing_cost(system),
        failure_rate=failure_rate,
        failure_rate_interval=_failure_rate_interval(system, cycle, coarser),
        failure_probability=cycle.failures / endings,
        cycle_length=cycle.steps * system.interval / endings,
        reallocations_per_cycle=cycle.reallocations / endings,
        method="exact" if lattice is None else "lattice",
        cycles=0,
        error=error,
        reallocation_counts=cycle.reallocation_counts(),
        stationary=_stationary(system, cycle),
        assumptions=assumptions(EXACT_COST, system),
    )


def _failure_rate_interval(system: System, cycle: Cycle, coarser: Cycle) -> tuple[float, float]:
    """The failure rate, widened by its change from the grid before and by the neglected mass."""
    rate = cycle.failures / cycle.steps / system.interval
    coarser_rate = coarser.failures / coarser.steps / system.interval
    error = abs(rate - coarser_rate) + cycle.lost * rate
    low = max(0.0, rate - error)
    high = rate + error + cycle.unseen_failures / system.interval
    return low, high


def exact_cost(system: System, policy: Policy, lattice: float | None = None) -> float:
    """The cost that `evaluate_exactly` gives, without the rest, which is quicker."""
    cycle = converged_cycle(system, policy, lattice).cycle
    return cycle.cost / system.interval + standing_cost(system)


def two_slot_model(system: System) -> UnitModel:
    """The system's `UnitModel`, or an `InputError` if the exact method cannot handle it."""
    EXACT_COST.require(system)
    return unit_model(system)


def converged_cycle(system: System, policy: Policy, lattice: float | None = None) -> Converged:
    model = two_slot_model(system)
    if lattice is None:
        return _refined_cycle(system, model, policy)
    return _cycle_on_lattice(system, model, policy, lattice)


def _refined_cycle(system: System, model: UnitModel, policy: Policy) -> Converged:
    # The detail is the narrowest standard deviation of wear that a grid must resolve.
    regions_on, detail = policy_on_grids(system, model, policy)
    grids = list(refinements(model, detail))
    cycles = (Cycle(grid, regions_on(grid), system.costs) for grid in grids)
    rounding = 0.0
    if system.costs.preventive == 0:
        # Where replacing is free, a cost can be nothing but rounding error, which no relative
        # tolerance would accept. So a tiny share of a failure's price is allowed as well.
        rounding = COST_ROUNDING * system.costs.corrective
    cost = math.inf
    error = math.inf
    # A sticky grid's error comes from the last two changes. Starting at infinity thus keeps the
    # first pair of grids from being accepted, unless it is the only pair.
    previous_change = math.inf if len(grids) > 2 else 0.0
    for coarse, fine in itertools.pairwise(cycles):
        cost = fine.cost
        change = abs(fine.cost - coarse.cost)
        error = change + fine.lost * cost + fine.unseen_cost
        tolerance = TOLERANCE
        if fine.grid.is_sticky:
            grid_error = STICKY_ERROR * max(change, previous_change)
            # This takes the place of the plain change.
            error += grid_error - change
            tolerance = _STICKY_TOLERANCE
        if error <= tolerance * cost + rounding:
            return Converged(fine, error / system.interval, coarse)
        if fine.unseen_cost > tolerance * max(cost, coarse.cost) + rounding:
            raise GridTooCoarse("a failure is so dear that the cost hangs on rounding errors")
        previous_change = change
    cause = "the volatility is too small" if model.is_normal else "the wear is too fine-grained"
    estimate = f"{cost / system.interval:.4g} ± {error / system.interval:.1g}"
    raise GridTooCoarse(f"{cause} for the largest grid, which gives {estimate}")


def _cycle_on_lattice(
    system: System, model: UnitModel, policy: Policy, spacing: float
) -> Converged:
    """The cycle of the paper's chain, which is its own model and so needs no refining."""
    if not isinstance(policy, ThresholdPolicy):
        raise InputError("the paper's lattice needs a threshold policy (L, M)")
    grid = Lattice(model, checks.positive("lattice", spacing) / system.failure_level)
    if not grid.fits:
        # MAX_NODES has a limit for each number of slots.
        raise InputError(f"a lattice of {spacing:g} needs over {MAX_NODES[2]:,} nodes; enlarge it")
    gap_limit, replace_at = unit_thresholds(system, model, policy)
    cycle = Cycle(grid, threshold_regions(grid, gap_limit, replace_at), system.costs)
    error = cycle.lost * cycle.cost + cycle.unseen_cost
    return Converged(cycle, error / system.interval, coarser=cycle)


def _stationary(system: System, cycle: Cycle) -> StationaryWear:
    grid = cycle.grid
    # `inspections` is, by node, how many in a cycle find the wear there. Keep those that find both
    # parts under D, which is 1 here.
    mass = cycle.inspections * grid.all_below(1.0)
    # A failure shows as new parts, at the node of no wear.
    mass[grid.origin] += cycle.failures
    # The grid has the faster slot first.
    in_users_order = mass.transpose(np.argsort(grid.model.order))
    return StationaryWear(grid.nodes * system.failure_level, in_users_order / mass.sum())
