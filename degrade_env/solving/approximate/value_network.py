"""A small neural network for the value of the post-decision state, evaluated in compiled code.

That state is the wear y after an action, and the inputs are its features (`features.py`). The first
output is the *continuation value* H(y): the cost of the rest of the cycle after the coming
interval, less the long-run cost of as many steps, and relative to replacing at the interval's end.
The others are slopes b_k(y), one for each term φ_k(ε) in `noise_terms.py`. The noise ε is the
slots' increments less their drifts, and the terms are linear or quadratic in it. The sum

    M(y, ε) = Σ b_k(y) φ_k(ε)

estimates what the noise adds to the cost to come. The terms have the mean 0, so M has the mean 0
too, whatever the weights. It is the *martingale penalty* of a step: a control variate in training,
and the penalty of the lower bound (Brown, Smith and Sun, 2010).

`fitted_values.py` trains the weights, and saved policies depend on every constant here. A `Setting`
holds the system's numbers, and `Singles` are arrays of 32-bit floats.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.solving.approximate.features import (
    MOST_BINS,
    UNIT,
    Singles,
    feature_count,
    fill_inputs,
)
from degrade_env.solving.approximate.noise_terms import fill_noise_terms, noise_term_count
from degrade_env.solving.approximate.setting import Setting
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper

# The units in each hidden layer. By judgement: more can fit more closely, and are slower.
_WIDTH = 64
# A layer takes this many inputs in a pass, which keeps its sums in registers. `_apply_weights` is
# written out for this number, so each layer's inputs must be a multiple of it.
_INPUTS_A_PASS = 4
# The activation is (x + √(x² + this)) / 2: smooth like softplus, and far quicker.
RAMP_SMOOTHING = 0.5
# The positions of the outputs.
_CONTINUATION_VALUE = 0
_FIRST_SLOPE = 1


class Network(NamedTuple):
    """The weights of two hidden layers and an output layer, and what scales the outputs.

    Attributes:
        first, second, last: each has a row for each of its inputs, and then one of biases. The
            last layer sees the second's outputs and then the network's own inputs.
        bins: how many bins of slots the inputs describe. Each slot has its own, but in a large
            system slots of like speed share one.
        sees_rates: whether the drifts are among the inputs, as they are with hidden rates.
        rate: not a rate of wear, but the long-run cost of a step over the slots' mean drift. Unlike
            the cost of a step, it changes little with the rates of wear.
    """

    first: Singles
    second: Singles
    last: Singles
    bins: int
    sees_rates: bool
    rate: float

    @property
    def layers(self) -> tuple[Singles, Singles, Singles]:
        return self.first, self.second, self.last


class NetworkWorkspace(NamedTuple):
    """The arrays in which one thread evaluates a network.

    Attributes:
        first_outputs: those of the first layer.
        last_inputs: the second layer's outputs, and then the network's inputs.
        outputs: H and then the slopes, before `_as_cost` scales them.
        noise_terms: the φ_k of the last increments.
        closeness: by slot, from 0 to 1, how soon the wear that was last evaluated will near D. The
            noise terms weight the slots by it.
        risk_scratch: room for each slot's margin and chance of failing. Callers use it to price
            the coming interval's risk, which comes from the law of wear and not from the network.
    """

    first_outputs: Singles
    last_inputs: Singles
    outputs: Singles
    noise_terms: Singles
    closeness: Floats
    risk_scratch: Floats


def blank_network(system: System, rate: float) -> Network:
    """A network whose weights are all 0."""
    bins = min(system.size, MOST_BINS)
    sees_rates = system.rate_uncertainty is not None
    # Inputs that are always 0 fill up the last pass.
    inputs = _INPUTS_A_PASS * math.ceil(feature_count(bins, sees_rates) / _INPUTS_A_PASS)
    outputs = _FIRST_SLOPE + noise_term_count(bins)
    return Network(
        first=np.zeros((inputs + 1, _WIDTH), np.float32),
        second=np.zeros((_WIDTH + 1, _WIDTH), np.float32),
        last=np.zeros((_WIDTH + inputs + 1, outputs), np.float32),
        bins=bins,
        sees_rates=sees_rates,
        rate=rate,
    )


def make_workspace(network: Network, size: int) -> NetworkWorkspace:
    return NetworkWorkspace(
        first_outputs=np.zeros(network.first.shape[1], np.float32),
        last_inputs=np.zeros(len(network.last) - 1, np.float32),
        outputs=np.zeros(network.last.shape[1], np.float32),
        noise_terms=np.zeros(noise_term_count(network.bins), np.float32),
        closeness=np.zeros(size),
        risk_scratch=np.zeros((2, size)),
    )


@compiled
def continuation_value(
    network: Network,
    setting: Setting,
    wear: Floats,
    reallocated: Floats,
    workspace: NetworkWorkspace,
) -> float:
    """H(wear). `reallocated` is the same wear as a reallocation would leave it.

    Some inputs are made from `reallocated`, to show the network what a reallocation has to offer.
    """
    width = len(workspace.first_outputs)
    second_outputs = workspace.last_inputs[:width]
    inputs = workspace.last_inputs[width:]
    closeness = workspace.closeness
    fill_inputs(setting, network.bins, network.sees_rates, wear, reallocated, closeness, inputs)
    _apply_weights(network.first, inputs, workspace.first_outputs)
    _activate(workspace.first_outputs)
    _apply_weights(network.second, workspace.first_outputs, second_outputs)
    _activate(second_outputs)
    _apply_weights(network.last, workspace.last_inputs, workspace.outputs)
    # Replacing at the next inspection has the value 0 and is always possible, so H is at most 0.
    output = min(0.0, float(workspace.outputs[_CONTINUATION_VALUE]))
    return _as_cost(network, setting, output)


@compiled
def martingale_penalty(
    network: Network, setting: Setting, increments: Floats, workspace: NetworkWorkspace
) -> float:
    """M for these increments, at the wear of the workspace's last `continuation_value`."""
    terms = workspace.noise_terms
    fill_noise_terms(setting, network.bins, increments, workspace.closeness, terms)
    total = 0.0
    for term in range(len(terms)):
        total += workspace.outputs[_FIRST_SLOPE + term] * terms[term]
    return _as_cost(network, setting, total)


@helper
def _as_cost(network: Network, setting: Setting, output: float) -> float:
    """An output as a cost. An output of 1 is the long-run cost of the wear `UNIT` × D.

    `UNIT` is a fixed fraction that brings the network's numbers to the order of 1.
    """
    return output * network.rate * setting.failure_level * UNIT


@helper
def _apply_weights(weights: Singles, inputs: Singles, outputs: Singles) -> None:
    """Fill `outputs` with the biases plus `inputs` times the weights."""
    biases = weights[len(inputs)]
    for unit in range(len(outputs)):
        outputs[unit] = biases[unit]
    for row in range(0, len(inputs), _INPUTS_A_PASS):
        x0 = inputs[row]
        x1 = inputs[row + 1]
        x2 = inputs[row + 2]
        x3 = inputs[row + 3]
        w0 = weights[row]
        w1 = weights[row + 1]
        w2 = weights[row + 2]
        w3 = weights[row + 3]
        for unit in range(len(outputs)):
            outputs[unit] += (x0 * w0[unit] + x1 * w1[unit]) + (x2 * w2[unit] + x3 * w3[unit])


@helper
def _activate(sums: Singles) -> None:
    for unit in range(len(sums)):
        x = sums[unit]
        sums[unit] = np.float32(0.5) * (x + np.sqrt(x * x + np.float32(RAMP_SMOOTHING)))
