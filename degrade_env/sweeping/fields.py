"""Setting one number of a system by its name, so that a sweep can try a range of values for it.

A name is a field such as "interval", a price such as "costs.reallocate", or one slot's value such
as "rates[front]". The fields are those of `System`, and are in its units.
"""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The fields that can be set to one number for the whole system. As one number, `correlation` holds
# for every pair of slots, and `ageing` is the power of the age in the ageing curve.
# `part_variation` is the variation of the parts' factors, and `needed` is how many parts must work.
_WHOLE_SYSTEM = (
    "interval",
    "failure_level",
    "correlation",
    "reading_error",
    "ageing",
    "part_variation",
    "needed",
)
# The fields that can be set for one slot. `rate_uncertainty` is the prior standard deviation of a
# hidden rate. `reading_error` is in both lists, since a system takes it in either form.
_BY_SLOT = "rates", "volatilities", "rate_uncertainty", "reading_error"
_FIELD_AND_SLOT = re.compile(r"(?P<name>\w+)\[(?P<slot>.*)\]", re.DOTALL)


def varied(system: System, field: str, value: float) -> System:
    """A copy of the system with this value in a field. A refusal names the field and the value."""
    changes: dict[str, Any]
    price_fields = [f"costs.{price.name}" for price in dataclasses.fields(system.costs)]
    if field in price_fields:
        changes = {field.removeprefix("costs."): value}
        with naming_the_value(field, value):
            return system.replace(costs=dataclasses.replace(system.costs, **changes))

    by_slot = _FIELD_AND_SLOT.fullmatch(str(field))
    # `needed` counts parts. A fraction is passed on as it is, for the system to refuse.
    if field == "needed" and value.is_integer():
        changes = {field: int(value)}
    elif field in _WHOLE_SYSTEM:
        changes = {field: value}
    elif by_slot and by_slot["name"] in _BY_SLOT:
        changes = {by_slot["name"]: _with_slot_set(system, by_slot["name"], by_slot["slot"], value)}
    else:
        examples = [f"{name}[{system.slot_names[0]}]" for name in _BY_SLOT]
        # The error is given the valid names, with the first slot as an example.
        raise checks.unknown("field to vary", field, [*_WHOLE_SYSTEM, *price_fields, *examples])
    with naming_the_value(field, value):
        return system.replace(**changes)


@contextlib.contextmanager
def naming_the_value(field: str, value: float) -> Iterator[None]:
    """A context in which any `InputError` is made to say at which value it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"at {field} = {value:g}: {error}") from None


def _with_slot_set(system: System, name: str, slot: str, value: float) -> Floats:
    """A field's number for every slot, with one of them changed. An unset field counts as 0."""
    present = getattr(system, name)
    # `present` is one number for all the slots, or already one for each.
    numbers = np.full(system.size, 0.0 if present is None else present)
    numbers[_slot_number(system, slot)] = value
    return numbers


def _slot_number(system: System, slot: str) -> int:
    """The slot of this name, or else of this index from 0."""
    if slot not in system.slot_names and slot.isdecimal() and int(slot) < system.size:
        return int(slot)
    return system.slot_names.index(checks.one_of("slot", slot, system.slot_names))
