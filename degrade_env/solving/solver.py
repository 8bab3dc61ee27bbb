"""`solve`: the choice of a method, and the tuned heuristics that an approximation has to beat."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from degrade_env.evaluation.simulated import fixed_horizon, resolve_seed
from degrade_env.model.acting.decision import standing_cost, without_standing_cost
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import APPROXIMATE_OPTIMUM
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.bracket import at_true_cost, bracket, require_feasible_size
from degrade_env.solving.exact.grid import GridTooCoarse
from degrade_env.solving.exact.optimum import MAX_WORK, exact_method, solve_within
from degrade_env.solving.solution import Solution
from degrade_env.support import checks
from degrade_env.support.parallel.threads import thread_count
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.catalogue import families_for, load_family
from degrade_env.tuning.tuner import tune

METHODS = "auto", "exact", "approximate"
# A family is tuned in about this many steps of a slot, a few seconds, within these replications.
_SLOT_STEPS = 1e8
_LEAST_BUDGET = 200
_MOST_BUDGET = 4_000
# Tuning's share of the progress bar.
_TUNING = 0.1


def solve(
    system: SystemLike,
    *,
    method: str = "auto",
    effort: float = 1.0,
    seed: int | None = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Solution:
    """The best of all policies, or one that is near it with a bound on how near.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        method: "exact" is value iteration on a grid, for two or three slots, or two whose parts
            are renewed singly. "approximate" fits a policy and bounds the optimum, for any system.
            "auto" is the first where the wear is all that matters and is read exactly.
        effort: multiplies the approximate method's work. With less, its bounds are only wider.
        seed: the same seed gives the same approximation, on any number of threads.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> solution = de.solve("tire")
        >>> round(solution.cost, 3), solution.policy([12.0, 3.0])
        (1.091, 1)
    """
    system = load_system(system)
    method = checks.one_of("method", method, METHODS)
    effort = checks.number("effort", checks.positive("effort", effort), maximum=1_000)
    seed = resolve_seed(seed)
    threads = thread_count(threads)
    found = _solve(without_standing_cost(system), method, effort, seed, threads, progress, None)
    return _raised(found, standing_cost(system))


def bound_with(system: System, rivals: Mapping[str, BuiltInPolicy], effort: float) -> Solution:
    """As `solve`, for a caller who has tuned the heuristics and is after the limit.

    A policy is fitted only where the bound rests on it.
    """
    bare = without_standing_cost(system)
    found = _solve(bare, "auto", effort, 0, thread_count(None), silent, rivals)
    return _raised(found, standing_cost(system))


def _raised(solution: Solution, amount: float) -> Solution:
    """With this added to every cost."""

    def shifted(ends: tuple[float, float]) -> tuple[float, float]:
        return ends[0] + amount, ends[1] + amount

    return dataclasses.replace(
        solution,
        cost=solution.cost + amount,
        bounds=shifted(solution.bounds),
        interval=solution.interval and shifted(solution.interval),
        bound=None if solution.bound is None else solution.bound + amount,
        bound_interval=solution.bound_interval and shifted(solution.bound_interval),
    )


def _solve(
    system: System,
    method: str,
    effort: float,
    seed: int,
    threads: int,
    progress: Progress,
    rivals: Mapping[str, BuiltInPolicy] | None,
) -> Solution:
    warnings: tuple[str, ...] = ()
    seeds = np.random.SeedSequence([seed, 1])
    is_exact = exact_method(system).is_right_for(system)
    if method == "exact" or (method == "auto" and is_exact):
        try:
            exact = solve_within(system, MAX_WORK, progress)
            return exact if is_exact else at_true_cost(exact, effort, seeds, threads, progress)
        except GridTooCoarse as error:
            if method == "exact":
                raise GridTooCoarse(error.reason, "Use --method approximate") from None
            warnings = (f"There is no exact answer, as {error.reason}.",)

    APPROXIMATE_OPTIMUM.require(system)
    require_feasible_size(system)
    heuristics = rivals or _tuned(
        system, effort, seed, threads, lambda d, n: progress(_TUNING * d / n, 1)
    )

    def report(done: float, total: float) -> None:
        progress(_TUNING + (1 - _TUNING) * done / total, 1)

    solution = bracket(
        system, heuristics, effort, seeds, threads, report, only_for_bound=bool(rivals)
    )
    return dataclasses.replace(solution, warnings=warnings + solution.warnings)


def _tuned(
    system: System, effort: float, seed: int, threads: int, progress: Progress
) -> dict[str, BuiltInPolicy]:
    rivals = [(name, name, load_family(name, system)) for name in families_for(system)]
    if system.size > 2:
        # With two slots the two measures of imbalance are one.
        rivals.append(
            ("mean-gap threshold", "threshold", load_family("threshold", system, "mean-gap"))
        )
    affordable = min(_MOST_BUDGET, _SLOT_STEPS / (fixed_horizon(system) * system.size))
    budget = max(_LEAST_BUDGET, round(effort * affordable))
    policies = {}
    for index, (label, name, family) in enumerate(rivals):
        report = part(progress, index, len(rivals))
        tuned = tune(
            system, name, budget, seed, report, family=family, rate_draws=1, threads=threads
        )
        policies[tuned._replace(name=label).title] = tuned.policy
    return policies
