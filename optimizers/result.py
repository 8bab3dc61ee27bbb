"""The result of a search, and the history of its iterations.

A search looks for the point, a vector of parameters, at which a noisy objective has its least mean.
One replication is one observation of the objective at one point. A `Batch` has `points` as
[point, parameter], their `values` as [point, replication], and the `means` of those by point.
"""

from dataclasses import dataclass

import numpy as np

from optimizers.protocol import Batch, Floats


@dataclass(frozen=True, eq=False)
class Iteration:
    """One request's observations, and where the search stood after them.

    `replications` counts all that were spent so far, this batch's included. `recommendation` is the
    optimizer's best point then, and is NaN until the objective has worked at some point. A point at
    which it failed has NaN for its values. `common_random_numbers` says whether the request asked
    that its points share their noise.
    """

    batch: Batch
    replications: int
    recommendation: Floats
    common_random_numbers: bool = False


@dataclass(frozen=True, eq=False)
class Result:
    """A finished search.

    `minimize` runs a search, and then observes its recommendation afresh if it is asked to.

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
