"""Finding the policy that advice follows, and the baseline that its saving is measured against.

Advice tells a user what to do with the parts now. Its *baseline* is the best policy that never
reallocates, and has nothing to do with a log's baseline.

Where an exact method suits the system and is quick, it gives the policy. Otherwise each built-in
family that suits the system is tuned by simulation, and the cheapest of their answers is taken.

The optimizer is `Zoom`, which simulates `batch_size` points in each of its `rounds`. A system with
`groups=()` allows no moves, and one that `renews_parts` can renew them singly.
"""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass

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
from degrade_env.support.progress import Progress, progress_of_task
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

# The amounts of work below are round numbers, chosen by judgement. They trade the policy's cost
# against the wait for a first piece of advice, which benchmarks/advice.py measures.
# Beyond a life of this many inspections, exact costs are slow. A replication is then long and
# precise, so a search takes fewer of them.
_LONG_LIFE = 200
# The replications of one search: usually, and for a long life.
_BUDGET = 1_000
_LONG_LIFE_BUDGET = 400
# Where parts are renewed singly, several families are tuned and their runs are longer. Each family
# then gets the budget divided by this.
_SINGLE_RENEWALS_DIVISOR = 3
# A search beside a `neighbour` (see `Chooser`) gets half the budget, but at least this.
_LEAST_NEARBY_BUDGET = 200
# Choosing a round's points takes longer here than simulating them, so rounds are few and large.
_ZOOM = functools.partial(Zoom, rounds=8, batch_size=12)
# Beside a neighbour's answer, half the work will do.
_ZOOM_NEARBY = functools.partial(Zoom, rounds=5, batch_size=10)
# A family is a *contender* if it costs at most this many times the best. Only contenders are tuned
# again at another price of a failure.
_CONTENDING_RATIO = 1.05
# The replications that rank the families' answers, on common random numbers.
_RANKING_REPLICATIONS = 64
# The replications that give the winner's cost. They are fresh, so that it has no optimism bias.
_COSTING_REPLICATIONS = 512


