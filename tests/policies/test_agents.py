"""An agent's score is what a plain Gymnasium loop would measure, or it is refused."""

import functools
import os
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import degrade_env as de
from degrade_env.rl import Agent, SB3VecEnv, load_agent

TIRE_ID = "degrade_env/Tire-v0"
SHARED = {"age": 0}


def costs(policy, task="tire", **options):
    return de.benchmark(task, policy, episodes=3, **options).episode_costs


@functools.cache
def replacing_at_11():
    return costs(lambda wear: 2 * int(wear[0] > 11))


@functools.cache
def replacing_at_age_5():
    def predict(seen, state=None):
        age = np.where(seen.any(axis=1), 1 if state is None else state % 5 + 1, 0)
        return np.where(age == 5, de.Action.REPLACE, 0), age

    return costs(SimpleNamespace(predict=predict))


def by_age(wear, memory=SHARED):
    memory["age"] = memory["age"] % 5 + 1 if wear.any() else 0
    return np.where(memory["age"] == 5, de.Action.REPLACE, 0)


class ByAge:
    def reset(self):
        self.memory = {"age": 0}

    def predict(self, rows):
        return [by_age(row, self.memory) for row in rows]


class AgesByRow:
    ages = None

    def __call__(self, rows):
        self.ages = np.where(rows.any(axis=1), 0 if self.ages is None else self.ages % 5 + 1, 0)
        return np.where(self.ages == 5, de.Action.REPLACE, 0)


@pytest.mark.parametrize(
    "policy",
    [by_age, ByAge(), de.batched(AgesByRow()), de.batched(lambda rows: list(map(by_age, rows)))],
)
def test_memory_is_never_shared_between_episodes(policy):
    assert costs(policy) == replacing_at_age_5()


def test_a_policy_that_mixes_rows_plays_alone():
    assert (
        costs(
            de.batched(
                lambda rows: (
                    np.where(rows[:, 0].max() > 11, de.Action.REPLACE, 0)
                    + 0 * rows[:, 0].astype(int)
                )
            )
        )
        == replacing_at_11()
    )


def test_a_random_policy_still_plays_side_by_side():
    rng = np.random.default_rng(0)

    def at_random(rows):
        assert len(rows) == 3
        return np.where(rng.random(len(rows)) < 0.9, de.Action.REPLACE, 0)

    assert np.mean(costs(de.batched(at_random))) == pytest.approx(9, abs=4 * 3 / 3000**0.5)


def test_memory_that_cannot_play_alone_is_refused():
    ages = np.zeros(3, int)

    def sized(rows):
        ages[:] = (ages + 1) % 5
        return np.where(ages == 0, de.Action.REPLACE, 0)

    with pytest.raises(de.InputError, match="memory of its own"):
        costs(de.batched(sized))


def scoring_above(layer, level, column=0):
    with torch.no_grad():
        layer.weight.zero_()[2, column] = 1
        layer.bias.copy_(torch.tensor([0, -50, -level]))
    return layer


def linear(envs, kind=A2C, **settings):
    return kind("MlpPolicy", envs, seed=0, policy_kwargs={"net_arch": []}, **settings).learn(20)


def normalized(mean, stack=lambda envs: envs, inner=lambda envs: envs, column=0):
    """A model that replaces at a front wear of 11, as long as it has its normalisation."""
    normalizer = VecNormalize(inner(SB3VecEnv(gym.make_vec(TIRE_ID, 2))))
    model = linear(stack(normalizer))
    normalizer.obs_rms.mean[:] = mean
    normalizer.obs_rms.var[:] = 4
    scoring_above(model.policy.action_net, (11 - mean) / 2, column)
    return model


def three_frames(envs):
    return VecFrameStack(envs, 3)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"stack": three_frames}, {"inner": three_frames}])
def test_a_model_keeps_its_normalisation_and_frames_live_and_saved(how, tmp_path):
    model = normalized(6, **how, column=4 * len(how))
    assert costs(model) == replacing_at_11()
    Agent(model).save(tmp_path / "lr0.1")
    Agent(normalized(2)).save(tmp_path / "lr0.2")
    load_agent(tmp_path / "lr0.1").save(tmp_path / "again")
    assert costs(load_agent(tmp_path / "again")) == replacing_at_11()


