"""One number of a system, by a name such as "interval", "costs.reallocate" or "rates[front]"."""

import dataclasses
import re
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.checks import InputError

_WHOLE_SYSTEM = (
    "interval",
    "failure_level",
    "correlation",
    "reading_error",
    "ageing",
    "part_variation",
    "needed",
)
_BY_SLOT = "rates", "volatilities", "rate_uncertainty", "reading_error"
_OF_SLOT = re.compile(r"(\w+)\[(.*)\]", re.DOTALL)


def varied(system: System, field: str, value: float) -> System:
    changes = _changes(system, field, value)
    try:
        if "costs" in changes:
            changes["costs"] = dataclasses.replace(system.costs, **changes["costs"])
        return system.replace(**changes)
    except InputError as error:
        raise InputError(f"at {field} = {value:g}: {error}") from None


def _changes(system: System, field: str, value: float) -> dict[str, Any]:
    prices = [f"costs.{each.name}" for each in dataclasses.fields(system.costs)]
    if field in prices:
        return {"costs": {field.removeprefix("costs."): value}}
    if field in _WHOLE_SYSTEM:
        return {field: int(value) if field == "needed" and value.is_integer() else value}
    of_slot = _OF_SLOT.fullmatch(str(field))
    if of_slot and of_slot[1] in _BY_SLOT:
        numbers = np.full(system.size, getattr(system, of_slot[1]) or 0.0)
        numbers[_slot(system, of_slot[2])] = value
        return {of_slot[1]: numbers}
    by_slot = [f"{name}[{system.slot_names[0]}]" for name in _BY_SLOT]
    raise checks.unknown("field to vary", field, [*_WHOLE_SYSTEM, *prices, *by_slot])


def _slot(system: System, name: str) -> int:
    """By its name, or else by its index from 0."""
    if name not in system.slot_names and name.isdecimal() and int(name) < system.size:
        return int(name)
    return system.slot_names.index(checks.one_of("slot", name, system.slot_names))
