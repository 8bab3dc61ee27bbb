"""The cost that no policy on a system can beat, and the best policy known."""

import functools
from typing import NamedTuple

from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution
from degrade_env.solving.solver import bound_with, solve

Interval = tuple[float, float]
# For a user's own system.
QUICK_EFFORT = 0.2


class Limit(NamedTuple):
    """The optimum if `is_exact`, and else a lower bound. `best_known` is the cost of `policy`."""

    is_exact: bool
    cost: float
    interval: Interval
    policy: OptimalPolicy | None
    best_known: tuple[float, Interval] | None


@functools.lru_cache(maxsize=8)
def find_limit(system: System) -> Limit:
    return as_limit(solve(system))


def quick_limit(system: System, best_heuristic: BuiltInPolicy) -> Limit:
    """The best known policy is that heuristic, unless the bound needs a fitted one."""
    return as_limit(bound_with(system, {"the best heuristic": best_heuristic}, QUICK_EFFORT))


def as_limit(solution: Solution) -> Limit:
    if solution.bound is None or solution.bound_interval is None or solution.interval is None:
        return Limit(True, solution.cost, solution.bounds, solution.policy, None)
    best_known = solution.cost, solution.interval
    return Limit(False, solution.bound, solution.bound_interval, solution.policy, best_known)
