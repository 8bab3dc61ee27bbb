"""When a run ends, and which noise it meets.

A run's noise is a stream of random numbers, and a counter says which of them the next step uses.
With common random numbers, each cycle starts at its own place in that stream. The c-th cycle then
meets the same noise under two policies even though their earlier cycles differed in length, which
is what keeps their costs correlated.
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

    Attributes:
        stride: a cycle's noise starts at a multiple of this. It is 1 without common random numbers.
            With them it is far more steps than a cycle should take, so that cycles share no noise.
        cuts: empty for a run with cycles. Any other lasts until `last_step`, and `window.py` notes
            its tally at these steps. Its result is the tally between the last two cuts. Any span
            before those is the end of the warm-up, and shows whether the cost has settled.
        ramp: the tally at a cut is a weighted mean over this many steps, from the cut on. That
            smooths out nearly periodic visits. With 1, the cut is sharp.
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
    """The schedule of runs with cycles. `common` asks for common random numbers.

    Without `whole_cycles`, a run stops at its horizon even in the middle of a cycle.
    """
    last_step = horizon + _longest_overrun(system) if whole_cycles else horizon
    return Schedule(horizon, last_step, stride=CYCLE_STRIDE if common else 1)


def _longest_overrun(system: System) -> int:
    """The steps that a run may take past its horizon to finish its cycle."""
    # Whatever the policy, a cycle is over by the time that the parts' mean wear reaches D.
    mean_drift = float(system.drift.mean())
    # Factors are lognormal, and this is the one at the normal score −_SLOW_PART.
    slow_factor = factor_at(-_SLOW_PART, system.part_variation)
    oldest_age = float(system.curve.age_at(system.failure_level / slow_factor))
    # The mean of all the covariance matrix's entries is the variance of the slots' mean increment.
    # Rounding can take it under 0.
    spread_of_mean = math.sqrt(max(0.0, system.step_covariance.mean()))
    # The three terms are one step, since a cycle ends only at an inspection; the steps that the
    # drift needs; and the (spread / drift)² steps for which noise can hide that drift.
    longest_cycle = 1 + oldest_age / mean_drift + (spread_of_mean / mean_drift) ** 2
    return max(
        math.ceil(_PATIENCE * min(longest_cycle, _LONGEST_CYCLE)),
        math.ceil(_STANDBY_PATIENCE * _life_on_standby(system, oldest_age)),
    )


def _life_on_standby(system: System, age: float) -> float:
    """The intervals in which the `needed` slowest slots would bring every part to this age.

    With redundancy, a policy can leave failed parts in the fast slots, so that only these wear. If
    they hardly wear, as spares do, that could outlast `MAX_LIFE` intervals, which no run should
    wait for. The answer is then 0, so that the limit for an ordinary cycle applies alone.
    """
    needed = system.size - system.tolerated
    drift = float(sum(sorted(system.drift)[:needed]))
    total_age = system.size * age
    return total_age / drift if total_age < MAX_LIFE * drift else 0.0


@dataclass(frozen=True, eq=False)
class Timetable(Struct):
    """A schedule as a block keeps to it, with a run in each copy.

    A copy whose run is over has its tally put in its row of `totals`. It then steps on, uncounted,
    until all are over. The loop that calls the stages stops at `last_step` in any case, and a copy
    that is still `running` then counts with the tally that it has.

    Attributes:
        noise: the random generator. Its `counters` are the copies' places in their noise.
        clock: one number, the steps taken so far.
        running: by copy, 1 until its run is over.
        totals: [copy, entry of the tally].
        steps_left: one number, shared with the loop that calls the stages. Making it 0 stops that.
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
    # A run of whole cycles pays for one decision after each interval, including the last. The one
    # at step 0 follows no interval and would be one too many, so it is turned into doing nothing.
    is_void = (step == 0) & (timetable.last_step > timetable.horizon)
    # The stride is a power of 2, so setting the bits under it and adding 1 gives its next multiple.
    low_bits = timetable.stride - 1
    for copy in range(block.copies):
        action = NOTHING if is_void else block.actions[copy]
        block.actions[copy] = action
        # `failed` says that the last interval ended in a breakdown, which also starts a new cycle.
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
