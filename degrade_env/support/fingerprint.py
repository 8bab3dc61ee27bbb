"""Telling whether code, or what it holds, has changed.

A fingerprint covers a user's functions and classes, those that they mention, and the numbers,
texts, tuples and arrays that they hold. It leaves out comments, line numbers and random generators.
"""

import dataclasses
import functools
import hashlib
import inspect
import numbers
import random
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from degrade_env.support.installation import file_hiding_optimizers
from degrade_env.support.users_code import attributes, is_users, names_in, references

# Bytecode changes with Python's version, so only fingerprints from one version can be compared.
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_DIGITS = 10
_OTHER_LIBRARIES = ("botorch", "gpytorch", "optuna", "cma", "pandas")
_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random


def fingerprint(thing: Any, whole: bool = False, lasting: bool = False) -> str:
    """Studies store these, so without `whole` a thing must keep the one that it had when released.

    Args:
        whole: cover all that it can remember in. That adds the lists, dicts and sets that it refers
            to, which are more often logs than settings, and the state of other libraries' objects.
        lasting: with `whole`, be the same in another process, and after code has moved in its file.
    """
    fleeting = whole and not lasting
    walks = [_Walk(whole, fleeting, rounds=False)]
    if not fleeting:
        # Another machine may compute a number that the code holds with another last digit.
        walks.append(_Walk(whole, fleeting, rounds=True))
    digests = (hashlib.sha256(repr(walk.essence(thing)).encode()).hexdigest() for walk in walks)
    return "+".join(dict.fromkeys(digest[:12] for digest in digests)) + f"/{_PYTHON}"


def match(one: str | None, other: str | None) -> bool:
    """Whether two fingerprints show the same thing, exactly or but for rounding."""
    if one is None or other is None:
        return False
    return bool(_digests(one) & _digests(other)) and _python_of(one) == _python_of(other)


def differ(one: str | None, other: str | None) -> bool:
    """Whether two fingerprints show a change. Where they cannot be compared, they do not."""
    if one is None or other is None:
        return False
    return _python_of(one) == _python_of(other) and not match(one, other)


def _digests(stamp: str) -> set[str]:
    return set(stamp.partition("/")[0].split("+"))


def _python_of(stamp: str) -> str:
    return stamp.partition("/")[2]


class _Walk:
    def __init__(self, whole: bool, fleeting: bool, rounds: bool) -> None:
        self._whole = whole
        self._fleeting = fleeting
        self._rounds = rounds
        self._met: dict[int, Any] = {}

    def essence(self, thing: Any) -> Any:
        match thing:
            case float() if self._rounds:
                return repr(float(f"{thing:.{_DIGITS}g}"))
            case None | str() | bytes() | numbers.Number():
                return repr(thing)
            case np.ndarray():
                if thing.dtype == object:
                    return self._each(thing.flat)
                if self._rounds and thing.dtype == np.float64:
                    fractions, exponents = np.frexp(thing)
                    thing = np.ldexp(fractions.round(_DIGITS), exponents)
                content = thing.tobytes()
                return thing.shape, hash((thing.dtype.str, content)) if self._fleeting else content
            case tuple() | list():
                return self._each(thing)
            case dict():
                return self._each(thing.items())
            case set() | frozenset():
                return sorted(map(repr, self._each(thing)))
            case types.CodeType():
                place = [thing.co_name, thing.co_firstlineno, thing.co_varnames] * self._fleeting
                return thing.co_code, thing.co_names, self._each(thing.co_consts), *place
            case types.ModuleType():
                return thing.__name__
        if id(thing) in self._met:
            return "met before"
        self._met[id(thing)] = thing
        return self._of_object(thing)

    def _of_object(self, thing: Any) -> Any:
        match thing:
            case functools.partial():
                return self._each([thing.func, thing.args, thing.keywords])
            case types.MethodType():
                return self._each([thing.__func__, thing.__self__])
            case property():
                return self.essence(thing.fget)
        if hasattr(type(thing), "defining_values"):
            return self._each(thing.defining_values())
        inner = getattr(thing, "__wrapped__", None)
        if inspect.isfunction(inner) and not (self._whole and inspect.isfunction(thing)):
            return self.essence(inner)
        if inspect.isfunction(thing) and _is_users(thing, self._whole):
            defaults = (thing.__defaults__, thing.__kwdefaults__)
            held = references(thing)
            if self._whole:
                held |= vars(thing) | _through_modules(held, list(names_in(thing.__code__)))
            return self._each([thing.__code__, defaults]), self._settings(held)
        if inspect.isfunction(thing) and self._whole:
            held = references(thing)
            return self._each([thing.__code__, *map(held.get, thing.__code__.co_freevars)])
        if inspect.isclass(thing) and _is_users(thing, self._whole):
            own = vars(thing).items()
            members = {k: v for k, v in own if inspect.isroutine(v) or k[:2] != "__"}
            return self._each(thing.__bases__), self._settings(members)
        if inspect.isclass(thing) or inspect.isroutine(thing):
            # Not the module's whole path, which may change while the meaning stays.
            return getattr(thing, "__qualname__", ""), getattr(thing, "revision", None)
        if self._whole:
            return self.essence(type(thing)), self._each(_pickled_state(thing))
        if dataclasses.is_dataclass(thing):
            fields = (getattr(thing, field.name) for field in dataclasses.fields(thing))
            return self._each([type(thing), *fields])
        state = getattr(thing, "__dict__", {}) if _is_users(type(thing), False) else {}
        return self.essence(type(thing)), self._settings(state)

    def _each(self, things: Iterable[Any]) -> list[Any]:
        return [self.essence(entry) for entry in things]

    def _settings(self, found: Mapping[str, Any]) -> list[Any]:
        kept = (p for p in found.items() if self._whole or not isinstance(p[1], list | dict | set))
        return self._each(sorted(kept, key=lambda pair: pair[0]))


def _through_modules(held: Mapping[str, Any], mentioned: list[str]) -> dict[str, Any]:
    """What a function may read from the user's own modules, as in `settings.LIMIT`."""
    found: dict[str, Any] = {}
    modules = list(held.values())
    done = set()
    for module in modules:
        if inspect.ismodule(module) and _is_users(module, True) and module not in done:
            done.add(module)
            modules += (used := attributes(module, mentioned)).values()
            found |= {f"{module.__name__}.{name}": value for name, value in used.items()}
    return found


def _pickled_state(thing: Any) -> list[Any]:
    torch = sys.modules.get("torch")
    if isinstance(thing, _GENERATORS) or (torch and isinstance(thing, torch.Generator)):
        return []
    try:
        _, *parts = thing.__reduce_ex__(4)
    except Exception:
        return [getattr(thing, "__dict__", None)]
    # The last two are iterators over a container's items.
    return [*parts[:2], *(list(items or ()) for items in parts[2:4])]


def _is_users(thing: Any, unless_installed: bool) -> bool:
    """The globals of an installed package hold its caches and logs, which are no one's memory."""
    module = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
    if unless_installed and "-packages" in str(getattr(sys.modules.get(module), "__file__", "")):
        return False
    package = module.partition(".")[0]
    if package == "optimizers":
        return file_hiding_optimizers() is not None
    return is_users(thing) and package not in _OTHER_LIBRARIES
