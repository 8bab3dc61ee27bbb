"""The compile cache may be slow to fill, but it never gives wrong code."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from degrade_env.support.native.compiling import compiled
from degrade_env.support.native.machine_code import MachineCodeFiles

SOURCE = """
import numpy as np
from degrade_env.support.native.compiling import compiled

@compiled
def scaled(x):
    return x * SCALES[0]
"""


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Define the function afresh, with nothing of it in memory, on an empty cache of its own."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    file = tmp_path / "scaling.py"
    file.write_text(SOURCE)

    def define(scale=2):
        scope = {"__name__": __name__, "SCALES": np.array([scale]), "compiled": compiled}
        exec(compile(SOURCE, str(file), "exec"), scope)
        return scope["scaled"]

    return define


def test_each_signature_has_a_file_of_its_own(new_process, tmp_path):
    assert new_process()(3) == 6
    assert new_process()(0.25) == 0.5
    assert len(list(tmp_path.glob("cache/*/*"))) == 2
    later = new_process()
    assert [later(0.25), later(3)] == [0.5, 6]
    assert sum(later.stats.cache_hits.values()) == 2


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_file_is_compiled_again(new_process, tmp_path, damage):
    first = new_process()
    first(3)
    first(0.25)
    files = list(tmp_path.glob("cache/*/*"))
    contents = [file.read_bytes() for file in files]
    assert len(files) == 2
    for file, content, other in zip(files, contents, contents[::-1], strict=True):
        damaged = {
            "empty": b"",
            "cut": content[:-9],
            "flipped": content[:500] + bytes([content[500] ^ 1]) + content[501:],
            "swapped": other,
        }
        file.write_bytes(damaged[damage])
    for hits in (0, 2):
        later = new_process()
        assert [later(3), later(0.25)] == [6, 0.5]
        assert sum(later.stats.cache_hits.values()) == hits


def test_code_is_compiled_again_when_an_array_in_it_changes(new_process):
    assert [new_process(scale)(3) for scale in (2, 5)] == [6, 15]


def test_a_folder_that_takes_no_file_is_only_a_miss(tmp_path):
    files = MachineCodeFiles(str(tmp_path / "gone"), "function")
    files.save("key", "code")
    assert files.load("key") is None


@pytest.mark.slow
def test_two_first_runs_at_once_leave_each_system_its_own_code(tmp_path):
    def start(task, cache):
        code = (
            f"import gymnasium as gym, degrade_env; env = gym.make('degrade_env/{task}-v0');"
            "env.reset(seed=0); env.action_space.seed(0);"
            "print(sum(env.step(env.action_space.sample())[0].sum() for _ in range(50)))"
        )
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)} if cache else None
        command = [sys.executable, "-c", code]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)

    def sums(cache):
        runs = [start(task, cache) for task in ("Tire", "Pumps")]
        return [float(run.communicate()[0]) for run in runs]

    while_compiling = sums(cache=True)
    from_that_cache = sums(cache=True)
    assert while_compiling == from_that_cache == sums(cache=False)
