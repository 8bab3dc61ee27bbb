"""When a run ends, and how it uses its noise. Both drivers keep to this.

With common random numbers, run r has the same stream under every policy, and each cycle starts
on a fresh block of it. The c-th cycle then meets the same noise under two policies even though
their earlier cycles differed in length, which is what keeps their costs correlated.
"""

import math
from typing import NamedTuple

from degrade_env.model.dynamics import NOTHING, REPLACE
from degrade_env.model.system import System
from degrade_env.support.compiling import stage

_BLOCK_VALUES = 512
_MAX_BLOCK_VALUES = 2**14
# A run gives up on its last cycle after this many times the longest that one should last.
_PATIENCE = 50
# Parts that are renewed singly have forgotten that they started together after this many lives.
_WARM_UP_LIVES = 100


class Schedule(NamedTuple):
    """A run lasts `horizon` steps and then, up to `last_step`, until its cycle ends.

    The first `warm_up` steps are not counted. Noise comes in blocks of `block_steps`, and a new
    cycle takes a new block if `skip_from` steps of the last are used.
    """

    horizon: int
    last_step: int
    block_steps: int
    skip_from: int
    warm_up: int = 0


def make_schedule(system: System, horizon: int, whole_cycles: bool, common: bool) -> Schedule:
    # Whatever the policy, a cycle is over by the time that the mean wear reaches D.
    wander = math.sqrt(max(0.0, system.step_covariance.mean())) / float(system.drift.mean())
    last_step = horizon
    if whole_cycles:
        last_step += math.ceil(_PATIENCE * min(1 + system.life + wander**2, 1e6))
    if not common:
        block = max(1, _BLOCK_VALUES // system.size)
        return Schedule(horizon, last_step, block, skip_from=block + 1)
    long_cycle = math.ceil(system.life + 3 * wander * math.sqrt(system.life)) + 1
    block = min(long_cycle, max(1, _MAX_BLOCK_VALUES // system.size))
    # Very short cycles share a block, or they would throw nearly all of each one away.
    return Schedule(horizon, last_step, block, skip_from=block // 8)


def without_cycles(schedule: Schedule, system: System) -> Schedule:
    """With no renewal to end on, a warm-up takes away the bias of starting from new."""
    warm_up = math.ceil(_WARM_UP_LIVES * system.life) * (schedule.last_step > schedule.horizon)
    steps = schedule.horizon + warm_up
    return schedule._replace(horizon=steps, last_step=steps, warm_up=warm_up)


@stage
def next_move(
    schedule: Schedule, steps: int, failed: bool, action: int, cursor: int
) -> tuple[bool, int, int]:
    """Whether the run is over, the action that counts, and the row of its block to use next."""
    if steps == 0 and schedule.last_step > schedule.horizon:
        # Whole cycles pay for the decision at their end, so not for this one too.
        action = NOTHING
    if failed or action == REPLACE:
        if steps >= schedule.horizon:
            return True, action, cursor
        if cursor >= schedule.skip_from:
            cursor = schedule.block_steps
    return False, action, cursor
