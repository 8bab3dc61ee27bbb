"""Telling whether code, or what it holds, has changed.

A fingerprint covers a user's functions and classes, those that they mention, and the numbers,
texts, tuples and arrays that they hold. It leaves out comments, line numbers and random generators.
A `_Walk` reduces the thing to nested plain values, its *outline*, whose text is hashed by SHA-256.

A study stores fingerprints, to tell whether its saved runs still belong to the user's code. With
`whole` they also tell whether a rule must be compiled again, and whether a policy has changed its
own state by playing.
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
# The significant digits that are kept where numbers are rounded.
_DIGITS = 10
# `is_users` would take these packages for the user's own code.
_OTHER_LIBRARIES = ("botorch", "gpytorch", "optuna", "cma", "pandas")
_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random


def fingerprint(thing: Any, whole: bool = False, lasting: bool = False) -> str:
    """A short text that changes when the thing does, as "exact+rounded/Python's version".

    The first hash is of the numbers as they are. The second is of them rounded, and is given only
    if it differs. Saved studies hold fingerprints, so without `whole` a thing's fingerprint must
    stay the same in every release of this library.

    Args:
        whole: cover all the state that it can keep. That adds the lists, dicts and sets that it
            refers to, which more often record its calls than configure it, and the state of other
            libraries' objects.
        lasting: with `whole`, be the same in another process, and after code has moved in its file.
    """
    this_process_only = whole and not lasting
    walks = [_Walk(whole, this_process_only, rounds=False)]
    if not this_process_only:
        # Another machine may compute a number that the code holds with another last digit.
        walks.append(_Walk(whole, this_process_only, rounds=True))
    outlines = [repr(walk.outline(thing)) for walk in walks]
    digests = [hashlib.sha256(outline.encode()).hexdigest()[:12] for outline in outlines]
    distinct = dict.fromkeys(digests)
    return f"{'+'.join(distinct)}/{_PYTHON}"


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
    """One walk through all that a thing holds, which reduces it to nested lists of plain values.

    Args:
        whole: as in `fingerprint`.
        this_process_only: whether quick hashes and the places of code in its file may be used.
        rounds: whether floats are rounded to `_DIGITS`.
    """

    def __init__(self, whole: bool, this_process_only: bool, rounds: bool) -> None:
        self._whole = whole
        self._this_process_only = this_process_only
        self._rounds = rounds
        # The objects are held, so that no id is used twice during the walk.
        self._met: dict[int, Any] = {}

    def outline(self, thing: Any) -> Any:
        """Plain values whose `repr` stands for the thing."""
        match thing:
            case float() if self._rounds:
                return repr(float(f"{thing:.{_DIGITS}g}"))
            case None | str() | bytes() | numbers.Number():
                return repr(thing)
            case np.ndarray():
                return self._outline_array(thing)
            case tuple() | list():
                return self._outlines(thing)
            case dict():
                return self._outlines(thing.items())
            case set() | frozenset():
                return sorted(map(repr, self._outlines(thing)))
            case types.CodeType():
                return self._outline_code(thing)
            case types.ModuleType():
                return thing.__name__
        if id(thing) in self._met:
            return "met before"
        self._met[id(thing)] = thing
        return self._outline_object(thing)

    def _outline_array(self, array: Any) -> Any:
        if array.dtype == object:
            return self._outlines(array.flat)
        if self._rounds and array.dtype == np.float64:
            # Rounding the binary mantissa keeps about `_DIGITS` digits at every magnitude.
            fractions, exponents = np.frexp(array)
            array = np.ldexp(fractions.round(_DIGITS), exponents)
        content = array.tobytes()
        if self._this_process_only:
            return array.shape, hash((array.dtype.str, content))
        return array.shape, content

    def _outline_code(self, code: types.CodeType) -> Any:
        meaning = code.co_code, code.co_names, self._outlines(code.co_consts)
        if self._this_process_only:
            return *meaning, code.co_name, code.co_firstlineno, code.co_varnames
        return meaning

    def _outline_object(self, thing: Any) -> Any:
        match thing:
            case functools.partial():
                return self._outlines([thing.func, thing.args, thing.keywords])
            case types.MethodType():
                return self._outlines([thing.__func__, thing.__self__])
            case property():
                return self.outline(thing.fget)
        # A class can list what its instances' fingerprints cover, as that of a `@rule` does.
        if hasattr(type(thing), "defining_values"):
            return self._outlines(thing.defining_values())
        wrapped = getattr(thing, "__wrapped__", None)
        # A decorated function stands for the one that it wraps. But a wrapper that is itself a
        # function may keep state in its closure, which `whole` must cover.
        if inspect.isfunction(wrapped) and not (self._whole and inspect.isfunction(thing)):
            return self.outline(wrapped)
        if inspect.isfunction(thing) and _is_users(thing, unless_installed=self._whole):
            return self._outline_users_function(thing)
        if inspect.isfunction(thing) and self._whole:
            # Of a library's function, only the code and the closure count, and not the globals.
            held = references(thing)
            closure = [held.get(name) for name in thing.__code__.co_freevars]
            return self._outlines([thing.__code__, *closure])
        if inspect.isclass(thing) and _is_users(thing, unless_installed=self._whole):
            return self._outline_users_class(thing)
        if inspect.isclass(thing) or inspect.isroutine(thing):
            # A library's class or function is known by its name, without its module, which may
            # move. A built-in optimizer raises its `revision` number when its method changes.
            return getattr(thing, "__qualname__", ""), getattr(thing, "revision", None)
        return self._outline_instance(thing)

    def _outline_users_function(self, function: Any) -> Any:
        defaults = (function.__defaults__, function.__kwdefaults__)
        # By name, the values of the globals and the closed-over variables that it mentions.
        held = references(function)
        if self._whole:
            mentioned = list(names_in(function.__code__))
            held |= vars(function) | _through_modules(held, mentioned)
        return self._outlines([function.__code__, defaults]), self._settings(held)

    def _outline_users_class(self, kind: type) -> Any:
        members = {
            name: member
            for name, member in vars(kind).items()
            if inspect.isroutine(member) or not name.startswith("__")
        }
        return self._outlines(kind.__bases__), self._settings(members)

    def _outline_instance(self, thing: Any) -> Any:
        if self._whole:
            return self.outline(type(thing)), self._outlines(_pickled_state(thing))
        if dataclasses.is_dataclass(thing):
            fields = (getattr(thing, field.name) for field in dataclasses.fields(thing))
            return self._outlines([type(thing), *fields])
        is_users_class = _is_users(type(thing), unless_installed=False)
        state = getattr(thing, "__dict__", {}) if is_users_class else {}
        return self.outline(type(thing)), self._settings(state)

    def _outlines(self, things: Iterable[Any]) -> list[Any]:
        return [self.outline(entry) for entry in things]

    def _settings(self, values: Mapping[str, Any]) -> list[Any]:
        """The outlines of named values, by name. Mutable containers count only with `whole`."""
        return self._outlines(
            (name, values[name])
            for name in sorted(values)
            if self._whole or not isinstance(values[name], list | dict | set)
        )


def _through_modules(held: Mapping[str, Any], mentioned: list[str]) -> dict[str, Any]:
    """What a function may read from the user's own modules, as in `settings.LIMIT`."""
    readable: dict[str, Any] = {}
    # The list grows as it is walked, since a module's attribute may be another module.
    candidates = list(held.values())
    done = set()
    for module in candidates:
        is_users_module = inspect.ismodule(module) and _is_users(module, unless_installed=True)
        if is_users_module and module not in done:
            done.add(module)
            used = attributes(module, mentioned)
            candidates += used.values()
            readable |= {f"{module.__name__}.{name}": value for name, value in used.items()}
    return readable


def _pickled_state(thing: Any) -> list[Any]:
    """What pickle would store of an object, or nothing for a random generator."""
    torch = sys.modules.get("torch")
    if isinstance(thing, _GENERATORS) or (torch and isinstance(thing, torch.Generator)):
        return []
    try:
        # After the constructor come its arguments, the state, and iterators of list and dict items.
        _, *pieces = thing.__reduce_ex__(4)
    except Exception:
        return [getattr(thing, "__dict__", None)]
    arguments_and_state = pieces[:2]
    item_iterators = pieces[2:4]
    return [*arguments_and_state, *(list(items or ()) for items in item_iterators)]


def _is_users(thing: Any, unless_installed: bool) -> bool:
    """Whether a function, a class or a module is the user's own code.

    `unless_installed` leaves out all that is in site-packages or dist-packages, since the globals
    of an installed package hold caches and records that change as it runs.
    """
    module = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
    if unless_installed and "-packages" in str(getattr(sys.modules.get(module), "__file__", "")):
        return False
    package = module.partition(".")[0]
    if package == "optimizers":
        # This is our own package, unless a user's file of that name is imported in its place.
        return file_hiding_optimizers() is not None
    return is_users(thing) and package not in _OTHER_LIBRARIES
