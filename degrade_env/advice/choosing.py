"""Finding the policy that advice follows, and the one that it is measured against."""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.advice.choices import Choice
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate, fixed_horizon
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.optimum import QUICK_WORK, exact_method, solve_within
from degrade_env.solving.exact.thresholds import evaluate_exactly
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, part
from degrade_env.tuning.catalogue import (
    families_for,
    load_family,
    plateaus_of,
    strongest_of,
    without_moves,
)
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.tuner import Tuned, tune
from optimizers.methods.zoom.optimizer import Zoom

# In inspections. Beyond it exact costs are slow, and each replication is long and tells more.
_LONG_LIFE = 200
_BUDGET = 1_000
_LONG_LIFE_BUDGET = 400
# A round of `zoom` takes longer than its simulation here, so there are half as many, twice as full.
# Beside a neighbour's answer, half the work will do.
_ZOOM = functools.partial(Zoom, rounds=8, batch_size=12)
_ZOOM_NEARBY = functools.partial(Zoom, rounds=5, batch_size=10)
# At another price of a failure, only families that cost at most this many times the best are tried.
_CONTENDER = 1.05
# Replications: to choose among the families on common random numbers, and to price the choice.
_CHOOSING = 64
_PRICING = 512


@dataclass(frozen=True)
class Chooser:
    """`filtered` says that each part's wear is estimated from its history, not from one reading.

    A `neighbour` is the same choice at another price of a failure, which shows where to search.
    """

    system: System
    filtered: bool
    seed: int
    threads: int | None
    progress: Progress

    def never_reallocating(self, neighbour: Choice | None) -> Choice:
        system = self.system
        progress = part(self.progress, 0, 3)
        if system.renews_parts:
            still = self._best(system.replace(groups=()), neighbour, progress)
            return dataclasses.replace(still, name=f"{still.name}, with no moves", moves=False)
        if EXACT_COST.is_right_for(system) and system.life <= _LONG_LIFE:
            with contextlib.suppress(InputError):
                policy = best_thresholds(system, reallocate=False)
                exact = evaluate_exactly(system, policy)
                limit = {"M": policy.replace_at}
                name = f"replacement only (M = {policy.replace_at:.4g})"
                return Choice(
                    name, policy, exact.cost, exact.error, (), "system-replacement", limit
                )
        choices = [self._tuned(system, ["system-replacement"], None, progress)]
        if self.filtered:
            # The filter's gain is no saving of reallocation's, so this policy gets it too.
            still = self._tuned(system.replace(groups=()), ["filtered"], None, progress)
            name = f"replacement only (filtered, k = {still.parameters['k']:.4g})"
            choices.append(dataclasses.replace(still, name=name, moves=False))
        return min(choices, key=lambda choice: choice.cost)

    def reallocating(self, neighbour: Choice | None) -> Choice:
        return self._best(self.system, neighbour, part(self.progress, 1, 2))

    def _best(self, system: System, neighbour: Choice | None, progress: Progress) -> Choice:
        if exact_method(system).is_right_for(system):
            # The solver refuses what it cannot resolve quickly, and tuning then takes over.
            with contextlib.suppress(InputError):
                solution = solve_within(system, QUICK_WORK, progress)
                half_width = max(abs(bound - solution.cost) for bound in solution.bounds)
                return Choice("the optimal policy", solution.policy, solution.cost, half_width)
        # Without the parts' history, a policy has only the latest readings to go by.
        as_seen = system if self.filtered else system.replace(reading_error=0.0)
        return self._tuned(system, strongest_of(families_for(as_seen)), neighbour, progress)

    def given(self, name: str, policy: BuiltInPolicy) -> Choice:
        progress = part(self.progress, 1, 2)
        result = evaluate(
            self.system, policy, seed=self.seed, threads=self.threads, progress=progress
        )
        return _evaluated(name, policy, result)

    def _tuned(
        self, system: System, names: list[str], neighbour: Choice | None, progress: Progress
    ) -> Choice:
        """The best of these families."""
        nearby = neighbour.contenders if neighbour else {}
        names = list(nearby) or names
        rivals = [
            self._tune(system, name, nearby.get(name), part(progress, index, len(names)))
            for index, name in enumerate(names)
        ]
        costs = np.ones(1)
        if len(rivals) > 1:
            costs = np.array(
                [self._cost(system, each, _CHOOSING, self.seed + 1).cost for each in rivals]
            )
        best = rivals[int(costs.argmin())]
        shown = {k: v for k, v in best.parameters.items() if k != "L" or v <= system.failure_level}
        title = best._replace(parameters=shown).title
        choice = _evaluated(title, best.policy, self._cost(system, best, _PRICING, self.seed))
        close = (
            each
            for each, cost in zip(rivals, costs, strict=True)
            if cost <= _CONTENDER * costs.min()
        )
        contenders = {each.name: each.parameters for each in close}
        return dataclasses.replace(
            choice, family=best.name, parameters=best.parameters, contenders=contenders
        )

    def _tune(
        self, system: System, name: str, nearby: dict[str, float] | None, progress: Progress
    ) -> Tuned:
        budget = _BUDGET if system.life <= _LONG_LIFE else _LONG_LIFE_BUDGET
        family = load_family(name, system)
        if system.renews_parts:
            # There are several searches, and their runs are longer.
            budget //= 3
            if system.groups == ():
                family = without_moves(family)
        # Any plateau of never moving is left to `never_reallocating`.
        plateaus = [
            p
            for p in plateaus_of(name, family, system)
            if p.bounds.get("L") == family.bounds.get("L")
        ]
        optimizer = _ZOOM
        if nearby:
            plateaus = [min(plateaus, key=lambda plateau: _distance(nearby, plateau))]
            budget = max(budget // 2, _BUDGET // 5)
            optimizer = _ZOOM_NEARBY
        how: Any = {"family": family, "plateaus": plateaus, "optimizer": optimizer}
        return tune(system, name, budget, self.seed, progress, threads=self.threads, **how)

    def _cost(self, system: System, tuned: Tuned, replications: int, seed: int) -> Evaluation:
        how: Any = {"replications": replications, "seed": seed, "threads": self.threads}
        horizon = fixed_horizon(system)
        return evaluate(system, tuned.policy, horizon=horizon, common_random_numbers=True, **how)


def _distance(parameters: dict[str, float], family: PolicyFamily) -> float:
    """How far they lie outside its bounds."""
    ends = ((parameters[name], *family.bounds[name]) for name in parameters)
    return sum(max(low - value, value - high, 0) for value, low, high in ends)


def _evaluated(name: str, policy: BuiltInPolicy, result: Evaluation) -> Choice:
    return Choice(name, policy, result.cost, result.interval[1] - result.cost, result.warnings)
