"""Optional dependencies, with a message that says how to install a missing one."""

import importlib.util


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def require_extra(module: str, extra: str) -> None:
    """Raise unless `module` is installed, naming the extra that brings it."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtra(f'{module} is not installed. In the clone: pip install ".[{extra}]"')
