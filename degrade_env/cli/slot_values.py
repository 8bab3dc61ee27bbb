"""Reading a number for each slot from the text of a flag, as in FL=4.9,FR=5.3 or 4.9,5.3.

A number may come with a unit, as in 5.6mm, or 7/32 for a fraction of an inch. It is then read as a
`Measure`: a float that remembers its unit and its text, and is converted later to the system's.
"""

import re

from degrade_env.model.units import Measure, as_measure
from degrade_env.support.checks import InputError

# A comma ends an entry, unless it is inside a slot's name, as in "front, left=4.9". It is taken to
# be so if the text before it starts with a letter and has no =, and an = comes later.
_ENTRY = re.compile(
    r"""
    (?:^|,)
    (
        (?: \s* [^\W\d] [^,=]* , (?=.*=) )*  # words and a comma, with an = still to come
        [^,]*                                # the rest of the entry
    )
    """,
    re.VERBOSE,
)

SlotValues = list[float] | dict[str, float]


def slot_values(flag: str, text: str | None, unit: str | None) -> SlotValues | None:
    """The numbers by the slots' names, or in their order; None if the flag was not given.

    `flag` is its name, for messages. A bare number is in `unit`, if the user gave a --wear-unit.
    """
    if text is None:
        return None
    entries = [entry.rpartition("=") for entry in _ENTRY.findall(text)]
    names = [name.strip() for name, _, _ in entries]
    try:
        numbers = [as_measure(number) for _, _, number in entries]
    except ValueError:
        numbers = []  # Refused below, with the same message as a missing name.
    is_partly_named = any(names) and not all(names)
    if not numbers or is_partly_named:
        raise InputError(
            f"{flag} takes a number for each slot, with a decimal point, as in FL=4.9,FR=5.3 or "
            f"4.9,5.3; not {text!r}"
        )
    if unit:
        numbers = [_in_unit(number, unit) for number in numbers]
    if not any(names):
        return numbers
    if len(set(names)) < len(names):
        raise InputError(f"{flag} names {max(names, key=names.count)!r} twice")
    return dict(zip(names, numbers, strict=True))


def _in_unit(number: float, unit: str) -> float:
    if isinstance(number, Measure):
        return number
    return Measure.of(number, unit, f"{number:g} {unit}")
