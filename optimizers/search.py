"""A search that is asked and told by hand. `minimize` is a loop over one.

A search gives each request its seeds, checks the values, and keeps the history. It never stores an
optimizer's inner state. To take up earlier observations it *replays* them: a new optimizer with the
same seed makes its requests again, and is answered from the record. If it asks for other points,
another new optimizer is told all the observations at once, and carries on from them.

The search reaches its optimizer through a `Guide`, which checks its requests, cuts them to the
budget, and tells it a poor value in place of a failed point's NaN. Lower values are better.

A *stream* is a number by which requests ask to share their noise: all that name it get one seed.
"""

import contextlib
import dataclasses
import functools
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from optimizers.guide import Guide
from optimizers.protocol import (
    Batch,
    Floats,
    OptimizationError,
    Request,
    SearchWarning,
    SettingError,
    whole_number_setting,
)
from optimizers.registry import Factory, load_optimizer
from optimizers.result import Iteration, Result
from optimizers.search_file import SavedSearch
from optimizers.space import Space
from optimizers.start_check import StartCheck


class Search:
    """Ask for points, observe them anywhere, and tell the values, until `ask` gives None.

    Args:
        space: where to search.
        optimizer: a name, `module:Class`, or a class.
        budget: the most replications, those in `start` included.
        seed: with one seed and the same values, this is the search that `minimize` makes.
        start: earlier observations. If this very search made them, it goes on where it stopped. Any
            others are told to the optimizer before it is first asked, and its answer must win a
            race against the best of them. Those outside `space` are set aside with a warning, and
            do not count toward the budget.
        on_failure: "stop" refuses values that are not finite. "continue" counts their point as
            worse than any that has worked.
    """

    def __init__(
        self,
        space: Space,
        optimizer: str | Factory,
        budget: int,
        *,
        seed: int | None = None,
        start: Batch | Iterable[Batch] = (),
        on_failure: str = "stop",
    ) -> None:
        if on_failure not in ("stop", "continue"):
            raise SettingError(f"on_failure must be 'stop' or 'continue', not {on_failure!r}")
        chosen_seed = np.random.SeedSequence().entropy if seed is None else seed
        self.seed = whole_number_setting("seed", chosen_seed, minimum=0, maximum=2**128)
        self.space = space
        self.budget = whole_number_setting("budget", budget)
        self._optimizer = optimizer
        self._on_failure = on_failure
        self._seconds = 0.0
        self._start = self._within_space([start] if isinstance(start, Batch) else start)
        spent = _replications_in(self._start)
        if spent > self.budget:
            raise SettingError(
                f"the budget includes the {spent:,} replications of start; give at least that"
            )
        self._begin(self.seed)
        if not self._replay(self._start):
            self._carry_on_from(self._start)
        # What `tell` has taken since `_start`. The two together are what a saved file replays.
        self._told: list[Batch] = []
        # What `ask` has handed out, and `tell` has yet to answer.
        self.pending: Request | None = None

    @property
    def replications(self) -> int:
        """The replications spent so far."""
        return self._recorded_replications() + _replications_in(self._answered)

    @property
    def observations(self) -> tuple[Batch, ...]:
        """All that has been observed, which another search can `start` from."""
        return (*(iteration.batch for iteration in self._history), *self._answered)

    def ask(self) -> Request | None:
        """The points to observe next, with a seed for each; None once the search is over."""
        if self.pending is not None:
            raise self._error("ask() came twice; first tell() the values for `pending`")
        self.pending = self._unanswered()
        return self.pending

    def tell(self, values: ArrayLike) -> None:
        """Take a row for each point asked for, with a column for each replication."""
        if self.pending is None:
            raise self._error("tell() came with no request open; ask() first")
        count = len(self.pending.points)
        values = self._checked_values(values, count, self.pending.replications)
        if self._request is None:
            # The request came from a saved file, and this optimizer did not make it.
            batch = Batch(self.pending.points.copy(), values)
            self.pending = None
            self._carry_on_from([*self._start, batch])
        else:
            # Earlier observations may have answered the request's first points, and not these.
            batch = Batch(self._request.points[-count:], values)
            self.pending = None
            self._told.append(batch)
            self._answer(batch)

    def recommend(self) -> Floats:
        """The best guess so far."""
        if not self._history:
            raise self._error("there is nothing to recommend yet; ask() and tell() first")
        if np.isnan(self._history[-1].recommendation).any():
            raise self._error("the objective failed at every point")
        return self._history[-1].recommendation.copy()

    def result(self) -> Result:
        """The search so far. Its `value` is NaN: observe its `point` afresh for that."""
        point = self.recommend()
        history = tuple(self._history)
        lowest = np.nanmin(np.concatenate([iteration.batch.means for iteration in history]))
        return Result(
            point=point,
            value=np.nan,
            stderr=np.nan,
            best_observed=float(lowest),
            replications=history[-1].replications,
            history=history,
            optimizer_seconds=self._seconds,
            objective_seconds=0.0,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings, the observations and any open request to a JSON file."""
        saved = SavedSearch(
            space=self.space,
            optimizer=self._optimizer if isinstance(self._optimizer, str) else None,
            budget=self.budget,
            seed=self.seed,
            on_failure=self._on_failure,
            start=self._start,
            told=self._told,
            pending=self.pending,
        )
        saved.write(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], optimizer: str | Factory | None = None) -> "Search":
        """Take up a saved search. Give a class or `module:Class` anew.

        The optimizer makes its steps again. If it asks for other points than it did, it is instead
        told all the observations and carries on from them, with a `SearchWarning`.
        """
        saved = SavedSearch.read(path)
        if not optimizer:
            optimizer = saved.optimizer
        if optimizer is None:
            raise SettingError(f"{path} was saved with an optimizer's class; give it to load()")
        search = cls(
            saved.space,
            optimizer,
            saved.budget,
            seed=saved.seed,
            start=saved.start,
            on_failure=saved.on_failure,
        )
        search._told = list(saved.told)
        is_same_search = search._replay(saved.told) and search._would_ask(saved.pending)
        if not is_same_search:
            search._carry_on_from([*search._start, *saved.told])
            warnings.warn(
                f"the optimizer does not ask what it asked in {path}, as happens on another "
                f"processor or after an upgrade. It carries on from all {search.replications:,} "
                "replications and any open request, so its later points will differ",
                SearchWarning,
                stacklevel=2,
            )
        search.pending = saved.pending
        return search

    def _would_ask(self, saved: Request | None) -> bool:
        """Whether the optimizer's next request is the saved one, if one was saved."""
        if saved is None:
            return True
        request = self._unanswered()
        if request is None or request.replications != saved.replications:
            return False
        return np.array_equal(request.points, saved.points)

    def _carry_on_from(self, batches: Sequence[Batch]) -> None:
        """Tell a new optimizer these observations, which it did not ask for."""
        self._start = list(batches)
        self._told = []
        # The seed alone would draw the earlier points and noise again, so their count is mixed in.
        earlier = _replications_in(batches)
        self._begin([self.seed, earlier], earlier)
        # An optimizer may refit a model for each guess, so it is asked only after the last batch.
        # The history's earlier guesses are simply the best points observed.
        self._record_with_best_observed(batches)
        with self._optimizer_at_work():
            for batch in batches:
                self._guide.recall(batch)
            if batches:
                guess = self._guide.recommend()
                self._history[-1] = dataclasses.replace(self._history[-1], recommendation=guess)

    def _record_with_best_observed(self, batches: Sequence[Batch]) -> None:
        """Add the batches to the history, each with the best point so far as its guess."""
        lowest = np.inf
        guess = np.full(self.space.dimension, np.nan)
        for batch in batches:
            means = np.nan_to_num(batch.means, nan=np.inf, posinf=np.inf)
            if means.min() < lowest:
                lowest = means.min()
                guess = batch.points[means.argmin()]
            self._record(batch, guess)

    def _begin(self, seed: int | list[int], earlier: int = 0) -> None:
        """Start a new optimizer, which is to be told `earlier` replications before it is asked."""
        # The third generator is left for `minimize`, which observes its answer afresh with it.
        search_rng, self._noise_rng, _, streams_rng = np.random.default_rng(seed).spawn(4)
        # The entropy from which the seed of each named stream is derived.
        self._streams = int(streams_rng.integers(2**63))
        factory = load_optimizer(self._optimizer)
        if earlier:
            # This keeps some budget back, to race the answer against the best earlier point.
            factory = functools.partial(StartCheck, optimizer=factory, earlier=earlier)
        started = time.perf_counter()
        self._guide = Guide(self.space, factory, self.budget, search_rng)
        self._seconds += time.perf_counter() - started
        self._history: list[Iteration] = []
        # The optimizer's open request, and the parts of it that earlier observations answered.
        self._request: Request | None = None
        self._answered: list[Batch] = []
        self._is_over = False
        # Once the optimizer has raised, the message that every later `ask` repeats.
        self._breakdown = ""

    def _replay(self, batches: Sequence[Batch]) -> bool:
        """Answer requests from these observations, and say whether they were the ones asked.

        A batch may answer just the first points of a request. The rest then stays open.
        """
        for batch in batches:
            request = self._unanswered()
            if request is None or request.replications != batch.values.shape[1]:
                return False
            if not np.array_equal(request.points[: len(batch.points)], batch.points):
                return False
            self._answer(batch)
        return True

    def _unanswered(self) -> Request | None:
        """The rest of the optimizer's open request, or else its next one. None at the end."""
        if self._breakdown:
            raise self._error(self._breakdown)
        if self._request is None and not self._is_over:
            self._request = self._next_request()
            self._is_over = self._request is None
        request = self._request
        if request is None:
            return None
        done = sum(len(batch.points) for batch in self._answered)
        points = request.points[done:].copy()
        return dataclasses.replace(request, points=points, seeds=request.seeds[done:])

    def _next_request(self) -> Request | None:
        with self._optimizer_at_work():
            request = self._guide.ask()
        if request is None:
            return None
        # The seeds say all that the stream did, so the user need not see it.
        return dataclasses.replace(request, seeds=self._seeds_for(request), stream=None)

    def _seeds_for(self, request: Request) -> tuple[int, ...]:
        count = len(request.points)
        # A seed is drawn for every point, so that later seeds do not depend on which were shared.
        seeds = self._noise_rng.integers(2**63, size=count).tolist()
        if request.stream is not None:
            return (self._seed_of_stream(request.stream),) * count
        if request.common_random_numbers:
            return (seeds[0],) * count
        return tuple(seeds)

    def _seed_of_stream(self, stream: int) -> int:
        """A seed of 63 bits, as the others are, that is the same whenever the stream is named."""
        (bits,) = np.random.SeedSequence([self._streams, stream]).generate_state(1, np.uint64)
        return int(bits) >> 1

    def _answer(self, part: Batch) -> None:
        """Take the next rows of the open request, and tell the optimizer once it is whole."""
        assert self._request is not None
        self._answered.append(part)
        values = np.vstack([batch.values for batch in self._answered])
        if len(values) == len(self._request.points):
            with self._optimizer_at_work():
                self._guide.tell(values)
                guess = self._guide.recommend()
            whole_batch = Batch(self._request.points, values)
            self._answered = []
            self._record(whole_batch, guess, self._request.common_random_numbers)
            self._request = None

    def _record(self, batch: Batch, guess: Floats, shares_noise: bool = False) -> None:
        spent = self._recorded_replications() + batch.values.size
        self._history.append(Iteration(batch, spent, guess, shares_noise))

    def _recorded_replications(self) -> int:
        return self._history[-1].replications if self._history else 0

    @contextlib.contextmanager
    def _optimizer_at_work(self) -> Iterator[None]:
        """Time the optimizer, and turn its errors into ones that carry the observations."""
        started = time.perf_counter()
        try:
            yield
        except Exception as error:
            self._breakdown = f"the optimizer failed: {type(error).__name__}: {error}"
            raise self._error(self._breakdown) from error
        finally:
            self._seconds += time.perf_counter() - started

    def _error(self, message: str) -> OptimizationError:
        return OptimizationError(message, self.observations)

    def _within_space(self, start: Iterable[Batch]) -> list[Batch]:
        """The checked batches of `start`, without the points that lie outside the space."""
        kept = []
        outside = 0
        for batch in map(self._checked_batch, start):
            inside = self.space.contains(batch.points)
            outside += int((~inside).sum())
            if inside.any():
                kept.append(Batch(batch.points[inside], batch.values[inside]))
        if outside:
            warnings.warn(
                f"{outside:,} of the points in start lie outside the space. They are set aside, "
                "and do not count toward the budget",
                SearchWarning,
                stacklevel=3,
            )
        return kept

    def _checked_batch(self, batch: Batch) -> Batch:
        if not isinstance(batch, Batch):
            raise SettingError(f"start must hold Batch(points, values), not {type(batch).__name__}")
        points = _numbers(batch.points)
        size = self.space.dimension
        if points.ndim != 2 or points.shape[1] != size or len(points) == 0:
            raise SettingError(f"a batch in start needs one or more points of {size} numbers each")
        if not np.isfinite(points).all():
            raise SettingError("a batch in start has a point that is not finite")
        replications = max(1, _numbers(batch.values).size // len(points))
        return Batch(points, self._checked_values(batch.values, len(points), replications))

    def _checked_values(self, given: ArrayLike, count: int, replications: int) -> Floats:
        """The values as `count` rows of `replications`, with NaN in the rows that failed."""
        values = _numbers(given)
        is_one_row_or_column = count == 1 or replications == 1
        if is_one_row_or_column and values.shape == (count * replications,):
            values = values.reshape(count, replications)
        if values.shape != (count, replications):
            raise SettingError(
                f"the values have shape {values.shape}; give a row for each of the {count} "
                f"points, with a column for each of the {replications} replications"
            )
        failed = ~np.isfinite(values).all(axis=1)
        if failed.any() and self._on_failure == "stop":
            raise SettingError(
                f"row {failed.argmax()} of the values is not finite. To carry on past such "
                "points, make the search with on_failure='continue'"
            )
        values[failed] = np.nan
        return values


def _replications_in(batches: Sequence[Batch]) -> int:
    return sum(batch.values.size for batch in batches)


def _numbers(given: ArrayLike) -> Floats:
    try:
        return np.array(given, np.float64)
    except (TypeError, ValueError) as error:
        raise SettingError(f"points and values must be tables of numbers ({error})") from None
