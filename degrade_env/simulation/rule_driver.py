"""The first driver: a compiled rule, to the end of each run."""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.noise import draw_normals
from degrade_env.model.system import System
from degrade_env.policies.frames import BROKEN, FRAME_SIZE, Facts, Program, decide, fill_frame
from degrade_env.simulation.plant import Plant, State, lane_of, make_state, padded
from degrade_env.simulation.schedule import Schedule, next_move
from degrade_env.simulation.step import observe, start, step
from degrade_env.simulation.tally import count_action, tally_size
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.compiling import compiled

_NO_LIMITS = -math.inf, math.inf, math.inf


class Workspace(NamedTuple):
    """The arrays that one thread works in, since compiled code allocates nothing."""

    state: State
    normals: Floats
    tally: Floats
    seen: Floats
    scratch: Floats
    memory: Floats
    frame: Integers


def make_workspace(system: System, plant: Plant, program: Program, block_steps: int) -> Workspace:
    size = system.size
    return Workspace(
        make_state(system, plant, 1),
        padded(block_steps, plant.draws),
        padded(tally_size(system)),
        padded(size if program.wear_only or plant.learner is None else 3 * size),
        padded(size),
        padded(program.memory * size),
        padded(FRAME_SIZE, kind=np.int64),
    )


@compiled
def run_rule(
    rng: np.random.Generator,
    program: Program,
    facts: Facts,
    plant: Plant,
    schedule: Schedule,
    work: Workspace,
    cancelled: Flags,
    totals: Floats,
) -> bool:
    """Fill each row of `totals` with a run's tally. False means that the rule gave no action,
    for what `work` now holds."""
    state, normals, tally, seen, scratch, memory, frame = work
    lane, cursor = lane_of(state, 0), len(normals)
    fill_frame(frame, program, facts, seen, lane.order, lane.expected, scratch, memory)
    for run in range(len(totals)):
        start(rng, plant, lane)
        memory[:] = 0.0
        failed = False
        for steps in range(schedule.last_step):
            if steps == schedule.warm_up:
                tally[:] = 0.0
            observe(plant, lane, steps, _NO_LIMITS, seen)
            action = decide(program, frame)
            if action == BROKEN:
                # The rule may have changed what it was shown.
                observe(plant, lane, steps, _NO_LIMITS, seen)
                return False
            over, action, cursor = next_move(schedule, steps, failed, action, cursor)
            if over:
                count_action(tally, action)
                break
            if cursor == len(normals):
                if cancelled[0]:
                    return True
                draw_normals(rng, normals)
                cursor = 0
            failed = step(plant, lane, action, normals[cursor], steps + 1, tally)
            cursor += 1
        for entry in range(len(tally)):
            totals[run, entry] = tally[entry]
    return True
