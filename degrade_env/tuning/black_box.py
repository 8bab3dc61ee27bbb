"""A family of policies on a system, as an objective for any optimizer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

# This import stops with a clear error if a user's own file hides the package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.evaluation.estimates import contributions, failure_contributions
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import evaluate, fixed_horizon, runs_per_replication
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent
from degrade_env.tuning.families import PolicyFamily
from optimizers.driver import Result, minimize
from optimizers.protocol import Batch, OptimizationError
from optimizers.registry import Factory

# Each estimator, with the name of the same method in `evaluate`. "conditional" charges each step
# its chance of a failure, and lets a run finish its last cycle. "paper" is that of the paper which
# the library reproduces: the cost that occurs within a fixed horizon, over its length.
ESTIMATORS = {"conditional": "simulate", "paper": "horizon"}


@dataclass(frozen=True)
class Penalty:
    """What a search adds to a cost for its rate of failures, to keep that under a cap.

        penalty(rate) = scale × log(1 + (rate / knee)²)

    The rate is in failures per unit of time, as is `knee`, and `scale` is a cost. `capping.py` sets
    the two from the cap and the cheapest policy's cost, and adjusts the penalty between searches.

    The slope is a price of a failure. Up to the knee it grows with the rate, so the search is drawn
    to one rate even where a fixed price would leap between two. Past the knee the penalty grows
    slowly, so that risky policies, with rates millions of times too high, do not swamp a surrogate.
    """

    knee: float
    scale: float

    def at(self, rate: float) -> float:
        return self.scale * math.log1p((rate / self.knee) ** 2)

    def slope(self, rate: float) -> float:
        """The derivative by the rate, which is what one more failure costs."""
        return self.scale * 2 * rate / (self.knee**2 + rate**2)


@dataclass(frozen=True, eq=False)
class BlackBox:
    """The simulated cost of a family's members, which is all that an optimizer sees of a system.

    Attributes:
        horizon: the steps in a run. The default suits the system's life.
        rate_draws: with hidden rates, the runs in one replication.
        belief: the distribution of hidden rates, in place of the system's prior.
        threads: for the simulation. None means every core.
        estimator: one of `ESTIMATORS`.
        penalty: added to each cost, under a cap on the rate of failures.
    """

    system: System
    family: PolicyFamily
    horizon: int | None = None
    rate_draws: int | None = None
    belief: Belief | None = None
    threads: int | None = None
    estimator: str = "conditional"
    penalty: Penalty | None = None

    def __post_init__(self) -> None:
        checks.one_of("estimator", self.estimator, ESTIMATORS)

    def warm_up(self) -> None:
        """Compile the simulation now, so that a timed search does not."""
        any_point = self.family.space.sample(1, np.random.default_rng(0))[0]
        evaluate(
            self.system,
            self.family.policy_at(any_point),
            method=ESTIMATORS[self.estimator],
            replications=2,
            horizon=1,
            belief=self.belief,
            seed=0,
        )

    def evaluation_at(self, point: Floats, seed: int, common: bool = False) -> Evaluation:
        """The policy at a point, evaluated with the defaults of `evaluate` and with no penalty.

        The box's `horizon` is used only if it exceeds the system's default, `fixed_horizon`.
        `common` asks for common random numbers, so that points with one seed can be compared.
        """
        is_longer = self.horizon is not None and self.horizon > fixed_horizon(self.system)
        return evaluate(
            self.system,
            self.family.policy_at(point),
            horizon=self.horizon if is_longer else None,
            belief=self.belief,
            seed=seed,
            common_random_numbers=common,
            threads=self.threads,
        )

    def objective(self) -> "Estimator":
        simulator = Simulator(
            self.system,
            fixed_horizon(self.system) if self.horizon is None else self.horizon,
            whole_cycles=self.estimator == "conditional",
            common=True,
            belief=self.belief,
            threads=self.threads,
        )
        return Estimator(self, simulator)

    def search(
        self,
        optimizer: str | Factory,
        budget: int,
        seed: int,
        progress: Progress = silent,
        start: Iterable[Batch] = (),
    ) -> Result:
        """One optimizer's search of the whole family, after any observations in `start`."""
        objective = self.objective()
        space = self.family.space
        try:
            return minimize(
                objective,
                space,
                optimizer,
                budget,
                seed=seed,
                # Callers value the answer themselves, so `minimize` need not simulate it again.
                fresh_replications=0,
                progress=progress,
                start=start,
            )
        except OptimizationError as error:
            # The wrapping error keeps the observations so far. Bad input shows at the first point,
            # when there are none, so the user gets the plain error.
            if isinstance(error.__cause__, InputError) and not error.batches:
                raise error.__cause__ from None
            raise


@dataclass(frozen=True, eq=False)
class Estimator:
    """An objective for `minimize`: a cost for each replication of the policy at a point.

    With hidden rates, a replication is the mean of several runs, each with its own draw of them.
    """

    box: BlackBox
    simulator: Simulator

    def __call__(self, point: Floats, replications: int, seed: int) -> Floats:
        policy = self.box.family.policy_at(point)
        draws = runs_per_replication(self.simulator, policy, self.box.rate_draws)
        return self._costs(self.simulator.run(policy, replications * draws, seed), draws)

    def at_once(self, points: Floats, replications: int, seeds: Sequence[int]) -> Floats | None:
        """A row of costs for each point from one simulation, or None if they cannot share one."""
        policies = [self.box.family.policy_at(point) for point in points]
        draws = runs_per_replication(self.simulator, policies[0], self.box.rate_draws)
        runs_by_policy = self.simulator.run_together(policies, replications * draws, seeds)
        if runs_by_policy is None:
            return None
        return np.array([self._costs(runs, draws) for runs in runs_by_policy])

    def race(self, points: Floats, replications: int, seed: int) -> Floats:
        """A row of costs for each point, all on the same random numbers."""
        costs = self.at_once(points, replications, [seed] * len(points))
        if costs is None:
            costs = np.array([self(point, replications, seed) for point in points])
        return costs

    def _costs(self, runs: Runs, draws: int) -> Floats:
        """Each replication's cost per unit of time: the mean of `draws` consecutive runs."""
        # The paper's estimator is each run's cost over its time.
        costs = runs.cost_rates
        if self.box.estimator == "conditional":
            # The contributions are a value for each run, whose mean is the estimate. With hidden
            # rates (`rates_are_drawn`), each is the run's own ratio of cost to time. Otherwise it
            # is the run's term in the linearised ratio of the totals, with control variates.
            costs = contributions(runs, self.simulator.rates_are_drawn)
        penalty = self.box.penalty
        if penalty is not None:
            # The delta method: the penalty is made linear about the mean rate of failures. The mean
            # over the runs is then the penalty at that rate, and their scatter shows its error.
            failure_rates = failure_contributions(runs, self.simulator.rates_are_drawn)
            mean_rate = float(failure_rates.mean())
            departures = failure_rates - mean_rate
            costs = costs + penalty.at(mean_rate) + penalty.slope(mean_rate) * departures
        return np.asarray(costs.reshape(-1, draws).mean(axis=1))
