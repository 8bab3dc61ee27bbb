"""Random streams for runs, and how a run uses them.

With common random numbers, run r has the same stream under every policy, and each cycle starts
on a fresh block of it. The c-th cycle then meets the same noise under two policies even though
their earlier cycles differed in length, which is what keeps their costs correlated.
"""

import math

import numpy as np

from degrade_env.evaluation.kernel import Schedule
from degrade_env.model.system import System

_BLOCK_VALUES = 512
_MAX_BLOCK_VALUES = 2**14
# NumPy's own stride for `PCG64.jumped`, which is several times slower as it builds a generator.
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835


class Streams:
    """Non-overlapping streams from one seed, read one at a time through a single generator."""

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64(seed)
        self._origin = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def open(self, index: int) -> np.random.Generator:
        self._bits.state = self._origin
        self._bits.advance(index * _JUMP % 2**128)
        return self._generator


def make_schedule(system: System, horizon: int, whole_cycles: bool, common: bool) -> Schedule:
    # Whatever the policy, a cycle is over by the time that the mean wear reaches D.
    wander = math.sqrt(max(0.0, system.step_covariance.mean())) / float(system.drift.mean())
    last_step = horizon
    if whole_cycles:
        last_step += math.ceil(50 * min(1 + system.life + wander**2, 1e6))
    if not common:
        block = max(1, _BLOCK_VALUES // system.size)
        return Schedule(horizon, last_step, block, skip_from=block + 1)
    long_cycle = math.ceil(system.life + 3 * wander * math.sqrt(system.life)) + 1
    block = min(long_cycle, max(1, _MAX_BLOCK_VALUES // system.size))
    # Very short cycles share a block, or they would throw nearly all of each one away.
    return Schedule(horizon, last_step, block, skip_from=block // 8)