def test_stacked_frames_are_those_of_vec_frame_stack():
    shown = []
    envs = three_frames(SB3VecEnv(gym.make_vec(TIRE_ID, 2, max_episode_steps=4)))
    agent = Agent(SimpleNamespace(predict=lambda x, *_: (shown.append(x), None)), frames=3)
    seen = envs.reset()
    starts = np.ones(2, bool)
    state = None
    for _ in range(10):
        state = agent.predict(seen[:, -2:], state, starts)[1]
        np.testing.assert_array_equal(shown[-1], seen)
        seen, _, starts, _ = envs.step(np.zeros(2, int))


def test_another_agents_normalisation_is_never_picked_up(tmp_path):
    file = tmp_path / "a.zip"
    beside = tmp_path / "a.vecnormalize.pkl"
    Agent(normalized(6)).save(file)
    Agent(normalized(2)).save(tmp_path / "b")
    (tmp_path / "b.vecnormalize.pkl").replace(beside)
    with pytest.raises(de.InputError, match="another agent's"):
        load_agent(file)
    os.utime(beside, (0, 0))
    normalized(4).save(file)
    with pytest.raises(de.InputError, match="another agent"):
        load_agent(file)
    with pytest.raises(de.InputError, match="trained under VecNormalize"):
        costs(A2C.load(file))
    linear(TIRE_ID).save(file)
    assert load_agent(file).normalizer is None


def test_a_model_and_its_normalisation_saved_by_hand_open_together(tmp_path):
    (model := normalized(6)).save(tmp_path / "old.zip")
    (tmp_path / "old.vecnormalize.pkl").write_bytes(pickle.dumps(model.get_vec_normalize_env()))
    assert costs(load_agent(tmp_path / "old.zip")) == replacing_at_11()


def test_a_dqn_file_shows_whether_it_was_normalised(tmp_path):
    linear(make_vec_env(TIRE_ID, 8), DQN, buffer_size=99).save(tmp_path / "raw")
    assert load_agent(tmp_path / "raw").normalizer is None
    linear(VecNormalize(make_vec_env(TIRE_ID, 8)), DQN, buffer_size=99).save(tmp_path / "scaled")
    with pytest.raises(de.InputError, match="trained under VecNormalize"):
        load_agent(tmp_path / "scaled")


def halved(env):
    return wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)


@pytest.mark.slow
def test_other_wrappers_are_asked_for_and_then_used(tmp_path):
    model = linear(halved(gym.make(TIRE_ID)))
    scoring_above(model.policy.action_net, 5.5)
    Agent(model).save(tmp_path / "agent")
    for agent in (model, load_agent(tmp_path / "agent")):
        with pytest.raises(de.InputError, match=r"TransformObservation.*wrappers="):
            costs(agent)
    assert costs(model, wrappers=halved) == replacing_at_11()
    one = halved(gym.make(TIRE_ID))
    assert costs(model, env=lambda: one) == replacing_at_11()
    assert one.reset(seed=0)[0].tolist() == [0, 0]


def test_wrappers_may_change_the_actions():
    def worded(env):
        return wrappers.TransformAction(env, {"wait": 0, "new": 2}.get, None)

    assert costs(lambda w: "new" if w[0] > 11 else "wait", wrappers=[worded]) == replacing_at_11()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "imbalanced"}, "other bounds"),
        ({"task": "tire-noisy"}, "other bounds"),
        ({"task": "battery", "wrappers": []}, r"shape \(2,\)"),
        ({"wrappers": wrappers.NormalizeObservation}, "still learning"),
        ({"env": lambda: gym.make("degrade_env/Imbalanced-v0")}, "another system"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(de.InputError, match=message):
        costs(linear(TIRE_ID), **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [A2C, DQN])
def test_stochastic_actions_differ_and_repeat_with_the_seed(kind):
    model = linear(TIRE_ID, kind)
    sampled = costs(model, stochastic=True)
    assert sampled == costs(model, stochastic=True) != costs(model)


def test_a_torch_module_and_a_pipeline_are_policies():
    layer = scoring_above(torch.nn.Linear(2, 3), 11).double()
    assert costs(layer) == replacing_at_11()
    with pytest.raises(de.InputError, match="training mode"):
        costs(torch.nn.Sequential(torch.nn.Dropout(), layer))

    def inner(rows, deterministic):
        return np.where(rows[:, 0] > 11, de.Action.REPLACE, 0) * deterministic

    assert costs(SimpleNamespace(predict=lambda x, **kw: inner(x, **kw))) == replacing_at_11()


def test_an_error_shows_its_place():
    def faulty(wear):
        return 1 // int(wear[0])

    with pytest.raises(de.InputError, match=r'(?s)ZeroDivision.*test_agents.py", line.*1 // int'):
        costs(faulty)
