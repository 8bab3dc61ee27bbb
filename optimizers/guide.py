"""An optimizer as a search sees it: checked, in the user's coordinates, and spared failures."""

import numpy as np
from numpy.typing import ArrayLike

from optimizers.protocol import Batch, Floats, Request, pooled, whole
from optimizers.registry import Factory
from optimizers.repeats import Repeats
from optimizers.space import Space
from optimizers.view import View

# A failed point is told as worse than the worst by this share of the range. More would make a
# cliff that bends a fitted surface everywhere.
_PENALTY = 0.1
# The largest floats, a common way to say "never", would overflow when squared.
_LARGEST = 1e150


class Guide:
    def __init__(
        self, space: Space, factory: Factory, budget: int, rng: np.random.Generator
    ) -> None:
        self._view = View(space)
        self._dimension = space.dimension
        self._rng = rng
        self._optimizer = factory(self._view.space, budget, rng)
        # Both are in the optimizer's coordinates.
        self._seen: list[Batch] = []
        self._untold: list[Batch] = []
        self._any_failed = False
        self._repeats = Repeats()
        # As the optimizer counts. What is answered from memory is spent too, or it might never end.
        self._left = budget

    def ask(self) -> Request | None:
        """The next request that needs observing, cut to the budget."""
        while (asked := self._next_request()) is not None:
            if (request := self._repeats.removed_from(asked)) is not None:
                return request
            self.tell(np.empty((0, asked.replications)))
        return None

    def tell(self, values: Floats) -> None:
        """The values at the points of the last request, with NaN in the rows that failed."""
        values = self._repeats.restored_to(values.clip(-_LARGEST, _LARGEST))
        self._left -= values.size
        self._seen.append(Batch(self._asked[: len(values)], values))
        self._untold = self._untold or self._seen[-1:]
        self._pass_on()

    def recall(self, batch: Batch) -> None:
        """Observations that were not asked for."""
        values = batch.values.clip(-_LARGEST, _LARGEST)
        self._left -= values.size
        self._seen.append(Batch(self._view.inward(batch.points), values))
        self._untold.append(self._seen[-1])
        self._pass_on()

    def recommend(self) -> Floats:
        """The optimizer's guess, unless the nearest observation failed. NaN if all have."""
        if self._untold:
            return np.full(self._dimension, np.nan)
        guess = self._feasible([self._optimizer.recommend()], "recommend()")
        if self._any_failed:
            points, means, _ = pooled(self._seen)
            offsets = self._view.space.to_unit(points) - self._view.space.to_unit(guess)
            if np.isnan(means[np.linalg.norm(offsets, axis=1).argmin()]):
                guess = points[[np.nanargmin(means)]]
        return np.asarray(self._view.outward(guess)[0])

    def _next_request(self) -> Request | None:
        if self._left <= 0:
            return None
        if self._untold:
            # All has failed so far. One point that works is needed, to know what "worse" is.
            anywhere = self._view.space.sample(1, self._rng)
            request: Request | None = Request(anywhere, self._untold[0].values.shape[1])
        else:
            request = self._optimizer.ask()
        if request is None:
            return None
        if not isinstance(request, Request):
            raise TypeError(f"ask() must return a Request or None, not {type(request).__name__}")
        replications = whole("a request's replications", request.replications)
        self._asked = self._feasible(request.points, "ask()")
        stream = None if request.stream is None else whole("a request's stream", request.stream, 0)
        shared = request.common_random_numbers or stream is not None
        checked = Request(self._view.outward(self._asked), replications, shared, stream=stream)
        return checked.within(self._left)

    def _pass_on(self) -> None:
        stand_in = np.nan
        if any(np.isnan(batch.values).any() for batch in self._untold):
            self._any_failed, means = True, pooled(self._seen)[1]
            if np.isnan(means).all():
                return
            worst = np.nanmax(means)
            stand_in = worst + _PENALTY * (worst - np.nanmin(means) or abs(worst) or 1.0)
        untold = self._untold
        self._untold = []
        for batch in untold:
            values = np.where(np.isnan(batch.values), stand_in, batch.values)
            self._optimizer.tell(Batch(batch.points.copy(), values))

    def _feasible(self, given: ArrayLike, source: str) -> Floats:
        space = self._view.space
        points = np.array(given, np.float64)
        if points.ndim != 2 or points.shape[1] != space.dimension or len(points) == 0:
            raise ValueError(f"{source} must give points of {space.dimension} numbers each")
        if not (inside := space.contains(points)).all():
            raise ValueError(f"{source} gave {points[~inside][0].tolist()}, outside the space")
        return points.clip(space.lower, space.upper)
