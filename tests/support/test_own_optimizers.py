"""A user's own `optimizers`, beside their script, hides our package of that name."""

import subprocess
import sys

import pytest

from support import DEGRADE

SCRIPT = """
import gymnasium as gym
import degrade_env as de
import sys

gym.make("degrade_env/Tire-v0").reset(seed=0)
gym.make_vec("degrade_env/Tire-v0", 2).reset(seed=0)
de.evaluate("tire", de.ThresholdPolicy(5, 11), replications=10)
assert "optimizers" not in sys.modules

import optimizers

assert optimizers.LEARNING_RATE
for name in de.__all__:
    try:
        getattr(de, name)
    except ImportError as error:
        assert optimizers.__file__ + " hides" in str(error), (name, error)
        print(name)
"""


@pytest.mark.slow
@pytest.mark.parametrize("file", ["optimizers.py", "optimizers/__init__.py"])
def test_environments_and_evaluate_work_and_all_else_names_the_file(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("LEARNING_RATE = 3e-4\n")
    (tmp_path / "train.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "train.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert {"optimize", "compare"} <= set(done.stdout.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("evaluate tire --L 5 --M 11", 0),
        ("optimize tire", 2),
        ("optimizers", 2),
        ("compare tire", 2),
    ],
)
def test_a_command_works_or_names_the_file_in_a_line(tmp_path, words, code):
    (tmp_path / "optimizers.py").write_text("raise SystemExit('this file must not be run')\n")
    done = subprocess.run([*DEGRADE, *words.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == code
    if code == 0:
        assert done.stderr == ""
    else:
        (line,) = done.stderr.splitlines()
        assert "optimizers.py hides" in line
