"""Wear that only grows, readings that err, and parts that stay in their group."""

import gymnasium as gym
import numpy as np
import pytest
from aged_parts import chance_from
from scipy import stats

import degrade_env as de

from support import BATTERY, TIRE, assert_agrees

GROWING = ["gamma", "inverse-gaussian"]
COPIES = 20_000
SAME_NOISE = {"replications": 20, "seed": 0, "common_random_numbers": True}


def scipy_law(law, mean, deviation):
    if law == "gamma":
        return stats.gamma(mean**2 / deviation**2, scale=deviation**2 / mean)
    return stats.invgauss(deviation**2 / mean**2, scale=mean**3 / deviation**2)


def started(system, copies=COPIES, **options):
    envs = gym.make_vec("degrade_env/System-v0", copies, system=system)
    envs.reset(seed=0, options=options)
    return envs


def first_increments(system):
    return started(system).step(np.zeros(COPIES, int))[0][:, : system.size].astype(float)


@pytest.mark.parametrize("law", GROWING)
def test_an_increment_is_the_laws_quantile_of_the_same_normal(law):
    # The second slot's gamma shape is 0.16.
    wiener = TIRE.replace(rates=[4, 0.4], volatilities=[1, 0.5], interval=0.25, failure_level=500)
    normals = (first_increments(wiener) - wiener.drift) / wiener.spread
    expected = scipy_law(law, wiener.drift, wiener.spread).ppf(stats.norm.cdf(normals))
    assert first_increments(wiener.replace(law=law)) == pytest.approx(expected, rel=1e-4, abs=1e-20)


@pytest.mark.slow
@pytest.mark.parametrize("law", GROWING)
def test_hidden_rates_keep_the_law(law):
    system = TIRE.replace(law=law, rate_uncertainty=[0.6, 0.2], failure_level=500)
    envs = started(system)
    gained = envs.step(np.zeros(COPIES, int))[0][:, :2]
    usual = envs.unwrapped.true_rates[:, 1] > 0.15
    chances = scipy_law(law, envs.unwrapped.true_rates[usual], system.spread).cdf(gained[usual])
    assert stats.kstest(chances, "uniform").pvalue.min() > 1e-4


@pytest.mark.parametrize("law", GROWING)
@pytest.mark.parametrize("room", [0.5, 3, 14])
def test_the_chance_of_failure_follows_the_laws_tail(law, room):
    system = TIRE.replace(law=law, volatilities=[0.6, 0])
    chance = chance_from(system, np.array([15 - room, 0]))
    assert chance == pytest.approx(scipy_law(law, 2, 0.6).sf(room), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("system", "policy", "cost", "stderr"),
    [
        (TIRE.replace(law="gamma"), de.ThresholdPolicy(5.72, 11.77), 1.2261, 0.0003),
        (TIRE.replace(law="inverse-gaussian"), de.ThresholdPolicy(5.72, 11.77), 1.2451, 0.0003),
        ("tire-noisy", de.ThresholdPolicy(5.72, 11.77), 1.4693, 0.0007),
        ("battery-noisy", de.ThresholdPolicy(10.5, 17), 0.9227, 0.0003),
    ],
)
def test_the_reference_values(system, policy, cost, stderr):
    assert_agrees(de.evaluate(system, policy, replications=3000, seed=0), cost, stderr)


def test_readings_err_and_failures_are_judged_on_the_truth():
    system = TIRE.replace(volatilities=[0, 0], reading_error=[3, 0.5])
    envs = started(system)
    for step in range(1, 8):
        seen, *_, info = envs.step(np.zeros(COPIES, int))
        assert not info["failed"].any()
        scores = (seen - step * system.drift) / system.reading_errors
        assert stats.kstest(scores, "norm").pvalue.min() > 1e-4
    assert seen in envs.observation_space
    seen, *_, info = envs.step(np.zeros(COPIES, int))
    assert info["failed"].all()
    assert not seen.any()


def test_reallocation_goes_by_the_readings():
    envs = started(TIRE.replace(volatilities=[0, 0], reading_error=[2, 0]))
    first = envs.step(np.zeros(COPIES, int))[0]
    rear = envs.step(np.ones(COPIES, int))[0][:, 1]
    np.testing.assert_array_equal(rear, np.where(first[:, 0] > 0.5, 2.5, 1))


