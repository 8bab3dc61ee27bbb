"""The approximate method: a bracket on the optimum, from a fitted policy and a lower bound.

1. The tuned heuristics are *priced*: their long-run cost per unit of time is simulated.
2. A value network is fitted to whole cycles, or by part, or both, as the system needs.
3. The cheapest of all these policies, on common random numbers, is priced again on fresh ones.
4. The lower bound is the first that applies: the exact optimum of a better informed policy, an
   information relaxation, or the price of the parts that the slots must wear out.

The network *by cycle* sees only the wear, and replaces all the parts together. The one *by part*
follows each part's estimate, and can renew parts singly. A method `takes` a system if it can run on
it, and `is_right_for` it if it also ignores nothing, such as reading error.

The *exact* method is value iteration on a grid of wear levels, and its policy is a table of values.
`effort` multiplies the work of fitting, bounding and pricing. With less, the bracket is wider.
"""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate, fixed_horizon
from degrade_env.model.methods import NETWORK_BY_CYCLE
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.approximate.value_network import Network
from degrade_env.solving.bounds.lower_bound import Bound, lower_bound
from degrade_env.solving.bounds.wear_budget import wear_budget
from degrade_env.solving.exact.grid import GridTooCoarse
from degrade_env.solving.exact.optimum import QUICK_WORK, exact_method, solve_within
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution, policies_covered
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, progress_of_task, silent

FITTED = "the fitted policy"
FITTED_BY_PART = "the policy fitted by part"
# The most slots × intervals of life, since a cycle's increments are held at once.
_LARGEST_CYCLE = 1_000_000

# The work at an effort of 1. It is chosen by judgement, to trade time against the bracket's width.
# benchmarks/bracket.py measures both.
# The rounds of fitting a network.
_ROUNDS = 40
# The information relaxation's seconds of work: for each slot, and in all.
_BOUND_SECONDS_A_SLOT = 4.0
_MOST_BOUND_SECONDS = 80.0
# The simulated steps that price the policy. Hidden rates add variance, and so take more.
_PRICING_STEPS = 2e6
_PRICING_STEPS_WITH_HIDDEN_RATES = 8e6
# Beyond this many slots the steps are cut in proportion, so that pricing takes no longer.
_FEW_SLOTS = 10
# Choosing among the policies takes this share of those steps, as they meet the same noise.
_CHOOSING_SHARE = 0.2
# Fewer runs would not give an honest interval.
_LEAST_RUNS = 200
# Runs without cycles are long, and fewer of them will do.
_LEAST_LONG_RUNS = 50
# Runs with cycles have at most this many steps, unless a life is longer.
_LONGEST_RUN = 500
# The work that a bound from a grid may take, in nodes × steps of life. `QUICK_WORK` takes seconds.
_GRID_WORK = 10 * QUICK_WORK

# Each end of the bracket is this many standard errors out. Where foresight is worth nothing the
# bound is the optimum itself, and the usual two would put it too high once in forty times.
_STANDARD_ERRORS = 3

# The stages of the progress bar.
_FITTING_BY_CYCLE, _BOUNDING, _FITTING_BY_PART, _PRICING = range(4)
_STAGES = 4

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


