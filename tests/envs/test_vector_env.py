import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector

import degrade_env as de

from support import IDS, TIRE, arguments_for, plain_action

TIRE_ID = "degrade_env/Tire-v0"
NOISY_ID = "degrade_env/TireNoisy-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_it_is_native_and_truncates_and_resets_by_itself(env_id):
    envs = gym.make_vec(env_id, 3, **arguments_for(env_id))
    assert type(envs).__name__ == "DegradationVectorEnv"
    assert envs.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    first, _ = envs.reset(seed=0)
    for step in range(1, 1001):
        seen, _, terminated, truncated, _ = envs.step(plain_action(envs, [0, 1, 2]))
        assert seen in envs.observation_space
        assert not terminated.any()
        assert truncated.tolist() == [step == 1000] * 3
    seen, rewards, _, truncated, _ = envs.step(plain_action(envs, [2, 2, 2]))
    # A new episode may play another system, which any further entries describe.
    width = envs.engine.dynamics.layout.width
    np.testing.assert_array_equal(seen[:, :width], first[:, :width])
    assert not rewards.any()
    assert not truncated.any()


def test_results_are_not_overwritten_by_later_steps():
    envs = gym.make_vec(TIRE_ID, 4)
    envs.reset(seed=0)
    result = envs.step([0, 1, 2, 0])
    kept = copy.deepcopy(result)
    envs.step([2, 2, 1, 1])
    np.testing.assert_equal(result, kept)
    assert result[4]["reallocation_cost"].tolist() == [0, 1, 0, 0]
    assert result[4]["preventive_cost"].tolist() == [0, 0, 10, 0]
    assert len(np.unique(result[0], axis=0)) == 4


@pytest.mark.parametrize("actions", [[0, 3], [0.0, 1.5], [0], 1])
def test_invalid_actions_are_refused(actions):
    envs = gym.make_vec(TIRE_ID, 2)
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    envs.reset(seed=0)
    with pytest.raises(de.InputError, match="action"):
        envs.step(actions)


def test_too_many_environments_are_refused_before_allocating():
    with pytest.raises(de.InputError, match="num_envs must be at most"):
        gym.make_vec(TIRE_ID, 10**12)


def test_each_environment_renders():
    envs = gym.make_vec(TIRE_ID, 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([1, 2])
    assert [frame.split()[2] for frame in envs.render()] == ["reallocated", "replaced"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_the_usual_vector_wrappers_work(mode):
    envs = gym.make_vec(TIRE_ID, 2, vectorization_mode=mode)
    envs = vector.NormalizeObservation(vector.RecordEpisodeStatistics(envs))
    envs = vector.DictInfoToList(vector.NormalizeReward(envs))
    envs.reset(seed=0)
    infos = [envs.step(np.array([2, 2]))[4] for _ in range(2001)]
    envs.close()
    for last in (infos[999], infos[2000]):
        assert [info["episode"]["r"] for info in last] == [-10_000, -10_000]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", [TIRE_ID, "degrade_env/BatteryUnknownRates-v0", NOISY_ID])
def test_with_a_seed_for_each_copy_it_is_gymnasiums_own(env_id, mode):
    def story(envs):
        rng = np.random.default_rng(0)
        told = [envs.reset(seed=[3, 3, 9])]
        for step in range(40):
            told.append(envs.step(rng.choice(3, 3, p=[0.9, 0.08, 0.02])))
            mask = told[-1][3] & (mode == AutoresetMode.DISABLED) | [step == 4, False, step == 20]
            if mask.any():
                seeds = [None, None, 5] if step == 20 else None
                told.append(envs.reset(seed=seeds, options={"reset_mask": mask}))
        return told, envs.get_attr("true_rates"), envs.get_attr("np_random_seed")

    native = gym.make_vec(env_id, 3, max_episode_steps=11, autoreset_mode=mode)
    makers = [lambda: gym.make(env_id, max_episode_steps=11)] * 3
    assert data_equivalence(story(native), story(SyncVectorEnv(makers, autoreset_mode=mode)))


def test_copies_have_attributes_and_share_a_system():
    envs = gym.make_vec(TIRE_ID, 2, render_mode="ansi")
    envs.reset(seed=0, options={"wear": [[9, 3], [1, 1]]})
    envs.set_attr("level", [4, 5])
    assert envs.get_attr("level") == (4, 5)
    assert ["9 of 15" in frame for frame in envs.call("render")] == [True, False]
    steady = TIRE.replace(volatilities=[0, 0], costs=de.Costs(7, 10, 100))
    envs.set_attr("system", steady)
    seen, rewards, *_ = envs.step([1, 0])
    assert (seen.tolist(), rewards.tolist()) == ([[5, 9.5], [3, 1.5]], [-7, 0])
    for name, values in (("system", [steady, TIRE]), ("system", "battery"), ("true_rates", 1)):
        with pytest.raises(de.InputError, match=name):
            envs.set_attr(name, values)


def test_a_spec_with_an_autoreset_enum_can_be_written_as_json():
    mode = gym.vector.AutoresetMode.SAME_STEP
    spec = gym.make_vec("degrade_env/Tire-v0", 2, autoreset_mode=mode).spec
    assert gym.make_vec(type(spec).from_json(spec.to_json())).metadata["autoreset_mode"] == mode
