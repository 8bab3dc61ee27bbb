"""An environment's normals, from a NumPy generator.

A `-v0` environment must keep its trajectories, so these are exactly NumPy's. Asking NumPy would
take most of a step: it calls the generator for each *word* of 64 random bits, and branches on each
normal's sign. This stage advances NumPy's PCG64 (O'Neill, 2014) in NumPy's own memory, and takes
its words through the same ziggurat (Marsaglia and Tsang, 2000) to the same numbers.
"""

import ctypes
import math
from dataclasses import dataclass
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

# NumPy does not expose its tables. Numba keeps a private copy, which must match them to the bit.
from numba.np.random import _constants as tables
from numpy import int64, uint64

from degrade_env.simulation.block import Block
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import IntVector, Struct, Vector

# PCG64's 128-bit multiplier, in halves.
_MULTIPLIER_HIGH = uint64(0x2360ED051FC65DA4)
_MULTIPLIER_LOW = uint64(0x4385DF649FCCF645)
# From its lowest bit, a random word holds a layer (8 bits), a sign (1) and a place (52).
# The last three of these constants are the masks that take them out.
_LAYER_BITS = 8
_LAYER = 2**8 - 1
_LAYER_AND_SIGN = 2**9 - 1
_PLACE = 2**52 - 1
# The value r, about 3.65, at which the lowest layer gives way to the tail; and 1 / r.
_TAIL = float(tables.ziggurat_nor_r)
_OVER_TAIL = float(tables.ziggurat_nor_inv_r)

# PCG64's state and the constant that it adds at each advance, each as its low and its high half.
_State = tuple[uint64, uint64, uint64, uint64]


@dataclass(frozen=True, eq=False)
class _Ziggurat(Struct):
    """The normal density, covered by 256 horizontal layers of equal area.

    Layer 0 is the lowest, and includes the tail. The others are numbered from the top down. A
    *place* is a whole number under 2⁵² that picks a point across a layer, outward from 0.

    Attributes:
        source: two numbers. The first is the address of the generator's `_State`, or 0 to draw
            nothing. The second is 0 if the low halves are stored before the high ones, and else 1.
        cores: by layer, the place up to which its whole height is under the density.
        widths: by layer, what a place is multiplied by to give a normal. The 256 positive
            multipliers are followed by their negatives.
        heights: by layer, exp(−x²/2) at its outer edge x. Entry 0 is the peak, 1.
    """

    block: Block
    source: IntVector
    cores: IntVector
    widths: Vector
    heights: Vector


class GeneratorNoise:
    """`call` fills a block's normals as `rng.standard_normal((copies, draws))` would.

    `draws` is the number of normals that one copy needs in a step.
    """

    def __init__(self, block: Block) -> None:
        cores = tables.ki_double.astype(int64)
        widths = tables.wi_double
        source = np.zeros(2, int64)
        signed_widths = np.concatenate([widths, -widths])
        self._ziggurat = _Ziggurat(block, source, cores, signed_widths, tables.fi_double)
        # A compiled stage and its argument, which the environment's driver runs in each step.
        self.call: Call = _fill, self._ziggurat
        # The generator that the stage advances by itself, and for which `use` need not be called
        # again. It is None for any that the stage cannot advance.
        self.rng: np.random.Generator | None = None
        # The generator of the latest step, so that each is examined only once.
        self._examined: np.random.Generator | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A pickled or deep copy still holds the address of the original's generator. Knowing no
        # generator, its next call of `use` replaces that address before any normal is drawn.
        return {**vars(self), "rng": None, "_examined": None}

    def use(self, rng: np.random.Generator | None) -> None:
        """Name the generator of the coming step's normals.

        None leaves the block's normals alone. A vector environment passes it when no copy needs
        any, or when each copy has its own generator and the environment fills them in itself.
        """
        source = self._ziggurat.source
        if rng is not self._examined or rng is None:
            source[:] = (0, 0) if rng is None else _find_state(rng)
            self._examined = rng
            self.rng = rng if source[0] else None
        if rng is not None and self.rng is None:
            # NumPy draws the normals of this one step.
            normals = self._ziggurat.block.normals
            normals[:] = rng.standard_normal(normals.shape[::-1]).T


