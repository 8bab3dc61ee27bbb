"""Checks of user input, with errors that name the field and the remedy.

A check's `name` is what its message calls the value: an argument, or a field of a system file.
"""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

# The limit on any number. Observations are float32, and it is well inside that range. A variance
# squares a cost, and the square of this is well inside float64.
LARGEST = 1e30


class InputError(ValueError):
    """Something the user supplied cannot be used. The message says what and why."""


def number(name: str, value: Any, *, minimum: float = 0.0, maximum: float = LARGEST) -> float:
    """The value as a float, if it is a finite number within the limits."""
    # A NumPy scalar, or an array with no axes, becomes Python's own number.
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    # An integer is always finite, and a huge one would overflow in `isfinite`.
    if not isinstance(value, Integral) and not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value}")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {value}")
    if not value <= maximum:
        raise InputError(f"{name} must be at most {maximum:g}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """The value as a float, if it is above 0 and its reciprocal is within `LARGEST`."""
    # Negative numbers pass this first check, so that they get the clearer message below.
    if number(name, value, minimum=-LARGEST) <= 0:
        raise InputError(f"{name} must be above 0, not {value}")
    return number(name, value, minimum=1 / LARGEST)


def count(name: str, value: Any, *, minimum: int = 1, maximum: float = math.inf) -> int:
    """The value as an int, if it is a whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {value}")
    if int(value) > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {int(value):,}")
    return int(value)


def listed(name: str, values: Any, length: int | None = None) -> list[Any]:
    """The entries of a value that has one for each slot, in the slots' order."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    if not is_list or getattr(values, "shape", None) == ():
        raise InputError(f"{name} must be a list with one entry for each slot, not {values!r}")
    entries = list(values)
    if length is not None and len(entries) != length:
        raise InputError(f"{name} needs one entry for each of {length} slots, not {len(entries)}")
    return entries


def is_array(value: Any) -> bool:
    """Whether a field that may be one number or many was given as many."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def numbers(
    name: str, values: Any, length: int | None = None, **limits: float
) -> tuple[float, ...]:
    """A list's entries as floats, each checked by `number`."""
    entries = listed(name, values, length)
    return tuple(number(f"{name}[{i}]", v, **limits) for i, v in enumerate(entries))


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint.

    `kind` says what is being named, such as "option". The caller raises the error.
    """
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}. {hint}Known: {', '.join(known)}")


def one_of(kind: str, name: str, known: Iterable[str]) -> str:
    known = list(known)
    if name not in known:
        raise unknown(kind, name, known)
    return name


class NeedsFlags(InputError):
    """Bad input that the command-line `flags` would probably settle, or else those of `otherwise`.

    The command line shows each alternative as a whole command.
    """

    def __init__(self, message: str, *flags: str, otherwise: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.otherwise = otherwise
        self.flags = flags


def flag(name: str, value: Any) -> bool:
    """The value as a bool, if it equals True or False. `bool` alone would take "no" as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
