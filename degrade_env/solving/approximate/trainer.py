"""Fitting a value network by least squares with Adam, for both approximate solvers.

A network has two hidden layers. Each layer is a matrix with a row for each input and then one of
biases, and the last sees the network's own inputs too.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

# The rows in one of Adam's steps. By judgement: more give a steadier gradient, and take longer.
_BATCH_SIZE = 512


class Trainer:
    """An optimizer that changes a network's float32 `layers` in place.

    Args:
        activation: that of the hidden layers, as a function of a tensor.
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
        learning_rate: float,
        rng: np.random.Generator,
    ) -> None:
        """Fit the sum of each row's outputs times its `multipliers` to the row's target.

        The multipliers are known numbers, by row and output. With a single output they are all 1.
        """
        self._optimizer.param_groups[0]["lr"] = learning_rate
        tensors = [torch.from_numpy(array).float() for array in (inputs, multipliers, targets)]
        batches = torch.from_numpy(rng.integers(len(targets), size=(self._updates, _BATCH_SIZE)))
        with _one_thread(), torch.enable_grad():
            for rows in batches:
                self._update(*(tensor.index_select(0, rows) for tensor in tensors))

    def _update(
        self, inputs: torch.Tensor, multipliers: torch.Tensor, targets: torch.Tensor
    ) -> None:
        fitted = (self._outputs(inputs) * multipliers).sum(dim=1)
        loss: Any = torch.nn.functional.mse_loss(fitted, targets)
        self._optimizer.zero_grad()
        loss.backward()
        self._optimizer.step()

    def _outputs(self, inputs: torch.Tensor) -> torch.Tensor:
        *hidden_layers, last_layer = self._layers
        signals = inputs
        for layer in hidden_layers:
            signals = self._activation(_apply_layer(layer, signals))
        return _apply_layer(last_layer, torch.cat([signals, inputs], dim=1))


def _apply_layer(layer: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
    biases = layer[-1]
    weights = layer[:-1]
    return torch.addmm(biases, inputs, weights)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep torch to one thread. Small batches gain nothing from more, and a seed then repeats."""
    usual = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(usual)
