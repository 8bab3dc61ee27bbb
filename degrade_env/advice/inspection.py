"""What was read at an inspection, in the order of a system's slots."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.acting.restrictions import with_only
from degrade_env.model.system import Gauge, System
from degrade_env.model.units import INCH, INCHES, Measure, Wording, in_unit
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import meant

_MOST_SPELT_OUT = 12
# Wear of this many failure levels is no reading of a part, and this share under 0 is no noise.
_FAR_PAST = 3.0
_BETTER_THAN_NEW = 0.1
# An inch, in mm and in 32nds.
_INCHES = 25.4, 32.0


@dataclass(frozen=True)
class Inspection:
    """The latest visit of a log.

    Attributes:
        readings: by slot, as the gauge showed them.
        estimates: where the gauge errs, the wear that each part's history points to, by slot and
            with its standard deviation.
        source: which visit this is.
        warnings: why the result may not be trusted, and what to do.
        parts: by slot, all that a part's history points to, with its `age` and its `factor`.
        paces: by slot, a pace that has changed, over an average part's, with its standard error.
        ids: by slot, the part's id, if the log has them.
        absent: slots of the system that other vehicles of the log have, and this one has not.
        contradicts: the wear in the log is not what the system says.
    """

    readings: Mapping[str, float]
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    source: str = ""
    warnings: tuple[str, ...] = ()
    parts: Mapping[str, Estimate] = field(default_factory=dict)
    paces: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ids: Mapping[str, str] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    contradicts: bool = False


BySlot = ArrayLike | Mapping[str, float | str]


class Seen(NamedTuple):
    """The wear as read, what is known of the parts, and any changed pace by the slot's number."""

    wear: Floats
    known: Estimate
    paces: dict[int, tuple[float, float]]
    filtered: bool
    warnings: tuple[str, ...]


def system_for(system: System, visit: Inspection) -> System:
    return with_only(system, [name for name in system.slot_names if name not in visit.absent])


def take_in(system: System, wear: BySlot | None, readings: BySlot | Inspection | None) -> Seen:
    if (wear is None) == (readings is None):
        raise InputError(
            "give either the wear in each slot (--wear), its reading (--readings) or a log (--log)"
        )
    name, given = ("wear", wear) if readings is None else ("readings", readings)
    visit = given if isinstance(given, Inspection) else Inspection({})
    values = visit.readings if given is visit else given
    gauge = (readings is not None and system.gauge) or Gauge(0.0)
    numbers, warnings = _in_order(system, name, values)
    now = np.array([gauge.wear(number) for number in numbers])
    noise = system.spread.max() * system.life**0.5 + system.reading_errors.max()
    if -now.min() > max(system.failure_level / 2, 5 * noise):
        raise InputError(
            f"{name} puts a part {-now.min():g} better than new. Check its units: a number may "
            "have its own, as in 5.6mm or 7/32"
        )
    # A system with no unit of its own may have been said to be in inches, like its readings.
    if not _has_units(values) or (system.units and system.units.wear == INCH):
        _require_like_units(system, name, gauge, np.array(numbers))
    if -now.min() > max(_BETTER_THAN_NEW * system.failure_level, 4 * noise):
        warnings += (
            f"the part in {system.slot_names[now.argmin()]} reads better than a new one. Are the "
            "readings in the system's unit?",
        )
    # New parts are known to be new.
    known = np.array(at_face_value(system, now, system.reading_errors * now.any()))

    def index(slot: str) -> int:
        return system.slot_names.index(meant("slot", slot, system.slot_names))

    for slot, part in visit.parts.items():
        known[:, index(slot)] = part
    estimate = Estimate(*known)
    for slot, (mean, deviation) in visit.estimates.items():
        estimate.wear[index(slot)] = mean
        estimate.wear_variance[index(slot)] = deviation**2
    if system.part_fields and not visit.parts and now.any():
        warnings += (
            "without their history, the parts are taken to be average ones that are as old as "
            "they look. Give the log with --log, and each one's own age and pace count.",
        )
    paces = {index(slot): pace for slot, pace in visit.paces.items()}
    return Seen(now, estimate, paces, bool(visit.estimates), visit.warnings + warnings)


def as_reading(system: System, name: str, value: object) -> float:
    gauge = system.gauge or Gauge(0.0)
    largest = max(abs(gauge.new), abs(gauge.reading(system.failure_level)))
    return in_unit(name, value, system.units.wear if system.units else None, largest)


def _has_units(values: Any) -> bool:
    entries = dict(values).values() if hasattr(values, "keys") else values
    return all(isinstance(value, Measure | str) for value in entries)


def _require_like_units(system: System, name: str, gauge: Gauge, numbers: Floats) -> None:
    """Refuse numbers that put every part past failure, if another unit explains that better."""
    level = system.failure_level
    if min(map(gauge.wear, numbers)) < level:
        return
    as_inches = (gauge.wear(ratio * n) / level for ratio in _INCHES for n in numbers)
    are_inches = gauge.decreasing and any(-_BETTER_THAN_NEW < share < 1 for share in as_inches)
    if are_inches or (system.gauge and min(map(gauge.wear, numbers)) > _FAR_PAST * level):
        words = Wording(system.units)
        other = "inches" if are_inches else "another unit"
        raise InputError(
            f"{name} puts every part far past worn out, as a new one reads "
            f"{words.reading(gauge.new)}. Are the numbers in {other}? "
            "Write each with its unit, as in 0.22in"
            + ", and name the system's with --wear-unit"
            * (words.wear_unit in ("", INCHES))
        )


def by_slot(system: System, name: str, values: Mapping[str, Any]) -> dict[str, float]:
    """With the system's own spelling of the names, which may be typed in any letter case."""
    known: dict[str, float] = {}
    for typed, value in values.items():
        if (slot := meant(f"slot in {name}", typed, system.slot_names)) in known:
            raise InputError(f"{name} names {slot!r} twice")
        known[slot] = as_reading(system, f"{name}[{slot}]", value)
    return known


def _in_order(system: System, name: str, values: object) -> tuple[list[float], tuple[str, ...]]:
    slots = system.slot_names
    # A pandas Series with names for its index is no Mapping, and must not be read by position.
    if hasattr(values, "keys") and any(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        known = by_slot(system, name, dict(values))  # type: ignore[call-overload]
        if missing := [slot for slot in slots if slot not in known]:
            raise InputError(f"{name} lacks {', '.join(missing)}. Give one for each slot")
        return [known[slot] for slot in slots], ()
    listed = enumerate(checks.listed(name, values, system.size))
    numbers = [as_reading(system, f"{name}[{slot}]", value) for slot, value in listed]
    if system.slots is None:
        return numbers, ()
    pairs = [f"{slot}={number:g}" for slot, number in zip(slots, numbers, strict=True)]
    spelt = ",".join(pairs[:_MOST_SPELT_OUT]) + ",..." * (len(pairs) > _MOST_SPELT_OUT)
    return numbers, (
        f"the numbers have no names, so they were taken in the system's order: {spelt}. That may "
        f"not be your log's order. Give --{name} by name, in any order, as written here.",
    )