@dataclass(frozen=True)
class Chooser:
    """Finds policies for one system.

    Advice may try several prices of a failure, as when that price is only a guess. A method's
    `neighbour` is what it returned at the first price, or None, and shows where to search.

    Attributes:
        uses_history: each part's wear is estimated from all its readings, not just the latest.
    """

    system: System
    uses_history: bool
    seed: int
    threads: int | None
    progress: Progress

    def never_reallocating(self, neighbour: Choice | None) -> Choice:
        """The baseline: the best policy that renews parts as the system does, and moves none."""
        system = self.system
        # The progress bar gives its first third to the baseline, and its last half to the other
        # policy, from `reallocating` or `given`.
        progress = progress_of_task(self.progress, index=0, parts=3)
        if system.renews_parts:
            best = self._best(system.replace(groups=()), neighbour, progress)
            return dataclasses.replace(best, name=f"{best.name}, with no moves", moves=False)
        if EXACT_COST.is_right_for(system) and system.life <= _LONG_LIFE:
            # If the exact method refuses the system after all, tuning takes over.
            with contextlib.suppress(InputError):
                return _exact_replacement(system)
        choices = [
            self._best_tuned(system, ["system-replacement"], neighbour=None, progress=progress)
        ]
        if self.uses_history:
            # The baseline may filter the readings too. Otherwise the gain from filtering would be
            # counted as a saving from reallocation.
            unmoving = system.replace(groups=())
            filtered = self._best_tuned(unmoving, ["filtered"], neighbour=None, progress=progress)
            name = f"replacement only (filtered, k = {filtered.parameters['k']:.4g})"
            choices.append(dataclasses.replace(filtered, name=name, moves=False))
        return min(choices, key=lambda choice: choice.cost)

    def reallocating(self, neighbour: Choice | None) -> Choice:
        """The best policy that may reallocate."""
        return self._best(self.system, neighbour, progress_of_task(self.progress, index=1, parts=2))

    def given(self, name: str, policy: BuiltInPolicy) -> Choice:
        """The user's policy, with its simulated cost."""
        progress = progress_of_task(self.progress, index=1, parts=2)
        evaluation = evaluate(
            self.system, policy, seed=self.seed, threads=self.threads, progress=progress
        )
        return _as_choice(name, policy, evaluation)

    def _best(self, system: System, neighbour: Choice | None, progress: Progress) -> Choice:
        """The optimal policy if that is quick to find, and otherwise the best tuned one."""
        if exact_method(system).is_right_for(system):
            # `QUICK_WORK` is several seconds' worth. If the solver needs more it refuses, and
            # tuning takes over.
            with contextlib.suppress(InputError):
                solution = solve_within(system, QUICK_WORK, progress)
                # The optimum lies between the two `bounds`, which show the numerical error.
                half_width = max(abs(bound - solution.cost) for bound in solution.bounds)
                return Choice("the optimal policy", solution.policy, solution.cost, half_width)
        if self.uses_history:
            families = families_for(system)
        else:
            # Without the parts' history, the families that filter the readings are of no use.
            families = families_for(system.replace(reading_error=0.0))
        # `strongest_of` drops each family that another of them contains or refines.
        return self._best_tuned(system, strongest_of(families), neighbour, progress)

    def _best_tuned(
        self, system: System, families: list[str], neighbour: Choice | None, progress: Progress
    ) -> Choice:
        """Tune each of these families, or just the neighbour's contenders, and take the best.

        `contenders` has the tuned parameters of each family that came near the best, by its name.
        """
        nearby = neighbour.contenders if neighbour else {}
        if nearby:
            families = list(nearby)
        rivals = [
            self._tune(
                system, name, nearby.get(name), progress_of_task(progress, index, len(families))
            )
            for index, name in enumerate(families)
        ]
        best, contenders = self._rank(system, rivals)
        evaluation = self._evaluate(system, best, _COSTING_REPLICATIONS, self.seed)
        return dataclasses.replace(
            _as_choice(_title(system, best), best.policy, evaluation),
            family=best.name,
            parameters=best.parameters,
            contenders={rival.name: rival.parameters for rival in contenders},
        )

    def _rank(self, system: System, rivals: list[Tuned]) -> tuple[Tuned, list[Tuned]]:
        """The cheapest of the rivals, and all whose cost comes near it, itself included."""
        if len(rivals) == 1:
            return rivals[0], rivals
        # The ranking has its own seed, so that it does not bias the winner's cost.
        evaluations = [
            self._evaluate(system, rival, _RANKING_REPLICATIONS, self.seed + 1) for rival in rivals
        ]
        costs = np.array([evaluation.cost for evaluation in evaluations])
        limit = _CONTENDING_RATIO * costs.min()
        contenders = [rival for rival, cost in zip(rivals, costs, strict=True) if cost <= limit]
        return rivals[int(costs.argmin())], contenders

    def _tune(
        self, system: System, name: str, nearby: dict[str, float] | None, progress: Progress
    ) -> Tuned:
        """One family's best member. Given `nearby` parameters, only their plateau is searched."""
        budget = _BUDGET if system.life <= _LONG_LIFE else _LONG_LIFE_BUDGET
        family = load_family(name, system)
        if system.renews_parts:
            budget //= _SINGLE_RENEWALS_DIVISOR
            if system.groups == ():
                family = without_moves(family)
        # A plateau is the family with other bounds. One of them may fix L too high to be reached.
        # It is dropped, since `never_reallocating` covers the policies that move no part.
        plateaus = [
            plateau
            for plateau in plateaus_of(name, family, system)
            if plateau.bounds.get("L") == family.bounds.get("L")
        ]
        optimizer = _ZOOM
        if nearby:
            plateaus = [min(plateaus, key=lambda plateau: _distance(nearby, plateau))]
            budget = max(budget // 2, _LEAST_NEARBY_BUDGET)
            optimizer = _ZOOM_NEARBY
        return tune(
            system,
            name,
            budget,
            self.seed,
            progress,
            family=family,
            plateaus=plateaus,
            optimizer=optimizer,
            threads=self.threads,
        )

    def _evaluate(self, system: System, tuned: Tuned, replications: int, seed: int) -> Evaluation:
        return evaluate(
            system,
            tuned.policy,
            horizon=fixed_horizon(system),
            replications=replications,
            common_random_numbers=True,
            seed=seed,
            threads=self.threads,
        )


def _exact_replacement(system: System) -> Choice:
    """The best limit M at which to replace all the parts, with its exact cost."""
    policy = best_thresholds(system, reallocate=False)
    exact = evaluate_exactly(system, policy)
    return Choice(
        name=f"replacement only (M = {policy.replace_at:.4g})",
        policy=policy,
        cost=exact.cost,
        half_width=exact.error,
        family="system-replacement",
        parameters={"M": policy.replace_at},
    )


def _title(system: System, tuned: Tuned) -> str:
    """The policy's name in the advice. It omits an L above D, which is as good as no limit."""
    shown = {
        name: value
        for name, value in tuned.parameters.items()
        if name != "L" or value <= system.failure_level
    }
    return tuned._replace(parameters=shown).title


def _distance(parameters: dict[str, float], family: PolicyFamily) -> float:
    """How far the parameters lie outside the family's bounds, in all."""
    distances = []
    for name, value in parameters.items():
        low, high = family.bounds[name]
        distances.append(max(low - value, value - high, 0))
    return sum(distances)


def _as_choice(name: str, policy: BuiltInPolicy, evaluation: Evaluation) -> Choice:
    """The policy with its simulated cost, and the half-width of that cost's 95% interval."""
    half_width = evaluation.interval[1] - evaluation.cost
    return Choice(name, policy, evaluation.cost, half_width, evaluation.warnings)
