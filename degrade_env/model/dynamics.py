"""The three actions, and the sorting of slots and parts that a reallocation takes.

`order` lists the slots group by group, each from the fastest wearing to the slowest. A *place* is
an index in it, and `group_ends` has the place just past each group's last. The compiled functions
act on one copy of a system, and change its arrays in place.
"""

import functools
import itertools
from enum import IntEnum

import numpy as np

from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled


class Action(IntEnum):
    """What can be done at an inspection: `NOTHING` (0), `REALLOCATE` (1) or `REPLACE` (2)."""

    NOTHING = 0
    REALLOCATE = 1
    REPLACE = 2


# Compiled code takes plain integers.
NOTHING, REALLOCATE, REPLACE = map(int, Action)


def fastest_first(rates: Floats) -> Integers:
    """The slots by falling rate. Of equal rates, the earlier slot counts as faster."""
    return np.argsort(-rates, axis=-1, kind="stable")


def sorting_network(group_ends: Integers) -> Integers:
    """Pairs of places in `order`. Putting each pair in order, in turn, sorts every group.

    This is Batcher's merge exchange (Knuth's Algorithm 5.2.2M). Its comparisons do not depend on
    the data, so a processor has no branch to guess at.
    """
    return _sorting_network(tuple(group_ends.tolist())).copy()


@functools.lru_cache(maxsize=16)
def _sorting_network(group_ends: tuple[int, ...]) -> Integers:
    pairs = [np.empty((0, 2), np.int64)]
    for first, end in itertools.pairwise([0, *group_ends]):
        size = end - first
        # Knuth's p and q run over `powers`. His d is `distance`, and his r is `wanted_bit`.
        powers = [2**bit for bit in reversed(range((size - 1).bit_length()))]
        for power in powers:
            merges = [(larger - power, power) for larger in powers if larger > power]
            for distance, wanted_bit in [(power, 0), *merges]:
                places = np.flatnonzero((np.arange(size - distance) & power) == wanted_bit)
                pairs.append(first + places[:, None] + [0, distance])
    return np.concatenate(pairs)


@compiled
def reallocate(
    readings: Floats, order: Integers, exchanges: Integers, carried: Floats | None
) -> None:
    """In each group, put the part that reads least worn in the fastest slot, and so on down.

    `readings` is by slot, and `exchanges` is the groups' `sorting_network`. `carried` is
    [row, slot], with whatever else must move with the parts, such as their ages.
    """
    for pair in range(len(exchanges)):
        faster = order[exchanges[pair, 0]]
        slower = order[exchanges[pair, 1]]
        in_faster = readings[faster]
        in_slower = readings[slower]
        readings[faster] = in_slower if in_slower < in_faster else in_faster
        readings[slower] = in_faster if in_faster > in_slower else in_slower
        if carried is not None and in_faster > in_slower:
            for row in range(len(carried)):
                from_faster = carried[row, faster]
                from_slower = carried[row, slower]
                carried[row, faster] = from_slower
                carried[row, slower] = from_faster


@compiled
def rank_slots(drift: Floats, order: Integers, group_ends: Integers) -> None:
    """Sort each group of `order` by falling drift, by insertion: quick when little has changed.

    With hidden rates, the slots are ranked by their expected drift, which each reading may change.
    Of equal drifts, the earlier slot counts as faster.
    """
    first = 0
    for group in range(len(group_ends)):
        for rank in range(first + 1, group_ends[group]):
            slot = order[rank]
            place = rank
            while place > first:
                ahead = order[place - 1]
                if drift[ahead] > drift[slot] or (drift[ahead] == drift[slot] and ahead < slot):
                    break
                order[place] = ahead
                place -= 1
            order[place] = slot
        first = group_ends[group]
