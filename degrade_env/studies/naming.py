"""The name under which a study stores an optimizer or a family."""

import functools
from typing import Any

from optimizers.moved import released_path


def name_of(thing: Any) -> str:
    """A name that is the same in every process, and in every release."""
    if isinstance(thing, functools.partial):
        settings = ", ".join(f"{k}={_shown(value)}" for k, value in thing.keywords.items())
        return f"{name_of(thing.func)}({settings})"
    if isinstance(thing, str):
        return thing
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    # A module that has moved keeps the path under which it was first released.
    return f"{released_path(named.__module__)}:{named.__qualname__}"


def _shown(value: Any) -> str:
    """A setting's `repr`, unless that holds an address, which differs between processes."""
    return name_of(value) if " at 0x" in repr(value) else repr(value)
