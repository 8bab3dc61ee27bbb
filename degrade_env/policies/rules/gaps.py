"""The imbalance of wear. A pair of slots in one group has the gap max(0, faster − slower)."""

import math

from degrade_env.model.dynamics import reallocate
from degrade_env.policies.compiler.frames import Frame, Slots
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper


@compiled
def worst_wear(wear: Floats) -> float:
    worst: float = wear[0]
    for slot in range(1, len(wear)):
        worst = max(worst, wear[slot])
    return worst


@compiled
def largest_gap(wear: Floats, slots: Slots) -> float:
    # A slot's largest gap is to the most worn of the faster slots, so one pass finds them all.
    gap = 0.0
    rank = 0
    for group in range(len(slots.group_ends)):
        worst = -math.inf
        while rank < slots.group_ends[group]:
            here = wear[slots.order[rank]]
            gap = max(gap, worst - here)
            worst = max(worst, here)
            rank = rank + 1
    return gap


@compiled
def mean_gap_exceeds(wear: Floats, slots: Slots, limit: float) -> bool:
    """Twice the sum of the gaps is Σ(x_i − x_j) + Σ|x_i − x_j|, and the second is minus the first
    once the wear is sorted. Most steps need no sort, as that cannot be large enough."""
    signed, most, pairs = _pair_sums(wear, slots)
    if signed + most * (1 + 1e-9) <= 2 * limit * pairs:
        return False
    for slot in range(len(wear)):
        slots.scratch[slot] = wear[slot]
    reallocate(slots.scratch, slots.order, slots.exchanges, None)
    return (signed - _pair_sums(slots.scratch, slots)[0]) / (2 * pairs) > limit


@helper
def _pair_sums(wear: Floats, slots: Slots) -> tuple[float, float, int]:
    """Σ(faster − slower); the most it could be in any order, by Cauchy–Schwarz; and the pairs."""
    signed = 0.0
    most = 0.0
    pairs = 0
    first = 0
    for group in range(len(slots.group_ends)):
        count = slots.group_ends[group] - first
        origin = wear[slots.order[first]]
        total = 0.0
        squares = 0.0
        for rank in range(count):
            here = wear[slots.order[first + rank]] - origin
            signed += (count - 1 - 2 * rank) * here
            total = total + here
            squares = squares + here**2
        most += math.sqrt(max(0.0, count * squares - total**2) * (count**2 - 1) / 3)
        pairs = pairs + count * (count - 1) // 2
        first = first + count
    return signed, most, pairs


@helper
def find_gaps(frame: Frame, readings: Floats) -> None:
    """Put each copy's largest gap and its worst wear in the first two rows of the frame's work."""
    gap = frame.work[0]
    worst = frame.work[1]
    most_worn_ahead = frame.work[2]
    group = 0
    for rank in range(len(frame.spread)):
        starts_group = rank == frame.group_ends[group]
        group = group + starts_group
        wear = readings[frame.order[0, rank]]
        if len(frame.order) > 1:
            wear = frame.work[3]
            for copy in range(frame.copies):
                wear[copy] = readings[frame.order[copy, rank], copy]
        # A slot's largest gap is to the most worn of the faster slots in its group. Taking the
        # least of −∞ and a running maximum starts it again.
        in_all = math.inf if rank else -math.inf
        in_group = -math.inf if starts_group else in_all
        for copy in range(frame.copies):
            here = wear[copy]
            ahead = max(here, min(most_worn_ahead[copy], in_group))
            gap[copy] = max(ahead - here, min(gap[copy], in_all))
            worst[copy] = max(here, min(worst[copy], in_all))
            most_worn_ahead[copy] = ahead
