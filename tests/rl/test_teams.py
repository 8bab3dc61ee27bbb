"""The PettingZoo environment, and scoring a team."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import degrade_env as de
from degrade_env.rl import Team, parallel_env

HOW = {"replications": 3, "horizon": 50, "seed": 0, "common_random_numbers": True}


@pytest.mark.parametrize(("system", "local"), [("pumps", False), ("pack", True), ("tire", False)])
def test_pettingzoos_own_checks_pass(system, local):
    def make():
        return parallel_env(system, local=local, max_cycles=40)

    parallel_api_test(make(), num_cycles=60)
    parallel_seed_test(make)
    state_test(parallel_to_aec(make()), make())


def test_the_trajectory_is_gymnasiums():
    team = parallel_env("pumps", local=True)
    env = gym.make("degrade_env/Pumps-v0")
    team.reset(seed=5), env.reset(seed=5), env.action_space.seed(0)
    for step in range(1000):
        action = env.action_space.sample() * (step % 15 == 0)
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
    (team := parallel_env("pair")).reset(seed=0)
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
