"""An environment's normals, from a NumPy generator.

A `-v0` environment must keep its trajectories, so these are exactly NumPy's. Asking NumPy would
take most of a step: it calls the generator for each word, and branches on each normal's sign. This
stage steps NumPy's PCG64 (O'Neill, 2014) in place, and takes its words through the same ziggurat
(Marsaglia and Tsang, 2000) to the same numbers.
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
# From its lowest bit, a random word holds a layer, a sign and a place. These masks take them out.
_LAYER_BITS = 8
_LAYER = 2**8 - 1
_LAYER_AND_SIGN = 2**9 - 1
_PLACE = 2**52 - 1
# Where the lowest layer gives way to the tail, and one over that.
_TAIL = float(tables.ziggurat_nor_r)
_OVER_TAIL = float(tables.ziggurat_nor_inv_r)

# A generator's state and its increment, each as its low and its high half.
_State = tuple[uint64, uint64, uint64, uint64]


@dataclass(frozen=True, eq=False)
class _Ziggurat(Struct):
    """The normal density, covered by 256 layers of equal area. A *place* is a point across one.

    Attributes:
        source: the address of the generator's four words, or 0; and then the place of the low
            half in each pair of them.
        cores: by layer, the places that are under the density whatever the height.
        widths: by sign and layer, what a place is worth.
        heights: by layer, the density at its edge.
    """

    block: Block
    source: IntVector
    cores: IntVector
    widths: Vector
    heights: Vector


class GeneratorNoise:
    """`call` fills a block's normals as `rng.standard_normal((copies, draws))` would.

    Attributes:
        rng: the generator of the latest step, if any.
    """

    def __init__(self, block: Block) -> None:
        cores = tables.ki_double.astype(int64)
        widths = tables.wi_double
        source = np.zeros(2, int64)
        signed = np.concatenate([widths, -widths])
        self._ziggurat = _Ziggurat(block, source, cores, signed, tables.fi_double)
        # A compiled stage and its argument, which the environment's driver runs in each step.
        self.call: Call = _fill, self._ziggurat
        self.rng: np.random.Generator | None = None
        # True for a generator that cannot be stepped in place. NumPy then draws the normals.
        self._asks_numpy = False

    def __getstate__(self) -> dict[str, Any]:
        # A copy must look up its own generator's address again, which `use` does for a new `rng`.
        return {**vars(self), "rng": None}

    def use(self, rng: np.random.Generator | None) -> None:
        """Before a step: where its normals come from, or None to leave them as they are."""
        source = self._ziggurat.source
        if rng is not self.rng or rng is None:
            source[:] = (0, 0) if rng is None else _find_state(rng)
            self.rng = rng
            self._asks_numpy = rng is not None and not source[0]
        if self._asks_numpy and rng is not None:
            normals = self._ziggurat.block.normals
            normals[:] = rng.standard_normal(normals.shape[::-1]).T


def _find_state(rng: np.random.Generator) -> tuple[int, int]:
    """A `_Ziggurat`'s source. It is 0 for another kind of generator, or an unknown layout."""
    if type(bits := rng.bit_generator) is not np.random.PCG64:
        return 0, 0
    address = _address_of_state(bits)
    words = list((ctypes.c_uint64 * 4).from_address(address))
    numbers = [bits.state["state"]["state"], bits.state["state"]["inc"]]
    # Where the compiler has no 128-bit integers, as on Windows, NumPy puts the high half first.
    for low in (0, 1):
        if [words[pair + low] + (words[pair + 1 - low] << 64) for pair in (0, 2)] == numbers:
            return address, low
    return 0, 0


def _address_of_state(bits: np.random.PCG64) -> int:
    """NumPy's struct starts with a pointer to the four words. This reads that pointer."""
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


# The upper 64 bits of a product, and a pointer from an address.
_high_product, _words_at = map(cast(Any, intrinsic), (_high_product_code, _words_at_code))


@helper
def _next_word(state: _State) -> tuple[int64, _State]:
    """One step of PCG64: 64 random bits, and the new state."""
    low, high, step_low, step_high = state
    # state ← state × multiplier + increment, modulo 2¹²⁸. `low < step_low` is the sum's carry.
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + _high_product(low, _MULTIPLIER_LOW)
    low = low * _MULTIPLIER_LOW + step_low
    high += step_high + uint64(low < step_low)
    # The output function, XSL-RR: xor the halves, and rotate right by the state's top 6 bits.
    folded = high ^ low
    turn = high >> uint64(58)
    word = (folded >> turn) | (folded << (-turn & uint64(63)))
    return int64(word), (low, high, step_low, step_high)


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
    low = ziggurat.source[1]
    high = 1 - low
    state = stored[low], stored[high], stored[2 + low], stored[2 + high]
    for copy in range(ziggurat.block.copies):
        for draw in range(len(normals)):
            while True:
                word, state = _next_word(state)
                layer = word & _LAYER
                place = (word >> _LAYER_BITS + 1) & _PLACE
                normal = place * ziggurat.widths[word & _LAYER_AND_SIGN]
                if place < ziggurat.cores[layer]:
                    break
                # Marsaglia's rejection method for the tail. `beyond` and `height` are exponential,
                # and are accepted if 2 height > beyond². The sign comes from the bit of the place
                # that NumPy uses.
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
    stored[low], stored[high] = state[0], state[1]
