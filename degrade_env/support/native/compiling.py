"""How the project's loops are compiled, and kept on disk."""

import contextlib
import ctypes
import functools
import hashlib
import inspect
import multiprocessing
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, is_jitted

from degrade_env.support.native.machine_code import keep_on_disk
from degrade_env.support.native.structs import Struct

Function = TypeVar("Function", bound=Callable[..., Any])
Argument = TypeVar("Argument", bound=Struct)

# `_nrt` is undocumented. The loops allocate nothing, and counting references to their arrays' rows
# would double their time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
# Also undocumented: leaving out the ways in from C and from Python halves the time to compile.
_CALLED: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cfunc_wrapper": True}
_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Stage(Generic[Argument]):
    """A function of one struct, compiled apart from all others and called by its address.

    So it compiles once on a machine, when first needed, whatever it is combined with. With
    `options` for Numba, it is not kept on disk.
    """

    def __init__(self, function: Callable[[Argument], None], **options: Any) -> None:
        self.function = function
        self._options = options
        self._compiled: dict[Any, Any] = {}

    def __call__(self, argument: Argument) -> None:
        self.code_for(argument)(argument.address)

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (f"{self.function.__module__}:{self.function.__name__}",)

    def address_for(self, argument: Argument) -> int:
        return int(self.code_for(argument).callback.address)

    def code_for(self, argument: Argument) -> Any:
        """The machine code as a Python function of the struct's address. It frees the GIL."""
        if (found := self._compiled.get(kind := argument.numba_type)) is None:
            callback: Any
            if self._options:
                callback = numba.cfunc(numba.void(kind), **self._options)(self.function)
            else:
                callback = _cached_callback(_tagged(self.function), kind)
            found = cast(Any, _C_FUNCTION(callback.address))
            found.callback = callback
        return self._compiled.setdefault(kind, found)


# A stage, with the struct that it works on.
Call = tuple[Stage[Any], Struct]


def stage(function: Callable[[Argument], None]) -> Stage[Argument]:
    return Stage(function)


def compiled(function: Function) -> Function:
    """For a function that Python calls: without the GIL, and cached wherever that is possible."""
    dispatcher = numba.njit(_tagged(function), nogil=True, **_CALLED)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """For a function that only compiled code calls."""
    options: dict[str, Any] = {**_CALLED, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(_tagged(function), **options))


def inlined(function: Function) -> Function:
    """For a line or two, or a function that returns an array. A long one is slow to inline."""
    return cast(Function, numba.njit(_tagged(function), inline="always"))


def _call(_context: Any, address: Any, argument: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(numba.int64, numba.int64), emit


# In compiled code, `call(address, argument)` calls a C function of one pointer or integer. The
# result is meaningless if the function returns nothing.
call: Callable[[int, int], int] = cast(Any, intrinsic)(_call)


def _cached_callback(function: Any, argument: Any) -> Any:
    """`numba.cfunc(cache=True)`, except that a cached function loads without Numba's compiler.

    Numba imports all of its compiler, and SciPy's BLAS, before it reads the cache. That would
    double the time of a short command, which is why this reaches into its internals.
    """
    from numba.core.ccallback import CFunc

    callback: Any = CFunc(function, ((argument,), numba.void), {}, dict(_OPTIONS))
    if not keep_on_disk(callback):
        _announce(kept=False)
    else:
        cache = callback._cache  # noqa: SLF001

        def load(signature: Any, context: Any) -> Any:
            with contextlib.suppress(OSError):
                if found := cache._load_overload(signature, context):  # noqa: SLF001
                    return found
            return _announce(kept=True)

        cache.load_overload = load
    callback.compile()
    return callback


@functools.cache
def _announce(kept: bool) -> None:
    # A progress bar puts a stream of its own in place of the terminal's.
    if not (sys.__stderr__ and sys.__stderr__.isatty()) or multiprocessing.parent_process():
        return
    why = "The machine code is kept on disk, so this happens only once."
    if not kept:
        why = "To do it only once, set NUMBA_CACHE_DIR to a folder that is writable."
    print(f"degrade-env is compiling for this processor, for a few seconds. {why}", file=sys.stderr)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if (
            str(dispatcher.py_func.__module__).startswith("degrade_env.")
            and dispatcher.stats.cache_path
        ):
            _announce(kept=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _tagged(function: Function) -> Function:
    """Put in its name, and so in its cache entry's, a hash of all that its machine code rests on.

    Numba itself watches only the function's own file, and not its callees or imported constants.
    """
    constants = {name: _constant(value) for name, value in function.__globals__.items()}
    used = [f"{name}={text}" for name, text in constants.items() if text is not None]
    files = inspect.getfile(function), inspect.getfile(Struct), __file__
    digest = hashlib.sha256(b"".join(map(_digest, files)) + " ".join(sorted(used)).encode())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:8]}"
    return function


def _constant(value: Any) -> str | None:
    """Text that changes whenever a global does, if it is of a kind that gets compiled in."""
    if is_jitted(value):
        return str(value.py_func.__qualname__)
    if isinstance(value, int | float | complex | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return str([_constant(entry) for entry in value])
    if inspect.isclass(value) and issubclass(value, tuple):
        # A named tuple's fields compile to positions.
        return str(getattr(value, "_fields", ()))
    return None


@functools.cache
def _digest(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()
