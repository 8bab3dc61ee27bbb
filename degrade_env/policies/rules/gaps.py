"""The imbalance of wear, φ, which a reallocation removes.

A pair of slots in one group has the *gap* max(0, wear in the faster − wear in the slower). φ is the
largest gap, or the mean one over all such pairs.

`order` lists the slots group by group, each from the fastest to the slowest, and a *rank* is a
place in it. `group_ends` has the rank at which each group ends. A slot is *ahead* of slower ones.
`Slots` describes one system, and a `Frame` a block of copies, whose readings are [slot, copy].
Rules that are asked about one copy use the first, and stages for a whole block the second.
"""

import math

from degrade_env.model.dynamics import reallocate
from degrade_env.policies.compiler.frames import (
    LARGEST_GAP,
    MOST_WORN_AHEAD,
    RANKED_WEAR,
    WORST_WEAR,
    Frame,
    Slots,
)
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper

# A bound is widened by this much, so that rounding cannot take it under what it bounds.
_ROUNDING = 1e-9


@compiled
def worst_wear(wear: Floats) -> float:
    """The largest wear. For a few slots, this loop is quicker than Numba's `max` of an array."""
    worst: float = wear[0]
    for slot in range(1, len(wear)):
        worst = max(worst, wear[slot])
    return worst


@compiled
def largest_gap(wear: Floats, slots: Slots) -> float:
    """The largest gap of one system."""
    # A slot's largest gap is to the most worn of the faster slots, so one pass finds them all.
    gap = 0.0
    rank = 0
    for group in range(len(slots.group_ends)):
        most_worn_ahead = -math.inf
        while rank < slots.group_ends[group]:
            here = wear[slots.order[rank]]
            gap = max(gap, most_worn_ahead - here)
            most_worn_ahead = max(most_worn_ahead, here)
            rank += 1
    return gap


@compiled
def mean_gap_exceeds(wear: Floats, slots: Slots, limit: float) -> bool:
    """Whether the mean gap of one system is over the limit.

    With d = faster − slower for each pair, twice the sum of the gaps is Σd + Σ|d|. Once the wear is
    sorted, no d is positive, so Σ|d| is minus the Σd of the sorted wear. Most steps need no sort,
    since a bound on Σ|d| settles the answer.
    """
    signed_sum, absolute_bound, pairs = _pair_sums(wear, slots)
    # Both sides are twice a sum of gaps: the most that it can be, and what the limit allows.
    if signed_sum + absolute_bound * (1 + _ROUNDING) <= 2 * limit * pairs:
        return False
    # Reallocating the wear in `scratch` sorts each group, with the least worn in the fastest slot.
    # `exchanges` is the sorting network, and nothing else of the parts is `carried` along.
    for slot in range(len(wear)):
        slots.scratch[slot] = wear[slot]
    reallocate(slots.scratch, slots.order, slots.exchanges, carried=None)
    sorted_sum, _, _ = _pair_sums(slots.scratch, slots)
    return (signed_sum - sorted_sum) / (2 * pairs) > limit


@helper
def _pair_sums(wear: Floats, slots: Slots) -> tuple[float, float, int]:
    """Σd over the pairs, a bound on Σ|d|, and the number of pairs.

    In a group of n slots, count the ranks r from 0. The wear x at r is ahead in n − 1 − r pairs and
    behind in r, so it counts n − 1 − 2r times in Σd. By Cauchy–Schwarz, in any order,

        Σd ≤ √(scatter × (n² − 1) / 3),    where scatter = n Σx² − (Σx)².

    The bound holds for Σ|d| too, which is the Σd of the wear in falling order.
    """
    signed_sum = 0.0
    absolute_bound = 0.0
    pairs = 0
    first = 0
    for group in range(len(slots.group_ends)):
        count = slots.group_ends[group] - first
        # Shifting all of a group's wear changes no d, and avoids cancellation in `scatter`.
        origin = wear[slots.order[first]]
        total = 0.0
        squares = 0.0
        for rank in range(count):
            here = wear[slots.order[first + rank]] - origin
            signed_sum += (count - 1 - 2 * rank) * here
            total += here
            squares += here**2
        scatter = max(0.0, count * squares - total**2)
        absolute_bound += math.sqrt(scatter * (count**2 - 1) / 3)
        pairs += count * (count - 1) // 2
        first += count
    return signed_sum, absolute_bound, pairs


@helper
def find_gaps(frame: Frame, readings: Floats) -> None:
    """Put each copy's largest gap and largest wear in `frame.work[LARGEST_GAP]` and `[WORST_WEAR]`.

    `frame.work` is scratch space, as [row, copy]. `readings` is the wear to judge, which need not
    be the frame's own. As in `largest_gap`, one pass goes from the fastest slot to the slowest.
    """
    gap = frame.work[LARGEST_GAP]
    worst = frame.work[WORST_WEAR]
    most_worn_ahead = frame.work[MOST_WORN_AHEAD]
    # `frame.order` is [copy, rank] with hidden rates, since each copy ranks the slots by its own
    # belief. With known rates, one row serves all the copies.
    ranks_by_copy = len(frame.order) > 1
    group = 0
    # `frame.spread` serves only to count the slots.
    for rank in range(len(frame.spread)):
        starts_group = rank == frame.group_ends[group]
        group += 1 if starts_group else 0
        wear = readings[frame.order[0, rank]]
        if ranks_by_copy:
            wear = frame.work[RANKED_WEAR]
            for copy in range(frame.copies):
                wear[copy] = readings[frame.order[copy, rank], copy]
        # `gap`, `worst` and `most_worn_ahead` are running maxima. Taking the lesser of one and −∞
        # starts it again, and with +∞ keeps it, so the loop over the copies needs no branch. All
        # three start again at the first slot, and `most_worn_ahead` does with each group too.
        system_ceiling = math.inf if rank else -math.inf
        group_ceiling = -math.inf if starts_group else system_ceiling
        for copy in range(frame.copies):
            here = wear[copy]
            ahead = max(here, min(most_worn_ahead[copy], group_ceiling))
            gap[copy] = max(ahead - here, min(gap[copy], system_ceiling))
            worst[copy] = max(here, min(worst[copy], system_ceiling))
            most_worn_ahead[copy] = ahead
