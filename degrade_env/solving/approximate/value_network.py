"""A small network for the value of the wear after an action, played in compiled code.

Its first output is H(y), the relative cost of the rest of the cycle after the coming interval. The
others are slopes: how that cost moves with each of a few summaries of the interval's noise. The
summaries have the mean 0, so slopes × summaries has the mean 0 too, whatever the weights. It is
the *martingale penalty* of a step: a control variate in training, and the penalty of the bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from degrade_env.model.system import System
from degrade_env.solving.approximate.setting import Setting, mean_drift
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper

Singles = NDArray[np.float32]

# The units in each hidden layer. Saved policies depend on every constant here.
_WIDTH = 64
# Beyond this many slots, neighbours in speed share an input.
_MOST_BINS = 24
# A slot is due when its wear is this many standard deviations of a step short of D.
_DUE_MARGIN = 2.0
# Inputs about the whole system: four on when a slot is due, before and after reallocating; the
# mean wear; and the pace of wear.
_OVERALL = 10
# Inputs, summaries and outputs are scaled so that this share of D is about 1.
UNIT = 0.25
# A layer takes this many inputs in a pass, which keeps its sums in registers.
_STRIDE = 4
# The activation is (x + √(x² + this)) / 2: smooth like softplus, and far quicker.
BEND = 0.5


class Network(NamedTuple):
    """Three layers, each with a row for each input and then one of biases.

    The last layer sees the second's outputs and then the network's own inputs. `rate` is the
    long-run cost for each unit of mean wear, which holds for other rates nearly as well.
    """

    first: Singles
    second: Singles
    last: Singles
    bins: int
    sees_rates: bool
    rate: float


class Activity(NamedTuple):
    """The arrays that one thread works in. `signals` is the second layer's, then the inputs."""

    hidden: Singles
    signals: Singles
    outputs: Singles
    summaries: Singles
    closeness: Floats
    scratch: Floats


def blank_network(system: System, rate: float) -> Network:
    bins = min(system.size, _MOST_BINS)
    sees_rates = system.rate_uncertainty is not None
    inputs = _STRIDE * math.ceil((_OVERALL + bins * (5 if sees_rates else 3)) / _STRIDE)
    shapes = (inputs + 1, _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + inputs + 1, 1 + 2 * bins + 2)
    first, second, last = (np.zeros(shape, np.float32) for shape in shapes)
    return Network(first, second, last, bins, sees_rates, rate)


def make_activity(network: Network, size: int) -> Activity:
    rows, outputs = network.last.shape
    lengths = len(network.second) - 1, rows - 1, outputs, outputs - 1
    hidden, signals, answers, summaries = (np.zeros(length, np.float32) for length in lengths)
    return Activity(hidden, signals, answers, summaries, np.zeros(size), np.zeros((2, size)))


@compiled
def look_ahead(
    network: Network, setting: Setting, wear: Floats, moved: Floats, activity: Activity
) -> float:
    """H(wear), given also the wear as a reallocation would leave it."""
    width = len(activity.hidden)
    inputs = activity.signals[width:]
    _describe(network, setting, wear, moved, activity.closeness, inputs)
    _layer(network.first, inputs, activity.hidden, True)
    _layer(network.second, activity.hidden, activity.signals[:width], True)
    _layer(network.last, activity.signals, activity.outputs, False)
    # Replacing at the next inspection has the value 0, and is always open.
    return min(0.0, float(activity.outputs[0])) * network.rate * setting.level * UNIT


