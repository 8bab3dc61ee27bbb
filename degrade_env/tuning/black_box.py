"""A family of policies on a system, as an objective for any optimizer."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.evaluation.estimates import contributions
from degrade_env.evaluation.simulated import (
    evaluate,
    fixed_horizon,
    runs_per_replication,
)
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent
from degrade_env.tuning.families import PolicyFamily
from optimizers.driver import Objective, Result, minimize
from optimizers.protocol import Batch, OptimizationError
from optimizers.registry import Factory

# Each estimator, with the method of `evaluate` that it is.
ESTIMATORS = {"conditional": "simulate", "paper": "horizon"}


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
