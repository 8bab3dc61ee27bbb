"""The actions, and what they do to the parts.

`order` lists the slots group by group, each from the fastest to the slowest, and `group_ends`
says where in it each group ends. Arrays are changed in place.
"""

from enum import IntEnum

import numpy as np

from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.compiling import compiled


class Action(IntEnum):
    NOTHING = 0
    REALLOCATE = 1
    REPLACE = 2


# Compiled code takes plain integers.
NOTHING, REALLOCATE, REPLACE = map(int, Action)


def fastest_first(rates: Floats) -> Integers:
    """The slots by falling rate. Of equal rates, the earlier slot counts as faster."""
    return np.argsort(-rates, axis=-1, kind="stable")


@compiled
def reallocate(
    readings: Floats, order: Integers, group_ends: Integers, carried: Floats | None
) -> None:
    """In each group, put the part that reads least worn in the fastest slot, and so on down.

    Anything else that belongs to the parts is `carried` along.
    """
    first = 0
    for group in range(len(group_ends)):
        end = group_ends[group]
        # Shell sort works in place through `order`, and is a single comparison for two slots.
        stride = 1
        while stride < (end - first) // 3:
            stride = 3 * stride + 1
        while stride > 0:
            for rank in range(first + stride, end):
                for place in range(rank, first + stride - 1, -stride):
                    faster, slower = order[place - stride], order[place]
                    if readings[faster] <= readings[slower]:
                        break
                    readings[faster], readings[slower] = readings[slower], readings[faster]
                    if carried is not None:
                        carried[faster], carried[slower] = carried[slower], carried[faster]
            stride //= 3
        first = end


@compiled
def rank_slots(drift: Floats, order: Integers, group_ends: Integers) -> None:
    """Sort each group of `order` by falling drift. It is quick when little has changed."""
    first = 0
    for group in range(len(group_ends)):
        for rank in range(first + 1, group_ends[group]):
            slot, place = order[rank], rank
            while place > first:
                ahead = order[place - 1]
                if drift[ahead] > drift[slot] or (drift[ahead] == drift[slot] and ahead < slot):
                    break
                order[place] = ahead
                place -= 1
            order[place] = slot
        first = group_ends[group]
