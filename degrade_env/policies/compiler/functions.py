"""Reading and copying a rule's Python function, together with the user's helpers that it calls.

A *helper* here is any function that a rule calls, directly or not. Numba can call only compiled
functions. So a rule is copied with compiled helpers in place of the user's plain ones, which leaves
the user's own module as it is. A rule may have a keyword-only parameter `slots`, its `Slots`.

`names_in` gives the names of the globals and attributes that some code mentions. `is_users` is
false for this library, the standard library, and those that we build on, such as NumPy.
"""

import dis
import itertools
import linecache
import types
from collections.abc import Callable, Iterator
from typing import Any

from numba.extending import is_jitted

from degrade_env.support.checks import InputError
from degrade_env.support.users_code import attributes, is_users, names_in, references

# The names that a rule must not mention, each with the reason.
_REFUSED = {
    "flat": "its indices are not checked; index the array itself",
    "ctypes": "it reads raw memory",
    "as_strided": "it reads raw memory",
    "random": "no seed would repeat it; a random policy can be a plain function",
}
# The fields of `Slots` in which a rule marks the slots that it wants renewed or read.
_MARKING_FIELDS = {"renew", "read"}


def place_of(function: Any, line: int | None = None) -> str:
    """A line of the function, by default its first, as a traceback shows it."""
    code = function.__code__
    return place_in_file(code.co_filename, line or code.co_firstlineno)


def place_in_file(file: str, line: int) -> str:
    return f'  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'.rstrip()


def marks_slots(function: Any, callers: tuple[Any, ...] = ()) -> bool:
    """Whether the function or a helper mentions `renew` or `read` of one of its variables.

    Such a rule's action is a row, with an entry for each slot. `callers` are the functions through
    which the recursion has reached this one.
    """
    for owner, access in itertools.pairwise(dis.get_instructions(function)):
        # An attribute of a global, such as a module's `read`, is not one of `slots`.
        is_marking_field = access.opname == "LOAD_ATTR" and access.argval in _MARKING_FIELDS
        if is_marking_field and owner.opname != "LOAD_GLOBAL":
            return True
    helpers = [value.py_func for value in _variables(function).values() if is_jitted(value)]
    # This adds the user's plain functions. The copy that it makes is not needed.
    with_helpers(function, helpers.append)
    # An inner function or a comprehension has its code among the constants.
    for constant in function.__code__.co_consts:
        if isinstance(constant, types.CodeType) and _MARKING_FIELDS & set(names_in(constant)):
            return True
    # A helper that calls itself is refused later, and must not make this recursion endless.
    callers = (*callers, function)
    return any(marks_slots(helper, callers) for helper in helpers if helper not in callers)


def positional(function: Any) -> Any:
    """The function with `slots` as an ordinary parameter. Numba calls no keyword-only one."""
    code = function.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return types.FunctionType(code, function.__globals__, closure=function.__closure__)


def interpreted(function: Any, callers: tuple[Any, ...] = ()) -> Any:
    """A copy of the function in which none of the user's helpers is compiled.

    Compiled code cannot say what went wrong in a rule, so Python runs this copy to find out.
    """
    if function in callers:
        raise InputError(f"a rule and its helpers cannot call themselves\n{place_of(function)}")
    return with_helpers(function, lambda helper: interpreted(helper, (*callers, function)))


def with_helpers(function: Any, adapt: Callable[[Any], Any]) -> Any:
    """A copy of the function in which each of the user's other functions is `adapt` of it.

    `adapt` is given the plain Python function, even of a helper that the user has compiled.
    """
    code = function.__code__
    mentioned = list(names_in(code))
    for name in _REFUSED.keys() & mentioned:
        raise InputError(f"a rule cannot use `{name}`: {_REFUSED[name]}\n{place_of(function)}")

    def adapted(value: Any, outer_modules: tuple[Any, ...] = ()) -> Any:
        if helper := _users_function(value):
            return adapt(helper)
        if isinstance(value, types.ModuleType) and is_users(value) and value not in outer_modules:
            # A helper may be reached through a module, so the module is copied too, with just the
            # attributes that the function mentions.
            module = types.ModuleType(value.__name__)
            for name, entry in attributes(value, mentioned).items():
                vars(module)[name] = adapted(entry, (*outer_modules, value))
            return module
        return value

    values = {name: adapted(value) for name, value in _variables(function).items()}
    cells = tuple(types.CellType(values.get(name)) for name in code.co_freevars)
    scope = {**function.__globals__, **values}
    copy = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _variables(function: Any) -> dict[str, Any]:
    """The values of the globals and closed-over variables that the function reads, by name.

    `references` also has any global that is named like an attribute. By that, a helper `log` that
    uses `math.log` would seem to call itself.
    """
    code = function.__code__
    read = {*_globals_read(code), *code.co_freevars}
    return {name: value for name, value in references(function).items() if name in read}


def _globals_read(code: types.CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _globals_read(constant)


def _users_function(value: Any) -> Any:
    """The plain function behind the value, if it is one of the user's, and otherwise None."""
    function = value.py_func if is_jitted(value) else value
    return function if isinstance(function, types.FunctionType) and is_users(function) else None
