"""Numbers that a user gives for the slots, put into the system's unit and its order of slots.

The numbers are readings on a gauge, and are not turned into wear here. One without a unit is taken
to be in the system's. `argument` is always the name under which they were given, such as "wear",
for use in messages.
"""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from degrade_env.model.system import Gauge, System
from degrade_env.model.units import Measure, as_measure, in_unit
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import match_name

# A value for each slot: in the slots' order, or by their names.
BySlot = ArrayLike | Mapping[str, float | str]

# A warning lists no more slots than this, so that it stays short.
_MOST_SLOTS_LISTED = 12


def gauge_of(system: System) -> Gauge:
    """The system's gauge, or else one that shows the wear itself: it rises from 0 when new."""
    return Gauge(new=0.0) if system.gauge is None else system.gauge


def as_reading(system: System, argument: str, value: object) -> float:
    """A number, a `Measure` (one with a unit) or a text such as "7/32", in the system's unit."""
    gauge = gauge_of(system)
    # A fraction such as 7/32 is in inches. A system that names no unit accepts inches only if its
    # readings, from new to failed, are small enough to be inches themselves.
    largest_reading = max(abs(gauge.new), abs(gauge.reading(system.failure_level)))
    unit = system.units.wear if system.units else None
    return in_unit(argument, value, unit, largest_reading)


def all_have_units(values: Any) -> bool:
    """Whether each value is a `Measure`, or the text of one."""
    entries = dict(values).values() if hasattr(values, "keys") else values
    numbers = [as_measure(value) if isinstance(value, str) else value for value in entries]
    return all(isinstance(number, Measure) for number in numbers)


def by_slot(system: System, argument: str, values: Mapping[str, Any]) -> dict[str, float]:
    """The numbers under the system's spelling of the names, which may be typed in any case."""
    numbers: dict[str, float] = {}
    for typed_name, value in values.items():
        slot = match_name(f"slot in {argument}", typed_name, system.slot_names)
        if slot in numbers:
            raise InputError(f"{argument} names {slot!r} twice")
        numbers[slot] = as_reading(system, f"{argument}[{slot}]", value)
    return numbers


def in_slot_order(
    system: System, argument: str, values: Any
) -> tuple[list[float], tuple[str, ...]]:
    """A number for every slot, and a warning if named slots had to be matched by position."""
    slots = system.slot_names
    if _has_names(values):
        named = by_slot(system, argument, dict(values))
        if missing := [slot for slot in slots if slot not in named]:
            raise InputError(f"{argument} lacks {', '.join(missing)}. Give one for each slot")
        return [named[slot] for slot in slots], ()

    numbers = [
        as_reading(system, f"{argument}[{index}]", value)
        for index, value in enumerate(checks.listed(argument, values, system.size))
    ]
    if system.slots is None:
        # The slots have only the default names, "slot 1" and so on, so no warning is needed.
        return numbers, ()
    pairs = [f"{slot}={number:g}" for slot, number in zip(slots, numbers, strict=True)]
    listing = ",".join(pairs[:_MOST_SLOTS_LISTED])
    if len(pairs) > _MOST_SLOTS_LISTED:
        listing += ",..."
    warning = (
        f"the numbers have no names, so they were taken in the system's order: {listing}. That may "
        f"not be your log's order. Give --{argument} by name, in any order, as written here."
    )
    return numbers, (warning,)


def _has_names(values: Any) -> bool:
    # A pandas Series with names for its index is no Mapping, and must not be read by position.
    keys = values.keys() if hasattr(values, "keys") else ()
    return any(isinstance(key, str) for key in keys)
