import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation, vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import degrade_env as de
from degrade_env.rl import SB3VecEnv, load_agent

from support import ROOT


def test_an_episode_ends_as_sb3_expects():
    envs, native = (gym.make_vec("degrade_env/Tire-v0", 2, max_episode_steps=3) for _ in "ab")
    adapter = SB3VecEnv(envs)
    adapter.seed(5)
    np.testing.assert_array_equal(adapter.reset(), native.reset(seed=5)[0])
    for step in (1, 2, 3):
        seen, rewards, dones, infos = adapter.step(np.array([0, 1]))
        last = native.step([0, 1])[0]
        assert rewards.tolist() == [0, -1]
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [step == 3] * 2
        assert ("terminal_observation" in infos[0]) == (step == 3)
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], last)
    assert not seen.any()
    assert adapter.step(np.array([2, 2]))[1].tolist() == [-10, -10]


def test_sb3_takes_an_id_and_its_model_is_a_policy():
    model = PPO("MlpPolicy", "degrade_env/Tire-v0", n_steps=64, seed=0, device="cpu").learn(64)
    brief = {"replications": 4, "horizon": 50, "seed": 0}
    by_hand = de.evaluate("tire", lambda seen: model.predict(seen, deterministic=True)[0], **brief)
    assert de.evaluate("tire", model, **brief) == by_hand


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.slow
def test_the_training_script_saves_an_agent_that_scores_the_same(
    algorithm, degrade, monkeypatch, capsys, tmp_path
):
    words = f"train tire --algorithm {algorithm} --steps 12000 --episodes 10 --out ."
    monkeypatch.setattr(sys, "argv", words.split())
    runpy.run_path(str(ROOT / "benchmarks" / "train_agents.py"), run_name="__main__")
    printed = capsys.readouterr().out
    file = f"tire-{algorithm}-0.zip"
    scores = degrade(f"benchmark --policy {file} --episodes 10 --json").json["scores"]
    assert [score["task"] for score in scores] == ["tire"]
    assert f"cost {scores[0]['cost']:.4f}" in printed
    next(tmp_path.glob("*.pkl")).unlink()
    with pytest.raises(de.InputError, match="trained under VecNormalize"):
        load_agent(file)


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_adapter_passes_on_options_statistics_and_attributes(mode):
    if mode == mode.SAME_STEP and gym.__version__.startswith(("1.2.", "1.3.")):
        pytest.skip("in this mode, that Gymnasium's RecordEpisodeStatistics drops a reward")
    native = gym.make_vec("degrade_env/Tire-v0", 2, max_episode_steps=2, autoreset_mode=mode)
    adapter = SB3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(native))
    adapter.set_options([{}, {"wear": [4, 1]}])
    assert adapter.reset().tolist() == [[0, 0], [4, 1]]
    assert adapter.reset_infos[1]["failed"] is False
    for _ in range(2):
        assert "episode" not in adapter.step(np.array([1, 2]))[3][0]
        seen, _, _, infos = adapter.step(np.array([0, 2]))
        assert [info["episode"]["r"] for info in infos] == [-1, -20]
        assert [info["preventive_cost"] for info in infos] == [0, 10]
        assert (seen.any(), infos[0]["terminal_observation"].all()) == (False, True)
    adapter.set_attr("level", 3, indices=-1)
    assert (adapter.get_attr("level", [1]), adapter.has_attr("level")) == ([3], False)


@pytest.mark.slow
def test_episode_returns_reach_the_log():
    envs = SB3VecEnv(gym.make_vec("degrade_env/Pumps-v0", 4, max_episode_steps=10))
    model = PPO("MlpPolicy", VecNormalize(envs), n_steps=32, batch_size=128, n_epochs=1).learn(128)
    assert [episode["l"] for episode in model.ep_info_buffer] == [10] * 12
    assert de.evaluate("pumps", model, replications=2, horizon=10, seed=0).cost > 0
    envs.reset()
    steps = [envs.step(np.ones((4, 6), int)) for _ in range(10)]
    assert steps[-1][3][0]["episode"]["r"] == pytest.approx(sum(step[1][0] for step in steps))


def as_dict(envs):
    space = gym.spaces.Dict({"wear": envs.single_observation_space})
    return vector.VectorizeTransformObservation(
        envs, TransformObservation, func=lambda seen: {"wear": seen}, observation_space=space
    )


@pytest.mark.parametrize("wrapper", [vector.DictInfoToList, vector.NormalizeObservation, as_dict])
def test_the_adapter_ends_episodes_as_the_wrapped_environment_does(wrapper):
    def wrapped():
        return wrapper(gym.make_vec("degrade_env/Tire-v0", 2, max_episode_steps=2))

    adapter = SB3VecEnv(wrapped())
    adapter.seed(0)
    adapter.set_options({"wear": [4, 1]})
    adapter.reset()
    native = wrapped()
    native.reset(seed=0, options={"wear": [4, 1]})
    for _ in range(2):
        *_, dones, infos = adapter.step(np.array([0, 1]))
        last = native.step([0, 1])[0]
    assert dones.all()
    assert [info["episode"]["r"] for info in infos] == [0, -2]
    second_copys = list(gym.vector.utils.iterate(native.observation_space, last))[1]
    np.testing.assert_equal(infos[1]["terminal_observation"], second_copys)


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_adapters_reset_infos_name_the_systems_in_play(mode):
    systems = ["tire", "imbalanced"]
    envs = gym.make_vec(
        "degrade_env/System-v0", 16, systems=systems, max_episode_steps=1, autoreset_mode=mode
    )
    adapter = SB3VecEnv(envs)
    adapter.seed(0)
    adapter.reset()
    adapter.step(np.zeros(16, int))
    named = [envs.systems[info["system_index"]] for info in adapter.reset_infos]
    assert named == adapter.get_attr("system")
