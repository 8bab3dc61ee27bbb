"""The slot-aware rule on a Kalman estimate of each part's wear, for readings that err."""

import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, reallocate
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.kalman import Track, predict, update
from degrade_env.policies.base import Controller
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.policy import Control
from degrade_env.policies.compiler.rule import Rule, rule
from degrade_env.policies.rules.by_part import BLANK, CURRENT, PAST, filtered_by_part
from degrade_env.policies.rules.gaps import largest_gap
from degrade_env.policies.rules.slot_aware import SlotAwarePolicy
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper, inlined

# The rows of the memory. The first two are by slot, and hold after the last action.
_ESTIMATE, _VARIANCE, _PHASE, _ROWS = range(4)


@inlined
def _row(slots: Slots, row: int) -> Floats:
    return slots.memory[row * len(slots.order) : (row + 1) * len(slots.order)]


@helper
def _take_in(readings: Floats, slots: Slots) -> None:
    estimate, variance = _row(slots, _ESTIMATE), _row(slots, _VARIANCE)
    is_new, phase = not readings.any(), _row(slots, _PHASE)[0]
    for slot in range(len(readings)):
        error = slots.reading_error[slot]
        # New parts are known to be new. With no history, the reading is all that there is.
        if phase == BLANK or (is_new and phase == PAST):
            estimate[slot], variance[slot] = readings[slot], 0.0 if is_new else error**2
        elif phase == PAST:
            track = Track(estimate[slot], 1.0, variance[slot], 0.0, 0.0)
            track = predict(track, slots.drift[slot], slots.spread[slot] ** 2, 0.0)
            estimate[slot], _, variance[slot], _, _ = update(track, readings[slot], error)
    _row(slots, _PHASE)[0] = PAST


@helper
def _follow_reallocation(readings: Floats, slots: Slots) -> None:
    for slot in range(len(readings)):
        slots.scratch[slot] = readings[slot]
    by_part = slots.memory[: _PHASE * len(readings)].reshape(_PHASE, len(readings))
    reallocate(slots.scratch, slots.order, slots.exchanges, by_part)


@helper
def _is_unsafe(margin: float, slots: Slots) -> bool:
    estimate, variance, unsafe = _row(slots, _ESTIMATE), _row(slots, _VARIANCE), False
    for slot in range(len(estimate)):
        deviation = math.sqrt(variance[slot] + slots.spread[slot] ** 2)
        unsafe |= estimate[slot] + slots.drift[slot] + margin * deviation > slots.failure_level
    return unsafe


@rule(wear_only=True, memory=_ROWS)
def filtered(readings: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    _take_in(readings, slots)
    estimate, variance, action = _row(slots, _ESTIMATE), _row(slots, _VARIANCE), NOTHING
    if _is_unsafe(margin, slots) or largest_gap(estimate, slots) > gap_limit:
        _follow_reallocation(readings, slots)
        action = REPLACE if _is_unsafe(margin, slots) else REALLOCATE
    for slot in range(len(readings) * (action == REPLACE)):
        estimate[slot] = variance[slot] = 0.0
    return action


@dataclass(frozen=True)
class FilteredPolicy(SlotAwarePolicy):
    """`SlotAwarePolicy` on an estimate of each part's wear, whose variance widens the margin.

    It has memory, and follows each part through the reallocations that it orders. So a bound
    copy must see every inspection of an episode, and its actions must be taken.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        safety_margin: k, in standard deviations of one interval's wear.
    """

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        """A `rule` and its numbers, which act alike where parts do not age or differ."""
        return filtered, (self.reallocate_above, self.safety_margin)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        chosen = filtered_by_part if system.part_fields else filtered
        return chosen.code, (self.reallocate_above, self.safety_margin)

    @property
    def has_memory(self) -> bool:
        return True

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        phase = np.full(system.size, CURRENT if is_current else PAST)
        rows = known if system.part_fields else [known.wear, known.wear_variance]
        return Control(*self.as_code(system), system, np.concatenate([*rows, phase]))
