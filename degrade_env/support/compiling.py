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
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, cached on disk wherever a folder is writable."""
    function.__qualname__ += "_" + _fingerprint(function)
    try:
        return cast(Function, numba.njit(cache=True, forceinline=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def specialized(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of exactly these types, which it then takes on trust.

    Numba otherwise works out the types on each call, which takes longer than a short run.
    """
    dispatcher: Any = function
    if not is_jitted(dispatcher):
        return function
    return cast(Function, dispatcher.compile(tuple(map(numba.typeof, arguments))))


def _fingerprint(function: Callable[..., Any]) -> str:
    # Numba names a cache entry after the function and watches only that function's file.
    # Folding in the callees' names makes an edit in another file miss the cache too.
    jitted: list[Any] = [value for value in function.__globals__.values() if is_jitted(value)]
    callees = sorted(callee.__qualname__ for callee in jitted)
    source = Path(inspect.getfile(function)).read_bytes()
    return hashlib.sha256(source + " ".join(callees).encode()).hexdigest()[:8]
