"""The engine's own parts: its noise, its sort, its blocks and its cache."""

import math
import os
import pickle
import subprocess
import sys
import tracemalloc
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.envs import generator_noise
from degrade_env.envs.generator_noise import GeneratorNoise
from degrade_env.model.acting.carrying import carrying_out, make_carried
from degrade_env.model.dynamics import sorting_network
from degrade_env.model.wear.risk import upper_tail
from degrade_env.simulation.block import make_block
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.simulator import Simulator
from degrade_env.simulation.stages.normals import make_noise, scramble, transform
from degrade_env.support.native.compiling import compiled
from degrade_env.support.quantiles import student_quantile

from support import BATTERY, DEGRADE, HIDDEN, TIRE, assert_agrees


def with_shuffled_slots(count, **changes):
    rates = np.random.default_rng(count).permutation(count) + 1.0
    return BATTERY.replace(rates=rates, volatilities=rates / 6, **changes)


# The known-answer vectors of Random123 for philox2x32 with 10 rounds.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ((0, 0), 0, (0xFF1DAE59, 0x6CD10DF2)),
        ((0xFFFFFFFF, 0xFFFFFFFF), 0xFFFFFFFF, (0x2C3F628B, 0xAB4FD7AD)),
        ((0x243F6A88, 0x85A308D3), 0x13198A2E, (0xDD7CE038, 0xF62A4C12)),
    ],
)
def test_philox_gives_its_published_answers(counter, key, answer):
    noise = make_noise(make_block(TIRE, 9))
    noise.counters[:] = np.array(counter, np.uint32).view(np.int64)
    noise.keys[:] = key
    scramble(noise)
    assert noise.words[:, :9].view(np.uint32).T.tolist() == [list(answer)] * 9


def test_the_series_give_box_and_mullers_normals():
    block = make_block(TIRE, 100_000)
    noise = make_noise(block)
    noise.words[:] = np.random.default_rng(0).integers(-(2**31), 2**31, noise.words.shape)
    noise.words[0, :3] = (0, 1, 2**31 - 1)
    noise.words[1, :3] = (-(2**31), 0, 2**31 - 1)
    transform(noise)
    uniform = (((noise.words[0] & 0x7FFFFFFF).astype(np.float32) + 0.5) / 2**31).astype(float)
    right = np.sqrt(-2 * np.log(uniform)) * np.exp(2j * np.pi * noise.words[1] / 2**32)
    np.testing.assert_allclose(block.normals, [right.real, right.imag], atol=4e-6, rtol=0)


def test_normals_are_independent_across_slots_steps_and_runs():
    block = make_block(BATTERY, 1_000)
    noise = make_noise(block)
    drawn = []
    noise.start(slice(None), 0, range(1_000))
    for _ in range(400):
        noise.counters[:] += 1
        scramble(noise)
        transform(noise)
        drawn.append(block.normals.copy())
    drawn = np.array(drawn)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-4
    steps, slots, runs = range(3)
    standardised_squares = (drawn**2 - 1) / math.sqrt(2)
    for values in (drawn, standardised_squares):
        for axis, lag in ((steps, 1), (slots, 1), (slots, 2), (runs, 1)):
            correlation = (values * np.roll(values, lag, axis)).mean()
            assert abs(correlation) < 4 / math.sqrt(values.size)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_an_environments_normals_are_numpys_to_the_bit(bits):
    block = make_block(BATTERY, 64_000)
    noise = GeneratorNoise(block)
    ours = np.random.Generator(bits(3))
    numpys = np.random.Generator(bits(3))
    for _ in range(3):
        noise.use(ours)
        noise.call[0](noise.call[1])
        np.testing.assert_array_equal(block.normals.T, numpys.standard_normal((64_000, 5)))
        assert ours.random(dtype=np.float32) == numpys.random(dtype=np.float32)


