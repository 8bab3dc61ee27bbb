"""Paired comparisons, a stated precision and the rate of failures, held against exact answers."""

import math

import numpy as np
import pytest

import degrade_env as de

from support import HIDDEN, TIRE, assert_agrees

RIVALS = {
    "best": de.ThresholdPolicy(5.72, 11.77),
    "near": de.ThresholdPolicy(5.6, 11.7),
    "safe": de.ThresholdPolicy(5.11, 10.81),
    "still": de.SystemReplacement(11.6),
}


def assert_covers(hits):
    assert np.mean(hits) >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(hits))


@pytest.fixture(scope="module")
def exact():
    return {name: de.evaluate_exactly(TIRE, policy) for name, policy in RIVALS.items()}


def test_differences_are_from_the_first_and_narrower_than_the_costs(exact):
    comparison = de.compare_policies(TIRE, RIVALS, replications=4_000, seed=0)
    table = comparison.table
    assert list(table.index) == list(RIVALS)
    assert comparison.best == ("best",)
    for name, row in table.iterrows():
        truth = exact[name].cost - exact["best"].cost
        assert abs(row.difference - truth) <= 2 * (row.difference_high - row.difference)
        assert row.difference == pytest.approx(row.cost - table.cost["best"])
    near = table.loc["near"]
    assert near.difference_high - near.difference < math.sqrt(2) * (near.cost_high - near.cost)
    assert len(comparison.pairs) == 6


def test_a_rule_and_its_copy_in_python_are_tied():
    copy = de.batched(lambda wear: np.where(wear.max(axis=1) >= 11.6, de.Action.REPLACE, 0))
    policies = {"rule": RIVALS["still"], "copy": copy}
    comparison = de.compare_policies(TIRE, policies, replications=50, seed=0)
    assert set(comparison.best) == {"rule", "copy"}
    assert comparison.table.difference["copy"] == pytest.approx(0, abs=1e-4)


def test_policies_with_and_without_cycles_can_be_compared():
    system = TIRE.replace(renewal="parts", costs=de.Costs(1, 10, 100, 2))
    policies = {"whole": RIVALS["still"], "singly": de.OpportunisticPolicy(1e9, 11.6, 0)}
    row = de.compare_policies(system, policies, replications=100, seed=0).table.loc["singly"]
    assert abs(row.difference) <= 2 * (row.difference_high - row.difference)


def test_hidden_rates_are_the_same_for_each_policy():
    policies = {"one": de.ThresholdPolicy(8.7, 16.5), "other": de.ThresholdPolicy(8.7, 16.4)}
    row = de.compare_policies(HIDDEN, policies, replications=6, seed=0).table.loc["other"]
    assert row.difference_high - row.difference < (row.cost_high - row.cost) / 2


@pytest.mark.parametrize("policies", [[], {"one": RIVALS["best"]}, list(RIVALS.values())])
def test_a_comparison_needs_two_by_name(policies):
    with pytest.raises(de.InputError, match="two or more by name"):
        de.compare_policies(TIRE, policies)


def test_an_error_names_the_policy():
    with pytest.raises(de.InputError, match="with the policy 'bad'"):
        de.compare_policies(TIRE, {"good": RIVALS["best"], "bad": lambda _: 7}, replications=2)


@pytest.mark.slow
def test_the_intervals_hold_for_all_the_pairs_at_once(exact):
    def holds(seed):
        pairs = de.compare_policies(TIRE, RIVALS, replications=200, seed=seed).pairs
        truth = [exact[a].cost - exact[b].cost for a, b in pairs[["policy", "against"]].to_numpy()]
        return ((pairs.difference_low <= truth) & (truth <= pairs.difference_high)).all()

    assert_covers([holds(seed) for seed in range(300)])


@pytest.mark.parametrize("precision", [1e-3, 2e-4])
def test_a_precision_is_reached_without_much_waste(exact, precision):
    result = de.evaluate(TIRE, RIVALS["best"], precision=precision, seed=0)
    assert precision / 2 < (result.interval[1] - result.cost) / result.cost <= precision
    assert result.warnings == ()
    assert_agrees(result, exact["best"].cost)


def test_a_cap_on_the_work_is_told():
    result = de.evaluate(TIRE, RIVALS["best"], precision=1e-6, replications=500, seed=0)
    assert "the cap of 500 replications stopped it" in result.warnings[0]


def test_counting_does_not_stop_before_it_has_met_the_failures():
    dear = TIRE.replace(costs=de.Costs(1, 10, 1e6))
    how = {"method": "horizon", "precision": 0.01, "replications": 2_000, "seed": 0}
    result = de.evaluate(dear, de.ThresholdPolicy(4.69, 10.13), **how)
    assert "before its interval could be trusted" in result.warnings[0]


@pytest.mark.parametrize("precision", [0, -1, 2, math.nan, "high"])
def test_a_bad_precision_is_refused(precision):
    with pytest.raises(de.InputError, match="precision"):
        de.evaluate(TIRE, RIVALS["best"], precision=precision)


@pytest.mark.slow
@pytest.mark.parametrize(("price", "name"), [(100, "best"), (1e6, "safe")])
def test_stopping_at_a_precision_keeps_the_coverage(price, name):
    system = TIRE.replace(costs=de.Costs(1, 10, price))
    truth = de.evaluate_exactly(system, RIVALS[name])
    precision = 5e-4 if price == 100 else 1e-2
    results = [de.evaluate(system, RIVALS[name], precision=precision, seed=s) for s in range(300)]
    assert_covers([low <= truth.cost <= high for low, high in (r.interval for r in results)])
    intervals = (result.failure_rate_interval for result in results)
    assert_covers([low <= truth.failure_rate <= high for low, high in intervals])


@pytest.mark.parametrize("method", ["simulate", "horizon"])
@pytest.mark.parametrize("name", RIVALS)
def test_the_rate_of_failures_is_the_exact_one(exact, name, method):
    result = de.evaluate(TIRE, RIVALS[name], method=method, replications=500, seed=0)
    low, high = result.failure_rate_interval
    assert abs(result.failure_rate - exact[name].failure_rate) <= high - low


def test_the_rate_is_per_unit_of_time_and_not_per_visit():
    system = de.System(
        rates=[0.5, 0.25],
        volatilities=[0, 0],
        failure_level=9.9,
        interval=2,
        costs=de.Costs(1, 10, 100, 2),
        renewal="parts",
    )
    # The slots fail every 20 and 40 units of time, and the second always with the first.
    result = de.evaluate(system, de.OpportunisticPolicy(1e9, 1e9, 1e9), replications=4, seed=0)
    assert result.failure_rate == pytest.approx(1 / 20, rel=1e-3)


def test_runs_that_met_no_risk_do_not_claim_a_rate_of_zero():
    result = de.evaluate(TIRE, de.ThresholdPolicy(3, 5), replications=100, seed=0)
    # No event in a time t allows a rate of up to 3.69 / t.
    assert result.failure_rate_interval == pytest.approx((0, 3.69 / 100_000), rel=0.02)
