"""What a study can run optimizers on: a family of policies for a system, or any black box."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np

from degrade_env.evaluation.simulated import evaluate
from degrade_env.model.files import as_fields
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.simulation.stages.normals import NOISE_REVISION
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.grid import GridTooCoarse
from degrade_env.solving.exact.thresholds import exact_cost
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.fingerprint import fingerprint
from degrade_env.tuning.families import PolicyFamily, load_family
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET, BlackBox
from optimizers.driver import Objective, minimize
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.space import Space

EXACT, SIMULATED = "exact", "simulated"

# A black box's truth is otherwise the mean of this many replications, as for a whole small budget.
_SCORING_REPLICATIONS = 1_000
# Enough to give a median to about a tenth. It is a unit, so it need only be the same for all.
_TYPICAL_POINTS, _TYPICAL_REPLICATIONS = 201, 10


class Score(TypedDict):
    """A true cost. `scale` is the difference that counts as 100%, if not the cost itself."""

    cost: float
    stderr: float
    method: str
    scale: NotRequired[float]
    # Both are set on simulated costs of a system. The first release counted failures instead.
    conditional: NotRequired[bool]
    noise: NotRequired[int]


@dataclass(frozen=True, eq=False)
class Problem:
    """A black box with a known optimum, to compare optimizers on.

    Attributes:
        objective: `objective(point, replications, seed)`, as for `optimizers.minimize`.
        space: where to search.
        optimum: the lowest mean that it has in `space`.
        truth: its mean at a point. The default is that of 1,000 fresh replications.
        scale: the excess over the optimum that counts as a regret of 100%. The default is that of
            the median point of the space.
    """

    objective: Objective
    space: Space
    optimum: float
    truth: Callable[[Floats], float] | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        if not (callable(self.objective) and isinstance(self.space, Space)):
            raise InputError("a Problem takes a function, an optimizers.Space and the optimum")
        checks.number("optimum", self.optimum, minimum=-checks.LARGEST)
        if self.scale is not None:
            checks.positive("scale", self.scale)

    @property
    def fields(self) -> dict[str, Any]:
        space = self.space
        return {
            "lower": space.lower.tolist(),
            "upper": space.upper.tolist(),
            "constraints": np.column_stack([space.coefficients, space.limits]).tolist(),
            "integers": list(space.integers),
            "logarithmic": list(space.logarithmic),
            "optimum": float(self.optimum),
            "scale": self.scale and float(self.scale),
            "code": fingerprint((self.objective, self.truth)),
        }

    @property
    def parameters(self) -> list[str]:
        return [f"x{axis}" for axis in range(self.space.dimension)]

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        return minimize(
            self.objective, self.space, optimizer, budget, seed=seed, fresh_replications=0
        )

    def reference(self, budget: int, seed: int) -> Score:
        scale = self.scale
        if scale is None:
            points = self.space.sample(_TYPICAL_POINTS, np.random.default_rng(0))
            costs = [self._score(p, _TYPICAL_REPLICATIONS, i)["cost"] for i, p in enumerate(points)]
            scale = float(np.median(costs)) - self.optimum
            if not 0 < scale < math.inf:
                raise InputError(
                    f"the median point lies {scale:g} above the optimum, which is no unit for "
                    "regret. Check the Problem's optimum, or give its scale"
                )
        method = EXACT if self.truth else SIMULATED
        return Score(cost=float(self.optimum), stderr=0.0, method=method, scale=float(scale))

    def score(self, point: Floats, method: str, seed: int) -> Score:
        score = self._score(point, _SCORING_REPLICATIONS, seed)
        if not math.isfinite(score["cost"]):
            raise ValueError(f"the true cost at {point.tolist()} is {score['cost']}")
        return score

    def _score(self, point: Floats, replications: int, seed: int) -> Score:
        if self.truth:
            return Score(cost=float(self.truth(point)), stderr=0.0, method=EXACT)
        values = np.asarray(self.objective(point, replications, seed), np.float64)
        stderr = float(values.std(ddof=1) / math.sqrt(replications))
        return Score(cost=float(values.mean()), stderr=stderr, method=SIMULATED)


@dataclass(frozen=True, eq=False)
class Maintenance:
    """A family of policies to tune for a system. `family` is a built-in one's name, or a user's."""

    system: System
    family: str | PolicyFamily = "threshold"
    imbalance: str = "max-gap"
    estimator: str = "paper"
    # For a simulated true cost. The default is that of `evaluate`.
    scoring_replications: int | None = None

    @functools.cached_property
    def _family(self) -> PolicyFamily:
        return load_family(self.family, self.system, self.imbalance)

    @property
    def fields(self) -> dict[str, Any]:
        return as_fields(self.system)

    @property
    def space(self) -> Space:
        return self._family.space

    @property
    def parameters(self) -> list[str]:
        return list(self._family.bounds)

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        box = BlackBox(self.system, self._family, threads=1, estimator=self.estimator)
        box.warm_up()
        return box.search(optimizer, budget, seed)

    def reference(self, budget: int, seed: int) -> Score:
        """The exact best where there is one, and otherwise that of a long search of its own."""
        if self.family in ("threshold", "system-replacement") and self._has_exact_costs():
            try:
                best = best_thresholds(self.system, reallocate=self.family == "threshold")
                return self._true_cost(best, EXACT, seed)
            except GridTooCoarse:
                pass
        box = BlackBox(self.system, self._family, threads=1, estimator="conditional")
        point = box.search(DEFAULT_OPTIMIZER, max(PAPER_BUDGET, budget), seed).point
        return self.score(point, SIMULATED, seed)

    def score(self, point: Floats, method: str, seed: int) -> Score:
        return self._true_cost(self._family.policy_at(point), method, seed)

    def _true_cost(self, policy: Policy, method: str, seed: int) -> Score:
        """By `method`, unless no grid resolves the policy. One seed gives common random numbers."""
        if method == EXACT:
            try:
                return Score(cost=exact_cost(self.system, policy), stderr=0.0, method=EXACT)
            except GridTooCoarse:
                pass
        fresh = evaluate(
            self.system,
            policy,
            replications=self.scoring_replications,
            seed=seed,
            common_random_numbers=True,
            threads=1,
        )
        score = Score(cost=fresh.cost, stderr=fresh.stderr, method=SIMULATED)
        return score | {"conditional": True, "noise": NOISE_REVISION}

    def _has_exact_costs(self) -> bool:
        system = self.system
        is_plain = not (system.rate_uncertainty or system.reading_error or system.part_fields)
        return system.size == 2 and is_plain and not system.operating_fields


AnyProblem = Problem | Maintenance
