"""Which slots a rule pays to read, under paid inspection.

`seen` is the estimated wear in each slot, and `slots.tracking` is the filter, which holds its
variance. `slots.order` has an entry for each slot. A *part* is numbered by the slot that it is in
now, and `slots.renew` marks the parts that are to be renewed. A part is *unsafe* if its mean coming
wear, plus a margin of so many standard deviations, passes the failure level.
"""

import math

from degrade_env.model.dynamics import REALLOCATE
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.rules.outlook import sort_parts, sorted_into, wear_ahead, would_be_unsafe
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper

# A reading that is asked for now is taken at the next inspection, one interval on. The decision
# that it serves there looks one interval further.
_INTERVALS_TO_READING = 1.0
_INTERVALS_AT_STAKE = 2.0


@helper
def ask_for_readings(
    seen: Floats,
    slots: Slots,
    action: int,
    read_above: float,
    read_margin: float,
    read_anyway: float,
) -> None:
    """Mark in `slots.read` the slots to read, once the action and the renewals are decided.

    The test is on the standard deviation that the estimate of a part's wear would have at the next
    inspection, if it were not read. A slot is read if that exceeds `read_anyway`. It is also read
    if that exceeds `read_above`, and the part would then be found unsafe by the margin
    `read_margin`. These three are parameters of the policy, and the first two are amounts of wear.
    `slots.read` is all False on entry.
    """
    if action == REALLOCATE:
        # This moves nothing. It works out, for `sorted_into`, which part each slot will get.
        sort_parts(seen, slots, slots.renew)
    for slot in range(len(slots.order)):
        # This is the part that will spend the coming interval in the slot.
        part = sorted_into(slots, slot) if action == REALLOCATE else slot
        # The wear of a new part is known, and so is that of one which shows as failed.
        # `failed_from` is the least value of `seen` that tells of a failure.
        if slots.renew[part] or seen[part] >= slots.marking.renewal.failed_from:
            continue
        _, variance = wear_ahead(slots.tracking, seen, slots, part, slot, _INTERVALS_TO_READING)
        # Rounding can leave a variance of 0 slightly negative.
        standard_deviation = math.sqrt(abs(variance))
        if standard_deviation > read_anyway:
            slots.read[slot] = True
        elif standard_deviation > read_above:
            slots.read[slot] = would_be_unsafe(
                seen, slots, part, slot, _INTERVALS_AT_STAKE, read_margin
            )
