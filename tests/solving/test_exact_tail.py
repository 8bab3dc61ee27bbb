"""Exact costs where failures are rare and dear, under every law, and of any rule."""

import numpy as np
import pytest
from scipy import integrate, stats

import degrade_env as de
from degrade_env.model.laws import LAWS
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.exact.copula import failure_chances

from support import TIRE, assert_agrees

# From an independent prototype, by the tire's corrective cost: its best L and M, and their cost.
BEST_THRESHOLDS = {
    1e4: (5.108, 10.798, 1.28979),
    1e5: (4.827, 10.409, 1.33221),
    1e6: (4.647, 10.096, 1.37183),
    1e7: (4.457, 9.806, 1.41022),
}


def dear(corrective, system=TIRE):
    return system.replace(costs=de.Costs(1, 10, corrective))


class Rule(BuiltInPolicy):
    """Any function of the two columns of wear."""

    def __init__(self, function):
        self.function = function

    def controller(self, system):
        def control(observations):
            first, second = np.asarray(observations, float).T
            return self.function(first, second).astype(np.int64)

        return control


@pytest.mark.parametrize("corrective", BEST_THRESHOLDS)
def test_exact_costs_match_an_independent_prototype(corrective):
    gap, level, cost = BEST_THRESHOLDS[corrective]
    result = de.evaluate_exactly(dear(corrective), de.ThresholdPolicy(gap, level))
    assert result.cost == pytest.approx(cost, rel=5e-5)


@pytest.mark.parametrize(
    ("corrective", "optimum"),
    [
        pytest.param(1e4, 1.14688, marks=pytest.mark.slow),
        (1e5, 1.17049),
        pytest.param(1e6, 1.19272, marks=pytest.mark.slow),
        pytest.param(1e7, 1.2141, marks=pytest.mark.slow),
    ],
)
def test_the_optimum_matches_an_independent_prototype(corrective, optimum):
    assert de.solve(dear(corrective)).cost == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("corrective", [1e6, 1e7])
def test_the_best_thresholds_are_as_good_as_the_prototypes(corrective):
    *_, cost = BEST_THRESHOLDS[corrective]
    best = de.best_thresholds(dear(corrective))
    assert de.evaluate_exactly(dear(corrective), best).cost <= cost


@pytest.mark.parametrize(
    ("law", "level"), [("wiener", 7.0), ("gamma", 3.0), ("inverse-gaussian", 1.0)]
)
def test_a_chance_of_failure_far_in_the_tail_matches_a_renewal_sum(law, level):
    failure_level = level + 6
    system = dear(1e15).replace(
        rates=[2, 0], volatilities=[0.4, 0], law=law, failure_level=failure_level
    )
    step = LAWS[law].increment(2.0, 0.4)

    def chance_of_failing_after(steps):
        so_far = LAWS[law].increment(2.0 * steps, 0.4 * steps**0.5)

        def density(wear):
            return so_far.pdf(wear) * step.sf(failure_level - wear)

        return integrate.quad(density, 0, level, epsabs=0, epsrel=1e-7)[0]

    chance = step.sf(failure_level) + sum(chance_of_failing_after(steps) for steps in range(1, 8))
    result = de.evaluate_exactly(system, de.SystemReplacement(level))
    assert chance < 1e-8
    assert result.failure_probability == pytest.approx(chance, rel=2e-3, abs=0)


def test_a_cost_that_hangs_on_rounding_is_refused():
    # Wear passes from 12 to 14 and all but never stops between, where it would surely fail.
    system = dear(1e20).replace(volatilities=[0.03, 0.03])
    with pytest.raises(de.InputError, match="so dear"):
        de.evaluate_exactly(system, de.SystemReplacement(13.2))


@pytest.mark.parametrize("shared", [0.3, 0.999])
@pytest.mark.parametrize("scores", [(6, 6.1), (-1, 0), (9, 9), (6, 6.1, 5.9), (0.3, -0.5, 1)])
def test_the_chance_that_any_slot_fails_matches_an_integral(scores, shared):
    def density(common):
        # Given the normal that they share, the slots are independent.
        margins = (np.array(scores) - shared**0.5 * common) / (1 - shared) ** 0.5
        chance_of_any = -np.expm1(stats.norm.logcdf(margins).sum())
        return stats.norm.pdf(common) * chance_of_any

    truth = integrate.quad(density, -10, 15, points=scores, epsabs=0, limit=200)[0]
    correlation = shared + (1 - shared) * np.eye(len(scores))
    chance = failure_chances(np.array(scores, float)[:, None], correlation).item()
    # Two slots have a closed form, and three need a lattice.
    tolerance = 1e-6 if len(scores) == 2 else 0.03
    assert chance == pytest.approx(truth, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("law", "cost", "optimum"), [("gamma", 1.2261, 1.1271), ("inverse-gaussian", 1.2451, 1.1483)]
)
def test_skewed_laws_give_their_reference_values(law, cost, optimum):
    system = TIRE.replace(law=law)
    result = de.evaluate_exactly(system, de.ThresholdPolicy(5.72, 11.77))
    assert result.cost == pytest.approx(cost, abs=6e-4)
    assert de.solve(system).cost == pytest.approx(optimum, abs=3e-4)


