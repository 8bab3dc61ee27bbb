"""Holding any optimizer's answer against the best of the observations that it started from."""

import numpy as np

from optimizers.protocol import Batch, Floats, Optimizer, Request, SettingError, pooled
from optimizers.race import winner
from optimizers.registry import Factory
from optimizers.space import Space

# The race's share of the new replications, and the fewest for each point that show their noise.
_RACE_SHARE = 0.02
_FEWEST_REPLICATIONS = 4
# It is not held if it would take more than this share.
_LARGEST_SHARE = 0.2


class StartCheck:
    """The optimizer gets all but the end of the budget, in which its answer races the start.

    Args:
        optimizer: the one that searches.
        earlier: the replications that it will be told before it is first asked.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        optimizer: Factory,
        earlier: int,
    ) -> None:
        new = budget - earlier
        self._reserve = max(2 * _FEWEST_REPLICATIONS, int(_RACE_SHARE * new))
        if self._reserve > _LARGEST_SHARE * new:
            self._reserve = 0
        self._left = budget - self._reserve
        try:
            self._inner: Optimizer = optimizer(space, self._left, rng)
        except SettingError:
            # Its first design needs the whole budget, and the race will cut that short.
            self._inner = optimizer(space, budget, rng)
        self._start: list[Batch] = []
        self._has_asked = False
        self._is_racing = False
        self._winner: Floats | None = None

    def ask(self) -> Request | None:
        self._has_asked = True
        if self._is_racing:
            return None
        request = self._inner.ask() if self._left > 0 else None
        if isinstance(request, Request):
            request = request.within(self._left)
        if request is not None or not (self._start and self._reserve):
            return request
        self._is_racing = True
        return self._race()

    def tell(self, batch: Batch) -> None:
        if self._is_racing:
            self._winner = batch.points[winner(batch.values)]
            return
        if not self._has_asked:
            self._start.append(Batch(batch.points.copy(), batch.values.copy()))
        self._left -= batch.values.size
        self._inner.tell(batch)

    def recommend(self) -> Floats:
        return self._inner.recommend() if self._winner is None else self._winner

    def _race(self) -> Request | None:
        """Against the best point of the start that is not the answer itself."""
        answer = self._inner.recommend()
        points, means, _ = pooled(self._start)
        differs = (points != answer).any(axis=1)
        if not differs.any():
            return None
        rival = points[differs][means[differs].argmin()]
        # What the optimizer left of a last request is of use here, but not all if it stopped early.
        spare = min(self._left, 2 * self._reserve)
        return Request(np.array([answer, rival]), (self._reserve + spare) // 2, True)
