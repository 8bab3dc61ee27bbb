"""One slot, a law of the user's own, and a price for every inspection."""

import types

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degrade_env as de

from support import TIRE, assert_agrees

ONE_SLOT = de.System(
    rates=[1], volatilities=[0.5], failure_level=10, law="gamma", costs=de.Costs(0, 10, 100)
)
POLICY = de.ThresholdPolicy(5, 12.3)


def law(increment, only_grows=True):
    return types.SimpleNamespace(only_grows=only_grows, increment=increment)


def lognormal(mean, deviation):
    variance = np.log1p((deviation / mean) ** 2)
    return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))


def uniform(mean, deviation):
    return stats.uniform(mean - 3**0.5 * deviation, 2 * 3**0.5 * deviation)


def by_renewal_theory(limit):
    """The cost rate of `ONE_SLOT` with this replacement limit: a cycle's cost over its length."""
    # The laws of the wear after 1, 2, 3, ... steps.
    after_steps = [stats.gamma(4 * steps, scale=0.25) for steps in range(1, 25)]
    increment = after_steps[0]
    cycle_length = 1 + sum(total.cdf(limit) for total in after_steps)
    wear = np.linspace(0, limit, 2_001)
    renewal_density = sum(total.pdf(wear) for total in after_steps)
    fails_later = integrate.simpson(renewal_density * increment.sf(10 - wear), x=wear)
    failure_chance = increment.sf(10) + fails_later
    return (10 + 90 * failure_chance) / cycle_length


def test_one_slot_costs_what_renewal_theory_says():
    assert_agrees(de.evaluate(ONE_SLOT, de.SystemReplacement(8), seed=0), by_renewal_theory(8))


def test_one_slot_may_have_its_correlation_as_a_matrix():
    system = ONE_SLOT.replace(correlation=[[1.0]])
    assert_agrees(de.evaluate(system, de.SystemReplacement(8), seed=0), by_renewal_theory(8))


@pytest.mark.slow
def test_one_slot_is_tuned_to_the_best_limit():
    limit = de.optimize(ONE_SLOT, "system-replacement", budget=1_000, seed=0).parameters["M"]
    assert by_renewal_theory(limit) < 1.001 * min(map(by_renewal_theory, np.arange(7, 8, 0.1)))


def test_the_log_of_one_part_gives_a_system():
    wear = np.r_[0, np.random.default_rng(0).gamma(4, 0.25, 40).cumsum()]
    log = pd.DataFrame({"time": np.arange(41), "slot": "pump", "wear": wear})
    system = de.fit(log).system(worn_out=50, interval=1, costs=ONE_SLOT.costs)
    assert system.slot_names == ("pump",)
    assert system.rates[0] == pytest.approx(1, abs=4 * 0.5 / 40**0.5)


@pytest.mark.slow
def test_the_optimum_of_one_slot_is_bracketed():
    low, high = de.solve(ONE_SLOT, effort=0.05, threads=1).bounds
    assert low <= min(map(by_renewal_theory, np.arange(7.4, 7.8, 0.02))) <= high


@pytest.mark.slow
@pytest.mark.parametrize("increment", [lognormal, uniform])
def test_a_users_law_is_simulated_as_it_is_solved(increment):
    system = TIRE.replace(law=law(increment), volatilities=[0.9, 0.25])
    exact = de.evaluate_exactly(system, POLICY)
    result = de.evaluate(system, POLICY, replications=2_000, seed=0)
    assert_agrees(result, exact.cost, exact.error)
    # The test could tell if another law had been simulated.
    under_gamma = de.evaluate_exactly(system.replace(law="gamma"), POLICY)
    assert abs(under_gamma.cost - exact.cost) > 8 * result.stderr


@pytest.mark.slow
def test_a_users_copy_of_our_law_costs_the_same_with_every_feature():
    ours = de.load_system("pack").replace(law="gamma")
    copy = ours.replace(law=law(lambda m, d: stats.gamma((m / d) ** 2, scale=d**2 / m)))
    policy = de.OpportunisticPolicy(0.336, 0.775, 0.647)
    with_ours = de.evaluate(ours, policy, replications=20, seed=0)
    with_copy = de.evaluate(copy, policy, replications=20, seed=0)
    assert_agrees(with_copy, with_ours.cost, with_ours.stderr)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (law(lambda mean, _: stats.expon(scale=mean)), "that mean and standard deviation"),
        (law(stats.norm), "must be above 0"),
        (law(stats.logistic, only_grows=False), "only_grows = True"),
        (law(lambda *_: 3), "must give a SciPy distribution"),
        (law(lambda m, d: stats.rv_discrete(values=([m - d, m + d], [0.5, 0.5]))), "continuous"),
        (law(lambda m, d: (lognormal if m == 1 else uniform)(m, d)), "unit of wear"),
        (lognormal, "an object with"),
    ],
)
def test_a_law_that_would_be_simulated_wrongly_is_refused(given, cause):
    with pytest.raises(de.InputError, match=cause):
        de.evaluate(TIRE.replace(law=given, volatilities=[0.9, 0.25]), POLICY, replications=2)


def test_a_file_cannot_hold_a_users_law_and_is_left_as_it_was(tmp_path):
    file = tmp_path / "tire.toml"
    de.save_system(TIRE, file)
    with pytest.raises(de.InputError, match="cannot hold a law of your own"):
        de.save_system(TIRE.replace(law=law(lognormal)), file)
    assert de.load_system(file) == TIRE


FREE = TIRE.replace(interval=0.5)
PRICED = FREE.replace(costs=de.Costs(1, 10, 100, inspect=0.1))


@pytest.mark.parametrize(
    "cost_on",
    [
        lambda system: de.evaluate(system, POLICY, replications=50, seed=0).cost,
        lambda system: de.evaluate(system, POLICY, method="horizon", replications=50, seed=0).cost,
        lambda system: de.evaluate_exactly(system, POLICY).cost,
        pytest.param(lambda system: de.solve(system).bounds[0], marks=pytest.mark.slow),
    ],
)
def test_a_price_for_every_reading_adds_a_constant(cost_on):
    assert cost_on(PRICED) - cost_on(FREE) == pytest.approx(2 * 0.1 / 0.5)


def test_a_price_for_every_reading_changes_nothing_else_in_an_environment():
    free = gymnasium.make("degrade_env/System-v0", system=FREE)
    priced = gymnasium.make("degrade_env/System-v0", system=PRICED)
    free.reset(seed=0)
    priced.reset(seed=0)
    for action in [0, 0, 1, 0, 2, 0]:
        free_seen, free_reward, *_ = free.step(action)
        priced_seen, priced_reward, *_, info = priced.step(action)
        np.testing.assert_array_equal(priced_seen, free_seen)
        assert info["inspection_cost"] == pytest.approx(2 * 0.1)
        assert free_reward - priced_reward == pytest.approx(2 * 0.1)
