"""The cost that no policy on a system can beat, and the best policy known."""

import functools
from typing import NamedTuple

from degrade_env.model.system import System
from degrade_env.policies.optimal import OptimalPolicy
from degrade_env.solving.bound import foresight_bound
from degrade_env.solving.optimum import solve

Interval = tuple[float, float]


class Limit(NamedTuple):
    """The optimum if `is_exact`, and else a lower bound. `best_known` is the cost of `policy`."""

    is_exact: bool
    cost: float
    interval: Interval
    policy: OptimalPolicy | None
    best_known: tuple[float, Interval] | None


@functools.lru_cache(maxsize=8)
def find_limit(system: System, quick: bool) -> Limit:
    if system.reading_error:
        # Exact readings can only help, and the policy that is best for them is not best here.
        floor = find_limit(system.replace(reading_error=0), quick=quick)
        return floor._replace(is_exact=False, policy=None, best_known=None)
    if system.size == 2:
        solution = solve(system)
        return Limit(True, solution.cost, solution.bounds, solution.policy, None)
    cost, _, interval = foresight_bound(system, 100, 1)
    return Limit(False, cost, interval, None, None)
