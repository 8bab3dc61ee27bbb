"""The result of a search, and the history of its iterations."""

from dataclasses import dataclass

import numpy as np

from optimizers.protocol import Batch, Floats


@dataclass(frozen=True, eq=False)
class Iteration:
    """One request's observations, the replications spent so far, and the best guess then.

    A point at which the objective failed has NaN for its values, and until one has worked so has
    the guess.
    """

    batch: Batch
    replications: int
    recommendation: Floats
    common_random_numbers: bool = False


@dataclass(frozen=True, eq=False)
class Result:
    """A finished search.

    Attributes:
        point: the optimizer's recommendation.
        value: its mean over fresh replications, which the optimizer never saw. It is NaN if none
            were asked for.
        stderr: the standard error of `value`.
        best_observed: the lowest mean that the search saw. Being the least of many, it is biased
            low.
        replications: those that the search spent.
        history: each iteration's batch and recommendation.
        optimizer_seconds: the optimizer's own time.
        objective_seconds: the time spent observing.
        failures: what went wrong at each point that `minimize` carried on past.
    """

    point: Floats
    value: float
    stderr: float
    best_observed: float
    replications: int
    history: tuple[Iteration, ...]
    optimizer_seconds: float
    objective_seconds: float
    failures: tuple[str, ...] = ()

    @property
    def points(self) -> Floats:
        """Every observed point, in order."""
        return np.vstack([iteration.batch.points for iteration in self.history])

    @property
    def means(self) -> Floats:
        """The observed mean at each of `points`; NaN where the objective failed."""
        return np.concatenate([iteration.batch.means for iteration in self.history])
