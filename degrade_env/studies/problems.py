"""What a study can run optimizers on: a family of policies for a system, or any black box.

This module has the first kind, `Maintenance`. A `Problem` is the second, with a user's objective.
A *point* has a value for each of a family's parameters. A `Score` is a dictionary with a policy's
true cost, its standard error, and the `method` that found it: `EXACT` or `SIMULATED`.

Everything here runs on one thread, since a study shares the cores out among its searches.
"""

import functools
from dataclasses import dataclass
from typing import Any

from degrade_env.evaluation.simulated import evaluate
from degrade_env.model.files import as_fields
from degrade_env.model.laws import DEFAULT_LAW
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.simulation.stages.normals import NOISE_REVISION
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.grid import GridTooCoarse
from degrade_env.solving.exact.thresholds import exact_cost
from degrade_env.studies.boxes.black_box import Problem as Problem
from degrade_env.studies.score import EXACT, SIMULATED, Score
from degrade_env.support.arrays import Floats
from degrade_env.support.fingerprint import fingerprint
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.space import Space


@dataclass(frozen=True, eq=False)
class Maintenance:
    """A family of policies to tune for a system.

    To score a policy is to find its true cost, outside the budget of any search.

    Attributes:
        family: a built-in family's name, or a user's own `PolicyFamily`.
        imbalance: the measure of the gap that L limits: "max-gap" or "mean-gap".
        estimator: what the optimizers see. "paper" is the cost that occurs within a fixed horizon,
            and "conditional" the conditional estimator.
    """

    system: System
    family: str | PolicyFamily = "threshold"
    imbalance: str = "max-gap"
    estimator: str = "paper"
    # The replications behind a simulated score. The default is that of `evaluate`.
    scoring_replications: int | None = None

    @functools.cached_property
    def _family(self) -> PolicyFamily:
        return load_family(self.family, self.system, self.imbalance)

    @property
    def fields(self) -> dict[str, Any]:
        """The system as plain data, for a study's folder."""
        law = self.system.law
        if isinstance(law, str):
            return as_fields(self.system)
        # A user's own law is code, which cannot be stored, so its fingerprint takes its place. That
        # is enough to tell whether the system has changed, which is all that a study needs.
        return as_fields(self.system.replace(law=DEFAULT_LAW)) | {"law": fingerprint(law)}

    @property
    def space(self) -> Space:
        return self._family.space

    @property
    def parameters(self) -> list[str]:
        return list(self._family.bounds)

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        box = BlackBox(self.system, self._family, threads=1, estimator=self.estimator)
        # This compiles the simulation, so that compiling does not count in the search's time.
        box.warm_up()
        return box.search(optimizer, budget, seed)

    def reference(self, budget: int, seed: int) -> Score:
        """The score of the family's best policy, against which regret is measured.

        It is exact where that can be had. Otherwise it comes from a search with the study's
        `budget`, or with the paper's 10,300 replications if that is more.
        """
        # "system-replacement" is the threshold policy that never reallocates.
        has_thresholds = self.family in ("threshold", "system-replacement")
        if has_thresholds and EXACT_COST.is_right_for(self.system):
            try:
                best = best_thresholds(self.system, reallocate=self.family == "threshold")
                return self._true_cost(best, EXACT, seed)
            except GridTooCoarse:
                # The exact method's grid of wear cannot resolve this system, so a search stands in.
                pass
        box = BlackBox(self.system, self._family, threads=1, estimator="conditional")
        point = box.search(DEFAULT_OPTIMIZER, max(PAPER_BUDGET, budget), seed).point
        return self.score(point, SIMULATED, seed)

    def score(self, point: Floats, method: str, seed: int) -> Score:
        return self._true_cost(self._family.policy_at(point), method, seed)

    def _true_cost(self, policy: Policy, method: str, seed: int) -> Score:
        """A policy's cost by `method`, or by simulation if the exact method's grid is too coarse.

        Policies that are simulated with one seed have common random numbers.
        """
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
        # These record the estimator and the version of the random numbers. A stored score with
        # another version cannot be paired with today's, and is made again.
        return score | {"conditional": True, "noise": NOISE_REVISION}


AnyProblem = Problem | Maintenance
