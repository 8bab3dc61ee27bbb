"""Environments with an action for each slot."""

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

STEADY = de.System(
    rates=[3, 2, 1],
    volatilities=[0, 0, 0],
    failure_level=10,
    costs=de.Costs(1, 8, 108, setup=2),
    slots=["a", "b", "c"],
    renewal="parts",
)


def started(wear, **changes):
    env = gym.make("degrade_env/System-v0", system=STEADY.replace(**changes), render_mode="ansi")
    env.reset(seed=0, options={"wear": wear})
    return env


def test_parts_are_renewed_and_then_moved():
    env = started([5, 4, 6])
    assert env.action_space == gym.spaces.MultiDiscrete([2, 2, 2, 2])
    assert "worn at the start" in env.render()
    seen, reward, *_ = env.step([0, 0, 1, 1])
    assert (seen.tolist(), reward) == ([3, 6, 6], -(2 + 2 + 1))
    notes = [line.partition(", ")[2] for line in env.render().splitlines()[1:]]
    assert notes == ["renewed", "", "moved from a"]


def test_a_set_is_renewed_together():
    seen, reward, *_ = started([5, 4, 6], sets=[["a", "c"]]).step([1, 0, 0, 0])
    assert (seen.tolist(), reward) == ([3, 6, 1], -(2 + 2 * 2))


def test_a_breakdown_forces_the_failed_part_out():
    env = started([8, 1, 1])
    seen, reward, _, _, info = env.step([0, 0, 0, 0])
    assert (seen.tolist(), reward, info["failed"]) == ([10, 3, 2], -100, True)
    seen, reward, *_ = env.step([0, 0, 0, 0])
    assert (seen.tolist(), reward) == ([3, 5, 3], -4)


def test_a_redundant_system_runs_on_with_a_failed_part():
    env = started([8, 5, 1], needed=2)
    steps = [env.step([0, 0, 0, 0]) for _ in range(4)]
    assert [step[1] for step in steps] == [0, 0, -100, -6]
    assert [step[0].tolist() for step in steps[1:]] == [[10, 9, 3], [10, 10, 4], [3, 2, 5]]


def test_a_slot_is_read_only_if_that_is_paid_for():
    env = started([1, 1, 1], volatilities=[0.5] * 3, costs=de.Costs(1, 8, 108, 2, inspect=0.25))
    seen, reward, _, _, info = env.step([2, 0, 2, 0])
    assert reward == -info["inspection_cost"] == -0.5
    assert seen[[1, 3, 4, 5]] == pytest.approx([3, 0, 0.5, 0])
    assert seen[0] != 4


@pytest.mark.parametrize("action", [2, [0, 1], [0, 0, 2, 0], [0, 0, 0, -1], [0.5] * 4, "abcd"])
def test_a_wrong_action_is_explained(action):
    with pytest.raises(de.InputError, match="4 integers"):
        started([1, 1, 1]).unwrapped.step(action)


def test_a_vector_copy_plays_like_the_single_environment():
    envs, env = (make("degrade_env/Pumps-v0") for make in (gym.make_vec, gym.make))
    envs.reset(seed=[3]), env.reset(seed=3), env.action_space.seed(0)
    for step in range(200):
        action = env.action_space.sample() * (step % 20 == 0)
        ours = envs.step(action[None])
        theirs = env.step(action)
        assert (ours[0][0].tolist(), ours[1][0]) == (theirs[0].tolist(), theirs[1])


@pytest.mark.parametrize("name", ["Pair", "Pumps", "Pack", "Farm"])
def test_a_task_uses_most_of_its_observations_box(name):
    envs = gym.make_vec(f"degrade_env/{name}-v0", 64)
    envs.reset(seed=0)
    idle = np.zeros(envs.action_space.shape, int)
    seen = np.array([envs.step(idle)[0] for _ in range(300)])
    box = envs.single_observation_space
    most = seen.reshape(300 * 64, -1, idle.shape[1] - 1)
    assert (box.low >= -0.2).all()
    assert (box.high < 3).all()
    assert (most.max(axis=(0, 2)) > 0.6 * box.high[:: idle.shape[1] - 1]).all()
