"""Holding any optimizer's answer against the best of the observations that it started from.

A search may be given earlier observations, its *start*, before it asks for any. The optimizer's
answer could still be worse than the best of those. So a little of the budget is reserved for a race
between the two points. The answer stands unless its rival is cheaper by over one standard error.
"""

import numpy as np

from optimizers.protocol import Batch, Floats, Optimizer, Request, SettingError, pooled
from optimizers.race import winner
from optimizers.registry import Factory
from optimizers.space import Space

# The constants below are round numbers, chosen by judgement. A longer race is surer, and leaves
# less for the search.

# The race's share of the new replications, which are the budget less those of the start.
_RACE_SHARE = 0.02
# The fewest replications for each of its two points, to show their noise.
_FEWEST_REPLICATIONS = 4
# There is no race if it would take more than this share.
_LARGEST_RACE_SHARE = 0.2


class StartCheck:
    """An optimizer that wraps another, and races that one's answer at the end of the budget.

    It is asked for points to observe, until it gives None, and is told their values.

    Args:
        optimizer: makes the one that searches, from the space, a budget and a generator.
        earlier: the replications of the start. They count in the `budget`, and are told before
            the first `ask`.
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
        self._reserve = _race_budget(budget - earlier)
        # The replications that the inner optimizer may still be told.
        self._left = budget - self._reserve
        try:
            self._inner: Optimizer = optimizer(space, self._left, rng)
        except SettingError:
            # The smaller budget may be too little for its opening set of points. It then plans for
            # the whole budget, and `ask` still stops it where the reserve begins.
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
            # This keeps the first points that can be paid for, and is None if there are none.
            request = request.within(self._left)
        if request is not None:
            return request
        if not self._start or self._reserve == 0:
            return None
        self._is_racing = True
        return self._race()

    def tell(self, batch: Batch) -> None:
        if self._is_racing:
            # `values` is [point, replication], and `winner` favours row 0, which is the answer.
            self._winner = batch.points[winner(batch.values)]
            return
        if not self._has_asked:
            self._start.append(Batch(batch.points.copy(), batch.values.copy()))
        self._left -= batch.values.size
        self._inner.tell(batch)

    def recommend(self) -> Floats:
        return self._inner.recommend() if self._winner is None else self._winner

    def _race(self) -> Request | None:
        """The answer against the best other point of the start, or None if there is no other."""
        answer = self._inner.recommend()
        points, means, _ = pooled(self._start)
        differs = (points != answer).any(axis=1)
        if not differs.any():
            return None
        rival = points[differs][means[differs].argmin()]
        # The race also gets what the optimizer left unspent. That is limited, since one that
        # stopped early may have left most of the budget.
        spare = min(self._left, 2 * self._reserve)
        replications = (self._reserve + spare) // 2
        return Request(np.array([answer, rival]), replications, common_random_numbers=True)


def _race_budget(new_replications: int) -> int:
    budget = max(2 * _FEWEST_REPLICATIONS, int(_RACE_SHARE * new_replications))
    return budget if budget <= _LARGEST_RACE_SHARE * new_replications else 0
