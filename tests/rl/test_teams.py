"""The PettingZoo environment, and scoring a team."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import degrade_env as de
from degrade_env.rl import Team, parallel_env

HOW = {"replications": 3, "horizon": 50, "seed": 0, "common_random_numbers": True}


@pytest.mark.parametrize(
    ("system", "local", "same_spaces"),
    [("pumps", False, False), ("pack", True, False), ("tire", False, False), ("pumps", True, True)],
)
def test_pettingzoos_own_checks_pass(system, local, same_spaces):
    def make():
        return parallel_env(system, local=local, same_spaces=same_spaces, max_cycles=40)

    parallel_api_test(make(), num_cycles=60)
    parallel_seed_test(make)
    state_test(parallel_to_aec(make()), make())


def test_the_trajectory_is_gymnasiums():
    team = parallel_env("pumps", local=True)
    env = gym.make("degrade_env/Pumps-v0")
    team.reset(seed=5)
    env.reset(seed=5)
    env.action_space.seed(0)
    for step in range(1000):
        action = env.action_space.sample() if step % 15 == 0 else np.zeros(6, int)
        seen, rewards, _, truncated, _ = team.step(dict(zip(team.agents, action, strict=True)))
        state, reward, _, is_over, _ = env.step(action)
        assert team.state().tolist() == seen["reallocator"].tolist() == state.tolist()
        assert seen["slot_1"].tolist() == state[[1, 6, 11]].tolist()
        assert (set(rewards.values()), set(truncated.values())) == ({reward}, {is_over})
    assert team.agents == []


def test_where_parts_go_together_any_slots_agent_replaces_them_all():
    team = parallel_env("tire")
    team.reset(seed=0)
    assert team.step({"slot_0": 0, "slot_1": 1, "reallocator": 1})[1]["slot_0"] == -10


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ({"slot_0": 0, "slot_1": 0}, "reallocator has no action"),
        ({"slot_0": 0, "slot_1": 2, "reallocator": 0}, "slot_1's action"),
        ({"slot_0": 0, "slot1": 0, "reallocator": 0}, "slot1"),
        ([0, 0, 0], "dict"),
    ],
)
def test_wrong_actions_are_explained(actions, cause):
    team = parallel_env("pair")
    team.reset(seed=0)
    with pytest.raises(de.InputError, match=cause):
        team.step(actions)


def own_slot(seen):
    return int(seen[0] >= 0.6)


def test_a_team_costs_what_the_same_rule_does():
    members = {"slot_0": own_slot, "slot_1": own_slot, "reallocator": lambda seen: 0}
    teams = [
        Team(members, local=True),
        members | {"slot_1": de.batched(lambda seen: seen[:, 1] >= 0.6)},
        Team(lambda seen: {name: members[name](own) for name, own in seen.items()}, local=True),
    ]
    rule = de.OpportunisticPolicy(9, 0.6, 0.6)
    expected = de.evaluate("pair", rule, **HOW).cost
    assert [de.evaluate("pair", t, **HOW).cost for t in teams] == pytest.approx([expected] * 3)


@pytest.mark.slow
def test_benchmark_scores_a_team_and_keeps_its_members_memories_apart():
    class Timer:
        def reset(self):
            self.steps = 0

        def __call__(self, seen):
            self.steps += 1
            return int(self.steps % 2 == 0)

    team = {"slot_0": Timer(), "slot_1": Timer(), "reallocator": lambda seen: 0}
    alike = de.batched(lambda seen: np.zeros((len(seen), 3), int))
    score = de.benchmark("pair", team, episodes=4)
    assert score.evaluation.preventive_cost == pytest.approx(10 / 2, rel=0.01)
    assert score.gap < de.benchmark("pair", alike, episodes=4).gap


@pytest.mark.parametrize("local", [False, True])
def test_on_request_all_the_agents_have_the_same_spaces(local):
    team = parallel_env("pumps", local=local, same_spaces=True)
    team.reset(seed=0, options={"wear": [0.5, 0.4, 0.3, 0.2, 0.1]})
    # The reallocator's third action does nothing, so only the five readings are paid for.
    seen, rewards, *_ = team.step(dict.fromkeys(team.agents, 2))
    assert rewards["reallocator"] == -5 * 0.25
    for name in team.agents:
        assert team.action_space(name) == gym.spaces.Discrete(3)
        assert team.observation_space(name) == team.observation_space("slot_0")
        assert seen[name] in team.observation_space(name)
    whole = team.state().tolist()
    shown_to_slots = [0] * 15 if local else whole
    assert seen["slot_1"].tolist() == [*whole[1::5], *shown_to_slots, 0, 1, 0, 0, 0, 0]
    assert seen["reallocator"].tolist() == [0, 0, 0, *whole, 0, 0, 0, 0, 0, 1]


def test_one_shared_network_is_scored_as_the_rule_that_it_is():
    # It renews when its own slot's wear is over 0.6. The reallocator has none, and so never acts.
    network = torch.nn.Linear(6, 2)
    weights = torch.zeros(2, 6)
    weights[1, 0] = 1
    network.load_state_dict({"weight": weights, "bias": torch.tensor([0.6, 0])})
    team = de.benchmark("pair", Team(network, same_spaces=True), episodes=3)
    rule = de.benchmark("pair", de.OpportunisticPolicy(9, 0.6, 0.6), episodes=3)
    assert team.episode_costs == pytest.approx(rule.episode_costs)
    with pytest.raises(de.InputError, match="same_spaces=True"):
        de.evaluate("pair", Team(de.batched(lambda seen: seen[:, 0] > 0.6)), **HOW)
