"""Finding the policy that advice follows, and the one that it is measured against."""

import contextlib
import dataclasses
from dataclasses import dataclass

from degrade_env.advice.choices import Choice
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.optimum import QUICK_WORK, exact_method, solve_within
from degrade_env.solving.exact.thresholds import evaluate_exactly
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, part
from degrade_env.tuning.catalogue import families_for, load_family, strongest_of, without_moves
from degrade_env.tuning.tuner import tune

# In inspections. Beyond it exact costs are slow, and each replication is long and tells more.
_LONG_LIFE = 200
_BUDGET, _LONG_LIFE_BUDGET = 1_000, 400


@dataclass(frozen=True)
class Chooser:
    """`filtered` says that each part's wear is estimated from its history, not from one reading."""

    system: System
    filtered: bool
    seed: int
    threads: int | None
    progress: Progress

    def never_reallocating(self) -> Choice:
        system, progress = self.system, part(self.progress, 0, 3)
        if system.renews_parts:
            still = self._best(system.replace(groups=()), progress)
            return dataclasses.replace(still, name=f"{still.name}, with no moves", moves=False)
        if EXACT_COST.is_right_for(system) and system.life <= _LONG_LIFE:
            with contextlib.suppress(InputError):
                policy = best_thresholds(system, reallocate=False)
                exact, limit = evaluate_exactly(system, policy), {"M": policy.replace_at}
                name = f"replacement only (M = {policy.replace_at:.4g})"
                return Choice(
                    name, policy, exact.cost, exact.error, (), "system-replacement", limit
                )
        choices = [self._tuned(system, "system-replacement", progress)]
        if self.filtered:
            # The filter's gain is no saving of reallocation's, so this policy gets it too.
            still = self._tuned(system.replace(groups=()), "filtered", progress)
            name = f"replacement only (filtered, k = {still.parameters['k']:.4g})"
            choices.append(dataclasses.replace(still, name=name, moves=False))
        return min(choices, key=lambda choice: choice.cost)

    def reallocating(self) -> Choice:
        return self._best(self.system, part(self.progress, 1, 2))

    def _best(self, system: System, progress: Progress) -> Choice:
        if exact_method(system).is_right_for(system):
            # The solver refuses what it cannot resolve quickly, and tuning then takes over.
            with contextlib.suppress(InputError):
                solution = solve_within(system, QUICK_WORK, progress)
                half_width = max(abs(bound - solution.cost) for bound in solution.bounds)
                return Choice("the optimal policy", solution.policy, solution.cost, half_width)
        # Without the parts' history, a policy has only the latest readings to go by.
        as_seen = system if self.filtered else system.replace(reading_error=0.0)
        names = strongest_of(families_for(as_seen))
        choices = (
            self._tuned(system, name, part(progress, index, len(names)))
            for index, name in enumerate(names)
        )
        return min(choices, key=lambda choice: choice.cost)

    def given(self, name: str, policy: BuiltInPolicy) -> Choice:
        progress = part(self.progress, 1, 2)
        result = evaluate(
            self.system, policy, seed=self.seed, threads=self.threads, progress=progress
        )
        return _evaluated(name, policy, result)

    def _tuned(self, system: System, family: str, progress: Progress) -> Choice:
        budget = _BUDGET if system.life <= _LONG_LIFE else _LONG_LIFE_BUDGET
        members = load_family(family, system)
        if system.renews_parts:
            # There are several searches, and their runs are longer.
            budget //= 3
            if system.groups == ():
                members = without_moves(members)
        tuned = tune(
            system, family, budget, self.seed, progress, family=members, threads=self.threads
        )
        result = evaluate(system, tuned.policy, seed=self.seed, threads=self.threads)
        shown = {k: v for k, v in tuned.parameters.items() if k != "L" or v <= system.failure_level}
        choice = _evaluated(tuned._replace(parameters=shown).title, tuned.policy, result)
        return dataclasses.replace(choice, family=family, parameters=tuned.parameters)


def _evaluated(name: str, policy: BuiltInPolicy, result: Evaluation) -> Choice:
    return Choice(name, policy, result.cost, result.interval[1] - result.cost, result.warnings)
