import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import degrade_env as de
from degrade_env.model.dynamics import fastest_first, reallocate, sorting_network


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@st.composite
def systems(draw, most_slots=2):
    size = draw(st.integers(2, most_slots))
    by_slot = {"min_size": size, "max_size": size}
    return de.System(
        rates=draw(st.lists(st.floats(0.5, 3), unique=True, **by_slot)),
        volatilities=draw(st.lists(st.floats(0.3, 1), **by_slot)),
        correlation=draw(st.floats(-0.9 / (size - 1), 0.9)),
        failure_level=10,
        costs=de.Costs(draw(st.floats(0.1, 4)), 10, draw(st.floats(10, 60))),
    )


policies = st.builds(de.ThresholdPolicy, st.floats(0, 8), st.floats(2, 10))
scales = st.integers(-20, 20).map(lambda power: 4.0**power)


def reordered(system, order):
    return system.replace(
        rates=np.take(system.rates, order), volatilities=np.take(system.volatilities, order)
    )


@examples(200)
@given(st.lists(st.tuples(st.floats(-5, 20), st.integers(0, 5)), min_size=2, max_size=40))
def test_reallocation_conserves_wear_and_sorts_it_against_the_rates(slots):
    before, rates = np.array(slots).T.copy()
    after, order = before.copy(), fastest_first(rates)
    reallocate(after, order, sorting_network(np.array([len(after)])), None)
    assert after[order].tolist() == sorted(before)


@examples(30)
@given(systems(6), st.floats(0.1, 10), st.floats(0, 5))
def test_l_from_m_up_never_reallocates(system, level, extra):
    policy = de.ThresholdPolicy(level + extra, level)
    assert de.evaluate(system, policy, replications=5, seed=0).reallocation_cost == 0


@examples(30)
@given(systems(6), policies, st.data())
def test_the_order_of_slots_changes_no_action(system, policy, data):
    order = data.draw(st.permutations(range(system.size)))
    wear = np.random.default_rng(0).uniform(0, 10, (50, system.size))
    for rule in (policy, de.SlotAwarePolicy(policy.reallocate_above, 2)):
        actions = rule.bind(reordered(system, order))(wear[:, order])
        assert actions.tolist() == rule.bind(system)(wear).tolist()


@examples(30)
@given(systems(6), policies, scales, scales, scales, st.booleans())
def test_units_only_scale_the_cost(system, policy, wear, time, money, hidden):
    scaled = system.replace(
        rates=np.multiply(system.rates, wear / time),
        volatilities=np.multiply(system.volatilities, wear / time**0.5),
        failure_level=10 * wear,
        interval=time,
        costs=de.Costs(*(money * price for price in dataclasses.astuple(system.costs)[:3])),
    )
    if hidden:
        system, scaled = (
            s.replace(rate_uncertainty=np.divide(s.rates, 4)) for s in (system, scaled)
        )
    same = de.ThresholdPolicy(policy.reallocate_above * wear, policy.replace_at * wear)
    options = {"replications": 4, "rate_draws": 1, "seed": 0}
    cost = de.evaluate(system, policy, **options).cost
    assert de.evaluate(scaled, same, **options).cost * time / money == pytest.approx(cost)
    if system.size == 2:
        cost = de.evaluate_exactly(system, policy).cost
        assert de.evaluate_exactly(scaled, same).cost * time / money == pytest.approx(cost)


@pytest.mark.slow
@examples(20)
@given(systems(), policies)
def test_exact_costs_agree_with_simulation_in_either_order(system, policy):
    exact = de.evaluate_exactly(system, policy)
    simulated = de.evaluate(system, policy, replications=2000, seed=0)
    # Failures too rare to have been simulated are in no standard error: allow for four of them.
    unseen = 4 * system.costs.corrective / 2e6
    assert abs(simulated.cost - exact.cost) <= 4 * simulated.stderr + 5e-4 * exact.cost + unseen
    assert de.evaluate_exactly(reordered(system, [1, 0]), policy).cost == pytest.approx(exact.cost)


@examples(6)
@given(systems(), policies)
def test_no_policy_is_below_the_optimum(system, policy):
    lowest = de.solve(system).bounds[0]
    assert lowest <= de.evaluate_exactly(system, policy).interval[1]
    aware = de.evaluate(system, de.SlotAwarePolicy(6, 2), replications=1000, seed=0)
    assert lowest <= aware.cost + 4 * aware.stderr
