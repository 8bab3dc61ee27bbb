"""The slot-aware rule for parts that are renewed singly."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.acting.renewal import AS_NEW
from degrade_env.model.dynamics import NOTHING, REALLOCATE, reallocate
from degrade_env.model.system import System, store
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.exposure import coming
from degrade_env.model.wear.kalman import Track, predict
from degrade_env.policies.base import Controller
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.policy import CompiledPolicy, Control
from degrade_env.policies.compiler.rule import rule
from degrade_env.policies.rules.by_part import (
    AGE,
    CURRENT,
    PAST,
    PHASE,
    ROWS,
    age_of,
    from_one_reading,
    load_track,
    store_track,
    table_of,
    take_in,
)
from degrade_env.policies.rules.gaps import largest_gap
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import helper


@helper
def _ahead(seen: Floats, slots: Slots, part: int, slot: int, steps: float) -> Track:
    """The part that is now in the slot `part`, after so many steps in `slot`."""
    drift, spread = steps * slots.drift[slot], math.sqrt(steps) * slots.spread[slot]
    if len(slots.memory) == 0:
        return Track(seen[part] + drift, 1.0, spread * spread, 0.0, 0.0)
    mean, spread = coming(slots.parts, age_of(slots, part), drift, spread)
    return predict(load_track(table_of(slots), part), mean, spread * spread, mean)


@helper
def _is_unsafe(
    seen: Floats, slots: Slots, part: int, slot: int, steps: float, margin: float
) -> bool:
    then = _ahead(seen, slots, part, slot, steps)
    room = slots.failure_level - then.wear
    return room <= 0 or room * room < margin * margin * then.wear_variance


@helper
def _share_left(seen: Floats, slots: Slots, part: int) -> float:
    wear = table_of(slots)[0, part] if len(slots.memory) else seen[part]
    return max(0.0, 1 - float(wear) / slots.failure_level)


@helper
def _is_due(seen: Floats, slots: Slots, part: int, slot: int, steps: float, margin: float) -> bool:
    """A part that is as good as new is never due."""
    is_used = _share_left(seen, slots, part) < 1 - AS_NEW
    return is_used and _is_unsafe(seen, slots, part, slot, steps, margin)


@helper
def _mark(slots: Slots, part: int) -> None:
    leaders = slots.marking.renewal.leaders
    slots.renew[part] = True
    for other in range(len(leaders)):
        slots.renew[other] |= leaders[other] == leaders[part]


@helper
def _waste(seen: Floats, slots: Slots) -> float:
    """The life that is left in the marked parts, in new parts."""
    total = 0.0
    for part in range(len(slots.order)):
        total += _share_left(seen, slots, part) if slots.renew[part] else 0.0
    return total


@helper
def _is_idle(slots: Slots, slot: int, idle: float) -> bool:
    """Whether it is among the `idle` fastest. Of equal slots, the first counts as faster."""
    faster, own = 0, slots.drift[slot]
    for other in range(len(slots.order) if idle else 0):
        faster += slots.drift[other] > own or (slots.drift[other] == own and other < slot)
    return faster < idle


@helper
def _renew_in_place(seen: Floats, slots: Slots, steps: float, margin: float, idle: float) -> float:
    slots.renew[:] = False
    for slot in range(len(slots.order)):
        is_due = not slots.renew[slot] and _is_due(seen, slots, slot, slot, steps, margin)
        if is_due and not _is_idle(slots, slot, idle):
            _mark(slots, slot)
    return _waste(seen, slots)


@helper
def _renew_most_worn(seen: Floats, slots: Slots, steps: float, margin: float) -> float:
    """As few as leave none due once they are reallocated. The sources must be sorted."""
    slots.renew[:], sources, first = False, slots.marking.sources[0], 0
    for end in slots.group_ends:
        # Parts and slots are paired from the most worn and the slowest, until one pair fails.
        rank = place = end - 1
        most_worn = -1
        while rank >= first:
            part, rank = int(sources[slots.order[rank]]), rank - 1
            if not slots.renew[part]:
                most_worn = part if most_worn < 0 else most_worn
                is_due, place = (
                    _is_due(seen, slots, part, slots.order[place], steps, margin),
                    place - 1,
                )
                if is_due:
                    _mark(slots, most_worn)
                    rank, place, most_worn = end - 1, end - 1, -1
        first = end
    return _waste(seen, slots)


@helper
def _sort(seen: Floats, slots: Slots) -> None:
    """Find where each slot's part would come from, after the marked ones are renewed."""
    for slot in range(len(slots.order)):
        slots.scratch[slot] = 0.0 if slots.renew[slot] else seen[slot]
        slots.marking.sources[0, slot] = slot
    reallocate(slots.scratch, slots.order, slots.exchanges, slots.marking.sources)


