"""Common random numbers for an optimizer that does not ask for them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from optimizers.protocol import Batch, Floats, Optimizer, Request
from optimizers.space import Space

# What follows an optimizer's name to give it them.
SHARING = "+crn"


class Sharing:
    """Every point meets the same noise, so the search minimises one sample average.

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
        self._stream = None if getattr(self._inner, "compares_within_requests", False) else 0

    def ask(self) -> Request | None:
        request = self._inner.ask()
        if (
            not isinstance(request, Request)
            or request.common_random_numbers
            or request.stream is not None
        ):
            return request
        return dataclasses.replace(request, common_random_numbers=True, stream=self._stream)

    def tell(self, batch: Batch) -> None:
        self._inner.tell(batch)

    def recommend(self) -> Floats:
        return self._inner.recommend()