def test_the_posterior_does_not_give_the_true_wear_away():
    envs = started(TIRE.replace(correlation=0, reading_error=1, rate_uncertainty=[0.5, 0.1]))
    seen = envs.step(np.zeros(COPIES, int))[0]
    # A new part's wear is known, so only one reading's error counts.
    gain = 0.25 / (0.25 + 0.4 + 1)
    assert seen[:, 2] == pytest.approx(2 + gain * (seen[:, 0] - 2), abs=1e-5)


def test_the_filter_is_the_slot_aware_rule_on_exact_readings():
    filtered = de.evaluate(BATTERY, de.FilteredPolicy(11, 2.8), **SAME_NOISE)
    assert filtered == de.evaluate(BATTERY, de.SlotAwarePolicy(11, 2.8), **SAME_NOISE)


def test_the_filter_plays_in_python_as_it_does_compiled():
    policy = de.FilteredPolicy(11, 2.8)
    compiled = de.evaluate("battery-noisy", policy, **SAME_NOISE)
    bound = de.evaluate("battery-noisy", policy.bind("battery-noisy"), **SAME_NOISE)
    assert bound.cost == pytest.approx(compiled.cost)


def test_the_filter_acts_on_kalman_estimates_that_follow_the_parts():
    system = BATTERY.replace(reading_error=[1, 2, 0.5, 1, 1.5])
    envs = started(system, 200)
    act = de.FilteredPolicy(11, 2.8).bind(system)
    seen, estimate, variance = np.zeros((3, 200, 5))
    error_variance = system.reading_errors**2
    taken = set()

    def any_unsafe(estimate, variance):
        reach = estimate + system.drift + 2.8 * np.sqrt(variance + system.spread**2)
        return (reach > system.failure_level).any(axis=1)

    for _ in range(60):
        # Decide. A reallocation would sort the parts by their readings.
        gaps = (np.maximum.accumulate(estimate, axis=1) - estimate).max(axis=1)
        moved_estimate = np.take_along_axis(estimate, seen.argsort(axis=1), axis=1)
        moved_variance = np.take_along_axis(variance, seen.argsort(axis=1), axis=1)
        must_act = any_unsafe(estimate, variance) | (gaps > 11)
        remedy = np.where(any_unsafe(moved_estimate, moved_variance), 2, 1)
        actions = np.where(must_act, remedy, 0)
        np.testing.assert_array_equal(act(seen), actions)

        # Predict.
        estimate = np.choose(actions[:, None], [estimate, moved_estimate, 0]) + system.drift
        variance = np.choose(actions[:, None], [variance, moved_variance, 0]) + system.spread**2

        # Observe. A failure makes every part new.
        seen, *_, info = envs.step(actions)
        gain = variance / (variance + error_variance)
        failed = info["failed"][:, None]
        estimate = np.where(failed, 0, estimate + gain * (seen - estimate))
        variance = np.where(failed, 0, gain * error_variance)
        taken.update(actions)
    assert taken == {0, 1, 2}


def test_parts_move_and_gaps_count_only_within_a_group():
    sides = BATTERY.replace(
        volatilities=[0] * 5, slots=list("abcde"), groups=[["c", "a"], ["b", "e"]]
    )
    envs = started(sides, 1, wear=[9, 7, 3, 0, 1])
    assert envs.step([1])[0][0] - sides.drift == pytest.approx([3, 1, 9, 0, 7], abs=1e-5)
    wear = [[9, 0, 9, 0, 0], [9, 0, 4, 0, 0], [9, 3, 4, 0, 0]]
    assert de.ThresholdPolicy(4, 15).bind(sides)(wear).tolist() == [0, 1, 1]
    assert de.ThresholdPolicy(3, 15, "mean-gap").bind(sides)(wear).tolist() == [0, 0, 1]


def test_the_new_fields_are_written_only_when_used(tmp_path):
    file = tmp_path / "system.toml"
    de.save_system(TIRE.replace(reading_error=[0, 0]), file)
    assert not {"law", "reading_error", "groups"} & set(file.read_text().split())
    system = TIRE.replace(law="gamma", reading_error=[1, 2], groups=[["rear"]])
    de.save_system(system, file)
    assert de.load_system(file) == system


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"law": "gama"}, "Did you mean 'gamma'"),
        ({"law": "gamma", "rates": [2, 0]}, r"make volatilities\[1\] 0"),
        ({"reading_error": -1}, "reading_error must be at least 0"),
        ({"reading_error": [1]}, "one entry for each of 2 slots"),
        ({"groups": ["front", "rear"]}, "lists of slot names"),
        ({"groups": [["front"], ["front"]]}, "'front' twice"),
        ({"groups": [["back"]]}, "unknown slot in groups"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(de.InputError, match=message):
        TIRE.replace(**changes)
