"""Which slots a rule pays to read, under paid inspection."""

import math

from degrade_env.model.dynamics import REALLOCATE
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.rules.outlook import sort_parts, sorted_into, wear_ahead, would_be_unsafe
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper


@helper
def ask_for_readings(
    seen: Floats,
    slots: Slots,
    action: int,
    read_above: float,
    read_margin: float,
    read_anyway: float,
) -> None:
    """Fill `slots.read`, once the action and the renewals are decided.

    A slot is read if the standard deviation of its part's wear will exceed `read_anyway`. It is
    also read if that will exceed `read_above`, and the part would be unsafe by `read_margin` at
    the next inspection.
    """
    if action == REALLOCATE:
        sort_parts(seen, slots, slots.renew)
    for slot in range(len(slots.order)):
        part = sorted_into(slots, slot) if action == REALLOCATE else slot
        if slots.renew[part] or seen[part] >= slots.marking.renewal.failed_from:
            continue
        _, variance = wear_ahead(slots.tracking, seen, slots, part, slot, 1.0)
        # Rounding can leave a variance of 0 slightly negative.
        deviation = math.sqrt(abs(variance))
        if deviation > read_anyway:
            slots.read[slot] = True
        elif deviation > read_above:
            slots.read[slot] = would_be_unsafe(seen, slots, part, slot, 2.0, read_margin)
