"""The `degrade` command: what it prints, and how it refuses bad input."""

import importlib.util
import re
import shutil
import socket
import sys

import pytest

import degrade_env as de

from support import ROOT

COMMANDS = [
    "evaluate",
    "optimize",
    "sweep",
    "solve",
    "compare",
    "optimizers",
    "benchmark",
    "reproduce",
    "fit",
    "forecast",
    "advise",
]


def test_help_lists_every_command(degrade):
    _, _, listing = degrade("--help").out.partition("Commands:")
    assert re.findall(r"^  (\w+)", listing, re.MULTILINE) == COMMANDS


@pytest.mark.parametrize(
    ("flags", "in_python"),
    [
        ("--L 5 --M 11", lambda: de.evaluate("tire", de.ThresholdPolicy(5, 11), seed=0)),
        (
            "--L 5 --M 11 --method exact",
            lambda: de.evaluate_exactly("tire", de.ThresholdPolicy(5, 11)),
        ),
        (
            "--policy system-replacement --M 11 --lattice 0.1",
            lambda: de.evaluate_exactly("tire", de.SystemReplacement(11), lattice=0.1),
        ),
    ],
)
def test_evaluate_gives_what_python_does(degrade, flags, in_python):
    result = degrade(f"evaluate tire {flags} --json").json
    assert result["cost"] == in_python().cost
    assert f"{result['cost']:.6g}" in degrade(f"evaluate tire {flags}").out


@pytest.mark.slow
def test_optimize_reports_fresh_and_observed_costs(degrade, tmp_path):
    result = degrade("optimize battery --optimizer srsm-rbf --budget 500 --json --plot a.png").json
    assert result["L"] <= result["M"]
    assert result["replications"] == 500
    assert 0 < result["stderr"] < result["cost"]
    assert result["cost"] != result["observed_cost"]
    assert (tmp_path / "a.png").exists()


@pytest.mark.slow
def test_a_solved_policy_is_saved_drawn_and_evaluated(degrade, tmp_path):
    solved = degrade("solve tire --out best.npz --plot best.png --json").json
    played = degrade("evaluate tire --policy best.npz --json").json
    assert abs(played["cost"] - solved["cost"]) < 4 * played["stderr"]
    assert (tmp_path / "best.png").exists()


@pytest.mark.slow
def test_compare_prints_and_saves_its_tables(degrade, tmp_path):
    words = "compare tire --optimizer random --optimizer zoom --budget 99 --repeats 2 --jobs 1"
    assert "random - zoom" in degrade(f"{words} --out study").out
    results = degrade(f"{words} --out study --json").json["results"]
    assert [row["optimizer"] for row in results] == ["random", "zoom"]
    assert len(list(tmp_path.glob("study/*.png"))) == 3


@pytest.mark.slow
def test_benchmark_scores_a_module_that_prints(degrade, tmp_path):
    (tmp_path / "chatty.py").write_text("print('hello')\ndef policy(wear): return 2\n")
    result = degrade("benchmark tire --policy chatty:policy --episodes 3 --json").json
    assert result["scores"][0]["cost"] == 10
    assert "dearer than" in degrade("benchmark tire --policy chatty:policy --episodes 3").out


@pytest.mark.slow
def test_benchmark_says_what_each_lower_bound_holds_for(degrade):
    assert degrade("benchmark").out.count("The lower bound is over every policy") == 8


