"""The conditional estimator."""

import dataclasses

import numpy as np
import pytest
from aged_parts import chance_from
from scipy import integrate, stats

import degrade_env as de

from support import BATTERY, HIDDEN, TIRE, assert_agrees, assert_share

TWINS = TIRE.replace(rates=[1, 0.98], volatilities=[0.4, 0.4], correlation=0.98)
MATRIX = [[1, 0.9, -0.3, 0], [0.9, 1, -0.2, 0], [-0.3, -0.2, 1, 0.5], [0, 0, 0.5, 1]]


def dear(system, corrective):
    return system.replace(costs=dataclasses.replace(system.costs, corrective=corrective))


def unit_slots(count, correlation):
    """Slots whose margins, from the wear −m, are m."""
    ones = np.ones(count)
    return TIRE.replace(
        rates=15 * ones, volatilities=ones, correlation=correlation, slots=None, failure_level=15
    )


def by_common_factor(margins, correlation):
    signs = np.where(np.arange(len(margins)) == 0, np.sign(correlation), 1)
    pull = np.sqrt(abs(correlation))
    rest = np.sqrt(1 - abs(correlation))

    def given(factor):
        survival = stats.norm.logcdf((margins - signs * pull * factor) / rest).sum()
        return stats.norm.pdf(factor) * -np.expm1(survival)

    edges = np.unique(np.r_[np.linspace(-14, 14, 15), margins, -margins])
    return integrate.quad(given, -15, 15, points=edges, epsabs=0, epsrel=1e-9, limit=300)[0]


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.6, 0.999])
@pytest.mark.parametrize("margins", [(0, 0), (-1, 2), (-2, -0.5), (3, 3.1), (8, 8), (8.3, 7.9)])
def test_the_chance_for_two_slots_is_right_far_into_the_tail(margins, correlation):
    margins = np.array(margins, float)
    chance = chance_from(unit_slots(2, correlation), -margins)
    assert chance == pytest.approx(by_common_factor(margins, correlation), rel=1e-6, abs=0)


@pytest.mark.parametrize("correlation", [0.3, 0.97])
@pytest.mark.parametrize("nearest", [1, 8])
def test_the_one_draw_estimate_is_unbiased_far_into_the_tail(nearest, correlation):
    margins = nearest + np.array([0.1, 0, 0, 0.3, 0.05])
    chance = chance_from(unit_slots(5, correlation), -margins)
    # Each of 80,000 draws lies between a fifth of the summed chances and all of them.
    stderr = 0.4 * stats.norm.sf(margins).sum() / np.sqrt(80_000)
    assert abs(chance - by_common_factor(margins, correlation)) < 4 * stderr


def test_slots_in_lockstep_fail_as_one():
    for count in (2, 4):
        chance = chance_from(unit_slots(count, 1), np.full(count, -7.0))
        assert chance == pytest.approx(stats.norm.sf(7), rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "policy"),
    [
        (dear(TIRE, 1e7), de.ThresholdPolicy(4.457, 9.806)),
        (dear(TWINS, 1e7), de.SystemReplacement(12)),
    ],
)
def test_intervals_cover_when_failures_are_dear(system, policy):
    exact = de.evaluate_exactly(system, policy)
    results = [de.evaluate(system, policy, replications=200, seed=seed) for seed in range(150)]
    assert_share(sum(r.interval[0] <= exact.cost <= r.interval[1] for r in results), 150, 0.95)
    shares = [result.failure_probability for result in results]
    assert abs(np.mean(shares) - exact.failure_probability) < 4 * stats.sem(shares)
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize(
    ("system", "policy"),
    [
        (unit_slots(4, MATRIX).replace(rates=[1.5] * 4), de.ThresholdPolicy(3, 12)),
        (HIDDEN, de.SlotAwarePolicy(9, 1)),
        (BATTERY.replace(correlation=0.9), de.ComponentReplacement(18.8)),
        (TIRE.replace(reading_error=[2, 0.5], law="gamma"), de.FilteredPolicy(6, 1)),
    ],
)
def test_chances_have_the_mean_of_the_failures_counted(system, policy):
    options = {"replications": 300, "horizon": 10_000, "rate_draws": 1, "seed": 0}
    chances = de.evaluate(system, policy, **options)
    counted = de.evaluate(system, policy, method="horizon", **options)
    # Stopping dead leaves up to a cycle unpaid.
    unpaid = counted.cost * counted.cycle_length / 10_000
    assert abs(chances.cost - counted.cost) < 4 * np.hypot(chances.stderr, counted.stderr) + unpaid
    assert chances.corrective_cost > 0.1 * chances.cost


def test_a_policy_in_python_is_conditional_too():
    system = dear(TIRE, 1e6)
    policy = de.ThresholdPolicy(4.647, 10.096)
    result = de.evaluate(system, de.batched(policy.bind(system)), replications=300, seed=0)
    assert_agrees(result, 1.37183)
    assert 0 < result.failure_probability < 1e-6


def test_a_cost_that_rests_on_a_handful_of_steps_says_so():
    # It replaces by the rear wear, and so only now and then lets the front come near failure.
    careless = de.batched(lambda wear: np.where(wear[:, 1] > 0.5, de.Action.REPLACE, 0))
    assert "cannot be trusted" in de.evaluate(dear(TIRE, 1e12), careless, seed=0).warnings[0]
    assert de.evaluate(TIRE, de.ThresholdPolicy(3, 5), seed=0).warnings == ()
    paper = de.evaluate(dear(TIRE, 1e6), de.ThresholdPolicy(4.6, 10), method="horizon", seed=0)
    assert "too few" in paper.warnings[0]


def test_tuning_sees_dear_failures_by_default(degrade):
    system = dear(TIRE, 1e6)
    tuning = de.optimize(system, budget=1030, seed=0)
    assert tuning.estimator == "conditional"
    assert de.evaluate_exactly(system, tuning.policy).cost < 1.005 * 1.37183
    assert (
        degrade("optimize tire --budget 50 --estimator paper --json").json["estimator"] == "paper"
    )
    assert "Did you mean 'paper'" in degrade("optimize tire --estimator papers").err
