"""Renewing and reallocating all that belongs to the parts, in many copies of a system at once.

The engine does this to the parts themselves, and a policy to what it knows of them. Beside its
reading, a part may carry its true wear, age and factor, or a filter's estimates of them.

Reallocation sorts by a sorting network: a fixed list of comparisons, the same for every copy, so
that each is made for all the copies in one loop. Indices are cast to `uint64` because an unsigned
index spares Numba's check for a negative one.
"""

from dataclasses import dataclass

import numpy as np
from numpy import uint64

from degrade_env.model.acting.moves import group_ends
from degrade_env.model.dynamics import REALLOCATE, sorting_network
from degrade_env.model.system import System
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import Cube, IntMatrix, IntVector, Struct, zeros

# The planes of `Carried.ranked`: the readings that are being sorted, the slot that each came from,
# and scratch in which one copy's column is put in its new order. All three hold floats.
_READING, _ORIGIN, _MOVED = range(3)


@dataclass(frozen=True, eq=False)
class Carried(Struct):
    """All that the parts carry with them, and what is to be done to them.

    Attributes:
        columns: [column, slot, copy]. The first is the reading, by which the parts are sorted.
            Every column is 0 for a new part.
        size: the number of slots.
        used: how many of the first columns are renewed and moved. Any others are left alone.
        order: [copy, rank]. The slots, one group after another, and within a group from the
            fastest. Unless the rates are hidden, all the copies share one row.
        exchanges: a sorting network, as pairs of ranks (faster, slower). A *rank* is a place in
            `order`. Putting each pair's readings in order, in turn, sorts every group.
        actions, renewing: the parts marked in `renewing` are renewed, and then the copies whose
            action is `REALLOCATE` reallocate. `renewing` is [slot, copy], or has one row that
            stands for all the slots.
        moving: room for a list of the copies that reallocate.
        ranked: [plane, rank, index in `moving`], room in which those copies' parts are sorted.
    """

    size: int
    copies: int
    columns: Cube
    used: int
    order: IntMatrix
    exchanges: IntMatrix
    actions: IntVector
    renewing: IntMatrix
    moving: IntVector
    ranked: Cube


def make_carried(
    system: System,
    columns: Cube,
    used: int,
    order: IntMatrix,
    actions: IntVector,
    renewing: IntMatrix,
) -> Carried:
    _, size, copies = columns.shape
    return Carried(
        size=size,
        copies=copies,
        columns=columns,
        used=used,
        order=order,
        exchanges=sorting_network(group_ends(system)),
        actions=actions,
        renewing=renewing,
        moving=zeros(copies, kind=np.int64),
        # Where parts carry only their readings, the first plane is enough.
        ranked=zeros(_MOVED + 1 if used > 1 else 1, size, copies),
    )


@stage
def renew(carried: Carried) -> None:
    """Set every column of the marked parts to 0."""
    is_by_slot = len(carried.renewing) > 1
    # This stage also runs after each interval, to renew the copies that failed. Mostly none has.
    if not (is_by_slot or _any(carried.renewing[0])):
        return
    for slot in range(carried.size):
        marked = carried.renewing[slot if is_by_slot else 0]
        for column in range(carried.used):
            values = carried.columns[column, slot]
            for copy in range(carried.copies):
                values[copy] = 0.0 if marked[copy] else values[copy]


@helper
def _any(marks: IntVector) -> bool:
    combined = 0
    for copy in range(len(marks)):
        combined |= marks[copy]
    return combined != 0


@helper
def _slot_at(carried: Carried, rank: int, copy: uint64) -> uint64:
    """The slot that has this rank in a copy."""
    return uint64(carried.order[copy, rank] if len(carried.order) > 1 else carried.order[0, rank])


@helper
def _list_moving(carried: Carried) -> uint64:
    """List in `moving` the copies that reallocate, and return how many they are."""
    count = uint64(0)
    for copy in range(carried.copies):
        # Writing every copy down, and keeping some, spares a branch that is often mispredicted.
        carried.moving[count] = copy
        count += uint64(carried.actions[copy] == REALLOCATE)
    return count


@helper
def _sort_side_by_side(carried: Carried, count: uint64) -> None:
    """Sort the first `count` copies in `ranked`, one exchange of the sorting network at a time."""
    ranked = carried.ranked
    for pair in range(len(carried.exchanges)):
        faster = uint64(carried.exchanges[pair, 0])
        slower = uint64(carried.exchanges[pair, 1])
        if carried.used > 1:
            for index in range(count):
                swaps = ranked[_READING, faster, index] > ranked[_READING, slower, index]
                in_faster = ranked[_ORIGIN, faster, index]
                in_slower = ranked[_ORIGIN, slower, index]
                ranked[_ORIGIN, faster, index] = in_slower if swaps else in_faster
                ranked[_ORIGIN, slower, index] = in_faster if swaps else in_slower
        for index in range(count):
            in_faster = ranked[_READING, faster, index]
            in_slower = ranked[_READING, slower, index]
            ranked[_READING, faster, index] = in_slower if in_slower < in_faster else in_faster
            ranked[_READING, slower, index] = in_faster if in_faster > in_slower else in_slower


@stage
def reallocate_readings(carried: Carried) -> None:
    """Sort the readings of the copies that reallocate: line them up, sort, and put them back.

    Where parts carry more than a reading, the slot that each came from is sorted along with it.
    """
    moving = carried.moving
    ranked = carried.ranked
    readings = carried.columns[0]
    count = _list_moving(carried)
    if count == 0:
        return
    # The loops below do the work of `_slot_at`, with a shared order looked up once for each rank.
    ranks_by_copy = len(carried.order) > 1
    for rank in range(carried.size):
        row = ranked[_READING, rank]
        shared_slot = carried.order[0, rank]
        for index in range(count):
            mover = uint64(moving[index])
            slot = uint64(carried.order[mover, rank] if ranks_by_copy else shared_slot)
            row[index] = readings[slot, mover]
        if carried.used > 1:
            for index in range(count):
                ranked[_ORIGIN, rank, index] = _slot_at(carried, rank, uint64(moving[index]))
    _sort_side_by_side(carried, count)
    for rank in range(carried.size):
        row = ranked[_READING, rank]
        shared_slot = carried.order[0, rank]
        for index in range(count):
            mover = uint64(moving[index])
            slot = uint64(carried.order[mover, rank] if ranks_by_copy else shared_slot)
            readings[slot, mover] = row[index]


@stage
def carry_along(carried: Carried) -> None:
    """After `reallocate_readings`, take the other columns where their readings went."""
    origins = carried.ranked[_ORIGIN]
    moved = carried.ranked[_MOVED, :, 0]
    # This counts the copies that reallocate, and so is each one's index in `moving`.
    index = 0
    for copy in range(carried.copies):
        if carried.actions[copy] != REALLOCATE:
            continue
        for column in range(1, carried.used):
            values = carried.columns[column]
            for rank in range(carried.size):
                moved[rank] = values[uint64(np.int64(origins[rank, index])), copy]
            for rank in range(carried.size):
                values[_slot_at(carried, rank, uint64(copy)), copy] = moved[rank]
        index += 1


def carrying_out(carried: Carried) -> list[Call]:
    """The stages that renew the marked parts and then reallocate."""
    calls: list[Call] = [(renew, carried), (reallocate_readings, carried)]
    if carried.used > 1:
        calls.append((carry_along, carried))
    return calls
