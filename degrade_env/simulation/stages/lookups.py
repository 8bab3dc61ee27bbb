"""Cubic interpolation in a law's table, for all the copies of a block at once.

The engine uses it to turn normal scores into increments, and to find chances of failure. Each row
of a table is one function, for one variation of the increment, at evenly spaced *nodes*. Along a
row, the value is that of the cubic through the four nearest nodes. Where a slot's variation can
change, as with ageing or hidden rates, two neighbouring rows are *blended* linearly.

Fetching from a table cannot use the processor's vector instructions. It has a loop of its own, so
that the loops before and after it can.
"""

from dataclasses import dataclass
from typing import Annotated

from numba import types
from numpy import int32, uint32, uint64
from numpy.typing import NDArray

from degrade_env.model.wear.increments import cubic
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper
from degrade_env.support.native.structs import Matrix, Struct, Vector, zeros
from degrade_env.support.native.vector_math import multiply_add


@dataclass(frozen=True, eq=False)
class Lookup(Struct):
    """Room for `look_up` to work in.

    Attributes:
        nodes: for each copy, the first of its four nodes, as an index into the flattened table.
        shares: for each copy, the share that the next row has in a blend.
        around: [node, copy], the values at the four nodes.
    """

    copies: int
    nodes: Annotated[NDArray[int32], types.int32[::1]]
    shares: Vector
    around: Matrix


def make_lookup(copies: int) -> Lookup:
    return Lookup(copies, zeros(copies, kind=int32), zeros(copies), zeros(4, copies))


@helper
def look_up(lookup: Lookup, values: Floats, rungs: Floats, blends: bool, places: Floats) -> None:
    """Turn `places` along the rows of `values` into the cubics' values there.

    Args:
        values: [row, node], the table.
        places: for each copy, where to read its row, in nodes from the start. It is overwritten.
        rungs: each copy's row number. With `blends`, 2.3 means 70% of row 2 and 30% of row 3.
    """
    nodes = lookup.nodes
    shares = lookup.shares
    around = lookup.around
    width = int32(values.shape[1])
    # A blend reads the next row too.
    last_row = len(values) - (2.0 if blends else 1.0)

    # Find each copy's nodes, away from the ends of the row, and its place from the second node.
    for copy in range(lookup.copies):
        place = places[copy]
        rung = rungs[copy]
        # A cubic needs one node before `node` and two after it.
        within = place if place > 1 else 1.0
        node = int32(within if within < width - 3 else width - 3)
        row = int32(rung if rung < last_row else last_row)
        nodes[copy] = row * width + node - 1
        shares[copy] = rung - row
        places[copy] = place - node

    # Fetch their values. An unsigned index spares the check for one that counts from the end.
    flat = values.reshape(values.size)
    if blends:
        for copy in range(lookup.copies):
            first = uint64(uint32(nodes[copy]))
            for step in range(4):
                value = flat[first + uint64(step)]
                above = flat[first + uint64(width + step)]
                around[step, copy] = multiply_add(shares[copy], above - value, value)
    else:
        for copy in range(lookup.copies):
            first = uint64(uint32(nodes[copy]))
            for step in range(4):
                around[step, copy] = flat[first + uint64(step)]

    # The four nodes are at −1, 0, 1 and 2. A place is from 0 to 1, except near the ends of a row.
    for copy in range(lookup.copies):
        before = around[0, copy]
        at = around[1, copy]
        after = around[2, copy]
        beyond = around[3, copy]
        places[copy] = cubic(before, at, after, beyond, places[copy])