class _ExplainedBound(NamedTuple):
    """A lower bound, and what a reader must know about it."""

    bound: Bound
    assumptions: tuple[str, ...]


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
    """The best of the named heuristics and the fitted policies, with a bound on the optimum.

    `only_for_bound` is for a caller that has its own policies, and wants only a bound to judge
    them by. A network is then fitted only if the relaxation needs it for its penalty.
    """
    choosing_seed, by_cycle_seed, pricing_seed, bounding_seed, by_part_seed = seed.spawn(5)
    steps = _pricing_steps(system, effort)

    def stage(index: int) -> Progress:
        return progress_of_task(progress, index, _STAGES)

    def trial_cost(policy: BuiltInPolicy) -> float:
        trial_steps = _CHOOSING_SHARE * steps
        return _simulate(system, policy, trial_steps, choosing_seed, threads, silent).cost

    costs = {name: trial_cost(policy) for name, policy in heuristics.items()}
    # The optimum cannot cost more than the best heuristic, which gives the fits a scale of costs.
    ceiling = min(costs.values())
    can_improve = ceiling > 0
    rounds = math.ceil(effort * _ROUNDS) if can_improve else 0
    explained = _grid_bound(system)
    # The relaxation plans whole cycles, which single renewals do not have.
    needs_relaxation = explained is None and not system.renews_parts

    # Only the fits need torch, which is slow to load.
    fitted: dict[str, BuiltInPolicy] = {}
    if can_improve and _fits_by_cycle(system, needs_relaxation, only_for_bound):
        from degrade_env.solving.approximate.fitted_values import fit_policy

        by_cycle = fit_policy(
            system, ceiling, rounds, by_cycle_seed, threads, stage(_FITTING_BY_CYCLE)
        )
        fitted[FITTED] = by_cycle
        if needs_relaxation:
            explained = _relaxation_bound(
                system, by_cycle.network, effort, bounding_seed, threads, stage(_BOUNDING)
            )
    if can_improve and _needs_network_by_part(system) and not only_for_bound:
        from degrade_env.solving.approximate.by_part.training import fit_by_part

        fitted[FITTED_BY_PART] = fit_by_part(
            system, ceiling, rounds, by_part_seed, stage(_FITTING_BY_PART)
        )
    costs |= {name: trial_cost(policy) for name, policy in fitted.items()}

    best_name = min(costs, key=lambda name: costs[name])
    best = {**heuristics, **fitted}[best_name]
    priced = _simulate(system, best, steps, pricing_seed, threads, stage(_PRICING))
    if explained is None:
        explained = _loose_bound(system, bounding_seed)
    warnings = priced.warnings
    if best_name in heuristics:
        warnings = (f"The fitted policy was no better, so this is {best_name}.", *warnings)
    # With an empty grid, this only wraps `best` in the type that every solution has.
    policy = OptimalPolicy(system, nodes=np.empty(0), values=np.empty(0), approximation=best)
    solution = _bracketed(system, policy, best_name, priced, explained)
    return dataclasses.replace(solution, iterations=rounds, warnings=warnings)


def _fits_by_cycle(system: System, needs_relaxation: bool, only_for_bound: bool) -> bool:
    """Whether to fit the network for whole cycles."""
    if needs_relaxation:
        # The bound needs that network. It stays valid if the network ignores reading error, since
        # exact readings can only help a policy.
        return NETWORK_BY_CYCLE.takes(system)
    return NETWORK_BY_CYCLE.is_right_for(system) and not only_for_bound


def _needs_network_by_part(system: System) -> bool:
    return system.renews_parts or not NETWORK_BY_CYCLE.is_right_for(system)


def at_true_cost(
    exact: Solution, effort: float, seed: np.random.SeedSequence, threads: int, progress: Progress
) -> Solution:
    """The exact method's solution, with its policy's true cost and a bracket on the optimum.

    It is for a user who asks for that method although it ignores hidden rates or reading error.
    """
    system = exact.policy.system
    pricing_seed, bounding_seed = seed.spawn(2)
    steps = _pricing_steps(system, effort)
    priced = _simulate(system, exact.policy, steps, pricing_seed, threads, progress)
    explained = _grid_bound(system)
    if explained is None:
        explained = _loose_bound(system, bounding_seed)
    name = "the policy that would be optimal with known rates and exact readings"
    warning = (
        f"The exact method ignores what is unknown here. Its policy would cost {exact.cost:.4g} "
        "without that, and the cost above is its true one. Leave out --method for a better policy."
    )
    return dataclasses.replace(
        _bracketed(system, exact.policy, name, priced, explained),
        method="exact",
        nodes=exact.nodes,
        iterations=exact.iterations,
        warnings=(warning, *priced.warnings),
    )


