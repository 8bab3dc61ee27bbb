"""The slot-aware rule on a Kalman estimate of each part's wear, for readings that err."""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, reallocate
from degrade_env.policies.compiler import Code
from degrade_env.policies.frames import Slots
from degrade_env.policies.gaps import largest_gap
from degrade_env.policies.rule import rule
from degrade_env.policies.rules.slot_aware import SlotAwarePolicy
from degrade_env.support.arrays import Floats
from degrade_env.support.compiling import helper, inlined

# The rows of the memory. The first two are by slot; the last says whether they hold anything.
_ESTIMATE, _VARIANCE, _STARTED, _ROWS = range(4)


@inlined
def _row(slots: Slots, row: int) -> Floats:
    return slots.memory[row * len(slots.order) : (row + 1) * len(slots.order)]


@helper
def _take_in(readings: Floats, slots: Slots) -> None:
    estimate, variance = _row(slots, _ESTIMATE), _row(slots, _VARIANCE)
    is_new = not readings.any()
    for slot in range(len(readings)):
        error = slots.reading_error[slot] ** 2
        # New parts are known to be new. With no history, the reading is all that there is.
        gain = 1.0
        if _row(slots, _STARTED)[0] and error > 0 and not is_new:
            gain = variance[slot] / (variance[slot] + error)
        estimate[slot] = gain * readings[slot] + (1 - gain) * estimate[slot]
        variance[slot] = 0.0 if is_new else gain * error
    _row(slots, _STARTED)[0] = 1.0


@helper
def _follow_reallocation(readings: Floats, slots: Slots) -> None:
    for slot in range(len(readings)):
        slots.scratch[slot] = readings[slot]
    by_part = slots.memory[: _STARTED * len(readings)].reshape(_STARTED, len(readings))
    reallocate(slots.scratch, slots.order, slots.exchanges, by_part)


@helper
def _is_unsafe(margin: float, slots: Slots) -> bool:
    estimate, variance, unsafe = _row(slots, _ESTIMATE), _row(slots, _VARIANCE), False
    for slot in range(len(estimate)):
        doubt = math.sqrt(variance[slot] + slots.spread[slot] ** 2)
        unsafe |= estimate[slot] + slots.drift[slot] + margin * doubt > slots.failure_level
    return unsafe


@rule(wear_only=True, memory=_ROWS)
def filtered(readings: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    _take_in(readings, slots)
    estimate, variance, action = _row(slots, _ESTIMATE), _row(slots, _VARIANCE), NOTHING
    if _is_unsafe(margin, slots) or largest_gap(estimate, slots) > gap_limit:
        _follow_reallocation(readings, slots)
        action = REPLACE if _is_unsafe(margin, slots) else REALLOCATE
    kept = action != REPLACE
    for slot in range(len(readings)):
        estimate[slot] = kept * estimate[slot] + slots.drift[slot]
        variance[slot] = kept * variance[slot] + slots.spread[slot] ** 2
    return action


@dataclass(frozen=True)
class FilteredPolicy(SlotAwarePolicy):
    """`SlotAwarePolicy` on an estimate of each part's wear, whose variance widens the margin.

    It has memory, and follows each part through the reallocations that it orders. So a bound
    copy must see every inspection of an episode, and its actions must be taken.
    """

    def as_code(self) -> tuple[Code, tuple[float, ...]]:
        return filtered.code, (self.reallocate_above, self.safety_margin)
