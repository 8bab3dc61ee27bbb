"""What later versions must keep. Add fixtures for a new format or id; never change these."""

import functools
import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de
import optimizers

import released
from stored_work import assert_are_exported
from support import FIXTURES, IDS, TIRE, assert_agrees

TRAJECTORIES = json.loads((FIXTURES / "trajectories.json").read_text())
RELEASED = json.loads((FIXTURES / "released.json").read_text())
RELEASED |= json.loads((FIXTURES / "released-2.json").read_text())
RELEASED |= json.loads((FIXTURES / "released-3.json").read_text())


@pytest.mark.parametrize("env_id", IDS)
def test_each_versioned_environment_keeps_its_trajectory(env_id):
    golden = TRAJECTORIES[env_id]
    arguments = {"system": FIXTURES / "system.toml"} if "System" in env_id else {}
    env = gym.make(env_id, **arguments)
    env.reset(seed=0)
    steps = [env.step(action) for action in golden["actions"]]
    observations, rewards, *_ = zip(*steps, strict=True)
    assert list(rewards) == golden["rewards"]
    assert [seen.sum() for seen in observations] == pytest.approx(golden["sums"], rel=1e-5)
    assert observations[-1] == pytest.approx(np.array(golden["last"]), rel=1e-5)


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


# The files of the second release, and the observations on which its policies' answers were taken.
SECOND = FIXTURES / "eb75267"
ANSWERS = json.loads((SECOND / "answers.json").read_text())
SEEN = np.random.default_rng(0).uniform(0, 1, (300, 20)) * np.linspace(8, 29, 300)[:, None]


def test_policies_of_format_2_open_and_act_as_they_did():
    assert de.OptimalPolicy.load(SECOND / "network.npz")(SEEN).tolist() == ANSWERS["network"]
    heuristic = de.OptimalPolicy.load(SECOND / "heuristic.npz")
    assert heuristic.approximation == de.FilteredPolicy(11, 2.8)
    assert heuristic.system == de.load_system("battery-noisy")


def test_an_agent_of_format_1_opens_and_acts_as_it_did():
    from degrade_env.rl import load_agent

    agent = load_agent(SECOND / "agent.zip")
    seen = SEEN[:, :2].astype(np.float32) / 2
    assert agent.predict(seen, deterministic=True)[0].tolist() == ANSWERS["agent"]


@pytest.mark.slow
def test_a_study_of_format_2_grows_under_the_optimizers_old_paths(tmp_path):
    folder = shutil.copytree(SECOND / "study", tmp_path / "study")
    stored = de.load_study(folder)
    rbf = functools.partial(optimizers.SRSM, surface="rbf")
    methods = ["random", optimizers.Zoom, rbf, "optimizers.random_search:RandomSearch"]
    settings = {"family": "system-replacement", "estimator": "conditional", "budget": 100}
    grown = de.compare(["tire", "battery"], methods, repeats=2, out=folder, jobs=1, **settings)
    assert grown.summary["runs"].tolist() == [2] * 8
    assert [warning.partition(" since")[0] for warning in grown.warnings] == ["Zoom has changed"]
    first = grown.runs[grown.runs["repeat"] == 0]
    assert first["M"].tolist() == stored.runs["M"].tolist()
    # Scores on the old random numbers are made again, on the new.
    new_costs = first.query("system == 'battery'")["cost"].tolist()
    old_costs = stored.runs.query("system == 'battery'")["cost"].tolist()
    assert new_costs != old_costs
    assert new_costs == pytest.approx(old_costs, rel=2e-3)


def test_pickled_results_and_classes_open():
    objects = pickle.loads((SECOND / "objects.pickle").read_bytes())
    assert_are_exported(objects["classes"])
    assert objects["policy"] == de.FilteredPolicy(7, 2)
    assert isinstance(objects["advice"].replacement, de.Forecast)


@pytest.mark.parametrize("case", released.EPISODES)
def test_a_seed_gives_the_episodes_that_it_gave_when_released(case):
    assert released.EPISODES[case]() == pytest.approx(RELEASED[case], rel=1e-6)


@pytest.mark.parametrize("case", released.ESTIMATES)
def test_an_estimate_is_within_its_error_of_the_released_one(case):
    estimates = released.ESTIMATES[case]()
    for (cost, stderr), (old_cost, old_stderr) in zip(estimates, RELEASED[case], strict=True):
        assert cost == pytest.approx(old_cost, rel=1e-9, abs=4 * np.hypot(stderr, old_stderr))
