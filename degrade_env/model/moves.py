"""Where a reallocation puts each part, for whole arrays at once."""

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers


def slot_order(system: System, drift: Floats) -> Integers:
    """The slots group by group, and in each by falling drift. Of equals, the earlier is first."""
    return np.lexsort((-drift, np.broadcast_to(system.group_labels, drift.shape)))


def group_ends(system: System) -> Integers:
    """Where each group ends in `slot_order`."""
    return np.unique(system.group_labels, return_counts=True)[1].cumsum()


def sources(system: System, readings: Floats, drift: Floats | None = None) -> Integers:
    """For each slot, the one whose part it gets. `readings` is one state, or one in each row."""
    order = slot_order(system, system.drift if drift is None else drift)
    order = np.broadcast_to(order, readings.shape)
    ranked = np.take_along_axis(readings, order, axis=-1)
    least_worn_first = np.lexsort((ranked, system.group_labels[order]))
    origins = np.empty(readings.shape, np.int64)
    np.put_along_axis(origins, order, np.take_along_axis(order, least_worn_first, -1), axis=-1)
    return origins
