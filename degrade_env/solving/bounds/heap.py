"""A binary heap of numbered items in fixed arrays, since compiled code allocates nothing."""

from typing import NamedTuple

import numpy as np

from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import helper


class Heap(NamedTuple):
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
        heap.keys[place], heap.items[place] = heap.keys[parent], heap.items[parent]
        place = parent
    heap.keys[place] = key
    heap.items[place] = item


@helper
def pop(heap: Heap) -> int:
    """The item with the least key."""
    least: int = heap.items[0]
    heap.size[0] -= 1
    size = heap.size[0]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and heap.keys[child + 1] < heap.keys[child]:
            child += 1
        if heap.keys[child] >= heap.keys[size]:
            break
        heap.keys[place], heap.items[place] = heap.keys[child], heap.items[child]
        place = child
    heap.keys[place], heap.items[place] = heap.keys[size], heap.items[size]
    return least
