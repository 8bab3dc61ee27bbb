"""The scripts behind the manual's figures reach into the library, so a rename can break them."""

import ast
import pkgutil
import subprocess
import sys

import pytest

from support import ROOT

SCRIPTS = sorted([*ROOT.glob("benchmarks/*.py"), *ROOT.glob("docs/*.py")])


def names_from_the_library(script):
    """As in "degrade_env.model.system.System"."""
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(
            ("degrade_env", "optimizers")
        ):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def exists(name):
    try:
        pkgutil.resolve_name(name)
    except (AttributeError, ImportError):
        return False
    return True


def test_every_name_that_a_script_imports_from_the_library_exists():
    imports = [(script.name, name) for script in SCRIPTS for name in names_from_the_library(script)]
    assert imports
    assert [(script, name) for script, name in imports if not exists(name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("closed_loop.py --chances 1 --policies 0", "20 visits"),
        ("fleets.py --fleets 1", "held"),
        ("forecasts.py --simulated 1", "one part, straight_line"),
    ],
)
def test_a_benchmark_runs_to_its_end_at_its_smallest_size(command, printed):
    run = subprocess.run(
        [sys.executable, *command.split()],
        cwd=ROOT / "benchmarks",
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr
    assert printed in run.stdout
