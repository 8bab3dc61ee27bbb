"""Old paths of modules, which pickles, studies and `module:Class` names may still hold."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From each old path to today's.
MOVED: dict[str, str] = {}


def keep_old_paths(package: str, moves: Mapping[str, str]) -> None:
    MOVED.update({f"{package}.{old}": f"{package}.{new}" for old, new in moves.items()})


def released_path(module: str) -> str:
    """The path under which a module was first released."""
    return next((old for old, new in MOVED.items() if new == module), module)


class _Redirect:
    """A finder and loader for Python's import system."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.append(_Redirect())
keep_old_paths(
    "optimizers",
    {
        "botorch_baseline": "methods.botorch.optimizer",
        "cma_peer": "methods.cma_peer",
        "optuna_peer": "methods.optuna_peer",
        "random_search": "methods.random_search",
        "srsm": "methods.srsm.optimizer",
        "zoom": "methods.zoom.optimizer",
    },
)
