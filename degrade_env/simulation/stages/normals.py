"""Counter-based standard normals: each depends only on the seed, its run's counter and its draw.

A *draw* is one of the normals that a copy needs in a step, and a row of `block.normals`, which is
[draw, copy]. Each slot has one for its wear, and may have others for its reading and its factor.

The generator is Philox2x32-10 (Salmon, Moraes, Dror and Shaw, 2011), which scrambles a counter
under a key. Each pair of draws has its own key, and each run its own stretch of the counter. At
each step the stages of `schedule.py` or `window.py` advance the counters, a `scramble` stage makes
two 32-bit words, and `transform` turns those, as uniforms u and v, into the Box–Muller pair

    √(−2 log u) cos 2πv,    √(−2 log u) sin 2πv.

That works in single precision, so a normal is right to about 1e-6. As u is at least 2⁻³², no normal
lies beyond ±6.66, where a share of 3e-11 should.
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
# A run's counter starts at a multiple of this. With common random numbers it jumps to the next one
# at each new cycle, so two policies get the same noise in their nth cycles, whenever those begin.
CYCLE_STRIDE = 2**24

# Philox's published multiplier, the step of its key from round to round, and its rounds.
_MULTIPLIER = uint64(0xD256D193)
_KEY_STEP = uint64(0x9E3779B9)
_ROUNDS = 10
# For taking the high and the low 32 bits of 64.
_HALF = uint64(32)
_LOW_HALF = uint64(2**32 - 1)
# 2⁶⁴ over the golden ratio. Its multiples spread any number of runs evenly over the counters.
_RUN_STRIDE = uint64(0x9E3779B97F4A7C15)
# The bits of √½ as a float32.
_ROOT_HALF = 0x3F3504F3
# Where a float32's exponent starts.
_FRACTION_BITS = 23
# The rows of `Noise.polar`. The first two are those of a pair's first and second normal.
_COSINE_ROW, _SINE_ROW, _RADIUS_ROW, _POLAR_ROWS = range(4)
# Taylor coefficients in the square, highest first. `_LOG` is for −2 log((1 + s) / (1 − s)) / s,
# `_SINE` for sin(h) / h, and `_COSINE` for cos(h).
_LOG = tuple(float32(-4 / n) for n in (9, 7, 5, 3, 1))
_SINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in (11, 9, 7, 5, 3, 1))
_COSINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in (12, 10, 8, 6, 4, 2, 0))


@dataclass(frozen=True, eq=False)
class Noise(Struct):
    """The generator's state for a block.

    Attributes:
        keys, counters: each copy's key, and where it is in its run's noise.
        count: how many pairs of normals a step makes for all the copies, rounded up for SIMD.
        words: [word, index], room for Philox's two words. The index is pair × copies + copy.
        polar: [row, index], room for the cosine, the sine and the radius, in single precision.
    """

    block: Block
    keys: IntVector
    counters: IntVector
    count: int
    words: Annotated[NDArray[int32], types.int32[:, ::1]]
    polar: SingleMatrix

    def start(self, copies: slice, seed: int, runs: range) -> None:
        """Put these copies at the start of these runs' noise."""
        key, origin = np.random.SeedSequence(seed).generate_state(2, uint64)
        # The mask rounds each run's start down to a multiple of the stride.
        origins = (origin + np.array(runs, uint64) * _RUN_STRIDE) & ~uint64(CYCLE_STRIDE - 1)
        self.keys[copies] = key & _LOW_HALF
        self.counters[copies] = origins.view(np.int64)


def make_noise(block: Block) -> Noise:
    pairs = math.ceil(len(block.normals) / 2) * block.copies
    # A whole number of SIMD vectors, of 8 numbers each, leaves no slow remainder.
    count = 8 * math.ceil(pairs / 8)
    words = zeros(2, count, kind=int32)
    polar = zeros(_POLAR_ROWS, count, kind=float32)
    keys, counters = zeros(2, block.copies, kind=np.int64)
    return Noise(block, keys, counters, count, words, polar)


@inlined
def _philox(counter: uint64, key: uint64) -> tuple[uint64, uint64]:
    """Philox's two words, each in the low half of a result. Storing one drops the high half."""
    left, right = counter, counter >> _HALF
    for _ in range(_ROUNDS):
        product = (left & _LOW_HALF) * _MULTIPLIER
        left, right = (product >> _HALF) ^ key ^ right, product
        key += _KEY_STEP
    return left, right


@stage
def scramble(noise: Noise) -> None:
    """Fill `words` for copies that share a seed. They share a key too, which saves work."""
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
    """Fill `words` for copies with seeds of their own."""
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
    """A polynomial in `square`, by Horner's rule."""
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * square + coefficients[index]
    return total


@stage
def transform(noise: Noise) -> None:
    """Turn `words` into the block's normals, by the Box–Muller transform.

    The C library's log, sine and cosine take one number at a time, which rules out SIMD. Their
    Taylor series are used instead.
    """
    block = noise.block
    words = noise.words
    polar = noise.polar
    for index in range(noise.count):
        low_31_bits = int32(words[0, index] & 0x7FFFFFFF)
        # Adding a half keeps the uniform above 0, so that it has a logarithm.
        uniform = (float32(low_31_bits) + float32(0.5)) * float32(2**-31)
        # The uniform is a power of 2 times a fraction between √½ and √2, which is (1 + s)/(1 − s).
        # Subtracting the bits of √½ leaves that power in the exponent's bits.
        bits = float32(uniform).view(int32)
        power = int32(bits - _ROOT_HALF) >> _FRACTION_BITS
        fraction = int32(bits - (power << _FRACTION_BITS)).view(float32)
        s = (fraction - float32(1)) / (fraction + float32(1))
        from_power = float32(int32(power)) * float32(-2 * math.log(2))
        squared_radius = from_power + s * _series(_LOG, s * s)
        # The second word is signed, so half the angle is within ±π/2, where short series will do.
        # The double-angle formulae then give the whole angle's cosine and sine.
        half_angle = float32(words[1, index]) * float32(math.pi * 2**-32)
        sine = half_angle * _series(_SINE, half_angle * half_angle)
        cosine = _series(_COSINE, half_angle * half_angle)
        polar[_COSINE_ROW, index] = (cosine - sine) * (cosine + sine)
        polar[_SINE_ROW, index] = (sine + sine) * cosine
        polar[_RADIUS_ROW, index] = math.sqrt(abs(squared_radius))
    for draw in range(len(block.normals)):
        normals = block.normals[draw]
        pair = draw >> 1
        start = uint64(pair * block.copies)
        cosine_or_sine = polar[draw & 1]
        radius = polar[_RADIUS_ROW]
        for copy in range(block.copies):
            # `model/wear/risk.py` reuses a normal's low digits as a uniform, to spare a draw. The
            # product has those digits only in double precision.
            at = start + uint64(copy)
            normals[copy] = np.float64(radius[at]) * np.float64(cosine_or_sine[at])
