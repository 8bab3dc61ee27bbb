"""The condition of the part in each slot, from the wear, the readings or the visit that is given.

Numbers that no part could show are refused, since they are most likely in another unit.

Typed numbers come `BySlot`: as a list in the slots' order, or by the slots' names. An `Inspection`
is a vehicle's latest visit in a log, with what the earlier readings add. A `Gauge` turns a reading
into wear. `argument` is "wear" or "readings", whichever was given, and serves only in messages.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.advice.inspection import Inspection
from degrade_env.advice.typed_readings import BySlot, all_have_units, gauge_of, in_slot_order
from degrade_env.model.system import Gauge, System
from degrade_env.model.units import INCH, INCHES, Wording
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import match_name

# These limits are round numbers, chosen by judgement. Tighter ones would catch more wrong units,
# and would turn away more true readings.
# Wear past this many failure levels is no reading of a part.
_FAR_PAST_FAILURE = 3.0
# A part that reads better than new gets a warning, if that is by more than this share of the
# failure level and also by more than this many standard deviations of the noise.
_WARNING_SHARE = 0.1
_WARNING_DEVIATIONS = 4
# Past both of these, it is refused.
_REFUSAL_SHARE = 0.5
_REFUSAL_DEVIATIONS = 5

# An inch in the two units of a tread gauge: mm, and 32nds of an inch.
_UNITS_IN_AN_INCH = 25.4, 32.0


class PartConditions(NamedTuple):
    """What is known of the parts, in the order of the system's slots.

    Attributes:
        wear_as_read: the wear that the latest readings show.
        estimate: each part's wear, factor and age, with their variances.
        paces: for each part whose history shows a change of pace, its new pace over an average
            part's, and the standard error of that ratio. The key is the index of its slot.
        has_history: whether the estimated wear draws on earlier readings too.
        warnings: why the readings may not be trusted.
    """

    wear_as_read: Floats
    estimate: Estimate
    paces: dict[int, tuple[float, float]]
    has_history: bool
    warnings: tuple[str, ...]


def conditions_from(
    system: System, wear: BySlot | None, readings: BySlot | Inspection | None
) -> PartConditions:
    """The parts' conditions from exactly one of `wear` and `readings`, as `advise` takes them."""
    if (wear is None) == (readings is None):
        raise InputError(
            "give either the wear in each slot (--wear), its reading (--readings) or a log (--log)"
        )
    given: object
    if readings is None:
        argument = "wear"
        given = wear
        # Wear is what a gauge shows that reads 0 on a new part.
        gauge = Gauge(new=0.0)
    else:
        argument = "readings"
        given = readings
        gauge = gauge_of(system)
    # Plain numbers come with an empty visit, which has no history and no warnings.
    visit = Inspection(readings={})
    if isinstance(given, Inspection):
        visit = given
        given = visit.readings

    # The numbers come back as a list, converted to the system's unit.
    numbers, warnings = in_slot_order(system, argument, given)
    wear_as_read = np.array([gauge.wear(number) for number in numbers])
    warnings += _check_against_new(system, argument, wear_as_read)
    # Numbers with units have been converted, and need no check of their unit. But a system in
    # inches is always checked: it may have had no unit of its own, and have taken the inch from the
    # readings although its numbers are in another.
    is_in_inches = system.units is not None and system.units.wear == INCH
    if is_in_inches or not all_have_units(given):
        _check_against_worn_out(system, argument, gauge, numbers)
    # `part_fields` is empty unless parts age or differ, which one reading cannot show.
    if system.part_fields and not visit.parts and wear_as_read.any():
        warnings += (
            "without their history, the parts are taken to be average ones that are as old as "
            "they look. Give the log with --log, and each one's own age and pace count.",
        )
    return PartConditions(
        wear_as_read=wear_as_read,
        estimate=_estimate(system, wear_as_read, visit),
        paces={_slot_number(system, slot): pace for slot, pace in visit.paces.items()},
        has_history=bool(visit.estimates),
        warnings=visit.warnings + warnings,
    )


def _estimate(system: System, wear_as_read: Floats, visit: Inspection) -> Estimate:
    """What a part's history points to, where the visit has that. Otherwise its reading counts.

    A part starts as an average one of the age that its wear suggests. `visit.parts` replaces that
    with the filter's whole estimate. `visit.estimates` then replaces the wear and its variance.
    """
    # A set of new parts is known to be new, however the gauge errs.
    errors = system.reading_errors if wear_as_read.any() else 0.0
    by_field_and_slot = np.array(at_face_value(system, wear_as_read, errors))
    for slot, part in visit.parts.items():
        by_field_and_slot[:, _slot_number(system, slot)] = part
    estimate = Estimate(*by_field_and_slot)
    for slot, (mean, sd) in visit.estimates.items():
        estimate.wear[_slot_number(system, slot)] = mean
        estimate.wear_variance[_slot_number(system, slot)] = sd**2
    return estimate


def _slot_number(system: System, slot: str) -> int:
    return system.slot_names.index(match_name("slot", slot, system.slot_names))


def _check_against_new(system: System, argument: str, wear: Floats) -> tuple[str, ...]:
    """Refuse a part that reads far better than a new one, and warn of a milder case."""
    better_than_new = -wear.min()
    # Noise can take wear below 0. This generous measure of it adds the standard deviations of a
    # whole life's wear and of the gauge.
    noise = system.spread.max() * system.life**0.5 + system.reading_errors.max()
    if better_than_new > max(_REFUSAL_SHARE * system.failure_level, _REFUSAL_DEVIATIONS * noise):
        raise InputError(
            f"{argument} puts a part {better_than_new:g} better than new. Check its units: a "
            "number may have its own, as in 5.6mm or 7/32"
        )
    if better_than_new > max(_WARNING_SHARE * system.failure_level, _WARNING_DEVIATIONS * noise):
        return (
            f"the part in {system.slot_names[wear.argmin()]} reads better than a new one. Are the "
            "readings in the system's unit?",
        )
    return ()


def _check_against_worn_out(
    system: System, argument: str, gauge: Gauge, numbers: list[float]
) -> None:
    """Refuse numbers that put every part past failure, if another unit explains that better."""
    level = system.failure_level
    least_wear = min(gauge.wear(number) for number in numbers)
    if least_wear < level:
        return
    shares_worn_if_inches = [
        gauge.wear(per_inch * number) / level
        for per_inch in _UNITS_IN_AN_INCH
        for number in numbers
    ]
    # Whether any part, if read in inches, would lie between about new and worn out.
    fits_inches = any(-_WARNING_SHARE < share < 1 for share in shares_worn_if_inches)
    # Inches give small numbers, which look worn out only on a gauge whose readings fall with wear.
    if gauge.decreasing and fits_inches:
        suspected_unit = "inches"
    elif system.gauge is not None and least_wear > _FAR_PAST_FAILURE * level:
        suspected_unit = "another unit"
    else:
        return
    words = Wording(system.units)
    remedy = "Write each with its unit, as in 0.22in"
    # `wear_unit` is the unit as a message spells it, and is empty if the system has none.
    if words.wear_unit in ("", INCHES):
        remedy += ", and name the system's with --wear-unit"
    raise InputError(
        f"{argument} puts every part far past worn out, as a new one reads "
        f"{words.reading(gauge.new)}. Are the numbers in {suspected_unit}? {remedy}"
    )
