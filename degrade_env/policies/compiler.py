"""From a rule's Python function to machine code.

Numba freezes the globals that a function reads. So compiled rules are kept under a key of their
code and of every value that it refers to, and an edit to any of these compiles anew. Only the
library's own rules are also kept on disk, where their files vouch for them.
"""

import dis
import linecache
import pickle
import re
import threading
import types
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numba
from numba.extending import is_jitted

from degrade_env.policies.frames import BROKEN, arguments_at
from degrade_env.policies.guards import HelperCompiler, RuleCompiler
from degrade_env.support.checks import InputError
from degrade_env.support.compiling import fingerprint
from degrade_env.support.users_code import is_users, names_in, references

_CHECKED: dict[str, Any] = {"boundscheck": True, "error_model": "numpy", "forceinline": True}
_REFUSED = {
    "flat": "its indices are not checked; index the array itself",
    "ctypes": "it reads raw memory",
    "as_strided": "it reads raw memory",
    "random": "no seed would repeat it; a random policy can be a plain function",
}
_ENTRY = """
def entry(address):
    seen, numbers, slots = arguments_at(address)
    try:
        return rule({arguments})
    except Exception:
        return BROKEN
"""
_PLACE = re.compile(r'File "([^"]+)", line (\d+)')
_LONGEST_CAUSE = 300


class Call(NamedTuple):
    """How a rule is called: which of its numbers are whole, and whether it takes `slots`."""

    whole: tuple[bool, ...]
    takes_slots: bool


_compiled: dict[Hashable, Any] = {}
_ONE_AT_A_TIME = threading.Lock()


def address_of(function: Any, call: Call) -> int:
    key = call, function if _is_ours(function) else _key(function, (), ())
    with _ONE_AT_A_TIME:
        if key not in _compiled:
            _compiled[key] = _compile(function, call)
    return int(_compiled[key].address)


def place_of(function: Any, line: int | None = None) -> str:
    return _place(function.__code__.co_filename, line or function.__code__.co_firstlineno)


def _is_ours(function: Any) -> bool:
    return str(function.__module__).startswith("degrade_env.")


def _compile(function: Any, call: Call) -> Any:
    numbers = [f"{'int' * whole}(numbers[{index}])" for index, whole in enumerate(call.whole)]
    source = _ENTRY.format(arguments=", ".join(["seen", *numbers] + ["slots"] * call.takes_slots))
    scope = {
        "__name__": __name__,
        "rule": _jitted(function, RuleCompiler),
        "arguments_at": arguments_at,
        "BROKEN": BROKEN,
    }
    exec(compile(source, __file__, "exec"), scope)
    entry: Any = scope["entry"]
    if _is_ours(function):
        entry.__qualname__ = f"{function.__name__}_{fingerprint(function)}_{fingerprint(entry)}"
        try:
            return numba.cfunc("int64(int64)", cache=True)(entry)
        except RuntimeError:
            pass  # No folder is writable.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return numba.cfunc("int64(int64)")(entry)
    except Exception as error:
        raise InputError(_explain(function, error)) from None


def interpreted(function: Any) -> Any:
    """The function with its helpers in plain Python too, for the sake of a traceback."""
    return _with_helpers(function, interpreted)


def _jitted(function: Any, pipeline: Any = HelperCompiler) -> Any:
    """The function for numba, with every index checked, in the helpers that it calls too."""
    return numba.njit(pipeline_class=pipeline, **_CHECKED)(_with_helpers(function, _jitted))


def _with_helpers(function: Any, adapt: Callable[[Any], Any]) -> Any:
    """A copy of the function in which the user's other functions are adapted."""
    code = function.__code__
    mentioned = list(names_in(code))
    for name in _REFUSED.keys() & mentioned:
        raise InputError(f"a rule cannot use `{name}`: {_REFUSED[name]}\n{place_of(function)}")

    def adapted(value: Any, inside: tuple[Any, ...] = ()) -> Any:
        if helper := _users_function(value):
            return adapt(helper)
        if isinstance(value, types.ModuleType) and is_users(value) and value not in inside:
            used = _attributes(value, mentioned)
            vars(twin := types.ModuleType(value.__name__)).update(
                {name: adapted(entry, (*inside, value)) for name, entry in used.items()}
            )
            return twin
        return value

    values = {name: adapted(value) for name, value in references(function).items()}
    cells = tuple(types.CellType(values.get(name)) for name in code.co_freevars)
    scope = {**function.__globals__, **values}
    return types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)


def _key(value: Any, mentioned: Sequence[str], inside: tuple[Any, ...]) -> Hashable:
    if function := _users_function(value):
        if function in inside:
            raise InputError(f"a rule and its helpers cannot call themselves\n{place_of(function)}")
        names = list(names_in(function.__code__))
        held = [function.__defaults__, *references(function).values()]
        return function.__code__, *(_key(entry, names, (*inside, function)) for entry in held)
    if isinstance(value, types.ModuleType):
        used = _attributes(value, mentioned) if is_users(value) and value not in inside else {}
        return value.__name__, *(_key(v, mentioned, (*inside, value)) for v in used.values())
    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError):
        return id(value)  # Numba will refuse it too, if the code really reads it.


def _users_function(value: Any) -> Any:
    function = value.py_func if is_jitted(value) else value
    return function if isinstance(function, types.FunctionType) and is_users(function) else None


def _attributes(module: types.ModuleType, names: Sequence[str]) -> dict[str, Any]:
    return {name: vars(module)[name] for name in names if name in vars(module)}


def _explain(function: Any, error: Exception) -> str:
    """Numba's pages of complaint, cut to the first cause and the first place that is the user's."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    causes = [line for line in lines if not line.startswith("Failed in ")] or [repr(error)]
    attempt = [line for line in causes[1:2] if line.startswith(">>>")]
    cause = f"No compiled form of {attempt[0][4:]}" if attempt else causes[0]
    files = [(file, int(line)) for file, line in _PLACE.findall(text)]
    own = [p for p in files if "-packages" not in p[0] and not __file__.endswith(p[0].lstrip("./"))]
    for step in dis.get_instructions(function):
        if f"name {step.argval!r} is not defined" in cause and step.positions:
            own = own or [(function.__code__.co_filename, step.positions.lineno or 0)]
    return (
        f"the rule {function.__name__} does not compile. {cause[:_LONGEST_CAUSE]}\n"
        f"{_place(*own[0]) if own else place_of(function)}\n"
        "A rule may use numbers, loops and most of NumPy. Without @rule, any function is a policy"
    )


def _place(file: str, line: int) -> str:
    return f'  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'.rstrip()
