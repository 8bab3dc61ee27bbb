"""Cycles played by a value network, as targets for its next fit.

A step's target for H is the value of the best action at the next inspection, plus a share λ of
what the network then got wrong about the step after, and so on: Watkins's Q(λ). Each of those
errors has its step's penalty taken out, which leaves little noise.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.wear.increments import LawTable
from degrade_env.solving.approximate.greedy import cheapest, value_of
from degrade_env.solving.approximate.one_copy import OneCopy, make_one_copy, wear_and_inspect
from degrade_env.solving.approximate.paths import Paths
from degrade_env.solving.approximate.setting import Setting, mean_drift, reallocated
from degrade_env.solving.approximate.value_network import (
    UNIT,
    Activity,
    Network,
    Singles,
    make_activity,
    penalty,
)
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper

# A target looks about this share of a life ahead, and no fewer steps than the least.
_LOOK_AHEAD = 0.25
_LEAST_LOOK_AHEAD = 3.0
# A policy must be shown what it thinks is bad. So every other cycle explores: it misjudges a
# reallocation by about this share of the cycle's cost, and orders about this many at random.
_VALUE_NOISE = 0.05
_EXPLORATION = 0.7
# The columns of a cycle's trail.
_BEST, _EXPECTED, _FOLLOWS = range(3)


class Experience(NamedTuple):
    """A row for each step; and the cost and the mean wear of the cycles that did not explore."""

    inputs: Singles
    summaries: Singles
    targets: Singles
    totals: Floats


def play(
    paths: Paths, network: Network, draws: Floats, cycles: int, rng: np.random.Generator
) -> Experience:
    setting = paths.setting(rng)
    gained = paths.increments(rng, setting, cycles)
    _, steps, size = gained.shape
    explores = (np.arange(cycles) + rng.integers(2)) % 2 == 1
    biases = explores * rng.normal(0, _VALUE_NOISE * network.rate * setting.level, cycles)
    random_moves = explores[:, None] & (rng.random((cycles, steps)) < _EXPLORATION / setting.life)
    widths = len(network.first) - 1, network.last.shape[1] - 1
    inputs, summaries = (np.empty((cycles * steps, width), np.float32) for width in widths)
    record = Experience(inputs, summaries, np.empty(cycles * steps, np.float32), np.zeros(2))
    activities = make_activity(network, size), make_activity(network, size)
    work = make_one_copy(paths.system), activities, np.empty((2, size)), np.empty((steps, 3))
    rows = _play(network, setting, paths.table, draws, gained, biases, random_moves, *work, record)
    return Experience(inputs[:rows], summaries[:rows], record.targets[:rows], record.totals)


@compiled
def _play(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    gained: Floats,
    biases: Floats,
    random_moves: Floats,
    one: OneCopy,
    activities: tuple[Activity, Activity],
    starts: Floats,
    trail: Floats,
    record: Experience,
) -> int:
    """`starts` and `activities` are by action: as the wear is, and as reallocated."""
    pace = mean_drift(setting)
    row = 0
    for cycle in range(len(gained)):
        starts[:] = 0.0
        steps = 0
        cost = setting.replacement
        failed = False
        while steps < len(trail) and not failed:
            waiting = moving = risk_waiting = risk_moving = np.inf
            for option in range(1 + reallocated(setting, starts[NOTHING], starts[REALLOCATE])):
                moving, risk_moving = value_of(
                    network, setting, table, draws, activities[option], starts[option], starts[1]
                )
                if option == NOTHING:
                    waiting = moving
                    risk_waiting = risk_moving
                    moving = np.inf
            best, value = cheapest(setting, waiting, moving)
            bias = max(biases[cycle], -setting.reallocation)
            action = cheapest(setting, waiting, moving + bias)[0]
            if random_moves[cycle, steps] and action == NOTHING and moving < np.inf:
                action = REALLOCATE
            if steps == 0:
                action = NOTHING
            else:
                trail[steps - 1, _BEST] = value
                trail[steps - 1, _FOLLOWS] = action == best
            if action == REPLACE:
                break
            value, risk = (moving, risk_moving) if action else (waiting, risk_waiting)
            charged = penalty(network, setting, gained[cycle, steps], activities[action])
            cost += action * setting.reallocation + risk - charged
            ahead = value - risk + network.rate * pace
            trail[steps, _BEST] = 0.0
            trail[steps, _FOLLOWS] = 0.0
            trail[steps, _EXPECTED] = ahead + charged
            _note(activities[action], record, row + steps)
            failed = wear_and_inspect(one, starts[action], gained[cycle, steps], starts[NOTHING])
            steps += 1
        _look_back(network, setting, trail[:steps], record.targets[row:])
        row += steps
        if biases[cycle] == 0:
            record.totals[0] += cost
            record.totals[1] += steps * pace
    return row


@helper
def _note(activity: Activity, record: Experience, row: int) -> None:
    for index in range(record.inputs.shape[1]):
        record.inputs[row, index] = activity.signals[len(activity.hidden) + index]
    for index in range(record.summaries.shape[1]):
        record.summaries[row, index] = activity.summaries[index]


@helper
def _look_back(network: Network, setting: Setting, trail: Floats, targets: Singles) -> None:
    share = 1 - 1 / max(_LEAST_LOOK_AHEAD, _LOOK_AHEAD * setting.life)
    error = 0.0
    for step in range(len(trail) - 1, -1, -1):
        target = trail[step, _BEST] + share * trail[step, _FOLLOWS] * error
        targets[step] = target / (network.rate * setting.level * UNIT)
        error = target - trail[step, _EXPECTED]
