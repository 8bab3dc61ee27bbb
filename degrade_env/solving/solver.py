"""`solve`: the choice of a method, and the tuned heuristics that an approximation has to beat.

The *exact* method is value iteration on a grid of wear. The *approximate* one tunes the built-in
families of policies, the *heuristics*. Its `bracket` then fits value networks, takes the cheapest
of all these policies, and bounds the optimum from below. Costs are long-run, per unit of time.
"""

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
from degrade_env.support.progress import Progress, progress_of_task, silent
from degrade_env.tuning.catalogue import families_for, load_family
from degrade_env.tuning.tuner import tune

METHODS = "auto", "exact", "approximate"
# A heuristic is tuned in about this many steps × slots, which is a few seconds. This and the limits
# on its replications are chosen by judgement: more tunes it better, and takes longer.
_TUNING_WORK = 1e8
_LEAST_REPLICATIONS = 200
_MOST_REPLICATIONS = 4_000
# Tuning's share of the progress bar.
_TUNING_SHARE = 0.1
# The greatest effort: a round limit, chosen by judgement.
_MOST_EFFORT = 1_000
# This is added to the seed's entropy, so that the solver's streams are not those of the bare seed.
_SOLVER_STREAM = 1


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
    effort = checks.number("effort", checks.positive("effort", effort), maximum=_MOST_EFFORT)
    seed = resolve_seed(seed)
    threads = thread_count(threads)
    # Where readings have a price but are not optional, every policy pays the same *standing cost*
    # for them. It changes no decision, so it is left out and then added to the result.
    solution = _solve(without_standing_cost(system), method, effort, seed, threads, progress)
    return _with_added_cost(solution, standing_cost(system))


def bound_with(system: System, rivals: Mapping[str, BuiltInPolicy], effort: float) -> Solution:
    """The result of `solve`, for a caller who has tuned the heuristics and is after the bound.

    The benchmark suite calls this to score policies on a user's own system. `rivals` are its tuned
    heuristics, by name. A value network is fitted only if the information relaxation needs one for
    its penalty.
    """
    solution = _solve(
        without_standing_cost(system),
        method="auto",
        effort=effort,
        seed=0,
        threads=thread_count(None),
        progress=silent,
        rivals=rivals,
    )
    return _with_added_cost(solution, standing_cost(system))


def _with_added_cost(solution: Solution, amount: float) -> Solution:
    """The solution with this amount added to every cost in it.

    The optimum lies between the `bounds`. The approximate method also has `bound`, its simulated
    lower bound, and the 95% intervals of that and of the `cost`: `bound_interval` and `interval`.
    """

    def shifted(ends: tuple[float, float]) -> tuple[float, float]:
        low, high = ends
        return low + amount, high + amount

    interval = solution.interval
    bound = solution.bound
    bound_interval = solution.bound_interval
    return dataclasses.replace(
        solution,
        cost=solution.cost + amount,
        bounds=shifted(solution.bounds),
        interval=None if interval is None else shifted(interval),
        bound=None if bound is None else bound + amount,
        bound_interval=None if bound_interval is None else shifted(bound_interval),
    )


def _solve(
    system: System,
    method: str,
    effort: float,
    seed: int,
    threads: int,
    progress: Progress,
    rivals: Mapping[str, BuiltInPolicy] | None = None,
) -> Solution:
    warnings: tuple[str, ...] = ()
    seeds = np.random.SeedSequence([seed, _SOLVER_STREAM])
    # The exact method is not right if it has to ignore something, such as hidden rates or reading
    # error. If it is asked for all the same, its policy is simulated to find what it truly costs.
    exact_is_right = exact_method(system).is_right_for(system)
    if method == "exact" or (method == "auto" and exact_is_right):
        try:
            # MAX_WORK limits the grid to what takes minutes, which may be too coarse.
            exact = solve_within(system, MAX_WORK, progress)
            if exact_is_right:
                return exact
            return at_true_cost(exact, effort, seeds, threads, progress)
        except GridTooCoarse as error:
            if method == "exact":
                raise GridTooCoarse(error.reason, "Use --method approximate") from None
            warnings = (f"There is no exact answer, as {error.reason}.",)

    # These raise an `InputError` for a system that is not supported, or is too large.
    APPROXIMATE_OPTIMUM.require(system)
    require_feasible_size(system)

    def report_tuning(done: float, total: float) -> None:
        progress(_TUNING_SHARE * done / total, 1)

    def report_bracket(done: float, total: float) -> None:
        progress(_TUNING_SHARE + (1 - _TUNING_SHARE) * done / total, 1)

    if rivals:
        solution = bracket(
            system, rivals, effort, seeds, threads, report_bracket, only_for_bound=True
        )
    else:
        heuristics = _tuned_heuristics(system, effort, seed, threads, report_tuning)
        solution = bracket(system, heuristics, effort, seeds, threads, report_bracket)
    return dataclasses.replace(solution, warnings=warnings + solution.warnings)


def _tuned_heuristics(
    system: System, effort: float, seed: int, threads: int, progress: Progress
) -> dict[str, BuiltInPolicy]:
    """The best policy of each built-in family that suits the system, by its title.

    A title is the policy in words, such as "the tuned threshold policy (L = ..., M = ...)".
    """
    # Each family with the label that it is shown by, and its name in the catalogue.
    families = [(name, name, load_family(name, system)) for name in families_for(system)]
    # The threshold family is also tried with L as a limit on the mean gap of all pairs of slots, in
    # place of the largest. With two slots there is only one gap, so that would be the same policy.
    if system.size > 2:
        mean_gap = load_family("threshold", system, "mean-gap")
        families.append(("mean-gap threshold", "threshold", mean_gap))
    # `fixed_horizon` is the steps in each of the tuner's runs.
    work_a_replication = fixed_horizon(system) * system.size
    affordable = min(_MOST_REPLICATIONS, _TUNING_WORK / work_a_replication)
    budget = max(_LEAST_REPLICATIONS, round(effort * affordable))
    policies = {}
    for index, (label, name, family) in enumerate(families):
        report = progress_of_task(progress, index, len(families))
        # With one draw of any hidden rates, a replication is one run, as the budget assumes.
        tuned = tune(
            system, name, budget, seed, report, family=family, rate_draws=1, threads=threads
        )
        title = tuned._replace(name=label).title
        policies[title] = tuned.policy
    return policies