@pytest.mark.parametrize(
    ("order", "is_known"), [([1, 0, 3, 2], True), ([2, 3, 0, 1], False)], ids=["Windows", "unknown"]
)
def test_a_generator_with_another_layout_is_examined_once(monkeypatch, order, is_known):
    ours = np.random.default_rng(3)
    numpys = np.random.default_rng(3)
    numbers = ours.bit_generator.state["state"].values()
    # Each number of 128 bits, as its low word and then its high one.
    words = np.array([(n >> shift) % 2**64 for n in numbers for shift in (0, 64)], np.uint64)
    laid_out = words[order]
    examine = mock.Mock(return_value=laid_out.ctypes.data)
    monkeypatch.setattr(generator_noise, "_address_of_state", examine)
    block = make_block(BATTERY, 100)
    noise = GeneratorNoise(block)
    for _ in range(3):
        noise.use(ours)
        noise.call[0](noise.call[1])
        np.testing.assert_array_equal(block.normals.T, numpys.standard_normal((100, 5)))
    assert examine.call_count == 1
    # The words are stepped in place only where their layout is known.
    assert (laid_out != words[order]).any() == is_known


@pytest.mark.parametrize("size", range(1, 14))
def test_the_network_sorts_everything(size):
    # A network that sorts every list of zeros and ones sorts every list.
    lists = (np.arange(2**size) >> np.arange(size)[:, None]) & 1
    for pair in sorting_network(np.array([size])):
        lists[pair] = np.sort(lists[pair], axis=0)
    assert (np.diff(lists, axis=0) >= 0).all()


@pytest.mark.parametrize(("size", "copies"), [(2, 1), (7, 64), (333, 21)])
def test_all_that_a_part_has_moves_with_it(size, copies):
    names = [f"slot {i + 1}" for i in range(size)]
    groups = [names[::3], names[1::3]] if size > 2 else None
    system = with_shuffled_slots(size, reading_error=1, groups=groups)
    block = make_block(system, copies)
    rng = np.random.default_rng(0)
    before = rng.random((size, copies))
    block.readings[:] = before
    # Each part's wear is minus its reading, which shows whether the two stay together.
    block.wear[:] = -before
    block.actions[::2] = de.Action.REALLOCATE
    carried = make_carried(system, block.parts, 2, block.order, block.actions, block.renewing)
    Driver(carrying_out(carried)).run()
    np.testing.assert_array_equal(block.wear, -block.readings)
    np.testing.assert_array_equal(block.readings[:, 1::2], before[:, 1::2])
    for group in np.split(block.order[0], block.group_ends[:-1]):
        np.testing.assert_array_equal(block.readings[group, ::2], np.sort(before[group, ::2], 0))


@compiled
def tails(scores, chances):
    for index in range(len(scores)):
        chances[index] = upper_tail(scores[index])


def test_the_normal_tail_is_right_in_proportion():
    scores = np.r_[np.linspace(-9, 30, 100_001), np.nextafter(13, 0), np.inf, -np.inf]
    chances = np.empty_like(scores)
    tails(scores, chances)
    np.testing.assert_allclose(chances, stats.norm.sf(scores), rtol=1e-10)


@pytest.mark.parametrize("degrees", [1, 149, 150, 10_000])
def test_students_quantile_is_scipys(degrees):
    assert student_quantile(degrees, 0.975) == pytest.approx(stats.t.ppf(0.975, degrees), 1e-10)


@pytest.mark.parametrize("system", [TIRE, HIDDEN.replace(law="gamma", reading_error=0.3)])
@pytest.mark.parametrize("policy", [de.ThresholdPolicy(5, 12), de.FilteredPolicy(7, 2)])
def test_a_run_does_not_depend_on_those_beside_it(system, policy):
    simulator = Simulator(system, 100, whole_cycles=True, common=True)
    few, many = (simulator.run(policy, count, 0) for count in (67, 700))
    np.testing.assert_array_equal(few.costs, many.costs[:67])


