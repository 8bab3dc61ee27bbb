"""The renewing rule: opportunistic maintenance that looks ahead in each part's own slot.

A part is *unsafe* for n intervals in a slot if wear + nμδ + kσ√(nδ) > D, and *due* if it is unsafe
for the H intervals that a visit is meant to buy. At an inspection:

1. If too few parts are unsafe for one interval to break the system down, and the largest gap in
   wear is at most L, do nothing.
2. Otherwise reallocate, if that leaves too few unsafe.
3. Otherwise, if a breakdown threatens, make a visit. It either renews the due parts in place, or
   renews the most worn and reallocates, whichever throws away less life.

The rule answers with NOTHING or REALLOCATE, and asks for renewals beside that by marking
`slots.renew`, which starts all false. The marked parts are renewed before any reallocation.
`slots.order` lists each group's slots from the fastest, and a *rank* is a place in that list.

`seen` is the observed wear in each slot. A *part* is numbered by the slot that it is in now.
`gap_limit` is L, `margin` is k, `steps` is H, and `idle` is the number F of the fastest slots that
are left to fail. A rule is given all its numbers as floats. `slots` describes the system: its
`tracking` is the parts' Kalman filter, or None where the readings are taken for the wear. With a
filter, the mean and standard deviation of the coming wear are the filter's prediction.
"""

from dataclasses import dataclass
from typing import Any

from degrade_env.model.acting.decision import price_list
from degrade_env.model.acting.renewal import AS_NEW
from degrade_env.model.dynamics import NOTHING, REALLOCATE
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.outlook import (
    count_unsafe,
    needs_filter,
    present_gap,
    renew_with_set,
    screen_calm_copies,
    sort_parts,
    sorted_into,
    wear_now,
    would_be_unsafe,
)
from degrade_env.policies.rules.readings import ask_for_readings
from degrade_env.policies.tracking import Recall
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import helper

_NO_PART = -1


@helper
def _share_left(seen: Floats, slots: Slots, part: int) -> float:
    """The *life* that a part has left: the share of D that it has still to wear."""
    return max(0.0, 1 - wear_now(slots.tracking, seen, slots, part) / slots.failure_level)


@helper
def _is_due(seen: Floats, slots: Slots, part: int, slot: int, steps: float, margin: float) -> bool:
    """Whether the part would be unsafe for `steps` intervals in `slot`.

    A part that has used no more than the small share `AS_NEW` of its life is never due, since a new
    one would do no better.
    """
    is_used = _share_left(seen, slots, part) < 1 - AS_NEW
    return is_used and would_be_unsafe(seen, slots, part, slot, steps, margin)


@helper
def _waste(seen: Floats, slots: Slots) -> float:
    """The life that is left in the marked parts, where a new part's life is 1."""
    total = 0.0
    for part in range(len(slots.order)):
        total += _share_left(seen, slots, part) if slots.renew[part] else 0.0
    return total


@helper
def _is_idle(slots: Slots, slot: int, idle: float) -> bool:
    """Whether the slot is among the `idle` fastest. Of equal slots, the first counts as faster."""
    if idle == 0:
        return False
    drift = slots.drift[slot]
    faster_slots = 0
    for other in range(len(slots.order)):
        is_earlier_tie = slots.drift[other] == drift and other < slot
        faster_slots += slots.drift[other] > drift or is_earlier_tie
    return faster_slots < idle


@helper
def _renew_in_place(seen: Floats, slots: Slots, steps: float, margin: float, idle: float) -> float:
    """Mark the parts that are due where they are, with their sets, and return the life wasted."""
    slots.renew[:] = False
    for slot in range(len(slots.order)):
        is_due = not slots.renew[slot] and _is_due(seen, slots, slot, slot, steps, margin)
        if is_due and not _is_idle(slots, slot, idle):
            renew_with_set(slots, slot)
    return _waste(seen, slots)