@compiled
def penalty(network: Network, setting: Setting, gained: Floats, activity: Activity) -> float:
    """What these increments add to the cost to come, from the wear of the last `look_ahead`."""
    summaries = activity.summaries
    bins = network.bins
    size = len(gained)
    summaries[:] = 0.0
    pace = mean_drift(setting)
    broad = 1e-300
    sharp = 1e-300
    by_broad = by_sharp = 0.0
    for rank in range(size):
        slot = setting.order[rank]
        place = rank * bins // size
        noise = gained[slot] - setting.drift[slot]
        spread = setting.spread[slot]
        summaries[place] += noise / (setting.level * UNIT)
        if spread > 0:
            summaries[bins + place] += (noise**2 / spread - spread) / (4 * setting.level * UNIT)
        delay = noise * pace / (setting.drift[slot] + 0.1 * pace) / (setting.level * UNIT)
        weight = activity.closeness[slot] ** 4
        broad = broad + weight
        by_broad = by_broad + weight * delay
        sharp = sharp + weight**4
        by_sharp = by_sharp + weight**4 * delay
    summaries[2 * bins] = by_broad / broad
    summaries[2 * bins + 1] = by_sharp / sharp
    total = 0.0
    for index in range(len(summaries)):
        total += activity.outputs[1 + index] * summaries[index]
    return total * network.rate * setting.level * UNIT


@helper
def _describe(
    network: Network,
    setting: Setting,
    wear: Floats,
    moved: Floats,
    closeness: Floats,
    inputs: Singles,
) -> None:
    inputs[:] = 0.0
    bins = network.bins
    size = len(wear)
    pace = mean_drift(setting)
    # The second pass leaves `closeness` as it is for `wear`.
    for which in range(2):
        _when_due(setting, wear if which else moved, pace, closeness, inputs[4 * which :])
    share = bins / size
    for rank in range(size):
        slot = setting.order[rank]
        place = _OVERALL + rank * bins // size
        centred = (wear[slot] / setting.level - 0.5) / UNIT
        inputs[_OVERALL - 2] += centred / size
        inputs[place] += share * centred
        inputs[place + bins] += share * (moved[slot] / setting.level - 0.5) / UNIT
        inputs[place + 2 * bins] += share * closeness[slot] / UNIT
        if network.sees_rates:
            inputs[place + 3 * bins] += share * (setting.drift[slot] / pace - 1)
            inputs[place + 4 * bins] += share * setting.spread[slot] / (pace + setting.spread[slot])
    inputs[_OVERALL - 1] = math.log(pace * setting.life / setting.level)


@helper
def _when_due(
    setting: Setting, wear: Floats, pace: float, closeness: Floats, inputs: Singles
) -> None:
    """How soon the first slot is due if nothing is done: exactly, and blurred over the slots."""
    life = setting.level / pace
    most = 0.0
    broad = 0.0
    sharp = 0.0
    for slot in range(len(wear)):
        room = setting.level - wear[slot] - _DUE_MARGIN * setting.spread[slot]
        steps = min(max(room / (setting.drift[slot] + 1e-9 * pace), -1.0), 3 * life)
        closeness[slot] = 1 / (2 + steps)
        weight = closeness[slot] ** 4
        most = max(most, closeness[slot])
        broad = broad + weight
        sharp = sharp + weight**4
    inputs[0] = most / UNIT
    inputs[1] = 1 / most / (life + 2) / UNIT - 1
    inputs[2] = 1 / math.sqrt(math.sqrt(broad)) / (life + 2) / UNIT - 1
    inputs[3] = 1 / math.sqrt(math.sqrt(math.sqrt(math.sqrt(sharp)))) / (life + 2) / UNIT - 1


@helper
def _layer(weights: Singles, inputs: Singles, outputs: Singles, bends: bool) -> None:
    for unit in range(len(outputs)):
        outputs[unit] = weights[len(inputs), unit]
    for row in range(0, len(inputs), _STRIDE):
        a = inputs[row]
        b = inputs[row + 1]
        c = inputs[row + 2]
        d = inputs[row + 3]
        wa = weights[row]
        wb = weights[row + 1]
        wc = weights[row + 2]
        wd = weights[row + 3]
        for unit in range(len(outputs)):
            outputs[unit] += (a * wa[unit] + b * wb[unit]) + (c * wc[unit] + d * wd[unit])
    if bends:
        for unit in range(len(outputs)):
            x = outputs[unit]
            outputs[unit] = np.float32(0.5) * (x + np.sqrt(x * x + np.float32(BEND)))
