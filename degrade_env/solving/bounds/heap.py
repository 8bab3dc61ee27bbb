"""A binary heap of numbered items in fixed arrays, since compiled code allocates nothing.

The search for a lower bound ranks its branches with it: an item is a branch's row in an array.
Nothing is checked, so the caller must not push to a full heap, or pop from an empty one.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import helper


class Heap(NamedTuple):
    """Items and their keys, the least key first.

    Attributes:
        keys, items: by place. The children of the place i are 2i + 1 and 2i + 2.
        size: how many places are in use. It is an array of one number, so that it can change.
    """

    keys: Floats
    items: Integers
    size: Integers


def make_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, np.int64), np.zeros(1, np.int64))


@helper
def push(heap: Heap, key: float, item: int) -> None:
    place = heap.size[0]
    heap.size[0] += 1
    while place > 0:
        parent = (place - 1) // 2
        if heap.keys[parent] <= key:
            break
        _move(heap, parent, place)
        place = parent
    heap.keys[place] = key
    heap.items[place] = item


@helper
def pop(heap: Heap) -> int:
    """Remove the item with the least key, and return it."""
    least: int = heap.items[0]
    heap.size[0] -= 1
    # The last entry sinks from the top to its new place.
    last = heap.size[0]
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and heap.keys[child + 1] < heap.keys[child]:
            child += 1
        if heap.keys[child] >= heap.keys[last]:
            break
        _move(heap, child, place)
        place = child
    _move(heap, last, place)
    return least


@helper
def _move(heap: Heap, source: int, target: int) -> None:
    heap.keys[target] = heap.keys[source]
    heap.items[target] = heap.items[source]
