"""The cost that no policy on a system can beat, and the best policy known."""

import functools
from typing import NamedTuple

from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution
from degrade_env.solving.solver import bound_with, solve

Interval = tuple[float, float]
# The solver's effort on a user's own system, as a share of its default. It trades how tight the
# bound is for time.
QUICK_EFFORT = 0.2


class Limit(NamedTuple):
    """The cost that no policy can beat.

    Attributes:
        is_exact: whether `cost` is the optimum itself, and not a lower bound on it.
        interval: the numerical bounds on an optimum, or the 95% interval of a lower bound.
        policy: the optimal policy, or the best known.
        best_known: the simulated cost of `policy` with its 95% interval; None if `is_exact`.
    """

    is_exact: bool
    cost: float
    interval: Interval
    policy: OptimalPolicy | None
    best_known: tuple[float, Interval] | None


@functools.lru_cache(maxsize=8)
def find_limit(system: System) -> Limit:
    return as_limit(solve(system))


def quick_limit(system: System, best_heuristic: BuiltInPolicy) -> Limit:
    """A limit for little effort, given the best of the tuned heuristics.

    The best known policy is that heuristic, unless the bound needs a fitted one.
    """
    return as_limit(bound_with(system, {"the best heuristic": best_heuristic}, QUICK_EFFORT))


def as_limit(solution: Solution) -> Limit:
    # Only the approximate method gives a `bound`, and intervals from simulation. The exact one
    # gives the optimum as `cost`, between its `bounds`.
    if solution.bound is None or solution.bound_interval is None or solution.interval is None:
        return Limit(True, solution.cost, solution.bounds, solution.policy, None)
    best_known = solution.cost, solution.interval
    return Limit(False, solution.bound, solution.bound_interval, solution.policy, best_known)