def test_a_plain_function_may_answer_with_a_numpy_boolean():
    options = {"replications": 3, "seed": 0}
    as_boolean = de.evaluate(TIRE, lambda wear: wear[0] - wear[1] > 5, **options)
    assert as_boolean == de.evaluate(TIRE, lambda wear: int(wear[0] - wear[1] > 5), **options)


def test_memory_does_not_grow_with_the_steps():
    def peak(horizon):
        tracemalloc.start()
        de.evaluate(TIRE, de.ThresholdPolicy(5, 11), replications=64, horizon=horizon, threads=1)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    # The first call loads code, which takes memory too.
    peak(10)
    short = peak(1_000)
    long = peak(100_000)
    assert long < 1.2 * short


def test_a_vector_environment_goes_on_in_another_process():
    envs = gym.make_vec("degrade_env/BatteryUnknownRates-v0", 64)
    actions = np.arange(64) % 3
    envs.reset(seed=0)
    envs.step(actions)
    code = "import pickle, sys; e, a = pickle.load(sys.stdin.buffer); print(e.step(a)[0].tolist())"
    stored = pickle.dumps((envs, actions))
    done = subprocess.run(
        [sys.executable, "-c", code], input=stored, capture_output=True, check=True
    )
    assert done.stdout.decode().strip() == str(envs.step(actions)[0].tolist())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_first_use_says_that_it_compiles_and_no_later_one_does(tmp_path):
    def on_a_terminal(words):
        reader, terminal = os.openpty()
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "TERM": "dumb"}
        command = [*DEGRADE, "evaluate", *words.split(), "--L", "5", "--M", "11"]
        command += ["--method", "horizon", "--replications", "2"]
        subprocess.run(command, stderr=terminal, stdout=terminal, env=environment, check=True)
        shown = " ".join(os.read(reader, 2**16).decode().split())
        os.close(reader)
        os.close(terminal)
        return shown

    assert on_a_terminal("tire").count("happens only once") == 1
    assert "compiling" not in on_a_terminal("fleet")


@pytest.mark.parametrize("method", ["horizon", "simulate"])
def test_a_few_long_runs_in_lanes_cost_what_they_should(method):
    policy = de.ThresholdPolicy(5.72, 11.77)
    result = de.evaluate(TIRE, policy, method=method, replications=30, horizon=100_000, seed=0)
    assert_agrees(result, 1.19184, 0.00014)


def test_a_run_in_lanes_stops_dead_at_its_horizon():
    # Each cycle takes 6 steps, and the last replacement falls just outside the run.
    clockwork = TIRE.replace(volatilities=[0, 0])
    policy = de.SystemReplacement(11)
    for horizon, replacements in ((60_000, 9_999), (60_001, 10_000)):
        runs = Simulator(clockwork, horizon, whole_cycles=False, common=False).run(policy, 3, 0)
        assert runs.time.tolist() == [horizon] * 3
        assert runs.replacements.tolist() == [replacements] * 3


@pytest.mark.parametrize(
    ("system", "policies"),
    [
        (HIDDEN, [de.ThresholdPolicy(5, 12), de.ThresholdPolicy(9, 17), de.ThresholdPolicy(1, 15)]),
        (TIRE.replace(reading_error=1), [de.FilteredPolicy(7, 2), de.FilteredPolicy(3, 4)]),
    ],
)
def test_members_that_share_a_block_play_as_they_do_alone(system, policies):
    simulator = Simulator(system, 100, whole_cycles=True, common=True)
    # The last has a seed of its own, so that the block cannot share one key.
    seeds = [4] * (len(policies) - 1) + [9]
    together = simulator.run_together(policies, 101, seeds)
    for runs, policy, seed in zip(together, policies, seeds, strict=True):
        np.testing.assert_array_equal(runs.costs, simulator.run(policy, 101, seed).costs)


def test_different_rules_do_not_share_a_block():
    simulator = Simulator(TIRE, 100, whole_cycles=True, common=True)
    policies = [de.ThresholdPolicy(5, 12), de.SlotAwarePolicy(7, 2)]
    assert simulator.run_together(policies, 5, [4, 4]) is None
