"""Environments that play a list of systems."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

import degrade_env as de

from support import BATTERY, HIDDEN, TIRE, assert_share

ANY = "degrade_env/System-v0"
PUMPS = de.load_system("pumps")
LISTS = {
    "laws and errors": [
        TIRE,
        TIRE.replace(law="gamma", failure_level=6),
        TIRE.replace(reading_error=1, costs=de.Costs(2, 7, 50)),
    ],
    "paid inspection": [PUMPS, PUMPS.replace(part_variation=0, needed=3, reading_error=0.02)],
    "hidden rates": [HIDDEN, HIDDEN.replace(rates=[1, 2, 3, 2, 1], reading_error=0.5)],
}


def steady(rate, price):
    costs = de.Costs(price, 10, 100)
    return de.System(rates=[rate, rate], volatilities=[0, 0], failure_level=1_000, costs=costs)


def test_each_copy_wears_and_pays_as_the_system_that_its_info_names():
    systems = [steady(rate=index + 1, price=index + 11) for index in range(5)]
    envs = gym.make_vec(ANY, 300, systems=systems)
    _, info = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    steps = np.zeros(300)
    for turn in range(40):
        # Crowding into one system and leaving it makes its engine grow and shrink.
        mask = rng.random(300) < 0.4
        chosen = {"system_index": 2} if 10 < turn < 20 else {}
        envs.reset(options={"reset_mask": mask, **chosen})
        steps[mask] = 0
        seen, rewards, _, _, info = envs.step(np.ones(300, int))
        steps += 1
        indices = info["system_index"]
        np.testing.assert_array_equal(seen[:, 0], steps * (indices + 1))
        np.testing.assert_array_equal(rewards, -(indices + 11))
    assert envs.get_attr("system") == tuple(systems[index] for index in indices)


def test_every_system_is_drawn_equally_often():
    envs = gym.make_vec(ANY, 4_000, systems=LISTS["laws and errors"])
    counts = np.bincount(envs.reset(seed=0)[1]["system_index"])
    assert len(counts) == 3
    for count in counts:
        assert_share(count, 4_000, 1 / 3)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", LISTS)
def test_the_native_copies_play_what_single_environments_play(name, mode):
    shared = {"systems": LISTS[name], "observe_system": True, "max_episode_steps": 7}
    native = gym.make_vec(ANY, 4, autoreset_mode=mode, **shared)
    singles = gym.make_vec(ANY, 4, "sync", {"autoreset_mode": mode}, **shared)
    seeds = [3, 4, 5, 6]
    assert data_equivalence(native.reset(seed=seeds), singles.reset(seed=seeds), exact=True)
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert data_equivalence(step, singles.step(actions), exact=True)
        assert step[0] in native.observation_space


def test_a_list_of_one_plays_that_systems_own_trajectory():
    listed = gym.make(ANY, systems=["battery-noisy"])
    plain = gym.make("degrade_env/BatteryNoisy-v0")
    listed.reset(seed=1)
    plain.reset(seed=1)
    for action in [0, 0, 1, 0, 0, 2, 0] * 3:
        assert data_equivalence(listed.step(action)[:2], plain.step(action)[:2], exact=True)


def test_the_description_is_scaled_by_the_system_itself():
    system = de.System(
        rates=[2e-4, 1e-4],
        volatilities=[1e-2, 0],
        failure_level=8,
        interval=400,
        costs=de.Costs(10, 180, 800, setup=10),
    )
    env = gym.make(ANY, systems=[TIRE, system], observe_system=True)
    seen, info = env.reset(seed=0, options={"system_index": 1, "wear": [3, 1]})
    rates = [0.01, 0.005]
    volatilities = [0.025, 0]
    prices = [0.01, 0.01, 0.18, 0.8]
    assert seen.tolist() == pytest.approx([3, 1, *rates, *volatilities, *prices, 8])
    assert (info["system_index"], env.unwrapped.system) == (1, system)


def test_a_list_survives_copying_and_json_and_renders_the_system_in_play():
    env = gym.make(ANY, systems=LISTS["laws and errors"], render_mode="ansi")
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, twin):
        each.reset(seed=2, options={"system_index": 1})
        each.step(0)
    clone = copy.deepcopy(env)
    expected = env.step(1)
    assert data_equivalence(twin.step(1), expected)
    assert data_equivalence(clone.step(1), expected)
    assert "of 6, moved from" in env.render()


def test_the_family_has_separate_lists_in_one_box():
    training = gym.make("degrade_env/PairFamily-v0").unwrapped
    testing = gym.make("degrade_env/PairFamily-v0", systems="pair-family-test").unwrapped
    assert (len(set(training.systems)), len(set(testing.systems))) == (64, 16)
    assert not set(training.systems) & set(testing.systems)
    assert training.observation_space == testing.observation_space


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"systems": []}, "at least one"),
        ({"systems": "tire"}, "list of systems"),
        ({"systems": [TIRE, BATTERY]}, r"systems\[1\] would change the observation"),
        ({"systems": [TIRE, "pair"]}, r"systems\[1\] has other actions"),
        ({"systems": [TIRE], "system": TIRE}, "not both"),
        ({"system": TIRE, "observe_system": "no"}, "True or False"),
    ],
)
def test_a_bad_list_is_refused(arguments, cause):
    with pytest.raises(de.InputError, match=cause):
        gym.make(ANY, **arguments)


def test_a_start_must_suit_every_system_that_may_be_drawn():
    env = gym.make(ANY, systems=LISTS["laws and errors"])
    with pytest.raises(de.InputError, match="under the failure level, 6"):
        env.reset(options={"wear": [9, 0]})
    with pytest.raises(de.InputError, match="system_index"):
        env.reset(options={"system_index": 3})
    with pytest.raises(de.InputError, match="from a list"):
        env.unwrapped.system = TIRE


def test_copies_with_their_own_systems_stay_in_the_declared_space():
    envs = gym.make_vec("degrade_env/Pumps-v0", 2, vectorization_mode="sync")
    envs.set_attr("system", [PUMPS, PUMPS.replace(part_variation=0.9)])
    envs.reset(seed=0)
    seen = np.array([envs.step(np.zeros((2, 6), int))[0] for _ in range(300)])
    assert all(map(envs.observation_space.contains, seen))
    oldest = envs.single_observation_space.high[-1]
    assert seen[:, 1, -5:].max() == oldest


def test_a_system_that_the_declared_space_cannot_hold_is_warned_of_and_not_clipped():
    env = gym.make("degrade_env/Tire-v0").unwrapped
    with pytest.warns(UserWarning, match=r"systems=\["):
        env.system = TIRE.replace(failure_level=40)
    seen, _ = env.reset(options={"wear": [30, 0]})
    assert seen[0] == 30
    assert seen in env.observation_space


def test_faster_hidden_rates_are_never_clipped_to_the_old_box():
    sure = HIDDEN.replace(rate_uncertainty=np.multiply(HIDDEN.rates, 0.05))
    env = gym.make(ANY, system=sure).unwrapped
    with pytest.warns(UserWarning, match="now wider"):
        env.system = sure.replace(rates=np.multiply(HIDDEN.rates, 2))
    assert env.reset(seed=0)[0][5:10] == pytest.approx(np.multiply(HIDDEN.rates, 2))


def test_the_filter_forgets_factors_that_an_assignment_draws_anew():
    envs = gym.make_vec("degrade_env/Pumps-v0", 2_000)
    envs.reset(seed=0)
    reading_all = np.tile([2, 2, 2, 2, 2, 0], (2_000, 1))
    for _ in range(3):
        envs.step(reading_all)
    envs.set_attr("system", PUMPS.replace(part_variation=0.45))
    seen, *_ = envs.step(np.zeros((2_000, 6), int))
    squared_errors = (envs.engine.block.wear[0] - seen[:, 0]) ** 2
    stderr = squared_errors.std() / np.sqrt(2_000)
    assert abs(squared_errors.mean() - (seen[:, 5] ** 2).mean()) < 4 * stderr


def test_a_part_that_starts_failed_shows_as_failed_despite_a_reading_error():
    system = BATTERY.replace(needed=4, reading_error=1)
    seen, _ = gym.make(ANY, system=system).reset(options={"wear": [20, 9, 0, 0, 0]})
    assert seen[:2].tolist() == [system.failed_reading, 9]