@helper
def _renew_most_worn(seen: Floats, slots: Slots, steps: float, margin: float) -> float:
    """Mark the fewest of the most worn parts that leave none due after a reallocation.

    Returns the life that this wastes. `sort_parts` must have been called, so that `sorted_into`
    gives the parts by rank, from the least worn to the most.
    """
    slots.renew[:] = False
    first = 0
    for end in slots.group_ends:
        # The group has the ranks from `first` to `end` − 1. Its unmarked parts are paired with its
        # slots as a reallocation would: the most worn with the slowest, and so on.
        part_rank = end - 1
        slot_rank = end - 1
        most_worn = _NO_PART
        while part_rank >= first:
            part = sorted_into(slots, slots.order[part_rank])
            part_rank -= 1
            if slots.renew[part]:
                continue
            if most_worn == _NO_PART:
                most_worn = part
            if _is_due(seen, slots, part, slots.order[slot_rank], steps, margin):
                # Renewing the most worn part, rather than the due one, wastes the least life. It
                # also moves every other part to the next slower slot, so the pairing starts again.
                renew_with_set(slots, most_worn)
                part_rank = end - 1
                slot_rank = end - 1
                most_worn = _NO_PART
            else:
                slot_rank -= 1
        first = end
    return _waste(seen, slots)


@helper
def _may_break_down(seen: Floats, slots: Slots, margin: float, is_moved: bool) -> bool:
    """Whether more parts are unsafe than may fail: in place, or reallocated if `is_moved`."""
    # `tolerated` is how many parts can fail without a breakdown.
    return count_unsafe(seen, slots, margin, is_moved) > slots.marking.renewal.tolerated


@helper
def _decide(
    seen: Floats,
    gap_limit: float,
    margin: float,
    steps: float,
    move_price: float,
    idle: float,
    slots: Slots,
) -> int:
    """Return the action, and mark any renewals.

    `move_price` is the price of a reallocation over that of a new part, so it adds to wasted life.
    """
    may_move = gap_limit < slots.failure_level
    is_urgent = _may_break_down(seen, slots, margin, is_moved=False)
    if not is_urgent:
        is_uneven = may_move and present_gap(seen, slots) > gap_limit
        if not is_uneven:
            return NOTHING
    if not may_move:
        _renew_in_place(seen, slots, steps, margin, idle)
        return NOTHING
    # Work out where a reallocation with no renewals would put each part. Nothing moves yet.
    sort_parts(seen, slots, renewed=None)
    if not _may_break_down(seen, slots, margin, is_moved=True):
        return REALLOCATE
    if not is_urgent:
        # Only the gap called for a move, and the parts are safer where they are.
        return NOTHING
    waste_in_place = _renew_in_place(seen, slots, steps, margin, idle)
    waste_with_move = _renew_most_worn(seen, slots, steps, margin) + move_price
    if waste_with_move < waste_in_place:
        return REALLOCATE
    # Trying the other way has overwritten the marks.
    _renew_in_place(seen, slots, steps, margin, idle)
    return NOTHING


def renewing(
    readings: Floats,
    gap_limit: float,
    margin: float,
    steps: float,
    move_price: float,
    idle: float,
    *,
    slots: Slots,
) -> int:
    """The rule where every slot is read at each inspection."""
    return _decide(readings, gap_limit, margin, steps, move_price, idle, slots)


def renewing_and_reading(
    seen: Floats,
    gap_limit: float,
    margin: float,
    steps: float,
    move_price: float,
    idle: float,
    read_above: float,
    read_margin: float,
    read_anyway: float,
    *,
    slots: Slots,
) -> int:
    """The rule under paid inspection, which also marks in `slots.read` the slots to read.

    `read_above`, `read_margin` and `read_anyway` are S, R and V of `RenewingPolicy`.
    """
    action = _decide(seen, gap_limit, margin, steps, move_price, idle, slots)
    ask_for_readings(seen, slots, action, read_above, read_margin, read_anyway)
    for slot in range(len(slots.order)):
        if slots.read[slot] and _is_idle(slots, slot, idle):
            slots.read[slot] = False
    return action


