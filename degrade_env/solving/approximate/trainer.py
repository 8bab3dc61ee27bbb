"""Fitting a value network by least squares, with Adam on random minibatches.

It serves the solver for parts that are renewed together (`fitted_values.py`), and the one for parts
that are renewed singly (`by_part/`). A row of their data is a simulated state: its features are the
`inputs`, and an estimate of the cost still to come is the target. The loss is the mean over rows of

    (Σⱼ outputⱼ(inputs) × multiplierⱼ − target)².

A network has two hidden layers and a linear last one. Each layer is a matrix with a row for each of
its inputs, and then a row of biases. The last layer's inputs are the second hidden layer's outputs,
followed by the network's own inputs.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

# The rows in a minibatch. By judgement: more give a steadier gradient, and take longer.
_BATCH_SIZE = 512


class Trainer:
    """An optimizer that changes a network's `layers`, which are float32 NumPy arrays, in place.

    The caller's arrays thus hold each fit's result. Adam's moments carry over from fit to fit.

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

        The multipliers are known numbers, as [row, output]. The first output is the continuation
        value, and its multiplier is 1. Any others are multiplied by noise terms with the mean 0,
        and those products add up to the martingale penalty.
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
    """Keep torch to one thread. Small batches gain nothing from more, and results then repeat."""
    usual = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(usual)
