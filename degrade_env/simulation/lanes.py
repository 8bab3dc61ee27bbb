"""A few long runs, each cut into lanes that are played side by side.

A block with only a few copies gains little from the processor's vector instructions. But under a
policy without memory, cycles are independent. So a lane is a copy that plays whole cycles from new,
and a run is its lanes one after another. The caller checks that the cycles are independent.

Under a `Schedule`, a run lasts `horizon` steps, and may then go on up to `last_step` to finish its
cycle. Its `stride` places each cycle's start in the run's random numbers.
"""

import math
from collections.abc import Callable

import numpy as np

from degrade_env.model.system import System
from degrade_env.simulation.stages.schedule import Schedule, make_schedule
from degrade_env.simulation.tally import CUT_OFF, STEPS
from degrade_env.support.arrays import Floats

# Plays the runs with these numbers under a schedule, and gives their tallies [span, run, entry].
# A span is a stretch of steps that is tallied apart. Here there is just one, the whole run.
Play = Callable[[Schedule, range], Floats]

# These round numbers were chosen by judgement. They affect the speed, and not the expected cost.
# The copies in a full block.
_FULL_BLOCK = 256
# From this many runs on, a block is full enough as it is.
_ENOUGH_RUNS = 64
# A lane is at least this long, in steps and in the system's lives, so that finishing its last cycle
# adds little work.
_FEWEST_STEPS = 1_000
_FEWEST_LIVES = 50
# Fewer lanes to a run than this are not worth the cutting.
_FEWEST_LANES = 4


def play_in_lanes(system: System, schedule: Schedule, count: int, play: Play) -> Floats | None:
    """The tallies of `count` runs; or None if they are not few and long, or a cycle never ended.

    After None, the caller plays the runs uncut. A tally's entry STEPS counts its steps, and CUT_OFF
    is 1 if it gave up waiting for its last cycle to end.
    """
    shortest = max(_FEWEST_STEPS, math.ceil(_FEWEST_LIVES * system.life))
    lanes = min(_FULL_BLOCK // count, schedule.horizon // shortest)
    if count >= _ENOUGH_RUNS or lanes < _FEWEST_LANES:
        return None
    lane_steps = math.ceil(schedule.horizon / lanes)
    # Lanes are never used with common random numbers, which tie each cycle to its place in a run.
    lane_schedule = make_schedule(system, lane_steps, whole_cycles=True, common=False)
    tallies = play(lane_schedule, range(count * lanes)).reshape(count, lanes, -1)
    if tallies[..., CUT_OFF].any():
        return None
    if schedule.finishes_cycles:
        return np.asarray(tallies.sum(axis=1)[None])

    # The run stops dead at its horizon, but the lanes overshoot it. So the lane in which the
    # horizon falls is played again, up to that step, and any later lanes are dropped.
    totals = np.zeros((count, tallies.shape[-1]))
    for run, by_lane in enumerate(tallies):
        last_lane = int(np.searchsorted(by_lane[:, STEPS].cumsum(), schedule.horizon))
        totals[run] = by_lane[:last_lane].sum(axis=0)
        steps_left = schedule.horizon - int(totals[run, STEPS])
        up_to_horizon = Schedule(steps_left, last_step=steps_left, stride=lane_schedule.stride)
        # A lane's number fixes its noise, so the second play repeats the first.
        number = run * lanes + last_lane
        totals[run] += play(up_to_horizon, range(number, number + 1))[0, 0]
    return totals[None]
