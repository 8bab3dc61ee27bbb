"""How the project's loops are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# The loops allocate nothing, and counting references to array rows would double their time.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, cached on disk wherever a folder is writable."""
    function.__qualname__ += "_" + fingerprint(function)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def stage(function: Function) -> Function:
    """For a function that only compiled code calls. A way in from Python is slow to compile."""
    function.__qualname__ += "_" + fingerprint(function)
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """For a function that returns an array, which a loop can only do from within itself."""
    function.__qualname__ += "_" + fingerprint(function)
    return cast(Function, numba.njit(inline="always")(function))


def specialized(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of exactly these types, which it then takes on trust.

    Numba otherwise works out the types on each call, which takes longer than a short run.
    """
    dispatcher: Any = function
    if not is_jitted(dispatcher):
        return function
    return cast(Function, dispatcher.compile(tuple(map(numba.typeof, arguments))))


def fingerprint(function: Callable[..., Any]) -> str:
    """A tag for a cache entry's name, which an edit to the function or its callees changes.

    Numba itself watches only the file of the function that it caches.
    """
    jitted: list[Any] = [value for value in function.__globals__.values() if is_jitted(value)]
    callees = sorted(callee.__qualname__ for callee in jitted)
    source = Path(inspect.getfile(function)).read_bytes()
    return hashlib.sha256(source + " ".join(callees).encode()).hexdigest()[:8]
