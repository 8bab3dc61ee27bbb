"""A few long runs, each cut into lanes that are played side by side.

A block of four copies cannot use vector instructions. But under a policy without memory, cycles
are independent. So a lane plays whole cycles from new, and a run is its lanes one after another.
"""

import math
from collections.abc import Callable

import numpy as np

from degrade_env.model.system import System
from degrade_env.simulation.stages.schedule import Schedule, make_schedule
from degrade_env.simulation.tally import CUT_OFF, STEPS
from degrade_env.support.arrays import Floats

# The tallies [span, run, entry] of the runs with these numbers, under a schedule.
Play = Callable[[Schedule, range], Floats]

# These round numbers were chosen by judgement. They affect the speed, and not the expected cost.
# The copies in a full block.
_COPIES = 256
# From this many runs on, a block is full enough as it is.
_ENOUGH_RUNS = 64
# A lane is at least this long, in steps and in lives, so that its last cycle adds little.
_FEWEST_STEPS = 1_000
_FEWEST_LIVES = 50
# Fewer lanes to a run than this are not worth the cutting.
_FEWEST_LANES = 4


def play_in_lanes(system: System, schedule: Schedule, count: int, play: Play) -> Floats | None:
    """The runs' tallies; or None if they are not few and long, or if a cycle never ended.

    The tallies are [span, run, entry], with a single span that covers the whole run. The entry
    STEPS counts a lane's steps, and CUT_OFF is 1 if it gave up waiting for its last cycle to end.
    """
    shortest = max(_FEWEST_STEPS, math.ceil(_FEWEST_LIVES * system.life))
    lanes = min(_COPIES // count, schedule.horizon // shortest)
    if count >= _ENOUGH_RUNS or lanes < _FEWEST_LANES:
        return None
    lane_steps = math.ceil(schedule.horizon / lanes)
    lane_schedule = make_schedule(system, lane_steps, whole_cycles=True, common=False)
    tallies = play(lane_schedule, range(count * lanes)).reshape(count, lanes, -1)
    if tallies[..., CUT_OFF].any():
        return None
    if schedule.finishes_cycles:
        return np.asarray(tallies.sum(axis=1)[None])

    # The run stops dead at its horizon, so the lane in which that falls is played again, up to it.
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
