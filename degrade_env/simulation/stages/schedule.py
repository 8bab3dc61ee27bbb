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

# These round numbers were chosen by judgement. They trade the time that a policy which never renews
# can waste against the chance that a run is cut off, which widens its interval.
# A run gives up on its last cycle after this many times the longest that one should last.
_PATIENCE = 50
# The longest cycle is the life of a part whose factor is this many standard deviations low.
_SLOW_PART = 3.0
# The longest cycle counts for no more than this many steps.
_LONGEST_CYCLE = 1e6
# With redundancy a run waits at least this many times as long as the slowest slots could carry on.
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

    @property
    def finishes_cycles(self) -> bool:
        """Whether a run with cycles goes on past its horizon, to the end of its last one."""
        return self.last_step > self.horizon


def make_schedule(system: System, horizon: int, whole_cycles: bool, common: bool) -> Schedule:
    """The schedule of runs with cycles. `common` asks for common random numbers."""
    last_step = horizon + _longest_overrun(system) if whole_cycles else horizon
    return Schedule(horizon, last_step, stride=CYCLE_STRIDE if common else 1)


def _longest_overrun(system: System) -> int:
    """The steps that a run may take past its horizon to finish its cycle."""
    # Whatever the policy, a cycle is over by the time that the parts' mean wear reaches D.
    mean_drift = float(system.drift.mean())
    slow_factor = factor_at(-_SLOW_PART, system.part_variation)
    oldest_age = float(system.curve.age_at(system.failure_level / slow_factor))
    # Noise hides the drift of that mean for about (spread / drift)² steps.
    spread_of_mean = math.sqrt(max(0.0, system.step_covariance.mean()))
    longest_cycle = 1 + oldest_age / mean_drift + (spread_of_mean / mean_drift) ** 2
    return max(
        math.ceil(_PATIENCE * min(longest_cycle, _LONGEST_CYCLE)),
        math.ceil(_STANDBY_PATIENCE * _life_on_standby(system, oldest_age)),
    )


def _life_on_standby(system: System, age: float) -> float:
    """The intervals in which the `needed` slowest slots would bring every part to this age.

    It is 0 where that would take too long to wait for.
    """
    needed = system.size - system.tolerated
    drift = float(sum(sorted(system.drift)[:needed]))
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
    """Move each copy on in its noise, and end the runs that are over. It follows the decision."""
    block = timetable.noise.block
    counters = timetable.noise.counters
    step = timetable.clock[0]
    # Whole cycles pay for the decision at their end, so not for the very first too.
    is_void = (step == 0) & (timetable.last_step > timetable.horizon)
    # The stride is a power of 2, so setting the bits under it and adding 1 gives its next multiple.
    low_bits = timetable.stride - 1
    for copy in range(block.copies):
        action = NOTHING if is_void else block.actions[copy]
        block.actions[copy] = action
        renewed = block.failed[copy] | (action == REPLACE)
        counters[copy] = (counters[copy] | (low_bits if renewed else 0)) + 1
    if step >= timetable.horizon:
        still_running = 0
        for copy in range(block.copies):
            action = block.actions[copy]
            totals = timetable.totals[copy]
            ends_cycle = block.failed[copy] | (action == REPLACE)
            if timetable.running[copy] & ends_cycle:
                timetable.running[copy] = 0
                for entry in range(len(block.tally)):
                    totals[entry] = block.tally[entry, copy]
                # The tally does not count this last decision yet.
                totals[REALLOCATIONS] += action == REALLOCATE
                totals[REPLACEMENTS] += action == REPLACE
            still_running |= timetable.running[copy]
        if not still_running:
            timetable.steps_left[0] = 0
            return
    timetable.clock[0] = step + 1
