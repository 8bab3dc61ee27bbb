"""Saving and restoring an environment's state, and drawing what is hidden anew."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import degrade_env as de

from support import HIDDEN, TIRE

ANY = "degrade_env/System-v0"
EVERYTHING = HIDDEN.replace(
    reading_error=0.7, ageing=1.5, part_variation=0.3, needed=4, renewal="parts"
)
SETTINGS = {
    "hidden rates": {"system": HIDDEN},
    "paid inspection": {"system": "pumps"},
    "factors": {"system": "pack"},
    "everything": {"system": EVERYTHING},
    "a list": {"systems": [TIRE, TIRE.replace(reading_error=1)], "observe_system": True},
}


def seldom_acting(env, count, seed):
    """Actions that mostly wait, so that parts grow old and some fail."""
    env.action_space.seed(seed)
    rng = np.random.default_rng(seed)
    sampled = [env.action_space.sample() for _ in range(count)]
    return [np.where(rng.random(np.shape(each)) < 0.1, each, 0)[()] for each in sampled]


def play(env, actions):
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_restored_state_repeats_its_steps_and_the_next_episode_in_another_environment(name):
    env = gym.make(ANY, **SETTINGS[name]).unwrapped
    env.reset(seed=0)
    last_seen = play(env, seldom_acting(env, 25, seed=0))[-1][0]
    state = pickle.loads(pickle.dumps(env.get_state()))
    actions = seldom_acting(env, 30, seed=1)
    expected = play(env, actions), env.reset(), play(env, actions)
    other = gym.make(ANY, **SETTINGS[name]).unwrapped
    for restored in (env, other):
        np.testing.assert_array_equal(restored.set_state(state), last_seen)
        again = play(restored, actions), restored.reset(), play(restored, actions)
        assert data_equivalence(again, expected, exact=True)


@pytest.mark.parametrize("seed", [0, [1, 2, 3]])
@pytest.mark.parametrize("name", ["everything", "a list"])
def test_a_vector_state_repeats_its_steps_across_the_end_of_an_episode(name, seed):
    envs = gym.make_vec(ANY, 3, max_episode_steps=20, **SETTINGS[name])
    envs.reset(seed=seed)
    play(envs, seldom_acting(envs, 12, seed=0))
    state = envs.get_state()
    actions = seldom_acting(envs, 30, seed=1)
    expected = play(envs, actions)
    other = gym.make_vec(ANY, 3, max_episode_steps=20, **SETTINGS[name])
    for restored in (envs, other):
        restored.set_state(state)
        assert data_equivalence(play(restored, actions), expected, exact=True)


@pytest.mark.parametrize("name", SETTINGS)
def test_resampling_keeps_what_was_seen_and_never_meets_the_true_future(name):
    env = gym.make(ANY, **SETTINGS[name]).unwrapped
    env.reset(seed=0)
    last_seen = play(env, seldom_acting(env, 3, seed=0))[-1][0]
    state = env.get_state()
    # On `pumps` this reads every slot. Elsewhere it waits.
    action = np.zeros(env.action_space.shape, int)[()]
    if env.system.pays_to_inspect:
        action[:-1] = 2
    futures = []
    for resample in (True, False, True, True):
        np.testing.assert_array_equal(env.set_state(state, resample=resample), last_seen)
        futures.append(tuple(env.step(action)[0]))
    assert len(set(futures)) == 4

    envs = gym.make_vec(ANY, 5, **SETTINGS[name])
    np.testing.assert_array_equal(envs.set_state(state, resample=True), [last_seen] * 5)
    assert len(np.unique(envs.step([action] * 5)[0], axis=0)) == 5


def test_a_resampled_state_does_not_depend_on_the_hidden_truth():
    env = gym.make(ANY, system=EVERYTHING).unwrapped
    env.reset(seed=0)
    play(env, [np.zeros(6, int)] * 3)
    state = env.get_state()
    env.set_state(state, resample=True)
    same_readings = env.get_state()
    futures = []
    for each in (state, same_readings):
        env.reset(seed=1)
        env.set_state(each, resample=True)
        futures.append((env.true_rates, play(env, [np.zeros(6, int)] * 5)))
    assert data_equivalence(*futures, exact=True)


def test_resampled_rates_have_the_posteriors_moments():
    env = gym.make(ANY, system=HIDDEN).unwrapped
    env.reset(seed=0)
    play(env, [0, 0])
    envs = gym.make_vec(ANY, 4_000, system=HIDDEN)
    envs.set_state(env.get_state(), resample=True)
    belief = env.belief
    scores = (envs.true_rates - belief.mean) / np.sqrt(belief.covariance.diagonal())
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(4_000)
    assert np.abs(scores.std(axis=0) - 1).max() < 4 / np.sqrt(2 * 4_000)


@pytest.mark.parametrize(
    "system",
    [
        TIRE.replace(reading_error=1.5),
        TIRE.replace(law="gamma", volatilities=[1, 0.5], part_variation=0.35, ageing=1.5),
        HIDDEN.replace(reading_error=1),
    ],
    ids=["reading error", "factors", "rates and reading error"],
)
@pytest.mark.slow
def test_rollouts_from_resampled_states_foresee_failures_as_often_as_they_come(system):
    """A failure that is foreseen with the chance p comes with it, wherever p is small or large."""
    env = gym.make(ANY, system=system).unwrapped
    futures = gym.make_vec(ANY, 100, system=system)
    futures.reset(seed=1)
    env.reset(seed=0)
    foreseen = []
    failed = []
    for step in range(1_200):
        if step % 30 == 0:
            env.reset()
        futures.set_state(env.get_state(), resample=True)
        foreseen.append(futures.step(np.zeros(100, int))[4]["failed"].mean())
        failed.append(env.step(0)[4]["failed"])
    foreseen = np.array(foreseen)
    errors = np.array(failed) - foreseen
    for kind in (foreseen < 0.5, foreseen >= 0.5):
        assert np.array(failed)[kind].sum() > 10
        assert abs(errors[kind].sum()) < 4 * np.sqrt((errors[kind] ** 2).sum())


def test_a_state_that_does_not_fit_is_refused():
    env = gym.make("degrade_env/TireNoisy-v0").unwrapped
    envs = gym.make_vec("degrade_env/TireNoisy-v0", 2)
    with pytest.raises(ResetNeeded, match="get_state"):
        env.get_state()
    seen, _ = env.reset(seed=0)
    envs.reset(seed=0)
    refusals = {
        "what get_state gave": lambda: env.set_state(seen),
        "another system": lambda: gym.make(ANY, system=TIRE).unwrapped.set_state(env.get_state()),
        "vector environment of 2": lambda: env.set_state(envs.get_state()),
        "resample=True": lambda: envs.set_state(env.get_state()),
        "from a single environment": lambda: envs.set_state(envs.get_state(), resample=True),
    }
    for cause, attempt in refusals.items():
        with pytest.raises(de.InputError, match=cause):
            attempt()


def test_deep_copies_resample_different_futures():
    env = gym.make("degrade_env/TireNoisy-v0").unwrapped
    env.reset(seed=0)
    state = env.get_state()
    futures = set()
    for _ in range(3):
        clone = copy.deepcopy(env)
        clone.set_state(state, resample=True)
        futures.add(tuple(clone.step(0)[0]))
    assert len(futures) == 3


def test_a_restored_state_is_rendered_as_it_was():
    env = gym.make("degrade_env/Battery-v0", render_mode="ansi").unwrapped
    env.reset(seed=0)
    play(env, [0, 0, 0, 0, 1])
    frame = env.render()
    state = env.get_state()
    play(env, [2, 0, 1])
    env.set_state(state)
    assert "moved from" in frame
    assert env.render() == frame


def test_a_planner_can_be_evaluated_through_a_wrapper_that_hands_it_the_state():
    class States(gym.ObservationWrapper):
        def observation(self, seen):
            return self.unwrapped.get_state()

    model = gym.make("degrade_env/TireNoisy-v0").unwrapped
    model.reset(seed=0)
    act = de.ThresholdPolicy(5, 11).bind("tire-noisy")

    def planner(state):
        seen = model.set_state(state, resample=True)
        # The rollout starts with no costs of the run that is being scored.
        assert model.step(0)[4]["preventive_cost"] == 0
        return act(seen)

    settings = {"replications": 2, "horizon": 40, "seed": 0}
    planned = de.evaluate("tire-noisy", planner, wrappers=States, **settings)
    assert planned.cost == pytest.approx(de.evaluate("tire-noisy", act, **settings).cost)
