"""Fitting a value network by Adam, for both approximate solvers.

A network has two hidden layers. Each layer is a matrix with a row for each input and then one of
biases, and the last sees the network's own inputs too.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

_BATCH = 512


class Trainer:
    """It changes the float32 `layers` in place.

    Args:
        updates: Adam's steps in each call of `fit`.
    """

    def __init__(
        self, layers: Sequence[Any], activation: Callable[[Any], Any], updates: int
    ) -> None:
        self._layers = [torch.from_numpy(weights).requires_grad_() for weights in layers]
        self._activation = activation
        self._updates = updates
        self._optimizer = torch.optim.Adam(self._layers, fused=True)

    def fit(
        self,
        inputs: Any,
        multipliers: Any,
        targets: Any,
        step_size: float,
        rng: np.random.Generator,
    ) -> None:
        """Least squares. A row's fitted value is the sum of its outputs times its `multipliers`."""
        self._optimizer.param_groups[0]["lr"] = step_size
        columns = [torch.from_numpy(column).float() for column in (inputs, multipliers, targets)]
        with _one_thread(), torch.enable_grad():
            for rows in torch.from_numpy(rng.integers(len(targets), size=(self._updates, _BATCH))):
                batch, weights, wanted = (column.index_select(0, rows) for column in columns)
                fitted = (self._outputs(batch) * weights).sum(dim=1)
                loss: Any = torch.nn.functional.mse_loss(fitted, wanted)
                self._optimizer.zero_grad()
                loss.backward()
                self._optimizer.step()

    def _outputs(self, inputs: torch.Tensor) -> torch.Tensor:
        *hidden, last = self._layers
        signals = inputs
        for weights in hidden:
            signals = self._activation(torch.addmm(weights[-1], signals, weights[:-1]))
        return torch.addmm(last[-1], torch.cat([signals, inputs], dim=1), last[:-1])


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Batches this small gain nothing from more, and a seed then repeats on any number."""
    usual = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(usual)
