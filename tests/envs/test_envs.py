import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import degrade_env as de

from support import BATTERY, FIXTURES, IDS, TIRE, arguments_for, plain_action


def make(system):
    return gym.make("degrade_env/System-v0", system=system)


def play(env, steps=30):
    return [(env.step(plain_action(env, step % 7 % 3))[:2]) for step in range(steps)]


def assert_same(one, other):
    np.testing.assert_equal(one, other)


@pytest.fixture(params=IDS)
def env(request):
    return gym.make(request.param, **arguments_for(request.param))


@pytest.mark.filterwarnings("error")
def test_gymnasium_finds_no_fault(env):
    check_env(env.unwrapped)


def test_reseeding_drops_buffered_draws_and_ignores_global_state(env):
    env.reset(seed=1)
    first = play(env)
    env.reset(seed=2)
    assert not np.array_equal(play(env)[0][0], first[0][0])
    np.random.seed(5)  # noqa: NPY002
    env.reset(seed=1)
    assert_same(play(env), first)


def test_observations_are_in_the_space_and_share_no_memory(env):
    seen = [env.reset(seed=0)[0]]
    infos = []
    for _ in range(300):
        observation, *_, info = env.step(plain_action(env, 0))
        assert observation.dtype == np.float32
        # Observations are clipped to the space, so one on its edge would mean that it is too small.
        readings = slice(env.unwrapped.system.size)
        space = env.observation_space
        inside = (space.low < observation) & (observation < space.high)
        # Those of single renewals end at new and at failed.
        assert inside[readings].all() or (env.action_space.shape and observation in space)
        assert not np.shares_memory(observation, seen[-1])
        seen.append(observation)
        infos.append(info)
    assert len(set(map(id, infos))) == len(infos)


def test_wear_far_below_zero_is_shown_as_it_is():
    env = make(TIRE.replace(rates=[0.05, 0], volatilities=[3, 3]))
    env.reset(seed=0)
    seen = [env.step(0)[0] for _ in range(1000)]
    assert all(observation in env.observation_space for observation in seen)
    assert env.observation_space.low.min() < np.min(seen) < -TIRE.failure_level


def test_the_time_limit_truncates_and_never_terminates(env):
    env.reset(seed=0)
    endings = [env.step(plain_action(env, 0))[2:4] for _ in range(1000)]
    assert endings == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize("action", [np.int64(2), np.uint8(2), np.array(2), de.Action.REPLACE])
def test_any_integer_is_an_action(action):
    env = gym.make("degrade_env/Tire-v0")
    env.reset(seed=0)
    assert env.step(action)[1] == -10


@pytest.mark.parametrize("action", [3, -1, 1.5, "1", None, [0, 1]])
def test_an_invalid_action_is_refused(action):
    env = gym.make("degrade_env/Tire-v0").unwrapped
    env.reset(seed=0)
    with pytest.raises(de.InputError, match="invalid action"):
        env.step(action)


