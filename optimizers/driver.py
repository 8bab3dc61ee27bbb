"""The one loop that runs any optimizer on any objective, within a budget."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from optimizers.protocol import (
    Batch,
    Floats,
    OptimizationError,
    Optimizer,
    Request,
    SettingError,
    whole,
)
from optimizers.registry import Factory, load_optimizer
from optimizers.space import Space

# objective(point, replications, seed) gives one value for each replication. The seed decides
# all of its randomness, so one seed at two points means common random numbers.
Objective = Callable[[Floats, int, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class Iteration:
    """One request's observations, the replications spent so far, and the best guess then."""

    batch: Batch
    replications: int
    recommendation: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """A finished search.

    Attributes:
        point: the optimizer's recommendation.
        value: its mean over fresh replications, which the optimizer never saw, and `stderr`
            that mean's standard error. Both are NaN if none were asked for.
        best_observed: the lowest mean that the search saw. It flatters: it is partly luck.
        replications: those that the search spent.
    """

    point: Floats
    value: float
    stderr: float
    best_observed: float
    replications: int
    history: tuple[Iteration, ...]
    optimizer_seconds: float
    objective_seconds: float

    @property
    def points(self) -> Floats:
        """Every observed point, in order."""
        return np.vstack([iteration.batch.points for iteration in self.history])

    @property
    def means(self) -> Floats:
        """The observed mean at each of `points`."""
        return np.concatenate([iteration.batch.means for iteration in self.history])


def minimize(
    objective: Objective,
    space: Space,
    optimizer: str | Factory,
    budget: int,
    *,
    seed: int | None = None,
    fresh_replications: int = 100,
    progress: Callable[[float, float], None] | None = None,
) -> Result:
    """Search `space` for the lowest mean of `objective`, in at most `budget` replications.

    With one seed, the i-th observation of every optimizer gets the same seed, and every
    optimizer gets the same generator. Those with the same design thus start from the same data.
    """
    budget = whole("budget", budget)
    if whole("fresh_replications", fresh_replications, minimum=0) == 1:
        raise SettingError("fresh_replications must be 0, or at least 2 for a standard error")
    if seed is not None:
        seed = whole("seed", seed, minimum=0, maximum=2**128)
    search_rng, noise_rng, fresh_rng = np.random.default_rng(seed).spawn(3)
    factory = load_optimizer(optimizer)
    observer = _Observer(objective)
    started = time.perf_counter()
    search = factory(space, budget, search_rng)
    history = []
    try:
        for iteration in _iterate(search, space, budget, observer, noise_rng):
            history.append(iteration)
            if progress:
                progress(iteration.replications, budget)
    except OptimizationError:
        raise
    except Exception as error:
        raise observer.failure(f"the optimizer failed: {_describe(error)}") from error
    if not history:
        raise SettingError(f"the optimizer observed nothing within a budget of {budget}")
    seconds, objective_seconds = time.perf_counter() - started, observer.seconds

    point, value, stderr = history[-1].recommendation, np.nan, np.nan
    if fresh_replications:
        values = observer.observe(Request(point[None], fresh_replications), fresh_rng).values
        value, stderr = values.mean(), values.std(ddof=1) / np.sqrt(fresh_replications)
    return Result(
        point=point,
        value=float(value),
        stderr=float(stderr),
        best_observed=float(min(iteration.batch.means.min() for iteration in history)),
        replications=history[-1].replications,
        history=tuple(history),
        optimizer_seconds=seconds - objective_seconds,
        objective_seconds=objective_seconds,
    )


class _Observer:
    """Calls the objective, and keeps what it answered in case something fails later."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._batches: list[Batch] = []
        self.seconds = 0.0

    def observe(self, request: Request, rng: np.random.Generator) -> Batch:
        seeds = rng.integers(2**63, size=len(request.points)).tolist()
        values = np.empty((len(request.points), request.replications))
        started = time.perf_counter()
        for row, point in enumerate(request.points):
            seed = seeds[0 if request.common_random_numbers else row]
            try:
                values[row] = self._values_at(point, request.replications, seed)
            except Exception as error:
                if row:
                    self._batches.append(Batch(request.points[:row], values[:row]))
                message = f"the objective failed at {point.tolist()}: {_describe(error)}"
                raise self.failure(message) from error
        self.seconds += time.perf_counter() - started
        self._batches.append(Batch(request.points, values))
        return self._batches[-1]

    def failure(self, message: str) -> OptimizationError:
        return OptimizationError(message, tuple(self._batches))

    def _values_at(self, point: Floats, replications: int, seed: int) -> Floats:
        values = np.atleast_1d(np.asarray(self._objective(point.copy(), replications, seed), float))
        if values.shape != (replications,):
            raise ValueError(f"it gave shape {values.shape} for {replications} replications")
        if not np.isfinite(values).all():
            raise ValueError(f"it gave {values[~np.isfinite(values)][0]}")
        return values


def _iterate(
    search: Optimizer, space: Space, budget: int, observer: _Observer, rng: np.random.Generator
) -> Iterator[Iteration]:
    spent = 0
    while spent < budget and (request := search.ask()) is not None:
        if not isinstance(request, Request):
            raise TypeError(f"ask() must return a Request or None, not {type(request).__name__}")
        replications = whole("a request's replications", request.replications)
        points = _feasible(space, request.points, "ask()")[: (budget - spent) // replications]
        if len(points) == 0:
            return
        batch = observer.observe(Request(points, replications, request.common_random_numbers), rng)
        spent += batch.values.size
        search.tell(Batch(batch.points.copy(), batch.values.copy()))
        yield Iteration(batch, spent, _feasible(space, [search.recommend()], "recommend()")[0])


def _feasible(space: Space, given: ArrayLike, source: str) -> Floats:
    points = np.array(given, np.float64)
    if points.ndim != 2 or points.shape[1] != space.dimension or len(points) == 0:
        raise ValueError(f"{source} must give points of {space.dimension} numbers each")
    if not (inside := space.contains(points)).all():
        raise ValueError(f"{source} gave {points[~inside][0].tolist()}, outside the space")
    return points.clip(space.lower, space.upper)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
