"""What `solve` returns: a policy, its cost, and bounds on the optimum.

The *exact* method is relative value iteration on ever finer grids of wear, with an axis for each
slot. At each iteration, the least and the greatest change of a value bound the optimal cost.

The *approximate* method fits value networks, and simulates the cheapest of their policies and the
tuned heuristics. It finds a lower bound separately, for example by an information relaxation.
"""

import math
from dataclasses import dataclass

from degrade_env.model.acting.moves import can_move
from degrade_env.model.system import System
from degrade_env.solving.optimal import OptimalPolicy


@dataclass(frozen=True, eq=False)
class Solution:
    """The best policy found, its long-run cost per unit of time, and bounds on the optimum.

    Attributes:
        cost: the long-run cost per unit of time.
        bounds: the optimum lies between these. For the exact method they are those of value
            iteration on the finest grid, widened by how much the cost changed from the grid before.
            For the approximate one they are three standard errors under `bound` and over `cost`.
        policy: it can be called, saved and evaluated.
        iterations: of value iteration on the finest grid, or the rounds of fitting a network.
        nodes: the finest grid's size on each axis; 0 for the approximate method.
        assumptions: a sentence for each thing in the system that the result leaves out.
        method: "exact" or "approximate".
        policy_name: what kind of policy it is, which may be a tuned heuristic.
        interval: the 95% interval of `cost`, if that is from simulation.
        bound: the estimate of a lower bound on the optimum, if there is one apart from `bounds`.
        bound_interval: the 95% interval of `bound`.
        warnings: why the result is not what was asked for, or cannot be trusted.
        covers: in words, the class of policies among which the optimum is the cheapest.
    """

    cost: float
    bounds: tuple[float, float]
    policy: OptimalPolicy
    iterations: int
    nodes: int
    assumptions: tuple[str, ...] = ()
    method: str = "exact"
    policy_name: str = "the optimal policy"
    interval: tuple[float, float] | None = None
    bound: float | None = None
    bound_interval: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    covers: str = ""

    @property
    def width(self) -> float:
        """The most by which the policy's cost can exceed the optimum, as a share of the optimum."""
        low, high = self.bounds
        if low > 0:
            return high / low - 1
        return math.inf if high > 0 else 0.0


def policies_covered(system: System) -> str:
    """In words, the class of policies among which a system's optimum is the cheapest."""
    if not system.renews_parts:
        renewing = "replaces all the parts together"
    elif system.sets:
        renewing = "renews whole sets or single parts"
    else:
        renewing = "renews single parts"
    reallocating = "may reallocate" if can_move(system) else "never reallocates"
    return f"every policy that {renewing} and {reallocating}"