@helper
def _may_break_down(seen: Floats, slots: Slots, margin: float, is_moved: bool) -> bool:
    unsafe = 0
    for slot in range(len(slots.order)):
        part = int(slots.marking.sources[0, slot]) if is_moved else slot
        unsafe += _is_unsafe(seen, slots, part, slot, 1.0, margin)
    return unsafe > slots.marking.renewal.tolerated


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
    """`move_price` is that of a reallocation, in new parts."""
    may_move, is_urgent = (
        gap_limit < slots.failure_level,
        _may_break_down(seen, slots, margin, False),
    )
    wear = table_of(slots)[0] if len(slots.memory) else seen
    if not (is_urgent or (may_move and largest_gap(wear, slots) > gap_limit)):
        return NOTHING
    if may_move:
        _sort(seen, slots)
        if not _may_break_down(seen, slots, margin, True):
            return REALLOCATE
        if not is_urgent:
            return NOTHING
    moving = _renew_most_worn(seen, slots, steps, margin) + move_price if may_move else math.inf
    if moving < _renew_in_place(seen, slots, steps, margin, idle):
        _renew_most_worn(seen, slots, steps, margin)
        return REALLOCATE
    return NOTHING


@helper
def _follow(readings: Floats, action: int, slots: Slots) -> None:
    """Leave the memory as the action will leave the parts."""
    table = table_of(slots)
    for slot in range(len(slots.order)):
        table[AGE, slot], slots.scratch[slot] = age_of(slots, slot), readings[slot]
        if slots.renew[slot]:
            store_track(table, slot, Track(0.0, 1.0, 0.0, slots.parts.variation**2, 0.0))
            table[AGE, slot] = slots.scratch[slot] = 0.0
    if action == REALLOCATE:
        reallocate(slots.scratch, slots.order, slots.exchanges, table[:PHASE])
    table[PHASE, 0] = PAST


@helper
def _note_failures(readings: Floats, slots: Slots) -> None:
    for slot in range(len(slots.order)):
        if readings[slot] >= slots.marking.renewal.failed_from:
            store_track(table_of(slots), slot, Track(slots.failure_level, 1.0, 0.0, 0.0, 0.0))


@rule(wear_only=True)
def renewing(
    wear: Floats,
    gap_limit: float,
    margin: float,
    steps: float,
    move_price: float,
    idle: float,
    *,
    slots: Slots,
) -> int:
    return _decide(wear, gap_limit, margin, steps, move_price, idle, slots)


@rule(wear_only=True, memory=ROWS)
def renewing_filtered(
    readings: Floats,
    gap_limit: float,
    margin: float,
    steps: float,
    move_price: float,
    idle: float,
    *,
    slots: Slots,
) -> int:
    take_in(readings, slots)
    _note_failures(readings, slots)
    action = _decide(readings, gap_limit, margin, steps, move_price, idle, slots)
    _follow(readings, action, slots)
    return action


@rule(memory=ROWS)
def renewing_inspecting(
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
    """The observation is filtered already, so the memory is only to work in."""
    size = len(slots.order)
    for slot in range(size):
        _, factor, _, of_factor, _ = from_one_reading(slots, slot, seen[slot])
        store_track(
            table_of(slots), slot, Track(seen[slot], factor, seen[size + slot] ** 2, of_factor, 0.0)
        )
    _note_failures(seen, slots)
    action = _decide(seen, gap_limit, margin, steps, move_price, idle, slots)
    if action == REALLOCATE:
        _sort(seen, slots)
    for slot in range(size):
        part = int(slots.marking.sources[0, slot]) if action == REALLOCATE else slot
        if not slots.renew[part] and seen[part] < slots.marking.renewal.failed_from:
            deviation = math.sqrt(abs(_ahead(seen, slots, part, slot, 1.0).wear_variance))
            is_near = deviation > read_above and _is_unsafe(
                seen, slots, part, slot, 2.0, read_margin
            )
            is_wanted = is_near or deviation > read_anyway
            slots.read[slot] = is_wanted and not _is_idle(slots, slot, idle)
    return action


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
        read_above: S. Under paid inspection, a slot is read if its part would otherwise be found
            unsafe at the next inspection, with a deviation over this.
        read_margin: R, which takes the place of k in that test. By default it is k.
        read_anyway: V, a deviation over which a slot is read however safe its part looks.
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
        store(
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
        return bool(system.reading_error or system.part_fields) and not system.pays_to_inspect

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        if self.idle > system.tolerated:
            raise InputError(
                f"idle (F) is {self.idle}, but this system works with at most {system.tolerated} "
                "failed parts. See its field needed"
            )
        # Life that is thrown away brings visits nearer too, so a part bears its share of one.
        part = system.costs.preventive / system.size
        move_price = system.costs.reallocate / part if part else 0.0
        numbers = self.reallocate_above, self.safety_margin, self.look_ahead, move_price, self.idle
        if system.pays_to_inspect:
            reading: Any = self.read_above, self.read_margin, self.read_anyway
            return renewing_inspecting.code, (*numbers, *reading)
        return (renewing_filtered if self.remembers_on(system) else renewing).code, numbers

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        if not self.remembers_on(system):
            return self.controller(system)
        phase = np.full(system.size, CURRENT if is_current else PAST)
        return Control(*self.as_code(system), system, np.concatenate([*known, phase]))
