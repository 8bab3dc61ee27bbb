"""Telling whether code has changed since a study's runs were stored.

A fingerprint covers a user's functions and classes, those that they mention, and the numbers,
texts, tuples and arrays that they hold. It leaves out comments and line numbers, and the lists,
dicts and sets that they refer to, which are more often logs and caches than settings.
"""

import dataclasses
import functools
import hashlib
import inspect
import numbers
import sys
import types
from typing import Any

import numpy as np

from degrade_env.policies.rule import Rule
from degrade_env.support.users_code import is_users, references

# Bytecode changes with Python's version, so only fingerprints from one version can be compared.
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_OTHER_LIBRARIES = ("optimizers", "botorch", "gpytorch", "optuna", "cma", "pandas")


def fingerprint(thing: Any) -> str:
    digest = hashlib.sha256(repr(_essence(thing, [])).encode()).hexdigest()
    return f"{digest[:12]}/{_PYTHON}"


def differ(one: str | None, other: str | None) -> bool:
    """Whether two fingerprints show a change. Where they cannot be compared, they do not."""
    if one is None or other is None:
        return False
    return one != other and one.partition("/")[2] == other.partition("/")[2]


def name_of(thing: Any) -> str:
    """A name that is the same in every process."""
    if isinstance(thing, functools.partial):
        settings = ", ".join(f"{k}={_shown(value)}" for k, value in thing.keywords.items())
        return f"{name_of(thing.func)}({settings})"
    if isinstance(thing, str):
        return thing
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}:{named.__qualname__}"


def _shown(value: Any) -> str:
    return name_of(value) if " at 0x" in repr(value) else repr(value)


def _essence(thing: Any, met: list[Any]) -> Any:
    def each(things: Any) -> list[Any]:
        return [_essence(entry, met) for entry in things]

    def settings(found: Any) -> list[Any]:
        kept = (pair for pair in found.items() if not isinstance(pair[1], list | dict | set))
        return each(sorted(kept, key=lambda pair: pair[0]))

    match thing:
        case None | str() | bytes() | numbers.Number():
            return repr(thing)
        case np.ndarray():
            return each(thing.flat) if thing.dtype == object else (thing.shape, thing.tobytes())
        case tuple() | list():
            return each(thing)
        case dict():
            return each(thing.items())
        case set() | frozenset():
            return sorted(map(repr, each(thing)))
        case types.CodeType():
            return thing.co_code, thing.co_names, each(thing.co_consts)
        case types.ModuleType():
            return thing.__name__
    if any(thing is other for other in met):
        return "met before"
    met.append(thing)
    match thing:
        case functools.partial():
            return each([thing.func, thing.args, thing.keywords])
        case Rule():
            return each([thing.function, thing.wear_only, thing.memory])
        case types.MethodType():
            return each([thing.__func__, thing.__self__])
        case property():
            return _essence(thing.fget, met)
    if inspect.isfunction(inner := getattr(thing, "__wrapped__", None)):
        return _essence(inner, met)
    if inspect.isfunction(thing) and _is_users(thing):
        defaults = thing.__defaults__, thing.__kwdefaults__
        return each([thing.__code__, defaults]), settings(references(thing))
    if inspect.isclass(thing) and _is_users(thing):
        members = {k: v for k, v in vars(thing).items() if inspect.isroutine(v) or k[:2] != "__"}
        return each(thing.__bases__), settings(members)
    if inspect.isclass(thing) or inspect.isroutine(thing):
        # Not the module's whole path, which may change while the meaning stays.
        return getattr(thing, "__qualname__", ""), getattr(thing, "revision", None)
    if dataclasses.is_dataclass(thing):
        return each([type(thing), *(getattr(thing, f.name) for f in dataclasses.fields(thing))])
    state = getattr(thing, "__dict__", {}) if _is_users(type(thing)) else {}
    return _essence(type(thing), met), settings(state)


def _is_users(thing: Any) -> bool:
    return is_users(thing) and str(thing.__module__).partition(".")[0] not in _OTHER_LIBRARIES
