"""Where a reallocation puts each part, for whole arrays at once."""

from typing import Any

import numpy as np

from degrade_env.model.dynamics import reallocate, sorting_network
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled


def slot_order(system: System, drift: Floats) -> Integers:
    """The slots group by group, and in each by falling drift. Of equals, the earlier is first."""
    return np.lexsort((-drift, np.broadcast_to(system.group_labels, drift.shape)))


def can_move(system: System) -> bool:
    """Whether any two slots can exchange their parts."""
    return len(set(system.group_labels.tolist())) < system.size


def group_ends(system: System) -> Integers:
    """Where each group ends in `slot_order`."""
    return np.unique(system.group_labels, return_counts=True)[1].cumsum()


def sources(system: System, readings: Floats, drift: Floats | None = None) -> Integers:
    """For each slot, the one whose part it gets. `readings` is one state, or one in each row."""
    order = slot_order(system, system.drift if drift is None else drift)
    order = np.array(np.broadcast_to(order, readings.shape), ndmin=2)
    # Ranks in place of readings keep parts that read alike in their order, which spares moves.
    fastest_first = np.take_along_axis(np.atleast_2d(readings), order, axis=1)
    ranks = fastest_first.argsort(axis=1, kind="stable").argsort(axis=1)
    ranks_by_slot = np.empty(order.shape)
    np.put_along_axis(ranks_by_slot, order, ranks, axis=1)
    # Each part carries the number of its slot through the sort. The shape is [state, 1, slot].
    origins = np.tile(np.arange(system.size), (len(order), 1, 1))
    _reallocate_each(ranks_by_slot, order, sorting_network(group_ends(system)), origins)
    return origins.reshape(readings.shape)


@compiled
def _reallocate_each(keys: Floats, order: Integers, exchanges: Integers, carried: Any) -> None:
    for row in range(len(keys)):
        reallocate(keys[row], order[row], exchanges, carried[row])
