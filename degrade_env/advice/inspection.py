"""What was read at an inspection, in the order of a system's slots."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.estimate import Estimate, at_face_value
from degrade_env.model.system import Gauge, System
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.spelling import meant

_MOST_SPELT_OUT = 12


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
    """

    readings: Mapping[str, float]
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    source: str = ""
    warnings: tuple[str, ...] = ()
    parts: Mapping[str, Estimate] = field(default_factory=dict)
    paces: Mapping[str, tuple[float, float]] = field(default_factory=dict)


BySlot = ArrayLike | Mapping[str, float]


class Seen(NamedTuple):
    """The wear as read, what is known of the parts, and any changed pace by the slot's number."""

    wear: Floats
    known: Estimate
    paces: dict[int, tuple[float, float]]
    filtered: bool
    warnings: tuple[str, ...]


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
        raise InputError(f"{name} puts a part {-now.min():g} better than new. Check its units")
    # New parts are known to be new.
    known = np.array(at_face_value(system, now, system.reading_errors * now.any()))

    def index(slot: str) -> int:
        return system.slot_names.index(meant("slot", slot, system.slot_names))

    for slot, part in visit.parts.items():
        known[:, index(slot)] = part
    estimate = Estimate(*known)
    for slot, (mean, deviation) in visit.estimates.items():
        estimate.wear[index(slot)], estimate.wear_variance[index(slot)] = mean, deviation**2
    if system.part_fields and not visit.parts and now.any():
        warnings += (
            "without their history, the parts are taken to be average ones that are as old as "
            "they look. Give the log with --log, and each one's own age and pace count.",
        )
    paces = {index(slot): pace for slot, pace in visit.paces.items()}
    return Seen(now, estimate, paces, bool(visit.estimates), visit.warnings + warnings)


def by_slot(system: System, name: str, values: Mapping[str, float]) -> dict[str, float]:
    """With the system's own spelling of the names, which may be typed in any letter case."""
    known: dict[str, float] = {}
    for typed, value in values.items():
        if (slot := meant(f"slot in {name}", typed, system.slot_names)) in known:
            raise InputError(f"{name} names {slot!r} twice")
        known[slot] = checks.number(f"{name}[{slot}]", value, minimum=-LARGEST)
    return known


def _in_order(system: System, name: str, values: object) -> tuple[list[float], tuple[str, ...]]:
    slots = system.slot_names
    # A pandas Series with names for its index is no Mapping, and must not be read by position.
    if hasattr(values, "keys") and any(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        known = by_slot(system, name, dict(values))  # type: ignore[call-overload]
        if missing := [slot for slot in slots if slot not in known]:
            raise InputError(f"{name} lacks {', '.join(missing)}. Give one for each slot")
        return [known[slot] for slot in slots], ()
    numbers = list(checks.numbers(name, values, system.size, minimum=-LARGEST))
    if system.slots is None:
        return numbers, ()
    pairs = [f"{slot}={number:g}" for slot, number in zip(slots, numbers, strict=True)]
    spelt = ",".join(pairs[:_MOST_SPELT_OUT]) + ",..." * (len(pairs) > _MOST_SPELT_OUT)
    return numbers, (
        f"the numbers have no names, so they were taken in the system's order: {spelt}. That may "
        f"not be your log's order. Give --{name} by name, in any order, as written here.",
    )
