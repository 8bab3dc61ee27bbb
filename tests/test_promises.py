"""What later versions must keep. Add fixtures for a new format or id; never change these."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

import released
from support import FIXTURES, IDS, TIRE, assert_agrees

TRAJECTORIES = json.loads((FIXTURES / "trajectories.json").read_text())
RELEASED = json.loads((FIXTURES / "released.json").read_text())
RELEASED |= json.loads((FIXTURES / "released-2.json").read_text())


@pytest.mark.parametrize("env_id", IDS)
def test_each_versioned_environment_keeps_its_trajectory(env_id):
    golden = TRAJECTORIES[env_id]
    env = gym.make(env_id, **({"system": FIXTURES / "system.toml"} if "System" in env_id else {}))
    env.reset(seed=0)
    steps = [env.step(action) for action in golden["actions"]]
    assert [step[1] for step in steps] == golden["rewards"]
    assert [step[0].sum() for step in steps] == pytest.approx(golden["sums"], 1e-5)
    assert steps[-1][0] == pytest.approx(np.array(golden["last"]), 1e-5)


def test_a_system_file_of_format_1_opens():
    assert de.load_system(FIXTURES / "system.toml") == TIRE.replace(
        volatilities=[0.6, 0.3],
        correlation=[[1, 0.6], [0.6, 1]],
        interval=0.5,
        rate_uncertainty=[0.6, 0.15],
        gauge=de.Gauge(20, decreasing=True),
    )


def test_a_policy_of_format_1_opens():
    policy = de.OptimalPolicy.load(FIXTURES / "policy.npz")
    assert policy.system == TIRE
    assert_agrees(de.evaluate(TIRE, policy, replications=500, seed=0), 1.0908)


def test_a_study_of_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "study", tmp_path / "study")
    stored = de.load_study(folder)
    assert stored.summary["runs"].tolist() == [2, 1]
    resumed = de.compare("tire", ["random", "srsm-rbf"], budget=100, repeats=2, out=folder, jobs=1)
    assert resumed.summary["runs"].tolist() == [2, 2]
    assert resumed.runs.head(3).equals(stored.runs)


@pytest.mark.parametrize("case", released.EPISODES)
def test_a_seed_gives_the_episodes_that_it_gave_when_released(case):
    assert released.EPISODES[case]() == pytest.approx(RELEASED[case], rel=1e-6)


@pytest.mark.parametrize("case", released.ESTIMATES)
def test_an_estimate_is_within_its_error_of_the_released_one(case):
    for (cost, stderr), (was, its_stderr) in zip(
        released.ESTIMATES[case](), RELEASED[case], strict=True
    ):
        assert cost == pytest.approx(was, rel=1e-9, abs=4 * np.hypot(stderr, its_stderr))
