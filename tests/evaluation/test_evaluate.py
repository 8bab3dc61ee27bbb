import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

from support import BATTERY, REFERENCES, TIRE, assert_agrees, assert_share

BEST = de.ThresholdPolicy(5.72, 11.77)
BEST_COST = 1.19184


@pytest.mark.parametrize(("system", "policy", "cost", "stderr"), REFERENCES)
def test_the_reference_values(system, policy, cost, stderr):
    result = de.evaluate(system, policy, seed=0)
    assert_agrees(result, cost, stderr)
    kinds = result.reallocation_cost + result.preventive_cost + result.corrective_cost
    assert kinds == pytest.approx(result.cost)
    per_cycle = result.reallocations_per_cycle + 10 + 90 * result.failure_probability
    assert per_cycle / result.cycle_length == pytest.approx(result.cost)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.slow
def test_the_interval_covers_95_percent(common):
    options = {"replications": 100, "common_random_numbers": common}
    intervals = [de.evaluate(TIRE, BEST, seed=seed, **options).interval for seed in range(600)]
    assert_share(sum(low <= BEST_COST <= high for low, high in intervals), 600, 0.95)


def test_whole_cycles_have_no_horizon_bias_and_the_papers_estimator_reads_low():
    assert_agrees(de.evaluate(TIRE, BEST, horizon=12, seed=0), BEST_COST, 0.00014)
    paper = de.evaluate(TIRE, BEST, method="horizon", seed=0)
    # Half a cycle is unpaid on average: 0.4% of 1,000 steps.
    assert_agrees(paper, BEST_COST * (1 - 0.5 * paper.cycle_length / 1000), 0.00014)
    assert paper.interval[1] < BEST_COST


@pytest.mark.parametrize("system", ["tire", "battery-unknown-rates"])
@pytest.mark.parametrize("common", [False, True])
def test_threads_do_not_change_a_seeds_result(system, common):
    options = {"replications": 700, "rate_draws": 1, "seed": 3, "common_random_numbers": common}
    one, *more = (de.evaluate(system, BEST, threads=n, **options) for n in (1, 2, 5))
    assert more == [one, one]


@pytest.mark.slow
def test_common_random_numbers_steady_a_difference():
    def spread(common):
        options = {"replications": 10, "common_random_numbers": common}
        return np.std(
            [
                de.evaluate(TIRE, BEST, seed=seed, **options).cost
                - de.evaluate(TIRE, de.ThresholdPolicy(5.6, 11.7), seed=seed, **options).cost
                for seed in range(200)
            ]
        )

    # The log of a ratio of two spreads of 200 values has a standard error of 1/√200.
    assert np.log(spread(False) / spread(True)) > 4 / np.sqrt(200)


@pytest.mark.parametrize("system", ["tire", "battery", "fleet", "battery-unknown-rates"])
def test_both_environments_follow_one_trajectory(system):
    act = de.ThresholdPolicy(5, 13.5).bind(system)
    single = gym.make("degrade_env/System-v0", system=system)
    vector = gym.make_vec("degrade_env/System-v0", 1, system=system)
    seen, _ = single.reset(seed=7)
    vector.reset(seed=7)
    for _ in range(1000):
        action = act(seen)
        seen, reward, *_ = single.step(action)
        also_seen, also_reward, *_ = vector.step([action])
        np.testing.assert_array_equal(also_seen[0], seen)
        assert also_reward[0] == reward


class Predictor:
    def predict(self, observations, deterministic=False):
        assert deterministic
        return BEST.bind(TIRE)(observations), None


def by_hand(wear):
    return 2 if wear.max() >= 11.77 else int(wear[0] - wear[1] > 5.72)


@pytest.mark.parametrize("policy", [by_hand, de.batched(BEST.bind(TIRE)), Predictor()])
def test_every_kind_of_policy_gets_the_kernels_result(policy):
    options = {"replications": 20, "seed": 0, "common_random_numbers": True}
    assert de.evaluate(TIRE, policy, **options) == de.evaluate(TIRE, BEST, **options)


def test_a_policy_that_always_replaces_costs_just_that():
    result = de.evaluate(TIRE.replace(interval=0.5), lambda wear: 2, replications=3, seed=0)
    assert (result.cost, result.cycle_length) == (20, 0.5)


def test_component_replacement_by_hand():
    system = TIRE.replace(rates=[3, 1], volatilities=[0, 0])
    # In 12 steps: three visits, four worn parts at (10 − 3)/2 each.
    worn = de.evaluate(system, de.ComponentReplacement(12), horizon=1200, replications=2)
    assert worn.cost == pytest.approx((3 * 3 + 4 * 3.5) / 12)
    failed = de.evaluate(system, de.ComponentReplacement(15), horizon=1500, replications=2)
    assert failed.cost == pytest.approx((3 * 3 + 4 * 48.5) / 15)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (lambda wear: 7, {}, "invalid action 7"),
        (de.batched(lambda wear: 0), {}, "one for each observation"),
        (lambda wear: wear[9], {}, "the policy failed.*IndexError"),
        (de.ThresholdPolicy, {}, "give an instance"),
        ("threshold", {}, "a policy is a function"),
        (BEST, {"replications": 1}, "replications must be at least 2"),
        (BEST, {"replications": 10**12}, "must be at most"),
        (BEST, {"seed": -1}, "seed must be at least 0"),
        (BEST, {"method": "simulated"}, "Did you mean 'simulate'"),
        (de.ComponentReplacement(11), {}, r"needs costs\.setup"),
    ],
)
def test_bad_input_is_named(policy, options, message):
    with pytest.raises(de.InputError, match=message):
        de.evaluate(BATTERY.replace(costs=de.Costs(1, 10, 100)), policy, **options)
