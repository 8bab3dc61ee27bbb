"""How the project's loops are compiled with Numba, and kept on disk.

There are four decorators: `stage` for a step of the engine, `compiled` for a function that Python
calls, and `helper` and `inlined` for one that only compiled code calls.
"""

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

# Under NumPy's error model, dividing by 0 raises nothing. The undocumented `_nrt` turns off Numba's
# runtime: the loops allocate nothing, and counting references to their arrays' rows would double
# their time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
# Also undocumented: leaving out the ways in from C and from Python halves the time to compile.
_CALLEE_OPTIONS: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cfunc_wrapper": True}
_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Stage(Generic[Argument]):
    """A function of one struct, compiled apart from all others and called by its address.

    So it compiles once on a machine, when first needed, whatever it is combined with. A stage
    that is given `options` for Numba, as that of a user's rule is, is not kept on disk.
    """

    def __init__(self, function: Callable[[Argument], None], **options: Any) -> None:
        self.function = function
        self._options = options
        # By the struct's Numba type, since one function may be given structs of several types.
        self._compiled: dict[Any, Any] = {}

    def __call__(self, argument: Argument) -> None:
        self.code_for(argument)(argument.address)

    def __reduce__(self) -> Any:
        # Machine code cannot be pickled, so a stage is pickled as the name to import it by.
        return pkgutil.resolve_name, (f"{self.function.__module__}:{self.function.__name__}",)

    def address_for(self, argument: Argument) -> int:
        return int(self.code_for(argument).callback.address)

    def code_for(self, argument: Argument) -> Any:
        """The machine code as a Python function of the struct's address. It frees the GIL."""
        struct_type = argument.numba_type
        code = self._compiled.get(struct_type)
        if code is None:
            callback: Any
            if self._options:
                callback = numba.cfunc(numba.void(struct_type), **self._options)(self.function)
            else:
                callback = _cached_callback(_tagged(self.function), struct_type)
            code = cast(Any, _C_FUNCTION(callback.address))
            # The machine code lives only as long as its callback does.
            code.callback = callback
        return self._compiled.setdefault(struct_type, code)


# A stage, with the struct that it works on.
Call = tuple[Stage[Any], Struct]


def stage(function: Callable[[Argument], None]) -> Stage[Argument]:
    """Make a `Stage` of a function of one struct."""
    return Stage(function)


def compiled(function: Function) -> Function:
    """Compile a function that Python calls: without the GIL, and cached where that is possible."""
    dispatcher = numba.njit(_tagged(function), nogil=True, **_CALLEE_OPTIONS)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    options: dict[str, Any] = {**_CALLEE_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(_tagged(function), **options))


def inlined(function: Function) -> Function:
    """As `helper`, but Numba itself copies the body into each caller, rather than leave it to LLVM.

    That is slow to compile, so it is for a line or two, or for a function that returns an array.
    """
    return cast(Function, numba.njit(_tagged(function), inline="always"))


def _call(_context: Any, address: Any, argument: Any) -> Any:
    """The definition of `call` as a Numba intrinsic: its signature, and what emits its code."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        c_type = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], c_type.as_pointer()), arguments[1:])

    return numba.int64(numba.int64, numba.int64), emit


# In compiled code, `call(address, argument)` calls a C function of one pointer or integer. The
# result is meaningless if the function returns nothing.
call: Callable[[int, int], int] = cast(Any, intrinsic)(_call)


def _cached_callback(function: Any, struct_type: Any) -> Any:
    """`numba.cfunc(cache=True)`, except that a cached function loads without Numba's compiler.

    Numba imports all of its compiler, and SciPy's BLAS, before it reads the cache. That would
    double the time of a short command, which is why this reaches into its internals.
    """
    from numba.core.ccallback import CFunc

    callback: Any = CFunc(function, ((struct_type,), numba.void), {}, dict(_OPTIONS))
    if not keep_on_disk(callback):
        _announce(kept=False)
    else:
        cache = callback._cache  # noqa: SLF001

        # This is Numba's `load_overload` without that import. On None, Numba compiles afresh.
        def load(signature: Any, context: Any) -> Any:
            with contextlib.suppress(OSError):
                if code := cache._load_overload(signature, context):  # noqa: SLF001
                    return code
            _announce(kept=True)
            return None

        cache.load_overload = load
    callback.compile()
    return callback


@functools.cache
def _announce(kept: bool) -> None:
    """Tell a user at a terminal, once, why there is a wait. `kept` is whether code is cached."""
    # A progress bar puts a stream of its own in place of `sys.stderr`.
    is_terminal = sys.__stderr__ is not None and sys.__stderr__.isatty()
    is_worker = multiprocessing.parent_process() is not None
    if is_worker or not is_terminal:
        return
    if kept:
        why = "The machine code is kept on disk, so this happens only once."
    else:
        why = "To do it only once, set NUMBA_CACHE_DIR to a folder that is writable."
    print(f"degrade-env is compiling for this processor, for a few seconds. {why}", file=sys.stderr)


class _Announcer(event.Listener):
    """Announces the compiling of a `compiled` function, as `_cached_callback` does a stage's."""

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        is_ours = str(dispatcher.py_func.__module__).startswith("degrade_env.")
        if is_ours and dispatcher.stats.cache_path:
            _announce(kept=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _tagged(function: Function) -> Function:
    """The function, with a hash of all that its machine code rests on in its name and cache entry.

    Numba itself watches only the function's own file, and not its callees or imported constants.
    """
    constants = {name: _constant(value) for name, value in function.__globals__.items()}
    used = [f"{name}={text}" for name, text in constants.items() if text is not None]
    # The code also rests on how structs are laid out, and on the options in this file.
    files = inspect.getfile(function), inspect.getfile(Struct), __file__
    sources = b"".join(map(_digest, files))
    digest = hashlib.sha256(sources + " ".join(sorted(used)).encode())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:8]}"
    return function


def _constant(value: Any) -> str | None:
    """Text that changes whenever a global does, if it is of a kind that gets compiled in."""
    if is_jitted(value):
        # A compiled callee's name already has its own hash, from `_tagged`.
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
