"""Tuning a family of policies with any optimizer."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.evaluation.estimates import contributions
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import (
    evaluate,
    fixed_horizon,
    resolve_seed,
    runs_per_replication,
)
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.base import Policy
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.families import PolicyFamily, load_family, regimes
from optimizers.driver import Objective, Result, interrupts_keep, minimize
from optimizers.protocol import Batch, OptimizationError
from optimizers.registry import Factory

PAPER_BUDGET = 10_300
DEFAULT_OPTIMIZER = "zoom"
# Each estimator, with the method of `evaluate` that it is.
ESTIMATORS = {"conditional": "simulate", "paper": "horizon"}


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned policy.

    Attributes:
        policy: the best that was found.
        parameters: the policy's parameters by name, such as L and M.
        evaluation: its cost from fresh simulation. This is the figure to report.
        search: the optimizer's history, its time, and the best value that it observed.
        estimator: what the optimizer saw, "conditional" or "paper".
    """

    policy: Policy
    parameters: dict[str, float]
    evaluation: Evaluation
    search: Result
    estimator: str = "paper"


@dataclass(frozen=True, eq=False)
class BlackBox:
    """An estimator of the cost as an objective: all that an optimizer sees of a system."""

    system: System
    family: PolicyFamily
    horizon: int | None = None
    rate_draws: int | None = None
    belief: Belief | None = None
    threads: int | None = None
    estimator: str = "conditional"

    def __post_init__(self) -> None:
        checks.one_of("estimator", self.estimator, ESTIMATORS)

    def warm_up(self) -> None:
        """Compile the simulation now, so that a timed search does not."""
        policy = self.family.policy_at(self.family.space.sample(1, np.random.default_rng(0))[0])
        brief: Any = {"method": ESTIMATORS[self.estimator], "replications": 2, "horizon": 1}
        evaluate(self.system, policy, belief=self.belief, seed=0, **brief)

    def objective(self) -> Objective:
        conditional = self.estimator == "conditional"
        simulator = Simulator(
            self.system,
            fixed_horizon(self.system) if self.horizon is None else self.horizon,
            whole_cycles=conditional,
            common=True,
            belief=self.belief,
            threads=self.threads,
        )

        def objective(point: Floats, replications: int, seed: int) -> Floats:
            policy = self.family.policy_at(point)
            draws = runs_per_replication(simulator, policy, self.rate_draws)
            runs = simulator.run(policy, replications * draws, seed)
            rates = (
                contributions(runs, simulator.rates_are_drawn) if conditional else runs.cost_rates
            )
            return np.asarray(rates.reshape(replications, draws).mean(axis=1))

        return objective

    def search(
        self,
        optimizer: str | Factory,
        budget: int,
        seed: int,
        progress: Progress = silent,
        start: Iterable[Batch] = (),
    ) -> Result:
        objective, space = self.objective(), self.family.space
        try:
            return minimize(
                objective,
                space,
                optimizer,
                budget,
                seed=seed,
                fresh_replications=0,
                progress=progress,
                start=start,
            )
        except OptimizationError as error:
            # Bad input shows at the first point, when there is no history to keep.
            if isinstance(error.__cause__, InputError) and not error.batches:
                raise error.__cause__ from None
            raise


def best_point(
    system: System,
    family: PolicyFamily,
    budget: int,
    seed: int,
    progress: Progress = silent,
    **settings: Any,
) -> Floats:
    """The best that searches of the family's regimes find, with this budget each."""
    pieces = regimes(family, system)
    points = [
        BlackBox(system, piece, **settings)
        .search(DEFAULT_OPTIMIZER, budget, seed, part(progress, index, len(pieces)))
        .point
        for index, piece in enumerate(pieces)
    ]
    if len(points) == 1:
        return points[0]
    objective = BlackBox(system, family, **settings).objective()
    return min(
        points, key=lambda point: np.mean(np.array(objective(point, max(20, budget // 10), seed)))
    )


def optimize(
    system: SystemLike,
    family: str | PolicyFamily = "threshold",
    *,
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    budget: int = PAPER_BUDGET,
    imbalance: str = "max-gap",
    estimator: str = "conditional",
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    start: Iterable[Batch] = (),
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Tuning:
    """Find the cheapest policy of a family by simulation.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        family: "threshold", "slot-aware", "filtered", "system-replacement", "component-
            replacement", "opportunistic", "renewing", "idling", or a `PolicyFamily`.
        optimizer: a name, `module:Class`, or a class. `functools.partial` changes its settings.
        budget: the most replications that the search may use.
        imbalance: φ, for the threshold family.
        estimator: "conditional" is the default of `evaluate`. "paper" counts failures over a fixed
            horizon, which is far noisier, and blind to those that are rare.
        horizon: H, the steps in a replication: 1,000, or more if components are long-lived.
        rate_draws: B, the draws of hidden rates in a replication.
        belief: draw hidden rates from this, in place of the system's prior.
        start: earlier observations of this family on this system, which count toward the budget.
            After Ctrl-C, they are the `batches` of the `KeyboardInterrupt`.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> tuning = de.optimize("tire", budget=1_030, seed=0)
        >>> round(tuning.evaluation.cost, 2)
        1.19
    """
    system, seed = load_system(system), resolve_seed(seed)
    family = load_family(family, system, imbalance)
    box = BlackBox(system, family, horizon, rate_draws, belief, threads, estimator)
    search = box.search(optimizer, budget, seed, progress, start)
    policy = family.policy_at(search.point)
    # The search draws from generators spawned from the seed, never from the seed's own.
    with interrupts_keep(lambda: [step.batch for step in search.history]):
        fresh = evaluate(system, policy, belief=belief, seed=seed, threads=threads)
    return Tuning(policy, family.parameters_at(search.point), fresh, search, estimator)
