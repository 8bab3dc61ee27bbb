"""The one loop that runs any optimizer on any objective, within a budget.

A `Search` holds the optimizer. Its `ask` gives a request with a seed for each point, or None once
the search is over, and that request is `pending` until `tell` has its values. A `Batch` is some
points with their values, as [point, replication]. An `OptimizationError` carries the batches so
far, so that a search which has stopped can be taken up again.
"""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optimizers.protocol import (
    Batch,
    Floats,
    OptimizationError,
    Request,
    SettingError,
    whole_number_setting,
)
from optimizers.registry import Factory
from optimizers.result import Result as Result
from optimizers.search import Search
from optimizers.space import Space

# objective(point, replications, seed) gives one value for each replication. The seed decides
# all of its randomness, so one seed at two points means common random numbers.
Objective = Callable[[Floats, int, int], ArrayLike]


def minimize(
    objective: Objective,
    space: Space,
    optimizer: str | Factory,
    budget: int,
    *,
    seed: int | None = None,
    fresh_replications: int = 100,
    progress: Callable[[float, float], None] | None = None,
    start: Batch | Iterable[Batch] = (),
    on_failure: str = "stop",
) -> Result:
    """Search `space` for the lowest mean of `objective`, in at most `budget` replications.

    With one seed, the i-th observation of every optimizer gets the same seed, and every
    optimizer gets the same generator. Those that pick their first points alike thus start from the
    same data.

    On Ctrl-C, the `KeyboardInterrupt` has all that was observed as its `batches`.

    Args:
        objective: `objective(point, replications, seed)` returns a value for each replication.
            If it has a method `at_once(points, replications, seeds)`, that is tried first. It
            returns a row of the same values for each point, or None to be asked one at a time.
        space: where to search.
        optimizer: a name, `module:Class`, or a class.
        budget: the most replications that it may use.
        seed: the same seed gives the same result.
        fresh_replications: spent at the end, outside the budget, to value the answer.
        progress: called now and then with the work done and the whole of it.
        start: earlier observations, as for `Search`. They count toward the budget.
        on_failure: at a point where the objective raises or is not finite, "stop" raises an
            `OptimizationError`, and "continue" counts it as worse than any that has worked.

    Examples:
        >>> def bowl(point, replications, seed):
        ...     return np.random.default_rng(seed).normal((point[0] - 2) ** 2, 0.1, replications)
        >>> minimize(bowl, Space([0], [5]), "zoom", budget=500, seed=0).point.round()
        array([2.])
    """
    if whole_number_setting("fresh_replications", fresh_replications, minimum=0) == 1:
        raise SettingError("fresh_replications must be 0, or at least 2 for a standard error")
    start = [start] if isinstance(start, Batch) else list(start)
    # Making the search takes the optimizer through `start` again, which can be slow.
    with interrupts_keep(lambda: start):
        search = Search(space, optimizer, budget, seed=seed, start=start, on_failure=on_failure)
    observer = _Observer(objective, search, carry_on=on_failure == "continue")
    with interrupts_keep(observer.observations):
        while (request := search.ask()) is not None:
            search.tell(observer.observe(request))
            if progress:
                progress(search.replications, budget)
        if not search.observations:
            raise SettingError(f"the optimizer observed nothing within a budget of {budget}")
        all_failed = all(np.isnan(batch.values).all() for batch in search.observations)
        if all_failed and observer.failures:
            raise observer.failure(f"no point worked; {observer.failures[0]}")
        result = dataclasses.replace(search.result(), objective_seconds=observer.seconds)
        if fresh_replications:
            result = _with_fresh_value(result, observer, fresh_replications, search.seed)
    return dataclasses.replace(result, failures=tuple(observer.failures))


