"""The slot-aware and the filtered rule for parts that age or differ.

Each looks ahead with a part's own age, and with what its readings say of its factor. They differ
in how they come by that.
"""

import math

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, reallocate
from degrade_env.model.wear.exposure import coming, mean_wear
from degrade_env.model.wear.kalman import Track, predict, update
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.rule import rule
from degrade_env.policies.rules.gaps import largest_gap
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper, inlined

# The rows of the memory, by slot and as they hold after the last action: a `Track`, then these.
AGE, PHASE, ROWS = range(len(Track._fields), len(Track._fields) + 3)
# The phase: nothing is known yet; an interval has passed; or the readings are already taken in.
BLANK, PAST, CURRENT = range(3)


@inlined
def table_of(slots: Slots) -> Floats:
    return slots.memory.reshape(ROWS, len(slots.order))


@helper
def load_track(table: Floats, slot: int) -> Track:
    return Track(table[0, slot], table[1, slot], table[2, slot], table[3, slot], table[4, slot])


@helper
def store_track(table: Floats, slot: int, track: Track) -> None:
    table[0, slot], table[1, slot], table[2, slot], table[3, slot], table[4, slot] = track


@helper
def age_of(slots: Slots, slot: int) -> float:
    return slots.age[slot] if len(slots.age) else 0.0


@helper
def from_one_reading(slots: Slots, slot: int, reading: float) -> Track:
    """With the whole of a part's life so far as one increment."""
    new = Track(0.0, 1.0, 0.0, slots.parts.variation**2, 0.0)
    due = mean_wear(slots.parts, slots.age[slot]) if len(slots.age) else max(reading, 0.0)
    error = slots.reading_error[slot] if due else 0.0
    return update(predict(new, due, slots.parts.dispersion * due, due), reading, error)


@helper
def _ahead(slots: Slots, slot: int, track: Track, age: float) -> Track:
    mean, spread = coming(slots.parts, age, slots.drift[slot], slots.spread[slot])
    return predict(track, mean, spread * spread, mean)


@helper
def _is_unsafe(margin: float, slots: Slots, table: Floats) -> bool:
    for slot in range(len(slots.order)):
        then = _ahead(slots, slot, load_track(table, slot), table[AGE, slot])
        if then.wear + margin * math.sqrt(abs(then.wear_variance)) > slots.failure_level:
            return True
    return False


@helper
def _decide(readings: Floats, gap_limit: float, margin: float, slots: Slots) -> int:
    table = table_of(slots)
    for slot in range(len(readings)):
        table[AGE, slot] = slots.age[slot]
    if not _is_unsafe(margin, slots, table) and largest_gap(table[0], slots) <= gap_limit:
        return NOTHING
    reallocate(readings, slots.order, slots.exchanges, table[:PHASE])
    return REPLACE if _is_unsafe(margin, slots, table) else REALLOCATE


@rule(wear_only=True, memory=ROWS)
def slot_aware_by_part(wear: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    """It takes each reading for the wear itself, and uses the memory only to work in."""
    for slot in range(len(wear)):
        known = from_one_reading(slots, slot, wear[slot])
        store_track(
            table_of(slots), slot, Track(wear[slot], known.factor, 0.0, known.factor_variance, 0.0)
        )
    return _decide(wear, gap_limit, margin, slots)


@helper
def take_in(readings: Floats, slots: Slots) -> None:
    """Bring the memory's tracks up to this inspection."""
    table = table_of(slots)
    phase = table[PHASE, 0]
    for slot in range(len(readings) * (phase != CURRENT)):
        if phase == BLANK or (age_of(slots, slot) == 0 and readings[slot] == 0):
            store_track(table, slot, from_one_reading(slots, slot, readings[slot]))
        else:
            then = _ahead(slots, slot, load_track(table, slot), table[AGE, slot])
            store_track(table, slot, update(then, readings[slot], slots.reading_error[slot]))


@rule(wear_only=True, memory=ROWS)
def filtered_by_part(readings: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    take_in(readings, slots)
    action = _decide(readings, gap_limit, margin, slots)
    table_of(slots)[PHASE, 0] = BLANK if action == REPLACE else PAST
    return action
