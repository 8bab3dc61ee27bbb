"""Old paths of modules, which pickles, studies and `module:Class` names may still hold."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From each old path to today's.
MOVED = {
    "optimizers.botorch_baseline": "optimizers.methods.botorch.optimizer",
    "optimizers.cma_peer": "optimizers.methods.cma_peer",
    "optimizers.optuna_peer": "optimizers.methods.optuna_peer",
    "optimizers.random_search": "optimizers.methods.random_search",
    "optimizers.srsm": "optimizers.methods.srsm.optimizer",
    "optimizers.zoom": "optimizers.methods.zoom.optimizer",
}


def released_path(module: str) -> str:
    """The path under which a module was first released."""
    return next((old for old, new in MOVED.items() if new == module), module)


class _Redirect:
    """A finder and loader that makes an import of an old path give today's module."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.append(_Redirect())
