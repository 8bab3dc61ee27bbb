"""The transition rule, which every environment and simulator calls.

One step applies the action, adds Normal(μδ, Σδ) wear, and inspects: if any component has
reached D, the system has failed and is renewed. `wear` is changed in place. `order` lists the
slots from the fastest to the slowest.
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
def transition(
    wear: Floats, action: int, order: Integers, drift: Floats, noise: Floats, failure_level: float
) -> bool:
    """Take one step, and say whether the system failed."""
    if action == REALLOCATE:
        reallocate(wear, order)
    elif action == REPLACE:
        renew(wear)
    failed = add_wear(wear, drift, noise) >= failure_level
    if failed:
        renew(wear)
    return failed


@compiled
def reallocate(wear: Floats, order: Integers) -> None:
    """Put the least worn component in the fastest slot, and so on down."""
    # Shell sort works in place through `order`, and is a single comparison for two slots.
    stride = 1
    while stride < len(wear) // 3:
        stride = 3 * stride + 1
    while stride > 0:
        for rank in range(stride, len(wear)):
            moving = wear[order[rank]]
            place = rank
            while place >= stride and wear[order[place - stride]] > moving:
                wear[order[place]] = wear[order[place - stride]]
                place -= stride
            wear[order[place]] = moving
        stride //= 3


@compiled
def renew(wear: Floats) -> None:
    for slot in range(len(wear)):
        wear[slot] = 0.0


@compiled
def add_wear(wear: Floats, drift: Floats, noise: Floats) -> float:
    """Let one interval pass, and return the worst wear."""
    worst = -np.inf
    for slot in range(len(wear)):
        wear[slot] += drift[slot] + noise[slot]
        worst = max(worst, wear[slot])
    return worst