def test_a_gamma_shape_under_1_matches_a_renewal_sum():
    system = TIRE.replace(law="gamma", rates=[2, 0], volatilities=[4, 0])
    # A step has the shape 0.25 and the scale 8, and every cycle ends in a failure for 100.
    steps = 1 + stats.gamma.cdf(15, 0.25 * np.arange(1, 400), scale=8).sum()
    result = de.evaluate_exactly(system, de.SystemReplacement(15))
    assert abs(result.cost - 100 / steps) <= result.error < 5e-4 * result.cost


def test_the_error_holds_where_a_slot_without_noise_keeps_an_edge_at_a_corner():
    system = TIRE.replace(rates=[1, 0], volatilities=[0.5, 0])
    result = de.evaluate_exactly(system, de.ThresholdPolicy(6, 12))
    # The two coarsest grids agree on 0.57188. Far finer ones, and simulation, give this.
    assert abs(result.cost - 0.57172) <= result.error < 5e-4 * result.cost


def test_the_optimums_bounds_hold_where_coarse_grids_agree_by_chance():
    system = TIRE.replace(law="gamma", rates=[1, 0.4], volatilities=[2, 0.8], correlation=-0.5)
    low, high = de.solve(system).bounds
    # The two coarsest grids give 1.39080, and far finer ones 1.390841 and 1.390848.
    assert low < 1.390845 < high < low * (1 + 1e-3)


@pytest.mark.parametrize("system", [dear(1e9), TIRE.replace(rates=[0.5, 2], law="gamma")])
def test_a_rule_that_copies_thresholds_costs_the_same(system):
    sign = np.sign(system.rates[0] - system.rates[1])

    def thresholds(first, second):
        return np.where(np.maximum(first, second) >= 9.71, 2, sign * (first - second) > 4.3)

    by_rule = de.evaluate_exactly(system, Rule(thresholds))
    built_in = de.evaluate_exactly(system, de.ThresholdPolicy(4.3, 9.71))
    assert by_rule.cost == pytest.approx(built_in.cost, rel=2e-4)
    chance = built_in.failure_probability
    assert by_rule.failure_probability == pytest.approx(chance, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    "policy",
    [
        de.SlotAwarePolicy(7, 2.5),
        # It pays to reallocate when nothing moves, and on seeing new parts after a failure.
        Rule(lambda a, b: np.where(np.hypot(a, b) > 17, 2, a + b < 9)),
        # A strip far thinner than a cell.
        Rule(lambda a, b: np.where((a > 11) | (np.abs(a - 2.1) < 0.02), 2, 0)),
    ],
)
def test_any_rule_agrees_with_simulation(policy):
    exact = de.evaluate_exactly(TIRE, policy)
    assert_agrees(de.evaluate(TIRE, policy, seed=0), exact.cost)
    chances = np.array(exact.reallocation_counts)
    mean = chances @ np.arange(len(chances))
    assert mean == pytest.approx(exact.reallocations_per_cycle, rel=1e-3)


@de.rule
def threshold_rule(wear, gap, level):
    if max(wear[0], wear[1]) >= level:
        return 2
    return 1 if wear[0] - wear[1] > gap else 0


def test_a_compiled_rule_costs_what_its_thresholds_do():
    by_rule = de.evaluate_exactly(dear(1e6), threshold_rule(4.6, 10.1))
    built_in = de.evaluate_exactly(dear(1e6), de.ThresholdPolicy(4.6, 10.1))
    assert by_rule.cost == pytest.approx(built_in.cost, rel=2e-4)


def test_a_rule_is_refused_where_the_noise_is_flat():
    with pytest.raises(de.InputError, match="correlation ±1"):
        de.evaluate_exactly(TIRE.replace(correlation=1), threshold_rule(5, 11))


def test_a_rule_is_refused_if_it_remembers():
    with pytest.raises(de.InputError, match="no memory"):
        de.evaluate_exactly(TIRE, de.FilteredPolicy(7, 2))


def test_slots_in_different_groups_exchange_nothing():
    apart = TIRE.replace(groups=[["front"], ["rear"]])
    best = de.best_thresholds(apart)
    assert best == de.best_thresholds(TIRE, reallocate=False)
    unmoved = de.evaluate_exactly(TIRE, best).cost
    assert de.solve(apart).cost == pytest.approx(unmoved, rel=1e-4)


def test_results_say_what_they_leave_out():
    policy = de.SystemReplacement(11)
    plain = de.evaluate_exactly(TIRE, policy)
    blurred = de.evaluate_exactly(TIRE.replace(reading_error=1, rate_uncertainty=[1, 1]), policy)
    assert plain.assumptions == ()
    assert blurred.cost == plain.cost
    on_rates, on_readings = blurred.assumptions
    assert "rates as known" in on_rates
    assert "readings as exact" in on_readings
