"""The layer between a `Search` and its optimizer, which spares every optimizer the same chores.

A `Search` hands out points to observe, takes their values, and seeks the lowest. The guide checks
the optimizer's requests, translates them to the user's coordinates (`view.py`), cuts them to the
budget, and takes out points that would be simulated twice on the same noise (`repeats.py`). The
optimizer's own coordinates are all continuous, though the user's may be whole numbers.

A point *fails* if any of its values is not finite. In place of those the optimizer is told a
value that is a little worse than any point's mean so far. Until some point works there is no such
value, so the guide holds the batches back and tries random points of its own.
"""

import numpy as np
from numpy.typing import ArrayLike

from optimizers.protocol import Batch, Floats, Request, pooled, whole_number_setting
from optimizers.registry import Factory
from optimizers.repeats import Repeats
from optimizers.space import Space
from optimizers.view import View

# A failed point is told as worse than the worst mean by this share of the means' range. It is a
# round number by judgement: more would make a cliff that bends a fitted surface everywhere.
_FAILURE_PENALTY = 0.1
# An objective may return the largest float to rule a point out. That would overflow when squared,
# so values are clipped to this size.
_LARGEST_VALUE = 1e150


class Guide:
    """An optimizer, asked and told in the user's coordinates, with NaN for a point that failed."""

    def __init__(
        self, space: Space, factory: Factory, budget: int, rng: np.random.Generator
    ) -> None:
        self._view = View(space)
        self._dimension = space.dimension
        self._rng = rng
        self._optimizer = factory(self._view.space, budget, rng)
        # `_seen` is every batch, and `_untold` those that the optimizer has yet to be told, since
        # all has failed so far. Both are in the optimizer's coordinates.
        self._seen: list[Batch] = []
        self._untold: list[Batch] = []
        self._any_failed = False
        self._repeats = Repeats()
        # The replications that are left, as the optimizer counts them. Values that `_repeats` has
        # remembered are charged too, or an optimizer that repeats itself might never stop.
        self._left = budget

    def ask(self) -> Request | None:
        """The next request that needs observing, cut to the budget."""
        while (asked := self._next_request()) is not None:
            request = self._repeats.removed_from(asked)
            if request is not None:
                return request
            # `_repeats` remembers all its values, and fills them in when it is told no rows.
            self.tell(np.empty((0, asked.replications)))
        return None

    def tell(self, values: Floats) -> None:
        """Take the last request's values as [point, replication], with NaN in rows that failed."""
        values = self._repeats.restored_to(values.clip(-_LARGEST_VALUE, _LARGEST_VALUE))
        self._left -= values.size
        # `_asked` has the points as the optimizer gave them, before the cut to the budget.
        batch = Batch(self._asked[: len(values)], values)
        self._seen.append(batch)
        # While batches are held back, the requests are the guide's own, and no answer to them is
        # due to the optimizer.
        if not self._untold:
            self._untold = [batch]
        self._tell_optimizer()

    def recall(self, batch: Batch) -> None:
        """Take earlier observations for the search to start from. They use up budget too."""
        values = batch.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        self._left -= values.size
        translated = Batch(self._view.from_user(batch.points), values)
        self._seen.append(translated)
        self._untold.append(translated)
        self._tell_optimizer()

    def recommend(self) -> Floats:
        """The optimizer's guess, or the best observed point if the one nearest that guess failed.

        It is NaN if every point has failed.
        """
        if self._untold:
            return np.full(self._dimension, np.nan)
        guess = self._checked_points([self._optimizer.recommend()], "recommend()")
        if self._any_failed:
            # `pooled` stacks all the batches. Distances are taken in the box scaled to a unit cube.
            points, means, _ = pooled(self._seen)
            offsets = self._view.space.to_unit(points) - self._view.space.to_unit(guess)
            nearest = np.linalg.norm(offsets, axis=1).argmin()
            if np.isnan(means[nearest]):
                guess = points[[np.nanargmin(means)]]
        return np.asarray(self._view.to_user(guess)[0])

    def _next_request(self) -> Request | None:
        if self._left <= 0:
            return None
        request = self._random_request() if self._untold else self._optimizer.ask()
        if request is None:
            return None
        if not isinstance(request, Request):
            raise TypeError(f"ask() must return a Request or None, not {type(request).__name__}")
        replications = whole_number_setting("a request's replications", request.replications)
        self._asked = self._checked_points(request.points, "ask()")
        # A stream is a number that names random numbers, so that several requests can share them.
        stream = request.stream
        if stream is not None:
            stream = whole_number_setting("a request's stream", stream, minimum=0)
        shares_noise = request.common_random_numbers or stream is not None
        points = self._view.to_user(self._asked)
        return Request(points, replications, shares_noise, stream=stream).within(self._left)

    def _random_request(self) -> Request:
        """A uniform point, while all has failed. Only one that works shows what "worse" is."""
        replications = self._untold[0].values.shape[1]
        return Request(self._view.space.sample(1, self._rng), replications)

    def _tell_optimizer(self) -> None:
        """Pass on the untold batches with a value for each failure, unless no point has worked."""
        failure_value = np.nan
        if any(np.isnan(batch.values).any() for batch in self._untold):
            self._any_failed = True
            means = pooled(self._seen).means
            if np.isnan(means).all():
                return
            failure_value = _worse_than(means)
        untold = self._untold
        self._untold = []
        for batch in untold:
            values = np.where(np.isnan(batch.values), failure_value, batch.values)
            self._optimizer.tell(Batch(batch.points.copy(), values))

    def _checked_points(self, given: ArrayLike, source: str) -> Floats:
        """The points that the optimizer's method `source` gave, if they are feasible."""
        space = self._view.space
        points = np.array(given, np.float64)
        if points.ndim != 2 or points.shape[1] != space.dimension or len(points) == 0:
            raise ValueError(f"{source} must give points of {space.dimension} numbers each")
        outside = points[~space.contains(points)]
        if len(outside):
            raise ValueError(f"{source} gave {outside[0].tolist()}, outside the space")
        # `contains` allows for a little rounding beyond the bounds.
        return points.clip(space.lower, space.upper)


def _worse_than(means: Floats) -> float:
    """A value a little above all the means that are not NaN."""
    worst = float(np.nanmax(means))
    best = float(np.nanmin(means))
    if worst > best:
        scale = worst - best
    elif worst != 0:
        scale = abs(worst)
    else:
        scale = 1.0
    return worst + _FAILURE_PENALTY * scale
