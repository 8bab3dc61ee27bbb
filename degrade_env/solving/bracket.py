"""The approximate method: a fitted policy above the optimum, and a bound below it."""

import math
from collections.abc import Mapping

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate, fixed_horizon
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.bounds.lower_bound import Bound, lower_bound
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, part, silent

FITTED = "the fitted policy"
# Slots × intervals of life. A cycle's increments are held at once.
_LARGEST_CYCLE = 1_000_000
# At an effort of 1: the rounds of fitting, and the bound's seconds of work for a slot and at most.
_ROUNDS, _WORK_A_SLOT, _MOST_WORK = 40, 4.0, 80.0
# The steps that price the policy, for up to this many slots. The spread of hidden rates takes more.
_STEPS, _STEPS_WITH_RATES, _FEW_SLOTS = 2e6, 8e6, 10
# Choosing among the policies takes this share of those steps, as they meet the same noise.
_CHOOSING = 0.2
# Fewer runs would not give an honest interval.
_LEAST_RUNS = 200
# Where foresight is worth nothing the bound is the optimum itself, and the usual two standard
# errors would put it too high once in forty times.
_STANDARD_ERRORS = 3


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
) -> Solution:
    """The fitted policy, or the best of the named heuristics if that costs less."""
    choosing, fitting, pricing, bounding = seed.spawn(4)
    steps = effort * (_STEPS_WITH_RATES if system.rate_uncertainty else _STEPS)
    steps *= min(1, _FEW_SLOTS / system.size)

    def trial(policy: BuiltInPolicy) -> float:
        return _simulate(system, policy, _CHOOSING * steps, choosing, threads, silent).cost

    policies = dict(heuristics)
    costs = {name: trial(policy) for name, policy in policies.items()}
    bound, rounds = Bound(0.0, 0.0, (0.0, 0.0)), 0
    # The network and the planner know the wear alone.
    if (ceiling := min(costs.values())) > 0 and not system.part_fields:
        # Only the fit needs torch, which is slow to load.
        from degrade_env.solving.approximate.fitted_values import fit_policy

        rounds, work = math.ceil(effort * _ROUNDS), min(_MOST_WORK, _WORK_A_SLOT * system.size)
        fitted = fit_policy(system, ceiling, rounds, fitting, threads, part(progress, 0, 2))
        policies[FITTED], costs[FITTED] = fitted, trial(fitted)
        report = part(progress, 2, 4)
        bound = lower_bound(system, fitted.network, effort * work, bounding, threads, report)

    name = min(costs, key=lambda name: costs[name])
    fresh = _simulate(system, policies[name], steps, pricing, threads, part(progress, 3, 4))
    low = max(0.0, min(fresh.cost, bound.cost - _STANDARD_ERRORS * bound.stderr))
    fallback = f"The fitted policy was no better, so this is {name}."
    if fields := " and ".join(system.part_fields):
        fallback = (
            f"With {fields} this is only the best of the tuned heuristics. We have no lower bound "
            "but 0 for such a system, so a better policy may exist."
        )
    return Solution(
        cost=fresh.cost,
        bounds=(low, fresh.cost + _STANDARD_ERRORS * fresh.stderr),
        policy=OptimalPolicy(system, np.empty(0), np.empty(0), policies[name]),
        iterations=rounds,
        nodes=0,
        assumptions=_assumptions(system),
        method="approximate",
        policy_name=name,
        interval=fresh.interval,
        bound=bound.cost,
        bound_interval=bound.interval,
        warnings=(fallback,) * (name != FITTED) + fresh.warnings,
    )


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
    return evaluate(
        system,
        policy,
        replications=max(_LEAST_RUNS, round(steps / horizon)),
        horizon=horizon,
        rate_draws=1,
        seed=int(seed.generate_state(1)[0]),
        common_random_numbers=True,
        threads=threads,
        progress=progress,
    )


def _assumptions(system: System) -> tuple[str, ...]:
    if system.part_fields:
        return ()
    rates = (
        "The bound is for a policy that is told the true rates. The cost is that of learning them."
    )
    readings = "The bound is for a policy with exact readings. The cost allows for their error."
    applies = {rates: system.rate_uncertainty, readings: system.reading_error}
    return tuple(sentence for sentence, field in applies.items() if field)
