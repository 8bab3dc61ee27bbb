"""What must hold for any system, tried on systems that Hypothesis draws."""

import dataclasses
import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import degrade_env as de
from degrade_env.model.dynamics import fastest_first, reallocate, sorting_network
from degrade_env.model.files import as_fields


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


@st.composite
def systems_with_any_features(draw):
    system = draw(systems(5))
    names = system.slot_names
    size = system.size
    optional = {
        "law": st.sampled_from(["gamma", "inverse-gaussian"]),
        "groups": st.integers(1, size).map(lambda cut: [names[:cut], names[cut:]]),
        "rate_uncertainty": st.just(np.divide(system.rates, 4)),
        "reading_error": st.floats(0.1, 1),
        "ageing": st.sampled_from([0.7, 2.0, [[0.8, 0.5], [1, 1]]]),
        "part_variation": st.floats(0.1, 0.4),
        "renewal": st.just("parts"),
        "sets": st.just([names[-2:]]),
        "needed": st.just(size - 1),
    }
    changes = draw(st.fixed_dictionaries({}, optional=optional))
    may_pay = "renewal" in changes and "rate_uncertainty" not in changes
    inspect = 0.125 if may_pay and draw(st.booleans()) else None
    return system.replace(
        costs=dataclasses.replace(system.costs, setup=2, inspect=inspect), **changes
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
    after = before.copy()
    order = fastest_first(rates)
    reallocate(after, order, sorting_network(np.array([len(after)])), None)
    assert after[order].tolist() == sorted(before)


@pytest.mark.slow
@examples(30)
@given(systems_with_any_features(), st.floats(0.1, 10), st.floats(0, 5))
def test_l_from_m_up_never_reallocates(system, level, extra):
    policy = de.ThresholdPolicy(level + extra, level)
    assert de.evaluate(system, policy, replications=5, rate_draws=1, seed=0).reallocation_cost == 0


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
    if hidden:
        system = system.replace(rate_uncertainty=np.divide(system.rates, 4))
    scaled = in_other_units(system, wear, time, money)
    same = de.ThresholdPolicy(policy.reallocate_above * wear, policy.replace_at * wear)
    options = {"replications": 4, "rate_draws": 1, "seed": 0}
    cost = de.evaluate(system, policy, **options).cost
    assert de.evaluate(scaled, same, **options).cost * time / money == pytest.approx(cost)
    if system.size == 2:
        cost = de.evaluate_exactly(system, policy).cost
        assert de.evaluate_exactly(scaled, same).cost * time / money == pytest.approx(cost)


def in_other_units(system, wear, time, money):
    prices = [
        None if price is None else money * price for price in dataclasses.astuple(system.costs)
    ]
    uncertainty = system.rate_uncertainty
    return system.replace(
        rates=np.multiply(system.rates, wear / time),
        volatilities=np.multiply(system.volatilities, wear / time**0.5),
        rate_uncertainty=np.multiply(uncertainty, wear / time) if uncertainty else None,
        reading_error=system.reading_error * wear,
        failure_level=system.failure_level * wear,
        interval=time,
        costs=de.Costs(*prices),
    )


@pytest.mark.slow
@examples(60)
@given(systems_with_any_features(), scales, scales, scales)
def test_units_only_scale_the_cost_whatever_the_features(system, wear, time, money):
    def cost(system, unit):
        policy = de.FilteredPolicy(4 * unit, 2)
        if system.renews_parts:
            policy = de.RenewingPolicy(4 * unit, 2, 2, read_above=0.5 * unit)
        return de.evaluate(
            system, policy, method="horizon", replications=4, rate_draws=1, seed=0
        ).cost

    scaled = in_other_units(system, wear, time, money)
    assert cost(scaled, wear) * time / money == pytest.approx(cost(system, 1))


@pytest.mark.slow
@examples(60)
@given(systems_with_any_features())
def test_a_rule_acts_in_python_as_it_does_in_the_engine(system):
    policy = de.RenewingPolicy(4, 2, 2, 0.5) if system.renews_parts else de.FilteredPolicy(4, 2)
    options = {"method": "horizon", "replications": 30, "horizon": 60, "rate_draws": 1, "seed": 0}

    class InPython:
        def predict(self, seen, state=None):
            act = policy.bind(system) if state is None else state
            return act(seen), act

    compiled = de.evaluate(system, policy, **options)
    in_python = de.evaluate(system, InPython(), **options)
    # Observations are rounded and clipped, which may tip a decision in a few runs.
    assert in_python.cost == pytest.approx(compiled.cost, abs=compiled.stderr)


@examples(100)
@given(systems_with_any_features())
def test_any_system_comes_back_from_its_file(system):
    assert de.load_system(tomllib.loads(tomli_w.dumps(as_fields(system)))) == system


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
