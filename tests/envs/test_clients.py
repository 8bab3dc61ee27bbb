"""Other libraries on our environments. They need the `clients` extra: pytest -m clients"""

import functools

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

from support import assert_agrees

pytestmark = pytest.mark.clients
TIRE_ID = "degrade_env/Tire-v0"


@pytest.mark.parametrize("mode", [None, "Disabled", "SameStep"])
def test_torchrl_rolls_out_across_episodes(mode):
    from torchrl.envs import GymWrapper, check_env_specs

    make = functools.partial(gym.make_vec, num_envs=3, autoreset_mode=mode) if mode else gym.make
    env = GymWrapper(make(TIRE_ID, max_episode_steps=6), categorical_action_encoding=True)
    check_env_specs(env)
    env.set_seed(0)

    def replace(tensordict):
        return tensordict.set("action", env.action_spec.zero() + 2)

    rollout = env.rollout(15, replace, break_when_any_done=False)
    assert (rollout["next", "reward"] == -10).all()
    assert rollout["next", "truncated"].reshape(-1, 15)[0].nonzero().ravel().tolist() == [5, 11]
    assert not rollout["observation"][..., [0, 6, 12], :].any()


def test_minari_records_and_reloads_the_best_heuristic(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    best = de.reference_scores("tire").set_index("policy").loc["slot-aware"]
    act = de.SlotAwarePolicy(*best["parameters"].values()).bind("tire")
    env = minari.DataCollector(gym.make(TIRE_ID, max_episode_steps=50), record_infos=True)
    for seed in range(2):
        seen, _ = env.reset(seed=seed)
        for _ in range(50):
            seen, *_ = env.step(act(seen))
    with pytest.warns(UserWarning, match="is set to None"):
        env.create_dataset("tire/slot-aware-v0", algorithm_name="slot-aware")
    dataset = minari.load_dataset("tire/slot-aware-v0")
    episode = dataset[1]
    replay = dataset.recover_environment()
    replay.reset(seed=1)
    np.testing.assert_array_equal(
        [replay.step(action)[0] for action in episode.actions], episode.observations[1:]
    )
    spent = sum(episode.infos[key] for key in episode.infos if key.endswith("_cost"))
    np.testing.assert_array_equal(spent[1:], -episode.rewards)


def test_a_recurrent_agent_scores_as_in_a_plain_loop(tmp_path):
    import torch
    from sb3_contrib import RecurrentPPO

    from degrade_env.rl import Agent, load_agent

    settings = {"n_steps": 32, "batch_size": 32, "policy_kwargs": {"lstm_hidden_size": 8}}
    model = RecurrentPPO("MlpLstmPolicy", TIRE_ID, seed=1, **settings).learn(32)
    with torch.no_grad():
        model.policy.action_net.bias.zero_()
        model.policy.lstm_actor.weight_hh_l0.mul_(5)
    env = gym.make(TIRE_ID)
    means = []
    for seed in range(8):
        (seen, _) = env.reset(seed=seed)
        state = None
        rewards = []
        for step in range(1000):
            action, state = model.predict(seen, state, np.array([step == 0]), deterministic=True)
            seen, reward, *_ = env.step(action)
            rewards.append(reward)
        means.append(-np.mean(rewards))
    Agent(model).save(tmp_path / "lstm")
    score = de.benchmark("tire", load_agent(tmp_path / "lstm"), episodes=20)
    assert score == de.benchmark("tire", model, episodes=20)
    # The plain loop leaves up to one failure unpaid in each episode.
    stderr = np.hypot(np.std(means, ddof=1) / np.sqrt(8), 100 / 1000 / 4)
    assert_agrees(score.evaluation, np.mean(means), stderr)
    forgetful = de.batched(lambda seen: model.predict(seen, deterministic=True)[0])
    assert de.benchmark("tire", forgetful, episodes=20).episode_costs != score.episode_costs
