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

# A full block; and the runs from which one is full enough as it is.
_COPIES = 256
_ENOUGH_RUNS = 64
# A lane is at least this long, in steps and in lives, so that its last cycle adds little.
_SHORTEST = 1_000
_FEWEST_LIVES = 50
_FEWEST_LANES = 4


def play_in_lanes(system: System, schedule: Schedule, count: int, play: Play) -> Floats | None:
    """The runs' tallies; or None if they are not few and long, or if a cycle never ended."""
    shortest = max(_SHORTEST, math.ceil(_FEWEST_LIVES * system.life))
    lanes = min(_COPIES // count, schedule.horizon // shortest)
    if count >= _ENOUGH_RUNS or lanes < _FEWEST_LANES:
        return None
    of_lane = make_schedule(system, math.ceil(schedule.horizon / lanes), True, False)
    tallies = play(of_lane, range(count * lanes)).reshape(count, lanes, -1)
    if tallies[..., CUT_OFF].any():
        return None
    if schedule.last_step > schedule.horizon:
        return np.asarray(tallies.sum(axis=1)[None])

    # The run stops dead at its horizon, so the lane in which that falls is played again, up to it.
    totals = np.zeros((count, tallies.shape[-1]))
    for run, own in enumerate(tallies):
        last = int(np.searchsorted(own[:, STEPS].cumsum(), schedule.horizon))
        totals[run] = own[:last].sum(axis=0)
        left = schedule.horizon - int(totals[run, STEPS])
        number = run * lanes + last
        totals[run] += play(Schedule(left, left, of_lane.stride), range(number, number + 1))[0, 0]
    return totals[None]
