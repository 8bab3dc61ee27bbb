"""The exact cost of a policy without memory on a two-slot system."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.acting.decision import standing_cost
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.cycle import Cycle
from degrade_env.solving.exact.grid import (
    MAX_NODES,
    STICKY_ERROR,
    Grid,
    GridTooCoarse,
    Lattice,
    refinements,
)
from degrade_env.solving.exact.regions import Regions, threshold_regions
from degrade_env.solving.exact.rule_regions import rule_regions
from degrade_env.solving.exact.stencil import TAIL
from degrade_env.solving.exact.unit_model import UnitModel, assumptions, unit_model
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A fifth of the 0.05% that is promised, in case two grids agree partly by chance.
TOLERANCE = 1e-4
# On a sticky grid three must agree, if three fit, which leaves less to chance.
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
    """The cycle on a grid that is fine enough, its cost's error, and that on the one before."""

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
    by_kind = (cycle.costs_by_kind / system.interval).tolist()
    cost = sum(by_kind) + standing_cost(system)
    endings = cycle.failures + cycle.replacements
    failure_rate = cycle.failures / (cycle.steps * system.interval)
    return ExactEvaluation(
        cost=cost,
        stderr=0.0,
        interval=(cost - error, cost + error),
        reallocation_cost=by_kind[0],
        preventive_cost=by_kind[1],
        corrective_cost=by_kind[2],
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
    """By its change from the grid before, and by the mass that was neglected."""
    fine, coarse = (each.failures / each.steps / system.interval for each in (cycle, coarser))
    error = abs(fine - coarse) + cycle.lost * fine
    return max(0.0, fine - error), fine + error + cycle.unseen_failures / system.interval


def exact_cost(system: System, policy: Policy, lattice: float | None = None) -> float:
    """The cost alone, which is quicker."""
    cycle = converged_cycle(system, policy, lattice).cycle
    return cycle.cost / system.interval + standing_cost(system)


def two_slot_model(system: System) -> UnitModel:
    EXACT_COST.require(system)
    return unit_model(system)


def converged_cycle(system: System, policy: Policy, lattice: float | None = None) -> Converged:
    model = two_slot_model(system)
    costs = system.costs
    if lattice is not None:
        if not isinstance(policy, ThresholdPolicy):
            raise InputError("the paper's lattice needs a threshold policy (L, M)")
        grid = _lattice(system, model, lattice)
        cycle = Cycle(grid, threshold_regions(grid, *_limits(system, policy)), costs)
        error = cycle.lost * cycle.cost + cycle.unseen_cost
        return Converged(cycle, error / system.interval, cycle)

    regions_on, detail = _regions(system, model, policy)
    grids = list(refinements(model, detail))
    cycles = (Cycle(grid, regions_on(grid), costs) for grid in grids)
    # Where replacing is free, a cost can be nothing but rounding error.
    rounding = 0.0 if costs.preventive else 1e-13 * costs.corrective
    error = cost = math.inf
    last_change = math.inf if len(grids) > 2 else 0.0
    for coarse, fine in itertools.pairwise(cycles):
        cost = fine.cost
        change = abs(fine.cost - coarse.cost)
        tolerance = TOLERANCE
        error = change + fine.lost * cost + fine.unseen_cost
        if fine.grid.is_sticky:
            error += STICKY_ERROR * max(change, last_change) - change
            tolerance = _STICKY_TOLERANCE
        if error <= tolerance * cost + rounding:
            return Converged(fine, error / system.interval, coarse)
        if fine.unseen_cost > tolerance * max(cost, coarse.cost) + rounding:
            raise GridTooCoarse("a failure is so dear that the cost hangs on rounding errors")
        last_change = change
    cause = "the volatility is too small" if model.is_normal else "the wear is too fine-grained"
    cost = cost / system.interval
    error = error / system.interval
    raise GridTooCoarse(f"{cause} for the largest grid, which gives {cost:.4g} ± {error:.1g}")


def _regions(
    system: System, model: UnitModel, policy: Policy
) -> tuple[Callable[[Grid], Regions], float]:
    """The policy's regions on any grid, and the detail that a grid must resolve."""
    if isinstance(policy, ThresholdPolicy):
        gap_limit, replace_at = _limits(system, policy)
        gap_limit, gap_detail = _resolvable_gap(model, gap_limit)
        detail = min(gap_detail, model.detail(min(replace_at, 1.0)))
        return lambda grid: threshold_regions(grid, gap_limit, replace_at), detail
    if getattr(policy, "has_memory", False) or getattr(policy, "renews_parts", False):
        raise InputError(
            "an exact cost needs a policy that has no memory and replaces all parts together. "
            "Use simulation"
        )
    if not isinstance(policy, BuiltInPolicy):
        raise InputError(
            "an exact cost needs one of this library's policies, or a function marked with "
            "@degrade_env.rule, which is sure to have no memory. Otherwise use simulation"
        )
    nominal = system.replace(rate_uncertainty=None, reading_error=0.0)
    control = policy.controller(nominal)
    # A rule's boundary may run in any direction, and along a ridge that is too thin for them
    # all grids would agree on a wrong answer.
    thinnest = float(np.linalg.svd(model.root, compute_uv=False)[-1])
    if thinnest <= 1e-9 * model.spread.max():
        raise GridTooCoarse(
            "only thresholds (L, M) can be followed where a volatility is 0 or the correlation ±1"
        )
    detail = min(model.detail(0.5), thinnest * math.sqrt(max(1.0, 0.5 / model.drift[0])))
    return lambda grid: rule_regions(grid, nominal, control), detail


def _limits(system: System, policy: ThresholdPolicy) -> tuple[float, float]:
    """L and M in units of D. Slots that cannot exchange their parts have no gap."""
    gap_limit = policy.gap_limit if unit_model(system).can_move else math.inf
    return gap_limit / system.failure_level, policy.replace_at / system.failure_level


def _resolvable_gap(model: UnitModel, limit: float) -> tuple[float, float]:
    """An equivalent gap limit that a grid can resolve, and the detail that it must resolve."""
    if math.isinf(limit):
        return limit, math.inf
    drift = float(model.drift[0] - model.drift[1])
    spread = float(np.linalg.norm(model.root[0] - model.root[1]))
    wander = TAIL * spread * math.sqrt(2 * model.life + 1)
    if not model.is_normal:
        # The gap of two skewed increments has a longer tail, and noise even at a correlation of 1.
        scores = np.linspace(-TAIL, TAIL, 33)
        first, second = (law.at_score(scores) for law in model.increments)
        skew = first - second - drift - scores * (model.spread[0] - model.spread[1])
        wander += (2 * model.life + 1) * float(np.abs(skew).max())
        if model.correlation[0, 1] < 1:
            wander += float((model.wear_at(TAIL) - model.drift - TAIL * model.spread).max())
        spread = max(spread, float(np.abs(skew[np.abs(scores) <= 1]).max()))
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