@pytest.mark.slow
def test_from_a_log_to_advice(degrade):
    shutil.copy(ROOT / "docs" / "simulated-tire-log.csv", "log.csv")
    fit = "fit log.csv --decreasing --out vans.toml --new 8 --worn-out 1.6 --reallocate-cost 40"
    assert "Give --interval, --preventive-cost" in degrade(fit).err
    fitted = degrade(f"{fit} --interval 5000 --preventive-cost 600 --corrective-cost 3000 --json")
    assert fitted.json["slots"] == ["front", "rear"]
    tuned = degrade("optimize vans.toml --budget 200 --json").json
    assert tuned["replace_at_reading"] == pytest.approx(8 - tuned["M"])
    assert "Move the part in front to rear" in degrade("advise vans.toml --readings 2.6,6.2").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("evaluate tyre --L 5 --M 11", "Did you mean 'tire'"),
        ("evaluate tire --L 5", "needs --M"),
        ("evaluate tire --L nan --M 11", "(L) must be a finite"),
        ("evaluate tire --L five --M 11", "--L"),
        ("evaluate tire --L 5 --M 11 --k 2", "takes no --k"),
        ("evaluate tire --L 5 --M 11 --seed -1", "seed must be at least 0"),
        ("evaluate battery --L 5 --M 11 --method exact", "two slots"),
        ("optimize tire --optimizer srsm-rbf --budget 50", "below the initial design"),
        ("optimize tire --optimizer botorc", "Did you mean 'botorch'"),
        ("optimize tire --plot file/plot.png", "cannot write"),
        ("optimize tire --plot plot.doc", "picture format"),
        ("compare tire --repeats 0", "repeats must be at least 1"),
        ("compare tire --optimizer random --out file/study", "cannot write"),
        ("solve battery --method exact", "2 or 3 slots"),
        ("solve tire --out file/policy.npz", "cannot write"),
        ("reproduce table-s9 --out paper", "unknown item"),
        ("reproduce --out file", "cannot write"),
        ("benchmark tire --policy nowhere:policy", "does not load"),
        ("benchmark tire --policy file", "not a saved policy"),
        ("fit missing.csv", "cannot read missing.csv"),
        ("fit file --csv file", "must be different files"),
        ("advise tire --wear 1", "each of 2 slots"),
        ("advise tire --wear 1,x", "--wear takes a number"),
        ("advise tire --wear 1,inf", "finite"),
    ],
)
def test_bad_input_exits_2_with_its_cause(degrade, tmp_path, words, message):
    (tmp_path / "file").touch()
    outcome = degrade(f"{words} --json")
    assert outcome.code == 2
    assert outcome.out == ""
    assert message in outcome.err


def test_ctrl_c_in_a_callback_from_c_is_not_lost(degrade, tmp_path):
    (tmp_path / "deaf.py").write_text(
        "import ctypes, signal\n"
        "ctypes.CFUNCTYPE(None)(lambda: signal.default_int_handler(2, None))()\n"
        "raise RuntimeError('half compiled')\n"
    )
    outcome = degrade("benchmark tire --policy deaf:policy")
    assert outcome.code == 130
    assert outcome.err == ""


@pytest.fixture
def without_extras(monkeypatch):
    """Hide the optional libraries, and forget our modules that have already imported them."""
    find_spec = importlib.util.find_spec

    def find_unless_extra(name, *rest):
        if name in {"optuna", "distributed", "stable_baselines3"}:
            return None
        return find_spec(name, *rest)

    monkeypatch.setattr(importlib.util, "find_spec", find_unless_extra)
    for module in (
        "optimizers.methods.optuna_peer",
        "degrade_env.rl",
        "degrade_env.rl.sb3",
        "degrade_env.rl.agents",
    ):
        monkeypatch.delitem(sys.modules, module, raising=False)


@pytest.mark.usefixtures("without_extras")
@pytest.mark.parametrize(
    ("words", "extra"),
    [("optimize tire --optimizer optuna-tpe", "peers"), ("benchmark --policy agent.zip", "rl")],
)
def test_a_missing_extra_gives_the_command_that_installs_it(degrade, words, extra):
    assert f'pip install ".[{extra}]"' in degrade(words).err


@pytest.mark.usefixtures("without_extras")
def test_a_scheduler_without_dask_gives_the_command_that_installs_it(degrade):
    # The test holds the port, so that a command which did connect would reach nothing else.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        host, port = reserved.getsockname()
        outcome = degrade(f"compare tire --optimizer random --scheduler tcp://{host}:{port}")
    assert 'pip install ".[cluster]"' in outcome.err
