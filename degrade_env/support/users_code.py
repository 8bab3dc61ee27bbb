"""Looking into a user's functions: what they refer to, and where in them an error arose.

A user may supply Python code, such as a policy or an objective. What it refers to is needed to
compile it and to fingerprint it. Its errors are reported at the user's own lines.
"""

import importlib
import os
import pkgutil
import sys
import traceback
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from degrade_env.support.checks import InputError

# Code from these packages, or from the standard library, is not the user's.
_LIBRARIES = {"degrade_env", "numba", "numpy", "scipy", "torch"}
_STANDARD_FOLDER = str(Path(pkgutil.__file__).parent)
# How the file names start that an error's traceback leaves out: this package's, and those of the
# import machinery through which `load_object` reaches the user's code.
_HIDDEN_PATH_STARTS = (
    f"{Path(__file__).parents[1]}{os.sep}",
    pkgutil.__file__,
    importlib.__file__,
    "<frozen",
)
_FRAMES_SHOWN = 3


def is_users(thing: Any) -> bool:
    """Whether a function, a class or a module is from outside the libraries that we stand on."""
    module = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
    package = str(module).partition(".")[0]
    if package in sys.stdlib_module_names:
        # A user's file can have the name of a standard module, such as code.py.
        file = getattr(sys.modules.get(package), "__file__", None)
        return file is not None and not file.startswith(_STANDARD_FOLDER)
    return package not in _LIBRARIES


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and the attributes that the code mentions, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)


def references(function: Any) -> dict[str, Any]:
    """The present values of the globals and closed-over variables that a function mentions."""
    code = function.__code__
    scope = function.__globals__
    values = {name: scope[name] for name in names_in(code) if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:
            continue  # It has not been assigned yet.
    return values


def attributes(module: types.ModuleType, names: Sequence[str]) -> dict[str, Any]:
    """The module's attributes that have one of these names."""
    return {name: vars(module)[name] for name in names if name in vars(module)}


def describe_error(error: BaseException) -> str:
    """The error in a line, and then the last few places in the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    others = [frame for frame in frames if not frame.filename.startswith(_HIDDEN_PATH_STARTS)]
    # Frames in site-packages or dist-packages are shown only if there are no others, as when the
    # user's code is itself installed.
    not_installed = [frame for frame in others if "-packages" not in frame.filename]
    users_frames = not_installed if not_installed else others
    places = "".join(traceback.format_list(users_frames[-_FRAMES_SHOWN:])).rstrip()
    return f"{type(error).__name__}: {error}\n{places}".rstrip()


def load_object(kind: str, name: str) -> Any:
    """Import what `module:object` names. `kind`, such as "policy", only words the error."""
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(f"the {kind} {name!r} does not load. {describe_error(error)}") from error
