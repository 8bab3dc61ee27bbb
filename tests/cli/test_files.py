"""No command writes over what it reads, or puts two outputs in one file."""

import inspect
import shutil
from pathlib import Path

import pytest

import degrade_env as de
from degrade_env.cli.app import app
from degrade_env.cli.files import INPUTS, OUTPUTS

from support import ROOT, TIRE


def test_every_path_that_a_command_takes_is_known_as_read_or_written():
    paths = {
        name
        for command in app.registered_commands
        for name, parameter in inspect.signature(command.callback).parameters.items()
        if "pathlib.Path" in str(parameter.annotation)
    }
    assert "out" in paths
    assert paths <= {*INPUTS, *OUTPUTS}


@pytest.mark.parametrize(
    "words",
    [
        "solve mine.toml --out mine.toml",
        "solve mine.toml --out sub/../mine.toml",
        "solve mine.toml --out twin.npz",
        "solve tire --out best.png --plot Best.png",
        "benchmark mine.toml --regenerate mine.toml",
        "benchmark --task mine.toml --regenerate mine.toml",
        "optimize mine.toml --plot twin.png",
        "compare tire mine.toml --report twin.html",
        "advise mine.toml --wear 1,1 --report twin.html",
        "fit log.csv --decreasing --csv log.csv",
        "fit log.csv --decreasing --csv a.csv --out a.csv",
    ],
)
def test_a_clash_is_refused_before_anything_is_written(degrade, tmp_path, words):
    de.save_system(TIRE, "mine.toml")
    shutil.copy(ROOT / "docs" / "simulated-car-log.csv", "log.csv")
    Path("sub").mkdir()
    for suffix in ("npz", "png", "html"):
        Path(f"twin.{suffix}").hardlink_to("mine.toml")
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}
    outcome = degrade(words)
    assert outcome.code == 2
    assert "must be different files" in outcome.err
    assert {file: file.read_bytes() for file in tmp_path.glob("*.*")} == before


def test_an_output_may_have_the_name_of_a_preset(degrade):
    Path("tire").write_text("an earlier output")
    assert degrade("solve tire --out tire").code == 0
    assert de.OptimalPolicy.load("tire").system == TIRE