def _bracketed(
    system: System, policy: OptimalPolicy, name: str, priced: Evaluation, explained: _ExplainedBound
) -> Solution:
    bound, assumptions = explained
    if system.rate_uncertainty:
        assumptions = (_TOLD_RATES, *assumptions)
    # The optimum is neither negative nor above this policy's cost.
    low = max(0.0, min(priced.cost, bound.cost - _STANDARD_ERRORS * bound.stderr))
    high = max(priced.interval[1], priced.cost + _STANDARD_ERRORS * priced.stderr)
    return Solution(
        cost=priced.cost,
        bounds=(low, high),
        policy=policy,
        iterations=0,
        nodes=0,
        assumptions=assumptions,
        method="approximate",
        policy_name=name,
        interval=priced.interval,
        bound=bound.cost,
        bound_interval=bound.interval,
        covers=policies_covered(system),
    )


def _grid_bound(system: System) -> _ExplainedBound | None:
    """The optimum of a policy that knows more of the wear, where a grid can hold it."""
    # A grid cannot be told rates that differ from run to run.
    has_grid = exact_method(system).takes(system) and not system.rate_uncertainty
    # If readings are exact and the parts are replaced together, the information relaxation serves.
    wants_grid = system.reading_error or system.renews_parts
    if not (has_grid and wants_grid):
        return None
    # Telling the true wear one inspection late gives away less than exact readings do, and so
    # bounds more tightly. It is worked out only for two slots with normal increments.
    if system.reading_error and system.size == 2 and system.law == "wiener":
        with contextlib.suppress(GridTooCoarse):
            told_late = solve_within(system, _GRID_WORK, silent, told_late=True)
            return _ExplainedBound(_as_bound(told_late), (_TOLD_LATE,))
    with contextlib.suppress(GridTooCoarse):
        return _for_exact_readings(system, _as_bound(solve_within(system, _GRID_WORK, silent)))
    return None


def _as_bound(optimum: Solution) -> Bound:
    """An exact optimum, with the standard error that puts the bracket's end at its lower bound."""
    stderr = (optimum.cost - optimum.bounds[0]) / _STANDARD_ERRORS
    return Bound(optimum.cost, stderr, optimum.bounds)


def _relaxation_bound(
    system: System,
    network: Network,
    effort: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> _ExplainedBound:
    seconds = effort * min(_MOST_BOUND_SECONDS, _BOUND_SECONDS_A_SLOT * system.size)
    bound = lower_bound(system, network, seconds, seed, threads, progress)
    return _for_exact_readings(system, bound)


def _for_exact_readings(system: System, bound: Bound) -> _ExplainedBound:
    """A bound that takes the readings as exact, and says so if they are not."""
    assumptions = (_TOLD_WEAR,) if system.reading_error else ()
    return _ExplainedBound(bound, assumptions)


def _loose_bound(system: System, seed: np.random.SeedSequence) -> _ExplainedBound:
    return _ExplainedBound(wear_budget(system, seed), (_LOOSE,))


def _pricing_steps(system: System, effort: float) -> float:
    steps = _PRICING_STEPS_WITH_HIDDEN_RATES if system.rate_uncertainty else _PRICING_STEPS
    return effort * steps * min(1, _FEW_SLOTS / system.size)


def _simulate(
    system: System,
    policy: BuiltInPolicy,
    steps: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> Evaluation:
    """A policy's cost from about this many steps."""
    if system.rate_uncertainty:
        # A policy learns the rates as it goes, so its cost depends on the length of a run.
        # `fixed_horizon` is the paper's, lengthened for a system with a long life.
        horizon = fixed_horizon(system)
        least_runs = _LEAST_RUNS
    elif policy.renews_parts:
        horizon = fixed_horizon(system)
        least_runs = _LEAST_LONG_RUNS
    else:
        # With cycles, any length will do.
        horizon = math.ceil(max(system.life, min(_LONGEST_RUN, steps / _LEAST_RUNS)))
        least_runs = _LEAST_RUNS
    return evaluate(
        system,
        policy,
        replications=max(least_runs, round(steps / horizon)),
        horizon=horizon,
        # Each replication is a single run, with its own draw of any hidden rates.
        rate_draws=1,
        seed=int(seed.generate_state(1)[0]),
        common_random_numbers=True,
        threads=threads,
        progress=progress,
    )
