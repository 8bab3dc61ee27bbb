"""Real processes: killed, interrupted, clustered, and with plugins installed."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import degrade_env as de
from degrade_env.support.parallel.workers import finish, workers

from support import DEGRADE, ROOT

PATIENCE = 180  # seconds
STUDY = "compare tire --policy system-replacement --budget 200 --repeats 6 --optimizer plugin:Slow"
PLUGIN = """
import os, time
from optimizers import RandomSearch

class Slow(RandomSearch):
    def ask(self):
        time.sleep(0.3)
        return super().ask()

class Deadly(RandomSearch):
    def ask(self):
        os._exit(1)

class Telltale(RandomSearch):
    def ask(self):
        raise RuntimeError(f"in process {os.getpid()}.")
"""
FAMILY = """
import degrade_env as de

@de.rule
def worn(wear, M):
    return 2 if max(wear[0], wear[1]) >= M else 0

family = de.PolicyFamily(worn, {"M": (5, 15)})
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs process groups and signals"),
]


@pytest.fixture
def start(tmp_path):
    """Start a process in its own group, in a folder with the plugin. None outlives the test."""
    (tmp_path / "plugin.py").write_text(PLUGIN)
    processes = []

    def start(*command, path=tmp_path):
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": f"{path}{os.pathsep}{ROOT}"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A test run started in the background would pass on its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        processes.append(process)
        return process

    yield start
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def output_of(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return out


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved_runs(folder):
    return {file: file.read_bytes() for file in folder.glob("runs/[0-9]*.json")}


def assert_as_if_unbroken(folder):
    options = {"family": "system-replacement", "budget": 200, "repeats": 6, "jobs": 1}
    unbroken = de.compare("tire", {"plugin:Slow": "random"}, **options)
    pd.testing.assert_frame_equal(de.load_study(folder).curves, unbroken.curves, check_exact=True)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_resumes_to_the_same_results(start, tmp_path, blow):
    command = [*DEGRADE, *STUDY.split(), "--jobs", 2, "--out", "study"]
    folder = tmp_path / "study"
    study = start(*command)
    wait_for(lambda: saved_runs(folder))
    os.killpg(study.pid, blow)
    _, errors = study.communicate(timeout=PATIENCE)
    assert "Traceback" not in errors
    kept = saved_runs(folder)
    assert len(kept) < 6
    output_of(start(*command))
    assert kept.items() < saved_runs(folder).items()
    assert_as_if_unbroken(folder)


@pytest.fixture
def cluster(start, tmp_path):
    """Start a scheduler and some one-threaded workers, which nothing restarts."""

    def cluster(size):
        dask = [sys.executable, "-m", "dask"]
        quiet = ["--host", "127.0.0.1", "--no-dashboard"]
        quiet += ["--dashboard-address", "127.0.0.1:0"]
        card = tmp_path / "scheduler.json"
        scheduler = start(*dask, "scheduler", *quiet, "--port", 0, "--scheduler-file", card)
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        command = [*dask, "worker", address, *quiet, "--nthreads", 1, "--no-nanny"]
        workers = [start(*command) for _ in range(size)]
        for worker in workers:
            assert any("Registered to" in line for line in worker.stderr)
        return address, workers, scheduler

    return cluster


def test_a_users_rule_gives_the_same_in_processes_and_on_a_lone_worker(start, cluster, tmp_path):
    (tmp_path / "mine.py").write_text(FAMILY)
    address, (worker,), _ = cluster(1)
    words = "compare tire --policy mine:family --budget 10 --repeats 1 --optimizer random --json"
    command = [*DEGRADE, *words.split(), "--optimizer", "plugin:Telltale"]
    local, remote = (
        json.loads(output_of(start(*command, *where)))["runs"]
        for where in (["--jobs", 2], ["--scheduler", address])
    )
    assert (local[0]["M"], local[0]["cost"]) == (remote[0]["M"], remote[0]["cost"])
    assert local[0]["error"] is None
    assert f"in process {worker.pid}." in remote[1]["error"]


def test_a_deadly_job_fails_alone_and_an_empty_cluster_is_an_error(cluster, monkeypatch):
    monkeypatch.setattr("degrade_env.support.parallel.cluster.WORKER_SECONDS", 1)
    address, _, _ = cluster(2)
    jobs = {"deadly": functools.partial(os._exit, 1), "sound": functools.partial(abs, -1)}
    with workers(None, address):
        assert dict(finish(jobs, lambda key: "died")) == {"deadly": "died", "sound": 1}
        with pytest.raises(de.InputError, match="has had no worker"):
            dict(finish(jobs, lambda key: "died"))


def test_a_jobs_own_timeout_is_not_taken_for_a_dead_worker(cluster):
    def give_up():
        raise TimeoutError("the simulator gave no answer")

    address, _, _ = cluster(1)
    with workers(None, address), pytest.raises(TimeoutError, match="gave no answer"):
        dict(finish({"slow": give_up}, lambda key: "died"))


def test_a_sweep_on_a_cluster_is_the_same_sweep(cluster):
    address, *_ = cluster(1)
    here, there = (
        de.sweep("tire", "interval", [0.5, 1], budget=200, seed=0, **where).table
        for where in ({"jobs": 1}, {"scheduler": address})
    )
    assert here.equals(there)


def test_a_scheduler_that_dies_is_an_error(cluster):
    address, _, scheduler = cluster(1)
    jobs = {"first": functools.partial(abs, -1), "long": functools.partial(time.sleep, 600)}
    with workers(None, address):
        outcomes = finish(jobs)
        next(outcomes)
        scheduler.kill()
        with pytest.raises(de.InputError, match="has gone"):
            next(outcomes)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(start, cluster, tmp_path):
    address, (doomed, _), _ = cluster(2)
    study = start(*DEGRADE, *STUDY.split(), "--scheduler", address, "--out", "study")
    wait_for(lambda: saved_runs(tmp_path / "study") or study.poll() is not None)
    doomed.kill()
    assert len(saved_runs(tmp_path / "study")) < 6
    output_of(study)
    assert_as_if_unbroken(tmp_path / "study")


def test_an_optimizer_that_kills_its_process_spares_the_rest(start):
    study = "compare tire --policy system-replacement --budget 200 --repeats 1 --jobs 2 --json"
    optimizers = "--optimizer plugin:Deadly --optimizer random"
    runs = json.loads(output_of(start(*DEGRADE, *study.split(), *optimizers.split())))["runs"]
    assert [run["error"] for run in runs] == ["its process died", None]


def test_the_standard_suite_runs_in_several_processes(start):
    study = "compare --suite standard --quick --optimizer random --budget 100 --jobs 2 --json"
    runs = json.loads(output_of(start(*DEGRADE, *study.split())))["runs"]
    assert [run["error"] for run in runs] == [None] * 10


def test_an_installed_plugin_runs_beside_a_broken_one(start, tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "tiny.py").write_text(PLUGIN)
    (source / "pyproject.toml").write_text(
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
        '[project]\nname = "tiny"\nversion = "1"\n'
        '[project.entry-points."degrade_env.optimizers"]\n'
        'tiny = "tiny:Slow"\nbroken = "tiny:Missing"\n'
    )
    site = tmp_path / "site"
    offline = ["--no-index", "--no-build-isolation"]
    output_of(start(sys.executable, "-m", "pip", "install", *offline, "--target", site, source))
    listed = json.loads(output_of(start(*DEGRADE, "optimizers", "--json", path=site)))
    problems = {entry["name"]: entry["problem"] for entry in listed["optimizers"]}
    assert "Missing" in problems.pop("broken")
    # SimOpt has an environment of its own.
    assert {name for name, problem in problems.items() if problem} <= {"astro-df"}
    words = ["optimize", "tire", "--optimizer", "tiny", "--budget", 100, "--json"]
    assert json.loads(output_of(start(*DEGRADE, *words, path=site)))["replications"] == 100


def test_ctrl_c_stops_a_compiled_loop(start):
    script = (
        "import degrade_env as de; policy = de.ThresholdPolicy(5, 11);"
        "de.evaluate('tire', policy, replications=2); print(flush=True);"
        "de.evaluate('tire', policy, replications=1000, horizon=10**10)"
    )
    hours_of_work = start(sys.executable, "-c", script)
    hours_of_work.stdout.readline()
    time.sleep(0.5)
    hours_of_work.send_signal(signal.SIGINT)
    _, errors = hours_of_work.communicate(timeout=60)
    assert "KeyboardInterrupt" in errors
