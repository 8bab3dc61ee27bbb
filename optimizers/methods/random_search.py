"""Random search: the floor that any optimizer should clear."""

import numpy as np

from optimizers.protocol import Batch, Floats, Request, require_budget, whole_number_setting
from optimizers.space import Space


class RandomSearch:
    """Observe uniform feasible points, and recommend the one that looked best.

    Args:
        space: where to search.
        budget: the most replications that it may use.
        rng: the source of all its randomness.
        batch_size: the points in a request.
        replications: for each point.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        batch_size: int = 10,
        replications: int = 10,
    ) -> None:
        self._space = space
        self._rng = rng
        self._batch_size = whole_number_setting("batch_size", batch_size)
        self._replications = whole_number_setting("replications", replications)
        require_budget(budget, 1, replications)
        self._lowest = np.inf

    def ask(self) -> Request:
        return Request(self._space.sample(self._batch_size, self._rng), self._replications)

    def tell(self, batch: Batch) -> None:
        if batch.means.min() < self._lowest:
            self._lowest = batch.means.min()
            self._best = batch.points[batch.means.argmin()]

    def recommend(self) -> Floats:
        return np.asarray(self._best)