# The rule is compiled in three forms. With `wear_only`, it is passed just each slot's wear, and
# not the rest of the observation. With `memory=0`, it keeps no numbers of its own between calls.
# This form takes the readings for the true wear.
_UNFILTERED = Rule(renewing, wear_only=True, memory=0)
# This one filters all past readings. Its screen does step 1 for a whole block at once, and the rule
# is called only for the copies that need more.
_FILTERED = Rule(
    renewing, wear_only=True, memory=0, recall=Recall.EVERY_READING, screen=screen_calm_copies
)
# Under paid inspection the observation is a filter's estimate already, so the latest is enough.
_PAID_INSPECTION = Rule(
    renewing_and_reading, wear_only=True, memory=0, recall=Recall.LATEST_READING
)


@dataclass(frozen=True)
class RenewingPolicy(CompiledPolicy):
    """Renew what would be unsafe, and whatever else would not last until the next visit.

    A part is unsafe for n intervals in a slot if its wear + nμδ + kσ√(nδ) > D. When so many are
    unsafe for one that the system could break down, reallocate if that cures it. If not, make a
    visit that leaves every part safe for H: by renewing those that are not, or by renewing the
    most worn and reallocating, whichever wastes less. A gap over L calls for a reallocation too.

    Where readings err, or parts age or differ, it goes by a Kalman filter and has memory, like
    `FilteredPolicy`. It is for a system with `renewal="parts"`.

    Attributes:
        reallocate_above: L. From D on, it never reallocates.
        safety_margin: k, in standard deviations.
        look_ahead: H, in intervals: at least 1.
        read_above: S, in units of wear. Under paid inspection, a slot is read if, left unread, its
            part would be found unsafe at the next inspection, and the estimate of its wear would
            then have a standard deviation over S.
        read_margin: R, which takes the place of k in that test. By default it is k.
        read_anyway: V. A slot is read if that standard deviation would exceed V, however safe its
            part looks. The default is so large that it never does.
        idle: F. Where fewer than all the parts are needed, those in this many of the fastest slots
            are left to fail, and are not read or renewed in place.
    """

    reallocate_above: float
    safety_margin: float
    look_ahead: float
    read_above: float = 0.0
    read_margin: float | None = None
    read_anyway: float = checks.LARGEST
    idle: int = 0

    def __post_init__(self) -> None:
        margin = self.safety_margin if self.read_margin is None else self.read_margin
        set_frozen_fields(
            self,
            reallocate_above=checks.number("reallocate_above (L)", self.reallocate_above),
            safety_margin=checks.number("safety_margin (k)", self.safety_margin),
            look_ahead=checks.number("look_ahead (H)", self.look_ahead, minimum=1),
            read_above=checks.number("read_above (S)", self.read_above),
            read_margin=checks.number("read_margin (R)", margin),
            read_anyway=checks.number("read_anyway (V)", self.read_anyway),
            idle=checks.count("idle (F)", self.idle, minimum=0),
        )

    @property
    def renews_parts(self) -> bool:
        return True

    def remembers_on(self, system: System) -> bool:
        return needs_filter(system)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The form of the rule that suits this system, and its arguments after the readings."""
        if self.idle > system.tolerated:
            raise InputError(
                f"idle (F) is {self.idle}, but this system works with at most {system.tolerated} "
                "failed parts. See its field needed"
            )
        # `costs.preventive` is the price of renewing all the parts, the visit included. Wasted life
        # brings the next visit nearer too, so a part is valued with its share of the visit.
        part_price = system.costs.preventive / system.size
        # If renewal is free, the ratio is undefined. The 0 leaves the choice to wasted life alone.
        move_price = price_list(system).reallocation / part_price if part_price else 0.0
        numbers = self.reallocate_above, self.safety_margin, self.look_ahead, move_price, self.idle
        if system.pays_to_inspect:
            reading_limits: Any = self.read_above, self.read_margin, self.read_anyway
            return _PAID_INSPECTION.code, (*numbers, *reading_limits)
        rule = _FILTERED if needs_filter(system) else _UNFILTERED
        return rule.code, numbers
