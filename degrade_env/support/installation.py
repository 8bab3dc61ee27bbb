"""What may be missing or hidden where the library is installed, with a line that says so.

Nothing here imports `optimizers`. A user's own file may have that name, and the environments and
`evaluate` must work beside it.
"""

import importlib.util
import sys
from pathlib import Path


class Unavailable(ImportError):
    """A package cannot be imported. The message gives the remedy."""


def require_extra(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise Unavailable(f'{module} is not installed. In the clone: pip install ".[{extra}]"')


def file_hiding_optimizers() -> str | None:
    """What `import optimizers` finds, if that is not our package. It is not run."""
    if module := sys.modules.get("optimizers"):
        file = getattr(module, "__file__", None) or repr(module)
    elif spec := importlib.util.find_spec("optimizers"):
        file = str(spec.origin)
    else:
        return None
    is_ours = Path(file).stem == "__init__" and Path(file).with_name("polytope.py").exists()
    return None if is_ours else file
