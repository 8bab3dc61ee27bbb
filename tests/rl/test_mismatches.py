"""What was really done, assigned or charged is used, or else warned of."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import degrade_env as de
from degrade_env.rl import Team, parallel_env

READINGS = [[2.0, 0.5], [4.0, 1.0], [6.0, 1.5], [8.0, 2.0], [10.0, 2.5], [12.0, 3.0], [14.0, 3.5]]


def test_an_overruled_policy_follows_the_parts_where_they_stayed():
    told, untold = (de.FilteredPolicy(5, 2).bind("tire-noisy") for _ in range(2))
    labels = [told(seen, previous_action=de.Action.NOTHING) for seen in READINGS]
    assert labels[3:] == [*[de.Action.REALLOCATE] * 3, de.Action.REPLACE]
    assert [untold(seen) for seen in READINGS] != labels


def test_so_does_a_learned_one():
    expert = de.best_policy("tire-noisy").bind("tire-noisy")
    labels = [expert(seen, previous_action=de.Action.NOTHING) for seen in READINGS]
    assert de.Action.NOTHING not in labels[-2:]


@pytest.mark.parametrize(
    ("system", "policy"),
    [
        (de.load_system("tire-noisy"), de.FilteredPolicy(5, 2)),
        (de.load_system("pair").replace(reading_error=0.05), de.FilteredPolicy(0.3, 2)),
        (de.load_system("pack"), None),
    ],
)
def test_being_told_of_its_own_advice_changes_nothing(system, policy):
    policy = policy or de.best_policy("pack")
    envs = gymnasium.make_vec("degrade_env/System-v0", 8, system=system)
    told = policy.bind(system)
    untold = policy.bind(system)
    (seen, _) = envs.reset(seed=0)
    actions = None
    for _ in range(40):
        actions = told(seen, previous_action=actions)
        assert actions.tolist() == untold(seen).tolist()
        seen, *_ = envs.step(actions)


def test_a_system_that_is_assigned_to_the_parallel_environment_is_used():
    team = parallel_env("pair")
    team.system = de.load_system("pair").replace(rates=[0.01, 0.005], volatilities=[1e-4, 1e-4])
    team.reset(seed=0)
    seen = team.step(dict.fromkeys(team.agents, 0))[0]["slot_0"]
    assert seen == pytest.approx([0.01, 0.005], abs=1e-3)


def test_a_torch_module_can_be_a_member_of_a_team():
    def renewing_from(limit):
        module = torch.nn.Linear(1, 2)
        module.load_state_dict(
            {"weight": torch.tensor([[0.0], [1]]), "bias": torch.tensor([limit, 0])}
        )
        return module

    still = {"reallocator": lambda seen: 0}
    modules = {"slot_0": renewing_from(0.6), "slot_1": renewing_from(0.6)}
    functions = dict.fromkeys(modules, lambda seen: int(seen[0] > 0.6))
    costs = [
        de.evaluate("pair", Team(members | still, local=True), replications=2, seed=0).cost
        for members in (modules, functions)
    ]
    assert costs[0] == pytest.approx(costs[1])


def test_a_redundant_system_can_start_with_as_many_failed_parts_as_it_bears():
    env = gymnasium.make("degrade_env/Farm-v0")
    wear = np.r_[[1.0] * 3, [0.5] * 97]
    assert env.reset(seed=0, options={"wear": wear})[0][:4].tolist() == [1, 1, 1, 0.5]
    assert env.step(np.zeros(101, int))[0][:3].tolist() == [1, 1, 1]
    with pytest.raises(de.InputError, match="all but 3"):
        env.reset(options={"wear": np.r_[1.0, wear[:-1]]})


def test_a_wrapper_that_changes_the_prices_is_warned_of():
    class DearMoves(gymnasium.Wrapper):
        def step(self, action):
            *outcome, info = self.env.step(action)
            return *outcome, info | {"reallocation_cost": 5 * info["reallocation_cost"]}

    act = de.ThresholdPolicy(5, 12).bind("tire")
    dear, same = (
        de.benchmark("tire", act, wrappers=wrapper, episodes=2).evaluation.warnings
        for wrapper in (DearMoves, gymnasium.Wrapper)
    )
    assert "the wrappers change reallocation_cost" in " ".join(dear)
    assert "wrappers" not in " ".join(same)


@pytest.mark.parametrize(
    ("change", "is_warned_of"),
    [
        (lambda reward: reward - 1, True),
        (lambda reward: max(reward, -5), True),
        (lambda reward: reward / 100, False),
    ],
)
def test_a_reward_that_is_more_than_rescaled_is_warned_of(change, is_warned_of):
    def wrapper(env):
        return gymnasium.wrappers.TransformReward(env, change)

    act = de.ThresholdPolicy(5, 12).bind("tire")
    result = de.evaluate("tire", act, wrappers=wrapper, replications=2, horizon=50, seed=0)
    assert ("change the reward" in " ".join(result.warnings)) == is_warned_of


def test_evaluate_plays_a_policy_through_its_wrappers():
    def halving(env):
        return gymnasium.wrappers.TransformObservation(env, lambda seen: seen / 2, None)

    settings = {"replications": 3, "horizon": 100, "seed": 0, "common_random_numbers": True}
    on_halves = de.ThresholdPolicy(2.5, 6).bind("tire")
    wrapped = de.evaluate("tire", on_halves, wrappers=[halving], **settings)
    bare = de.evaluate("tire", de.ThresholdPolicy(5, 12), **settings)
    assert wrapped.cost == pytest.approx(bare.cost)


def test_a_model_plays_a_neighbouring_system_once_its_wrappers_are_vouched_for():
    model = PPO("MlpPolicy", gymnasium.make("degrade_env/Tire-v0"), n_steps=8, batch_size=8)
    neighbour = de.load_system("tire").replace(failure_level=14)
    settings = {"replications": 2, "horizon": 30, "seed": 0}
    with pytest.raises(de.InputError, match=r"wrappers=\[\]"):
        de.evaluate(neighbour, model, **settings)
    by_hand = de.batched(lambda seen: model.predict(seen, deterministic=True)[0])
    vouched = de.evaluate(neighbour, model, wrappers=[], **settings)
    assert vouched.cost == de.evaluate(neighbour, by_hand, **settings).cost


def test_a_wrapper_that_assigns_another_system_is_refused():
    class Curriculum(gymnasium.Wrapper):
        def reset(self, **arguments):
            self.unwrapped.system = de.load_system("tire").replace(failure_level=12)
            return self.env.reset(**arguments)

    with pytest.raises(de.InputError, match="assigns another system"):
        de.evaluate("tire", lambda seen: 0, wrappers=Curriculum, replications=2, horizon=10)
