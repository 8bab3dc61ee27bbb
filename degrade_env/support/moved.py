"""Modules that have moved since a release, and whose classes users may have pickled.

A pickle names each class's module, and loading it imports that path. The package calls
`keep_old_paths` when it is imported, so that the old paths still work.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "degrade_env."
# From each old path to today's.
_MOVES = {
    "fitting.latest": "advice.latest",
    "fitting.readings": "logs.reading.readings",
    "model.belief": "model.wear.belief",
    "policies.fitted": "solving.approximate.greedy",
    "policies.optimal": "solving.optimal",
    "policies.rule": "policies.compiler.rule",
    "policies.value_network": "solving.approximate.value_network",
    "solving.best_thresholds": "solving.exact.best_thresholds",
    "solving.cycle": "solving.exact.cycle",
    "solving.thresholds": "solving.exact.thresholds",
    "tuning.advice": "advice.advising",
    "tuning.forecast": "advice.timeline",
    "tuning.inspection": "advice.inspection",
    "tuning.solver": "solving.solver",
}


class _OldPaths:
    """A finder and loader for Python's import system.

    Our other package, `optimizers`, has a similar class. It is not shared, since `degrade_env` must
    still import where a user's own `optimizers.py` comes first on Python's path.
    """

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in _MOVES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        # None asks Python for an empty module, which `exec_module` then replaces.
        return None

    def exec_module(self, module: ModuleType) -> None:
        today = _PACKAGE + _MOVES[module.__name__.removeprefix(_PACKAGE)]
        # An import gives whatever `sys.modules` holds under the name once this has run.
        sys.modules[module.__name__] = importlib.import_module(today)


def keep_old_paths() -> None:
    """Make an import of an old path give today's module."""
    sys.meta_path.append(_OldPaths())
