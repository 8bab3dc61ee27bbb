"""The normals of a vector environment whose copies share a generator.

A `-v0` environment must keep its trajectories, so these are exactly NumPy's. Drawing them would
take most of a step, since NumPy's ziggurat branches on each normal's sign. This one, after
Marsaglia and Tsang (2000), takes the same bits to the same numbers without that branch.
"""

import ctypes
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

# NumPy does not expose its tables. Numba keeps a private copy, which must match them to the bit.
from numba.np.random import _constants as tables

from degrade_env.simulation.block import Block
from degrade_env.support.compiling import call, inlined, stage
from degrade_env.support.structs import IntVector, Struct, Vector

_LAYER_BITS, _PLACE_BITS = 8, 52
_LAYERS, _TAIL = 2**_LAYER_BITS, float(tables.ziggurat_nor_r)
_OVER_TAIL = float(tables.ziggurat_nor_inv_r)


@dataclass(frozen=True, eq=False)
class _Ziggurat(Struct):
    """
    Attributes:
        source: the addresses of the generator's `next_uint64`, and of its state.
        cores: by layer, the places that are under the density whatever the height.
        widths: by layer and then by sign, what a place is worth.
        heights: by layer, the density at its edge.
    """

    block: Block
    source: IntVector
    cores: IntVector
    widths: Vector
    heights: Vector


class SharedNoise:
    def __init__(self, block: Block) -> None:
        cores, widths = (
            tables.ki_double.astype(np.int64),
            np.r_[tables.wi_double, -tables.wi_double],
        )
        self._ziggurat = _Ziggurat(block, np.zeros(2, np.int64), cores, widths, tables.fi_double)
        self._bits: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bits": None}

    def draw(self, rng: np.random.Generator) -> None:
        """Fill the block's normals, as `rng.standard_normal((copies, draws))` would."""
        bits, normals = rng.bit_generator, self._ziggurat.block.normals
        # Another generator may make its uniforms differently.
        if type(bits) is not np.random.PCG64:
            normals[:] = rng.standard_normal(normals.shape[::-1]).T
            return
        if bits is not self._bits:
            function = ctypes.cast(bits.ctypes.next_uint64, ctypes.c_void_p).value
            self._bits, self._ziggurat.source[:] = bits, (function, bits.ctypes.state_address)
        with bits.lock:
            _fill(self._ziggurat)


@inlined
def _uniform(ziggurat: _Ziggurat) -> float:
    return ((call(ziggurat.source[0], ziggurat.source[1]) >> 11) & (2**53 - 1)) * 2.0**-53


@stage
def _fill(ziggurat: _Ziggurat) -> None:
    normals, function, state = ziggurat.block.normals, ziggurat.source[0], ziggurat.source[1]
    for copy in range(ziggurat.block.copies):
        for draw in range(len(normals)):
            while True:
                word = call(function, state)
                layer, place = (
                    word & (_LAYERS - 1),
                    (word >> _LAYER_BITS + 1) & (2**_PLACE_BITS - 1),
                )
                normal = place * ziggurat.widths[word & (2 * _LAYERS - 1)]
                if place < ziggurat.cores[layer]:
                    break
                if layer == 0:
                    beyond = height = 0.0
                    while height + height <= beyond * beyond:
                        beyond = -_OVER_TAIL * math.log1p(-_uniform(ziggurat))
                        height = -math.log1p(-_uniform(ziggurat))
                    normal = -(_TAIL + beyond) if (place >> _LAYER_BITS) & 1 else _TAIL + beyond
                    break
                top, bottom = ziggurat.heights[layer - 1], ziggurat.heights[layer]
                if (top - bottom) * _uniform(ziggurat) + bottom < math.exp(-0.5 * normal * normal):
                    break
            normals[draw, copy] = normal
