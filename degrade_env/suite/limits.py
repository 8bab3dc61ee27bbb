"""The cost that no policy on a system can beat, and the best policy known.

The benchmark suite measures policies against this *limit*. It is the optimum where the solver can
find that exactly, and otherwise a lower bound. Every cost is a long-run one, in a unit of time.

The solver gives an `OptimalPolicy` either way, so that type may hold a policy that is only the best
known. A *heuristic* is a policy from a built-in family, such as the thresholds (L, M).
"""

import functools
from typing import NamedTuple

from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solution import Solution
from degrade_env.solving.solver import bound_with, solve

Interval = tuple[float, float]
# The solver's effort in `quick_limit`, as a share of its default. Less is quicker, and gives a
# looser bound.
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
    """The limit at full effort, for the suite's own systems. It is slow, so a few are cached."""
    return as_limit(solve(system))


def quick_limit(system: System, best_heuristic: BuiltInPolicy) -> Limit:
    """A limit for little effort, for a user's own system, whose heuristics the caller has tuned.

    If there is no exact optimum, the best known policy is `best_heuristic`. The solver fits a
    policy to rival it only where the lower bound itself rests on that fit.
    """
    return as_limit(bound_with(system, {"the best heuristic": best_heuristic}, QUICK_EFFORT))


def as_limit(solution: Solution) -> Limit:
    # A solution's `cost` is that of its policy. From the exact method it is the optimum, between
    # the numerical `bounds`. Only the approximate method gives a lower `bound`, and 95% intervals
    # from simulation: `bound_interval` for the bound, and `interval` for the cost.
    if solution.bound is None or solution.bound_interval is None or solution.interval is None:
        return Limit(True, solution.cost, solution.bounds, solution.policy, None)
    best_known = solution.cost, solution.interval
    return Limit(False, solution.bound, solution.bound_interval, solution.policy, best_known)
