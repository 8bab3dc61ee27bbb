"""The approximate method: a fitted policy above the optimum, and a bound below it."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate, fixed_horizon
from degrade_env.model.methods import NETWORK_BY_CYCLE
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.bounds.lower_bound import Bound, lower_bound
from degrade_env.solving.bounds.wear_budget import wear_budget
from degrade_env.solving.exact.grid import GridTooCoarse
from degrade_env.solving.exact.optimum import QUICK_WORK, exact_method, solve_within
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution, covered
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, part, silent

FITTED = "the fitted policy"
FITTED_BY_PART = "the policy fitted by part"
# Slots × intervals of life. A cycle's increments are held at once.
_LARGEST_CYCLE = 1_000_000
# At an effort of 1: the rounds of fitting, and the bound's seconds of work for a slot and at most.
_ROUNDS = 40
_WORK_A_SLOT = 4.0
_MOST_WORK = 80.0
# The steps that price the policy, for up to this many slots. The spread of hidden rates takes more.
_STEPS = 2e6
_STEPS_WITH_RATES = 8e6
_FEW_SLOTS = 10
# Choosing among the policies takes this share of those steps, as they meet the same noise.
_CHOOSING = 0.2
# Fewer runs would not give an honest interval. Those without cycles are long, and fewer do.
_LEAST_RUNS = 200
_LEAST_LONG_RUNS = 50
# The work that a bound from a grid may take.
_GRID_WORK = 10 * QUICK_WORK
_TOLD_RATES = (
    "The bound is for a policy that is told the true rates. The cost is that of learning them."
)
_TOLD_WEAR = "The bound is for a policy with exact readings. The cost allows for their error."
_TOLD_LATE = (
    "The bound is for a policy that is told the true wear one inspection late. The cost is that of "
    "going by the readings alone."
)
_LOOSE = (
    "The bound only prices the parts that must wear out, so it is loose: the policy is likely to "
    "be far nearer to the optimum than the width says."
)
# Where foresight is worth nothing the bound is the optimum itself, and the usual two standard
# errors would put it too high once in forty times.
_STANDARD_ERRORS = 3

# A bound, and what a reader must know about it.
_Explained = tuple[Bound, tuple[str, ...]]


def require_feasible_size(system: System) -> None:
    if system.size * system.life > _LARGEST_CYCLE:
        raise InputError(
            f"{system.size:,} slots over a life of {system.life:,.0f} inspections are too many to "
            f"solve: the limit is {_LARGEST_CYCLE:,} of the two multiplied. Give a longer interval"
        )


def bracket(
    system: System,
    heuristics: Mapping[str, BuiltInPolicy],
    effort: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
    only_for_bound: bool = False,
) -> Solution:
    """The best of the named heuristics and of the fitted policies, or those that a bound needs."""
    choosing, fitting, pricing, bounding, by_part = seed.spawn(5)
    steps = _pricing_steps(system, effort)

    def trial(policy: BuiltInPolicy) -> float:
        return _simulate(system, policy, _CHOOSING * steps, choosing, threads, silent).cost

    policies = dict(heuristics)
    costs = {name: trial(policy) for name, policy in policies.items()}
    ceiling = min(costs.values())
    rounds = math.ceil(effort * _ROUNDS)
    bound = _grid_bound(system)
    by_cycle_suffices = NETWORK_BY_CYCLE.is_right_for(system) and not system.renews_parts
    needs_bound = bound is None and not system.renews_parts
    # The bound rests on the network for whole cycles, and holds whatever that sets aside.
    fits_by_cycle = NETWORK_BY_CYCLE.takes if needs_bound else NETWORK_BY_CYCLE.is_right_for
    # Only the fits need torch, which is slow to load.
    if ceiling > 0 and fits_by_cycle(system) and (needs_bound or not only_for_bound):
        from degrade_env.solving.approximate.fitted_values import fit_policy

        fitted = fit_policy(system, ceiling, rounds, fitting, threads, part(progress, 0, 4))
        policies[FITTED], work = fitted, effort * min(_MOST_WORK, _WORK_A_SLOT * system.size)
        if needs_bound:
            found = lower_bound(
                system, fitted.network, work, bounding, threads, part(progress, 1, 4)
            )
            bound = found, (_TOLD_WEAR,) * bool(system.reading_error)
    if ceiling > 0 and not (by_cycle_suffices or only_for_bound):
        from degrade_env.solving.approximate.by_part.training import fit_by_part

        policies[FITTED_BY_PART] = fit_by_part(
            system, ceiling, rounds, by_part, part(progress, 2, 4)
        )
    costs |= {name: trial(policy) for name, policy in policies.items() if name not in costs}

    name = min(costs, key=lambda name: costs[name])
    policy = OptimalPolicy(system, np.empty(0), np.empty(0), policies[name])
    fresh = _simulate(system, policies[name], steps, pricing, threads, part(progress, 3, 4))
    solution = _bracketed(system, policy, name, fresh, bound or _loose_bound(system, bounding))
    fallback = (f"The fitted policy was no better, so this is {name}.",) * (name in heuristics)
    iterations = rounds * (ceiling > 0)
    return dataclasses.replace(solution, iterations=iterations, warnings=fallback + fresh.warnings)


def at_true_cost(
    exact: Solution, effort: float, seed: np.random.SeedSequence, threads: int, progress: Progress
) -> Solution:
    """For a table that was solved as if the rates were known and the readings exact."""
    system = exact.policy.system
    (pricing, bounding) = seed.spawn(2)
    fresh = _simulate(
        system, exact.policy, _pricing_steps(system, effort), pricing, threads, progress
    )
    bound = _grid_bound(system) or _loose_bound(system, bounding)
    name = "the policy that would be optimal with known rates and exact readings"
    warning = (
        f"The exact method ignores what is unknown here. Its policy would cost {exact.cost:.4g} "
        "without that, and the cost above is its true one. Leave out --method for a better policy."
    )
    solution = _bracketed(system, exact.policy, name, fresh, bound)
    grid: Any = {"method": "exact", "nodes": exact.nodes, "iterations": exact.iterations}
    return dataclasses.replace(solution, **grid, warnings=(warning, *fresh.warnings))


def _bracketed(
    system: System, policy: OptimalPolicy, name: str, fresh: Evaluation, explained: _Explained
) -> Solution:
    bound, assumptions = explained
    low = max(0.0, min(fresh.cost, bound.cost - _STANDARD_ERRORS * bound.stderr))
    return Solution(
        cost=fresh.cost,
        bounds=(low, max(fresh.interval[1], fresh.cost + _STANDARD_ERRORS * fresh.stderr)),
        policy=policy,
        iterations=0,
        nodes=0,
        assumptions=(_TOLD_RATES,) * bool(system.rate_uncertainty) + assumptions,
        method="approximate",
        policy_name=name,
        interval=fresh.interval,
        bound=bound.cost,
        bound_interval=bound.interval,
        covers=covered(system),
    )


def _grid_bound(system: System) -> _Explained | None:
    """The optimum of a policy that knows more of the wear, where a grid can hold it."""
    # A grid cannot be told rates that differ from run to run.
    has_grid = exact_method(system).takes(system) and not system.rate_uncertainty
    if not (has_grid and (system.reading_error or system.renews_parts)):
        return None
    is_normal = bool(system.reading_error) and system.size == 2 and system.law == "wiener"
    for errs in [True] * is_normal + [False]:
        with contextlib.suppress(GridTooCoarse):
            found = solve_within(system, _GRID_WORK, silent, errs)
            bound = Bound(
                found.cost, (found.cost - found.bounds[0]) / _STANDARD_ERRORS, found.bounds
            )
            return bound, (_TOLD_LATE if errs else _TOLD_WEAR,) * bool(system.reading_error)
    return None


def _loose_bound(system: System, seed: np.random.SeedSequence) -> _Explained:
    return wear_budget(system, seed), (_LOOSE,)


def _pricing_steps(system: System, effort: float) -> float:
    steps = _STEPS_WITH_RATES if system.rate_uncertainty else _STEPS
    return effort * steps * min(1, _FEW_SLOTS / system.size)


def _simulate(
    system: System,
    policy: BuiltInPolicy,
    steps: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> Evaluation:
    # With hidden rates a run's length is part of what is measured. Otherwise any will do.
    horizon = math.ceil(max(system.life, min(500, steps / _LEAST_RUNS)))
    horizon = fixed_horizon(system) if system.rate_uncertainty else horizon
    least = _LEAST_RUNS
    if policy.renews_parts and not system.rate_uncertainty:
        least = _LEAST_LONG_RUNS
        horizon = fixed_horizon(system)
    return evaluate(
        system,
        policy,
        replications=max(least, round(steps / horizon)),
        horizon=horizon,
        rate_draws=1,
        seed=int(seed.generate_state(1)[0]),
        common_random_numbers=True,
        threads=threads,
        progress=progress,
    )
