"""Common random numbers for an optimizer that does not ask for them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from optimizers.protocol import Batch, Floats, Optimizer, Request
from optimizers.space import Space

# The suffix of an optimizer's name that gives it common random numbers.
SHARING = "+crn"


class Sharing:
    """A wrapper under which every point meets the same noise: a sample average approximation.

    An optimizer that `compares_within_requests` alone gets fresh noise for each, which cannot be
    overfitted.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        optimizer: Callable[..., Optimizer],
    ) -> None:
        self._inner = optimizer(space, budget, rng)
        compares_within_requests = getattr(self._inner, "compares_within_requests", False)
        self._stream = None if compares_within_requests else 0

    def ask(self) -> Request | None:
        request = self._inner.ask()
        if not isinstance(request, Request):
            return request
        already_shares = request.common_random_numbers or request.stream is not None
        if already_shares:
            return request
        return dataclasses.replace(request, common_random_numbers=True, stream=self._stream)

    def tell(self, batch: Batch) -> None:
        self._inner.tell(batch)

    def recommend(self) -> Floats:
        return self._inner.recommend()