def test_stepping_before_reset_is_refused():
    with pytest.raises(ResetNeeded):
        gym.make("degrade_env/Tire-v0").unwrapped.step(0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_from_mid_episode(env, clone):
    env.reset(seed=0)
    play(env, 5)
    twin = clone(env)
    assert_same(play(twin, 600), play(env, 600))


def test_an_id_is_known_in_a_new_process_that_stays_light():
    script = (
        "import gymnasium, sys; gymnasium.make('degrade_env:degrade_env/Tire-v0').reset();"
        "import degrade_env.cli.app; assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    "system", [TIRE.replace(rates=np.array([3.0, 1.0])), FIXTURES / "system.toml"]
)
def test_a_wrapped_spec_survives_json(system):
    env = de.ThresholdWrapper(make(system), np.float64(5), 11)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(twin.reset(seed=0), env.reset(seed=0))
    assert_same(play(twin), play(env))


def test_rendering_follows_the_state():
    picture = gym.make("degrade_env/Tire-v0", render_mode="rgb_array")
    picture.reset(seed=0)
    new = picture.render()
    picture.step(0)
    assert (new.dtype, new.shape[2]) == (np.uint8, 3)
    assert (picture.render() != new).any()
    text = gym.make("degrade_env/Tire-v0", render_mode="ansi")
    text.reset(seed=0)
    text.step(2)
    assert "replaced" in text.render()
    assert "front" in text.render()


def test_one_cycle_by_hand():
    env = make(TIRE.replace(rates=[1, 2], volatilities=[0, 0], interval=2, failure_level=10))
    env.reset(seed=0)
    steps = [env.step(action) for action in (0, 1, 0, 0, 2)]
    assert [step[0].tolist() for step in steps] == [[2, 4], [6, 6], [0, 0], [2, 4], [2, 4]]
    assert [step[1] for step in steps] == [0, -1, -100, 0, -10]
    assert [step[4]["failed"] for step in steps] == [False, False, True, False, False]
    for _, reward, _, _, info in steps:
        assert -reward == sum(cost for key, cost in info.items() if key.endswith("_cost"))


def test_of_equal_rates_the_earlier_slot_gets_the_less_worn_part():
    env = make(BATTERY.replace(rates=[1] * 5, volatilities=[0, 0, 0, 0, 0.1]))
    env.reset(seed=3)
    before = env.step(0)[0]
    assert env.step(1)[0][:4] == pytest.approx(np.sort(before)[:4] + 1)


@pytest.mark.parametrize("correlation", [-1, 0, 0.6, 1])
def test_increments_have_the_stated_moments(correlation):
    system = TIRE.replace(correlation=correlation, interval=0.25)
    count = 40_000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    envs.reset(seed=0)
    scores = (envs.step(np.zeros(count, int))[0] - [0.5, 0.125]) / np.sqrt([0.1, 0.025])
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(count)
    expected = [[1, correlation], [correlation, 1]]
    assert np.abs(np.cov(scores.T) - expected).max() < 4 * np.sqrt(2 / count)


def test_the_wrapper_takes_the_policys_actions():
    env = de.ThresholdWrapper(gym.make("degrade_env/Battery-v0"), 5, 17.5, "mean-gap")
    act = env.policy.bind("battery")
    taken = set()
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        expected = act(observation)
        observation, *_, info = env.step()
        assert info["action"] == expected
        taken.add(expected)
    assert taken == {0, 1, 2}


def test_the_usual_single_wrappers_work():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("degrade_env/Tire-v0"))
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))
    env.reset(seed=0)
    info = [env.step(2)[4] for _ in range(1000)][-1]
    assert (info["episode"]["r"], info["episode"]["l"]) == (-10_000, 1000)


def test_reset_takes_a_starting_wear_and_no_other_option():
    env = make(TIRE.replace(volatilities=[0, 0]))
    assert env.reset(options={"wear": [9, 3]})[1].keys() == (step := env.step(0))[4].keys()
    assert step[0].tolist() == [11, 3.5]
    for options in ({"wear": [15, 0]}, {"wear": [1]}, {"ware": [1, 1]}):
        with pytest.raises(de.InputError, match="wear"):
            env.reset(options=options)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_every_step_draws_new_noise_from_any_kind_of_generator(bits):
    system = TIRE.replace(correlation=0, failure_level=1_000)
    env = make(system).unwrapped
    env.reset(seed=0)
    env.np_random = np.random.Generator(bits(1))
    wear = [env.step(0)[0] for _ in range(5)]
    normals = np.random.Generator(bits(1)).standard_normal((5, 2))
    expected = (system.drift + system.spread * normals).cumsum(axis=0)
    np.testing.assert_allclose(wear, expected, rtol=1e-5)


def test_a_restored_generator_repeats_steps_and_episodes(env):
    env.reset(seed=0)
    play(env, 3)
    bits = env.np_random.bit_generator
    stories = []
    saved = bits.state
    for steps in (5, 70):
        bits.state = saved
        env.reset()
        stories.append(play(env, steps)[:5])
    assert_same(*stories)
    saved = bits.state
    twin = copy.deepcopy(env)
    bits.advance(9)
    bits.state = saved
    assert_same(play(env), play(twin))


def test_a_new_system_applies_in_full():
    env = make(TIRE)
    harder = TIRE.replace(failure_level=5, law="gamma", costs=de.Costs(2, 3, 4))
    assert not hasattr(env.unwrapped, "true_rates")
    assert not hasattr(env.unwrapped, "belief")
    env.set_wrapper_attr("system", harder)
    for twin in (make(harder), gym.make(env.unwrapped.spec)):
        assert env.observation_space == twin.observation_space
        assert_same((env.reset(seed=1), play(env)), (twin.reset(seed=1), play(twin)))
