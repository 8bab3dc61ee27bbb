"""The exact cost of a threshold policy on a two-slot system."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.policies.heuristics import ThresholdPolicy
from degrade_env.solving.cycle import Cycle
from degrade_env.solving.grid import (
    MAX_NODES,
    TAIL,
    GridTooCoarse,
    Lattice,
    UnitModel,
    refinements,
    unit_model,
)
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A fifth of the 0.05% that is promised, in case two grids agree partly by chance.
TOLERANCE = 1e-4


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
    """

    error: float
    reallocation_counts: tuple[float, ...]
    stationary: StationaryWear = field(repr=False, compare=False)


def evaluate_exactly(
    system: SystemLike, policy: ThresholdPolicy, *, lattice: float | None = None
) -> ExactEvaluation:
    """The long-run cost of a threshold policy on two slots, to 0.05%, or an `InputError`.

    The rates are taken as known. `lattice` gives the paper's chain instead of the continuous
    model: each increment is rounded up to a multiple of it.
    """
    system = load_system(system)
    cycle, error = converged_cycle(system, policy, lattice)
    by_kind = (cycle.costs_per_step(system.costs) / system.interval).tolist()
    cost, endings = sum(by_kind), cycle.failures + cycle.replacements
    return ExactEvaluation(
        cost=cost,
        stderr=0.0,
        interval=(cost - error, cost + error),
        reallocation_cost=by_kind[0],
        preventive_cost=by_kind[1],
        corrective_cost=by_kind[2],
        failure_probability=cycle.failures / endings,
        cycle_length=cycle.steps * system.interval / endings,
        reallocations_per_cycle=cycle.reallocations / endings,
        method="exact" if lattice is None else "lattice",
        cycles=0,
        error=error,
        reallocation_counts=cycle.reallocation_counts(),
        stationary=_stationary(system, cycle),
    )


def exact_cost(system: System, policy: ThresholdPolicy, lattice: float | None = None) -> float:
    """The cost alone, which is quicker."""
    return cost_of(system, converged_cycle(system, policy, lattice)[0])


def cost_of(system: System, cycle: Cycle) -> float:
    return float(cycle.costs_per_step(system.costs).sum()) / system.interval


def two_slot_model(system: System) -> UnitModel:
    if system.size != 2:
        raise InputError(f"an exact cost needs two slots, not {system.size}. Use simulation")
    return unit_model(system)


def converged_cycle(
    system: System, policy: ThresholdPolicy, lattice: float | None = None
) -> tuple[Cycle, float]:
    """The cycle on a grid that is fine enough, and the error of its cost."""
    model = two_slot_model(system)
    if not isinstance(policy, ThresholdPolicy):
        raise InputError("an exact cost needs a threshold policy (L, M). Use simulation")
    gap_limit = policy.gap_limit / system.failure_level
    replace_at = policy.replace_at / system.failure_level
    if lattice is not None:
        cycle = Cycle(_lattice(system, model, lattice), gap_limit, replace_at)
        return cycle, cycle.lost * cost_of(system, cycle)

    gap_limit, gap_detail = _resolvable_gap(model, gap_limit)
    grids = refinements(model, min(gap_detail, model.detail(min(replace_at, 1.0))))
    cycles = (Cycle(grid, gap_limit, replace_at) for grid in grids)
    error = cost = math.inf
    for coarse, fine in itertools.pairwise(cycles):
        cost = cost_of(system, fine)
        error = abs(cost - cost_of(system, coarse)) + fine.lost * cost
        # The second term lets a cost of nothing but rounding error pass.
        if error <= TOLERANCE * cost + 1e-13 * system.costs.corrective / system.interval:
            return fine, error
    raise GridTooCoarse(
        f"the volatility is too small for the largest grid, which gives {cost:.4g} ± {error:.1g}"
    )


def _resolvable_gap(model: UnitModel, limit: float) -> tuple[float, float]:
    """An equivalent gap limit that a grid can resolve, and the detail that it must resolve."""
    if math.isinf(limit):
        return limit, math.inf
    drift = float(model.drift[0] - model.drift[1])
    spread = float(np.linalg.norm(model.root[0] - model.root[1]))
    wander = TAIL * spread * math.sqrt(2 * model.life + 1)
    if drift == 0:
        return (math.inf, math.inf) if wander <= limit + 1e-12 else (limit, spread)
    # A gap with next to no noise only takes multiples of its drift, so any limit between two of
    # them acts alike, and the one halfway is the easiest to resolve.
    steps, beyond = divmod(limit, drift)
    if wander + 1e-12 < min(beyond, drift - beyond):
        return (steps + 0.5) * drift, drift / 8
    if wander < 1e-12:
        raise GridTooCoarse("the gap has no noise and lands right on L, so rounding decides")
    return limit, spread * math.sqrt(max(1.0, min(steps, model.life)))


def _lattice(system: System, model: UnitModel, spacing: float) -> Lattice:
    grid = Lattice(model, checks.positive("lattice", spacing) / system.failure_level)
    if not grid.fits:
        raise InputError(f"a lattice of {spacing:g} needs over {MAX_NODES[2]:,} nodes; enlarge it")
    return grid


def _stationary(system: System, cycle: Cycle) -> StationaryWear:
    grid = cycle.grid
    mass = cycle.inspections * grid.all_below(1.0)
    mass[grid.origin] += cycle.failures
    in_users_order = mass.transpose(np.argsort(grid.model.order))
    return StationaryWear(grid.nodes * system.failure_level, in_users_order / mass.sum())