def _find_state(rng: np.random.Generator) -> tuple[int, int]:
    """A `_Ziggurat`'s source. Its address is 0 unless this is a PCG64 stored as expected."""
    if type(bits := rng.bit_generator) is not np.random.PCG64:
        return 0, 0
    address = _address_of_state(bits)
    halves = list((ctypes.c_uint64 * 4).from_address(address))
    expected = [bits.state["state"]["state"], bits.state["state"]["inc"]]
    # Where the compiler has no 128-bit integers, as on Windows, NumPy puts the high half first.
    for low_at in (0, 1):
        found = [halves[pair + low_at] + (halves[pair + 1 - low_at] << 64) for pair in (0, 2)]
        if found == expected:
            return address, low_at
    return 0, 0


def _address_of_state(bits: np.random.PCG64) -> int:
    """NumPy's struct starts with a pointer to the `_State`. This reads that pointer."""
    return ctypes.c_int64.from_address(bits.ctypes.state_address).value


def _high_product_code(_context: Any, left: Any, right: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, factors: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), emit


def _words_at_code(_context: Any, address: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())

    return numba.types.CPointer(numba.uint64)(numba.int64), emit


# Numba lacks these two, so they are written above in LLVM's instructions: the upper 64 bits of a
# product, and a pointer from an address.
_high_product, _words_at = map(cast(Any, intrinsic), (_high_product_code, _words_at_code))


@helper
def _next_word(state: _State) -> tuple[int64, _State]:
    """One advance of PCG64: 64 random bits, and the new state."""
    low, high, addend_low, addend_high = state
    # state ← state × multiplier + addend, modulo 2¹²⁸. `low < addend_low` is the sum's carry.
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + _high_product(low, _MULTIPLIER_LOW)
    low = low * _MULTIPLIER_LOW + addend_low
    high += addend_high + uint64(low < addend_low)
    # The output function, XSL-RR: xor the halves, and rotate right by the state's top 6 bits.
    folded = high ^ low
    turn = high >> uint64(58)
    word = (folded >> turn) | (folded << (-turn & uint64(63)))
    return int64(word), (low, high, addend_low, addend_high)


@helper
def _next_uniform(state: _State) -> tuple[float, _State]:
    """A uniform on [0, 1) from a word's top 53 bits, which is all that a double holds."""
    word, state = _next_word(state)
    return ((word >> 11) & (2**53 - 1)) * 2.0**-53, state


@stage
def _fill(ziggurat: _Ziggurat) -> None:
    if not ziggurat.source[0]:
        return
    normals = ziggurat.block.normals
    stored = _words_at(ziggurat.source[0])
    low_at = ziggurat.source[1]
    high_at = 1 - low_at
    state = stored[low_at], stored[high_at], stored[2 + low_at], stored[2 + high_at]
    for copy in range(ziggurat.block.copies):
        for draw in range(len(normals)):
            while True:
                word, state = _next_word(state)
                layer = word & _LAYER
                place = (word >> (_LAYER_BITS + 1)) & _PLACE
                normal = place * ziggurat.widths[word & _LAYER_AND_SIGN]
                if place < ziggurat.cores[layer]:
                    break
                # Marsaglia's rejection method for the tail. `beyond` and `height` are exponential,
                # and are accepted if 2 height > beyond². As in NumPy, the sign here is bit 8 of the
                # place, and not the word's sign bit.
                if layer == 0:
                    beyond = height = 0.0
                    while height + height <= beyond * beyond:
                        across, state = _next_uniform(state)
                        up, state = _next_uniform(state)
                        beyond = -_OVER_TAIL * math.log1p(-across)
                        height = -math.log1p(-up)
                    normal = -(_TAIL + beyond) if (place >> _LAYER_BITS) & 1 else _TAIL + beyond
                    break
                # In the wedge at a layer's edge, accept if a uniform height is under the density.
                top = ziggurat.heights[layer - 1]
                bottom = ziggurat.heights[layer]
                up, state = _next_uniform(state)
                if (top - bottom) * up + bottom < math.exp(-0.5 * normal * normal):
                    break
            normals[draw, copy] = normal
    # Write the state back, so that NumPy's generator goes on from here.
    stored[low_at], stored[high_at] = state[0], state[1]
