"""When a run ends, and which noise it meets.

With common random numbers, each cycle starts at its own place in the run's noise. The c-th cycle
then meets the same noise under two policies even though their earlier cycles differed in length,
which is what keeps their costs correlated.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from degrade_env.model.ageing import factor_at
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import MAX_LIFE, System
from degrade_env.simulation.stages.normals import CYCLE_STRIDE, Noise
from degrade_env.simulation.tally import REALLOCATIONS, REPLACEMENTS
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import IntVector, Matrix, Struct

# A run gives up on its last cycle after this many times the longest that one should last.
_PATIENCE = 50
# That is the life of a part whose factor is this many standard deviations low.
_SLOW_PART = 3.0
# With redundancy it waits at least this many times as long as the slowest slots could carry on.
_STANDBY_PATIENCE = 3


class Schedule(NamedTuple):
    """A run lasts `horizon` steps and then, up to `last_step`, until its cycle ends.

    A cycle's noise starts at a multiple of `stride`. A run without cycles is counted between its
    last two `cuts` instead, each of which is spread over `ramp` steps from there on.
    """

    horizon: int
    last_step: int
    stride: int
    cuts: tuple[int, ...] = ()
    ramp: int = 1


def make_schedule(system: System, horizon: int, whole_cycles: bool, common: bool) -> Schedule:
    # Whatever the policy, a cycle is over by the time that the mean wear reaches D.
    wander = math.sqrt(max(0.0, system.step_covariance.mean())) / float(system.drift.mean())
    slow = system.curve.age_at(system.failure_level / factor_at(-_SLOW_PART, system.part_variation))
    overrun = math.ceil(_PATIENCE * min(1 + slow / system.drift.mean() + wander**2, 1e6))
    overrun = max(overrun, math.ceil(_STANDBY_PATIENCE * _life_on_standby(system, float(slow))))
    return Schedule(horizon, horizon + overrun * whole_cycles, CYCLE_STRIDE if common else 1)


def _life_on_standby(system: System, age: float) -> float:
    """The intervals in which the `needed` slowest slots would bring every part to this age.

    It is 0 where that would take too long to wait for.
    """
    drift = float(sum(sorted(system.drift)[: system.size - system.tolerated]))
    total_age = system.size * age
    return total_age / drift if total_age < MAX_LIFE * drift else 0.0


@dataclass(frozen=True, eq=False)
class Timetable(Struct):
    """A schedule as a block keeps to it, with a run in each copy.

    A copy whose run is over has its tally put in its row of `totals`. It then steps on, uncounted,
    until all are over.
    """

    noise: Noise
    horizon: int
    last_step: int
    stride: int
    clock: IntVector
    running: IntVector
    totals: Matrix
    steps_left: IntVector


@stage
def keep_schedule(timetable: Timetable) -> None:
    """Between the decision and the step."""
    block = timetable.noise.block
    counters = timetable.noise.counters
    step = timetable.clock[0]
    # Whole cycles pay for the decision at their end, so not for the very first too.
    is_void = (step == 0) & (timetable.last_step > timetable.horizon)
    skip = timetable.stride - 1
    for copy in range(block.copies):
        block.actions[copy] = action = NOTHING if is_void else block.actions[copy]
        renewed = block.failed[copy] | (action == REPLACE)
        counters[copy] = (counters[copy] | (skip if renewed else 0)) + 1
    if step >= timetable.horizon:
        still_running = 0
        for copy in range(block.copies):
            action = block.actions[copy]
            totals = timetable.totals[copy]
            if timetable.running[copy] & (block.failed[copy] | (action == REPLACE)):
                timetable.running[copy] = 0
                for entry in range(len(block.tally)):
                    totals[entry] = block.tally[entry, copy]
                totals[REALLOCATIONS] += action == REALLOCATE
                totals[REPLACEMENTS] += action == REPLACE
            still_running |= timetable.running[copy]
        if not still_running:
            timetable.steps_left[0] = 0
            return
    timetable.clock[0] = step + 1
