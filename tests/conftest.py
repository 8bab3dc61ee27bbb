"""Fixtures for all the tests."""

import json
import os
import sys
from typing import NamedTuple

# The test processes already fill the cores. This must come before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

pytest.register_assert_rewrite("support")


class CommandResult(NamedTuple):
    """A command's exit status, and what it wrote to stdout and stderr."""

    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True, scope="session")
def _temporary_cache(tmp_path_factory):
    os.environ["DEGRADE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def degrade(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder."""
    from degrade_env.cli.app import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(words, *more):
        monkeypatch.setattr(sys, "argv", ["degrade", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ending:
            main()
        return CommandResult(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def tire_solution():
    import degrade_env

    return degrade_env.solve("tire")
