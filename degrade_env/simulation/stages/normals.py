"""Standard normals that are a function of the seed, the run, its position and the slot.

The generator is Philox2x32-10 (Salmon, Moraes, Dror and Shaw, 2011), which scrambles a counter
under a key. Each pair of draws has its own key, and each run its own stretch of the counter. The
Box–Muller transform works in single precision, so a normal is right to about 1e-6, and never
beyond ±6.66, where 3e-11 of them should lie.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import types
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from degrade_env.simulation.block import Block
from degrade_env.support.native.compiling import inlined, stage
from degrade_env.support.native.structs import IntVector, SingleMatrix, Struct, zeros

# Raise this when a seed comes to give other noise, so that stored studies score their runs again.
NOISE_REVISION = 2
# A run starts at a multiple of this. With common random numbers, so does each of its cycles.
CYCLE_STRIDE = 2**24

_MULTIPLIER = uint64(0xD256D193)
_KEY_STEP = uint64(0x9E3779B9)
_ROUNDS = 10
_HALF = uint64(32)
_LOW_HALF = uint64(2**32 - 1)
# 2⁶⁴ over the golden ratio. Its multiples spread any number of runs evenly over the counters.
_RUN_STRIDE = uint64(0x9E3779B97F4A7C15)
# The bits of a float32: those of √½, and where the exponent starts.
_ROOT_HALF = 0x3F3504F3
_FRACTION_BITS = 23
# Taylor coefficients, highest first: of −2 log((1 + s) / (1 − s)) / s, sin(h) / h and cos(h).
_LOG = tuple(float32(-4 / n) for n in (9, 7, 5, 3, 1))
_SINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in (11, 9, 7, 5, 3, 1))
_COSINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in (12, 10, 8, 6, 4, 2, 0))


@dataclass(frozen=True, eq=False)
class Noise(Struct):
    """Each copy's key, and where it is in its run's noise. The last two are room to work in."""

    block: Block
    keys: IntVector
    counters: IntVector
    count: int
    words: Annotated[NDArray[int32], types.int32[:, ::1]]
    polar: SingleMatrix

    def start(self, copies: slice, seed: int, runs: range) -> None:
        key, origin = np.random.SeedSequence(seed).generate_state(2, uint64)
        origins = (origin + np.array(runs, uint64) * _RUN_STRIDE) & ~uint64(CYCLE_STRIDE - 1)
        self.keys[copies] = key & _LOW_HALF
        self.counters[copies] = origins.view(np.int64)


def make_noise(block: Block) -> Noise:
    # A whole number of vectors leaves no slow remainder, however few the copies.
    count = 8 * math.ceil(math.ceil(len(block.normals) / 2) * block.copies / 8)
    work = zeros(2, count, kind=int32), zeros(3, count, kind=float32)
    keys, counters = zeros(2, block.copies, kind=np.int64)
    return Noise(block, keys, counters, count, *work)


@inlined
def _philox(counter: uint64, key: uint64) -> tuple[uint64, uint64]:
    left, right = counter, counter >> _HALF
    for _ in range(_ROUNDS):
        product = (left & _LOW_HALF) * _MULTIPLIER
        left, right = (product >> _HALF) ^ key ^ right, product
        key += _KEY_STEP
    return left, right


@stage
def scramble(noise: Noise) -> None:
    """For copies that share a seed. The rounds' keys are then worked out once for them all."""
    copies = noise.block.copies
    counters = noise.counters
    words = noise.words
    for pair in range((len(noise.block.normals) + 1) >> 1):
        key = uint64(noise.keys[0] + pair)
        start = uint64(pair * copies)
        for copy in range(copies):
            at = start + uint64(copy)
            words[0, at], words[1, at] = _philox(uint64(counters[copy]), key)


@stage
def scramble_by_copy(noise: Noise) -> None:
    copies = noise.block.copies
    counters = noise.counters
    words = noise.words
    for pair in range((len(noise.block.normals) + 1) >> 1):
        start = uint64(pair * copies)
        for copy in range(copies):
            key = uint64(noise.keys[copy] + pair)
            at = start + uint64(copy)
            words[0, at], words[1, at] = _philox(uint64(counters[copy]), key)


@inlined
def _series(coefficients: tuple[float32, ...], square: float32) -> float32:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * square + coefficients[index]
    return total


@stage
def transform(noise: Noise) -> None:
    """The library's log, sine and cosine take one number at a time, so here are their series."""
    block = noise.block
    words = noise.words
    polar = noise.polar
    for index in range(noise.count):
        uniform = (float32(int32(words[0, index] & 0x7FFFFFFF)) + float32(0.5)) * float32(2**-31)
        # The uniform is a power of 2 times a fraction between √½ and √2.
        bits = float32(uniform).view(int32)
        power = int32(bits - _ROOT_HALF) >> _FRACTION_BITS
        fraction = int32(bits - (power << _FRACTION_BITS)).view(float32)
        s = (fraction - float32(1)) / (fraction + float32(1))
        square = float32(int32(power)) * float32(-2 * math.log(2)) + s * _series(_LOG, s * s)
        # The series are quick for half the angle, which is within ±π/2.
        half = float32(words[1, index]) * float32(math.pi * 2**-32)
        sine = half * _series(_SINE, half * half)
        cosine = _series(_COSINE, half * half)
        polar[0, index] = (cosine - sine) * (cosine + sine)
        polar[1, index] = (sine + sine) * cosine
        polar[2, index] = math.sqrt(abs(square))
    for draw in range(len(block.normals)):
        normals = block.normals[draw]
        start = uint64((draw >> 1) * block.copies)
        turn = polar[draw & 1]
        radius = polar[2]
        for copy in range(block.copies):
            # In double precision the product has the far digits that `chance_of_any` draws on.
            place = start + uint64(copy)
            normals[copy] = np.float64(radius[place]) * np.float64(turn[place])