@contextlib.contextmanager
def interrupts_keep(observations: Callable[[], Iterable[Batch]]) -> Iterator[None]:
    """Give a Ctrl-C in this context the observations as `batches`, like an `OptimizationError`."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["batches"] = tuple(observations())
        interrupt.add_note(
            "This exception's `batches` hold the observations. Give them as `start`."
        )
        raise


class _Observer:
    """Calls the objective, and keeps what it answered in case it fails later."""

    def __init__(self, objective: Objective, search: Search, carry_on: bool) -> None:
        self._objective = objective
        self._search = search
        self._carry_on = carry_on
        self.failures: list[str] = []
        self.seconds = 0.0
        # The points of the latest request that have been observed so far, and the replications
        # that the search had spent before that request.
        self._latest: Batch | None = None
        self._spent_before = 0

    def observe(self, request: Request) -> Floats:
        """A row of values for each point, which is NaN if it failed and the search carries on."""
        values = np.full((len(request.points), request.replications), np.nan)
        started = time.perf_counter()
        self._latest = None
        self._spent_before = self._search.replications
        rows_at_once = self._at_once(request)
        for row, (point, seed) in enumerate(zip(request.points, request.seeds, strict=True)):
            try:
                if rows_at_once is None:
                    answer = self._objective(point.copy(), request.replications, seed)
                else:
                    answer = rows_at_once[row]
                values[row] = _checked(answer, request.replications)
            except Exception as error:
                self._note_failure(point, error)
            # The fresh replications at the end are no part of the search.
            if request is self._search.pending:
                self._latest = Batch(request.points[: row + 1], values[: row + 1])
        self.seconds += time.perf_counter() - started
        return values

    def observations(self) -> tuple[Batch, ...]:
        """The search's observations, and any that it has not been told yet."""
        # If the search has spent more since the request was made, it has been told `_latest`.
        if self._latest is None or self._search.replications > self._spent_before:
            return self._search.observations
        return (*self._search.observations, self._latest)

    def failure(self, message: str) -> OptimizationError:
        return OptimizationError(message, self.observations())

    def _note_failure(self, point: Floats, error: Exception) -> None:
        """List the failure if the search may carry on past it, and raise if not."""
        is_wrong_shape = isinstance(error, _WrongShape)
        # The message names the public base class, in place of the private one.
        cause = "ValueError" if is_wrong_shape else type(error).__name__
        message = f"the objective failed at {point.tolist()}: {cause}: {error}"
        if is_wrong_shape or not self._carry_on:
            raise self.failure(message) from error
        self.failures.append(message)

    def _at_once(self, request: Request) -> Any:
        """The rows from the objective's `at_once`, or None if it has none, declines or fails.

        Asking point by point then shows where it fails.
        """
        if not hasattr(self._objective, "at_once"):
            return None
        try:
            return self._objective.at_once(
                request.points.copy(), request.replications, request.seeds
            )
        except Exception:
            return None


def _checked(answer: ArrayLike, replications: int) -> Floats:
    values = np.atleast_1d(np.asarray(answer, float))
    if not np.isfinite(values).all():
        raise ValueError(f"it gave {values[~np.isfinite(values)][0]}")
    if values.shape != (replications,):
        raise _WrongShape(f"it gave shape {values.shape} for {replications} replications")
    return values


class _WrongShape(ValueError):
    """A fault of the objective's code, not of the point, so never one to carry on past."""


def _with_fresh_value(result: Result, observer: _Observer, replications: int, seed: int) -> Result:
    """The result with its answer's mean and standard error over new replications.

    If the objective fails at the answer and the search may carry on, the point with the lowest
    observed mean becomes the answer. If that fails too, the result keeps its value of NaN.
    """
    # Of the generators that the seed spawns, `Search` leaves the third unused for this purpose.
    _, _, fresh_rng = np.random.default_rng(seed).spawn(3)
    seeds = tuple(fresh_rng.integers(2**63, size=1).tolist())
    best_observed_point = result.points[np.nanargmin(result.means)]
    for point in (result.point, best_observed_point):
        values = observer.observe(Request(point[None], replications, seeds=seeds))
        if not np.isnan(values).any():
            value = values.mean()
            stderr = values.std(ddof=1) / np.sqrt(replications)
            return dataclasses.replace(
                result, point=point, value=float(value), stderr=float(stderr)
            )
    return result
