"""Runs in lanes, for a policy written in Python. They meet the noise that a rule's runs would."""

from typing import NamedTuple

import numpy as np

from degrade_env.simulation.lanes import Lanes, Limits
from degrade_env.simulation.plant import Plant, State, lane_of
from degrade_env.simulation.schedule import Schedule, next_move
from degrade_env.simulation.step import observe, step
from degrade_env.simulation.streams import Streams
from degrade_env.simulation.tally import count_action
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.compiling import compiled, specialized

# A lane draws at least this many normals at once, since each draw is a call from Python.
_DRAWN_AHEAD = 1_024


class _Runs(NamedTuple):
    """By lane. `normals` holds whole blocks, and `cursor` is a row in the one at `block_start`."""

    normals: Floats
    block_start: Integers
    cursor: Integers
    steps: Integers
    failed: Flags
    running: Flags
    totals: Floats


def normals_ahead(schedule: Schedule, plant: Plant) -> tuple[int, int]:
    """The shape of the noise that one lane holds."""
    blocks = max(1, _DRAWN_AHEAD // (schedule.block_steps * plant.draws))
    return blocks * schedule.block_steps, plant.draws


class LaneRuns:
    """One run in each lane, whose tally goes to that row of `totals`.

    A lane whose run is over stands still, and shows its last observation.
    """

    def __init__(
        self, lanes: Lanes, schedule: Schedule, seed: int, runs: range, totals: Floats
    ) -> None:
        self.lanes, self.schedule, count = lanes, schedule, len(runs)
        self._generators = [Streams(seed).open(run) for run in runs]
        normals = np.empty((count, *normals_ahead(schedule, lanes.plant)))
        for lane, rng in enumerate(self._generators):
            lanes.reset(lane, rng)
            rng.standard_normal(out=normals[lane])
        self.failed, self.running = np.zeros(count, np.bool_), np.ones(count, np.bool_)
        block_start, cursor = np.zeros((2, count), np.int64)
        totals[:] = 0.0
        self._runs = _Runs(
            normals, block_start, cursor, lanes.steps, self.failed, self.running, totals
        )
        self._seen = lanes.observe()
        self._fixed = lanes.plant, lanes.state, lanes.limits, schedule, self._runs, self._seen
        self._advance = specialized(_advance, *self._fixed, cursor, 0)
        self.finished = False

    def observe(self) -> Observations:
        return self._seen.copy()

    def step(self, actions: Integers) -> None:
        lane, any_running = self._advance(*self._fixed, actions, 0)
        while lane < self.lanes.count:
            self._generators[lane].standard_normal(out=self._runs.normals[lane])
            self._runs.block_start[lane] = self._runs.cursor[lane] = 0
            lane, more = self._advance(*self._fixed, actions, lane)
            any_running |= more
        self.finished = not any_running


@compiled
def _advance(
    plant: Plant,
    state: State,
    limits: Limits,
    schedule: Schedule,
    runs: _Runs,
    seen: Observations,
    actions: Integers,
    first: int,
) -> tuple[int, bool]:
    """Step the lanes from `first` until one is out of noise. Return it, and whether any go on."""
    normals, block_start, cursor, steps, failed, running, totals = runs
    any_running = False
    for index in range(first, len(running)):
        if not running[index]:
            continue
        over, action, row = next_move(
            schedule, steps[index], failed[index], actions[index], cursor[index]
        )
        if over:
            count_action(totals[index], action)
            running[index] = False
            continue
        if row == schedule.block_steps:
            block_start[index], row = block_start[index] + row, 0
            if block_start[index] == normals.shape[1]:
                return index, any_running
        lane, drawn = lane_of(state, index), normals[index, block_start[index] + row]
        cursor[index], steps[index] = row + 1, steps[index] + 1
        failed[index] = step(plant, lane, action, drawn, steps[index], totals[index])
        observe(plant, lane, steps[index], limits, seen[index])
        running[index] = steps[index] < schedule.last_step
        any_running |= running[index]
    return len(running), any_running
