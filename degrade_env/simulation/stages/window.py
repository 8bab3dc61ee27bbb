"""Which steps of a run are counted, where no renewal of the whole system may come to end it on.

The first steps are a warm-up. Visits can be nearly periodic, and all runs start in step, so a count
with sharp ends would be off by up to a visit in every run alike. Each end is therefore a *cut*: a
weighted mean of the running tally over many steps. The later half of the warm-up is counted too, to
tell whether the cost had settled.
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

# A warm-up is the longest of so many lives, so many of the slowest slot's, and a share of H.
_LIVES = 50
_SLOWEST_LIVES = 6
_SHARE = 0.25
# A slot's own life counts for no more than this many of the system's.
_SLOWEST = 100
# Normal scores: of a part's factor, and of the noise in its wear over a life.
_FACTORS = np.linspace(-9, 5, 57)[:, None]
_NOISE = np.linspace(-5, 6, 23)


def slowest_life(system: System) -> float:
    """In intervals, for a part that stays in the slot where it lasts longest but not for ever."""
    with np.errstate(divide="ignore"):
        by_drift = system.curve.age_at(system.failure_level) / system.drift
        lives = np.minimum(by_drift, (system.failure_level / system.spread) ** 2)
    return float(lives[np.isfinite(lives)].max())


def without_cycles(schedule: Schedule, system: System, stretch: int = 1) -> Schedule:
    """`stretch` multiplies the warm-up. The horizon is made no shorter than that."""
    slowest = min(slowest_life(system), _SLOWEST * system.life)
    usual = max(_LIVES * (system.life + 1), _SLOWEST_LIVES * slowest, _SHARE * schedule.horizon)
    ramp = stretch * math.ceil(usual / 2)
    horizon = max(schedule.horizon, 2 * ramp)
    first = ramp // 2
    cuts = first, first + ramp, first + ramp + horizon
    return Schedule(horizon, cuts[-1] + ramp, schedule.stride, cuts, ramp)


def outlasting_share(system: System, schedule: Schedule) -> float:
    """The share of service that lies in lives too long for the counted steps to have met them.

    For a renewal process with the life L, that is E(L − t)⁺ / E L at the time t, which is also
    about how far its rate is from the long-run one. Slots count by how fast they use up parts.
    """
    dispersion = float((system.spread**2).sum() / system.drift.sum())
    half = _NOISE * math.sqrt(dispersion) / 2
    level = system.failure_level / factor_at(_FACTORS, system.part_variation)
    lives = system.curve.age_at((half + np.sqrt(half**2 + level)) ** 2)
    weights = np.exp(-(_FACTORS**2 + _NOISE**2) / 2)
    times = np.linspace(schedule.cuts[1], schedule.cuts[2], 5) + schedule.ramp / 2
    drifts, counts = np.unique(system.drift, return_counts=True)
    beyond = [(weights * (lives - drift * times[:, None, None]).clip(0)).sum() for drift in drifts]
    mean_beyond = np.average(beyond, weights=drifts * counts) / len(times)
    return float(mean_beyond / (weights * lives).sum())


@dataclass(frozen=True, eq=False)
class Window(Struct):
    """`sums` is [cut, entry, copy]: the weighted sums of the tally."""

    noise: Noise
    visit: Visit
    cuts: IntVector
    ramp: int
    stride: int
    clock: IntVector
    sums: Cube


@stage
def keep_window(window: Window) -> None:
    """Between the action and the interval."""
    block = window.noise.block
    counters = window.noise.counters
    step = window.clock[0]
    for copy in range(block.copies):
        skip = window.stride - 1 if window.visit.counts[copy] else 0
        counters[copy] = (counters[copy] | skip) + 1
    for cut in range(len(window.cuts)):
        place = (step - window.cuts[cut] + 0.5) / window.ramp
        # The weights fade smoothly to 0, so that a periodic tally leaves next to no trace.
        weight = (place * (1 - place)) ** 3
        for entry in range(len(block.tally) if 0 < place < 1 else 0):
            sums = window.sums[cut, entry]
            tally = block.tally[entry]
            for copy in range(block.copies):
                sums[copy] += weight * tally[copy]
    window.clock[0] = step + 1
