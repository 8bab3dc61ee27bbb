"""Which steps of a run are counted, where parts are renewed singly and so there are no cycles.

The first steps are a warm-up. Visits can be nearly periodic, and all runs start in step, so a count
with sharp ends would be off by up to a visit in every run alike. Each end is therefore a *cut*: a
weighted mean of the running tally over many steps. The later half of the warm-up is counted too, to
tell whether the cost had settled. So there are three cuts, and the counts are the differences
between them. The steps over which a cut is spread are its *ramp*.
"""

import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System
from degrade_env.simulation.stages.normals import Noise
from degrade_env.simulation.stages.schedule import Schedule
from degrade_env.simulation.stages.visits import Visit
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import Cube, IntVector, Struct

# A warm-up is the longest of so many of the system's lives, so many of its slowest slot's, and a
# share of the horizon. These are round numbers, chosen by judgement, that trade steps against the
# bias from starting new. benchmarks/estimators.py checks the intervals.
_WARM_UP_LIVES = 50
_WARM_UP_SLOWEST_LIVES = 6
_WARM_UP_SHARE_OF_HORIZON = 0.25
# The slowest slot's life counts for no more than this many of the system's.
_LONGEST_SLOT_LIFE = 100
# A grid of normal scores to average a life over: down the rows for a part's factor, and along the
# columns for the noise in its wear. Each reaches further on the side of the long lives.
_FACTOR_SCORES = np.linspace(-9, 5, 57)[:, None]
_NOISE_SCORES = np.linspace(-5, 6, 23)


def slowest_life(system: System) -> float:
    """The longest finite life, in intervals, of a part that stays in one slot."""
    with np.errstate(divide="ignore"):
        by_drift = system.curve.age_at(system.failure_level) / system.drift
        # Noise alone reaches the failure level in about this many intervals.
        by_noise = (system.failure_level / system.spread) ** 2
    lives = np.minimum(by_drift, by_noise)
    return float(lives[np.isfinite(lives)].max())


def without_cycles(schedule: Schedule, system: System, stretch: int = 1) -> Schedule:
    """The schedule with a warm-up, and with a horizon that is at least as long as the warm-up.

    `stretch` multiplies the warm-up. An evaluation raises it if its runs prove too short.
    """
    slowest = min(slowest_life(system), _LONGEST_SLOT_LIFE * system.life)
    warm_up = max(
        # With the 1, even a life of under an interval counts for a whole step.
        _WARM_UP_LIVES * (system.life + 1),
        _WARM_UP_SLOWEST_LIVES * slowest,
        _WARM_UP_SHARE_OF_HORIZON * schedule.horizon,
    )
    # A ramp is half the warm-up, so the three cuts are centred at the middle of the warm-up, at its
    # end, and a horizon later.
    ramp = stretch * math.ceil(warm_up / 2)
    horizon = max(schedule.horizon, 2 * ramp)
    # A cut is spread over a ramp from where it starts, so it is centred half a ramp later.
    mid_warm_up = ramp // 2
    count_start = mid_warm_up + ramp
    count_end = count_start + horizon
    cuts = mid_warm_up, count_start, count_end
    last_step = count_end + ramp
    return Schedule(horizon, last_step, schedule.stride, cuts, ramp)


def outlasting_share(system: System, schedule: Schedule) -> float:
    """The share of the parts' time in service that comes later in a life than the counted steps.

    For a renewal process with the life L, that is E(L − t)⁺ / E L at the time t, which is also
    about how far its rate is from the long-run one. Slots count by how fast they use up parts.
    An evaluation takes this share of its cost as a possible bias, and warns if that matters.
    """
    dispersion = float((system.spread**2).sum() / system.drift.sum())
    # An average part's wear w has the variance dispersion × w. So under the noise z it fails when
    # w − z √(dispersion × w) reaches the level, which is a quadratic in √w.
    half_noise = _NOISE_SCORES * math.sqrt(dispersion) / 2
    # A part with the lognormal factor f fails where an average part would reach D / f.
    level = system.failure_level / factor_at(_FACTOR_SCORES, system.part_variation)
    # These lives are ages at failure, and a slot's part gains its drift in age at each step.
    lives = system.curve.age_at((half_noise + np.sqrt(half_noise**2 + level)) ** 2)
    weights = np.exp(-(_FACTOR_SCORES**2 + _NOISE_SCORES**2) / 2)

    _, count_start, count_end = schedule.cuts
    # Average over five times, spread evenly from the centre of one cut to that of the other.
    times = np.linspace(count_start, count_end, 5) + schedule.ramp / 2
    drifts, counts = np.unique(system.drift, return_counts=True)
    beyond = []
    for drift in drifts:
        ages = drift * times[:, None, None]
        beyond.append((weights * (lives - ages).clip(0)).sum())
    mean_beyond = np.average(beyond, weights=drifts * counts) / len(times)
    return float(mean_beyond / (weights * lives).sum())


@dataclass(frozen=True, eq=False)
class Window(Struct):
    """A schedule without cycles, as a block keeps to it.

    Attributes:
        cuts, ramp: the step at which each cut starts, and how many steps it is spread over.
        noise: a step's normals are a function of the copy's counter, in its `counters`.
        stride: after a visit, the counter jumps to the next multiple of this. So under common
            random numbers, two policies meet the same noise after their n-th visits.
        visit: its `counts` are the parts that each copy has just renewed.
        clock: one number, the steps so far.
        sums: [cut, entry, copy], the weighted sums of each entry of the tally. They are not yet
            divided by the sum of the weights.
    """

    noise: Noise
    visit: Visit
    cuts: IntVector
    ramp: int
    stride: int
    clock: IntVector
    sums: Cube


@stage
def keep_window(window: Window) -> None:
    """Move each copy on in its noise, and add the tally to the open cuts. It follows the action."""
    block = window.noise.block
    counters = window.noise.counters
    step = window.clock[0]
    for copy in range(block.copies):
        # A visit moves the noise on to the next multiple of the stride, which is a power of 2.
        low_bits = window.stride - 1 if window.visit.counts[copy] else 0
        counters[copy] = (counters[copy] | low_bits) + 1
    for cut in range(len(window.cuts)):
        # How far through the cut's ramp the middle of this step lies, from 0 to 1.
        fraction = (step - window.cuts[cut] + 0.5) / window.ramp
        if not 0 < fraction < 1:
            continue
        # The weights fade smoothly to 0, so that a periodic tally leaves next to no trace.
        weight = (fraction * (1 - fraction)) ** 3
        for entry in range(len(block.tally)):
            sums = window.sums[cut, entry]
            tally = block.tally[entry]
            for copy in range(block.copies):
                sums[copy] += weight * tally[copy]
    window.clock[0] = step + 1
