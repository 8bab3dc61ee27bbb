"""The table of methods against features: each cell is a clear refusal, or a right answer."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import pytest

import degrade_env as de
from degrade_env.model import methods
from degrade_env.model.acting.decision import without_standing_cost
from degrade_env.model.features import Feature
from degrade_env.reports.methods import markdown_table

from plain_system import plain_cost
from support import ROOT, TIRE

PLAIN = TIRE.replace(correlation=0, costs=de.Costs(1, 10, 40, setup=3))
THREE_SLOTS = PLAIN.replace(
    rates=[2, 1, 0.5], volatilities=[0.9, 0.7, 0.5], failure_level=8, slots=None
)
SINGLY = {"renewal": "parts"}


def with_feature(system, feature):
    """The system with a value of the feature that moves its cost by several errors, if any can."""
    changes = {
        Feature.CORRELATION: {
            "correlation": -0.45,
            "volatilities": np.multiply(system.volatilities, 2),
        },
        Feature.SKEWED_LAW: {"law": "gamma", "volatilities": np.multiply(system.volatilities, 2)},
        Feature.GROUPS: {"groups": ()},
        Feature.HIDDEN_RATES: {"rate_uncertainty": np.multiply(system.rates, 0.1)},
        Feature.READING_ERROR: {"reading_error": 1.5},
        Feature.AGEING: {"ageing": 2},
        Feature.PART_VARIATION: {"part_variation": 0.3},
        Feature.SINGLE_RENEWALS: SINGLY,
        Feature.SETS: {"sets": [system.slot_names[:2]]},
        Feature.REDUNDANCY: {"needed": system.size - 1},
        Feature.PAID_INSPECTION: SINGLY | {"costs": de.Costs(1, 10, 40, setup=3, inspect=0.1)},
        Feature.INSPECTION_PRICE: {
            "costs": de.Costs(1, 10, 40, setup=3, inspect=0.2),
            "renewal": "all",
        },
    }
    return system.replace(**changes[feature])


class Answer(NamedTuple):
    """What a method says that a policy costs on a system."""

    system: de.System
    act: object
    cost: float
    stderr: float
    by_failed_part: bool = False


def simulated(system):
    if system.renews_parts:
        policy = de.OpportunisticPolicy(5, 11, 6, 1)
    else:
        policy = de.ThresholdPolicy(5, 11)
    result = de.evaluate(system, policy, replications=300, horizon=500, rate_draws=1, seed=0)
    return Answer(system, policy.bind(system), result.cost, result.stderr)


def exact(system):
    policy = de.ThresholdPolicy(5, 11)
    result = de.evaluate_exactly(system, policy)
    if result.assumptions:
        system = system.replace(rate_uncertainty=None, reading_error=0.0)
    return Answer(system, policy.bind(system), result.cost, result.error)


def solved(method):
    def solve(system):
        solution = de.solve(system, method=method, effort=0.05, threads=1)
        stderr = np.ptp(solution.interval or solution.bounds) / 4
        return Answer(system, solution.policy.bind(system), solution.cost, stderr)

    return solve


def advised(system):
    advice = de.advise(system, [0] * system.size, cache=False, threads=1)
    nominal = system.replace(rate_uncertainty=None)
    stderr = np.ptp(advice.saving_interval) / 4
    return Answer(nominal, advice.policy.bind(nominal), advice.cost, stderr)


def by_component(system):
    result = de.evaluate(
        system, de.ComponentReplacement(12.5), replications=200, rate_draws=1, seed=0
    )
    # With single renewals a priced reading would be a chosen one, so that price is taken out.
    singly = without_standing_cost(system).replace(**SINGLY)
    cost = result.cost - system.size * (system.costs.inspect or 0) / system.interval
    act = de.OpportunisticPolicy(1e9, 12.5, 12.5).bind(singly)
    return Answer(singly, act, cost, result.stderr, by_failed_part=True)


def adaptive(system):
    policy = de.AdaptivePolicy(system, retune_at=(), budget=60, rate_draws=2, seed=0)
    new_parts = [0] * system.size
    first_observation = [*new_parts, *system.rates, *system.rate_uncertainty]
    if system.part_fields:
        first_observation += new_parts
    _, (memory,) = policy.predict(first_observation)
    result = de.evaluate(system, policy, replications=100, horizon=200, seed=0)
    return Answer(system, memory.policy.bind(system), result.cost, result.stderr)


# For each method, how to ask it, and the simplest system that it takes.
WALKS = {
    methods.SIMULATION.name: (simulated, PLAIN),
    methods.EXACT_COST.name: (exact, PLAIN),
    methods.EXACT_OPTIMUM.name: (solved("exact"), THREE_SLOTS),
    methods.EXACT_OPTIMUM_BY_PART.name: (solved("exact"), PLAIN.replace(**SINGLY)),
    methods.APPROXIMATE_OPTIMUM.name: (solved("approximate"), PLAIN),
    methods.ADVICE.name: (advised, PLAIN),
    methods.COMPONENT_PRICES.name: (by_component, PLAIN),
    methods.ADAPTIVE_TUNING.name: (adaptive, with_feature(PLAIN, Feature.HIDDEN_RATES)),
}

# Two cells never reach the method itself. `solve` hands single renewals to another exact method,
# and no system can have both hidden rates and paid inspection.
REFUSED_EARLIER = {
    (methods.EXACT_OPTIMUM.name, Feature.SINGLE_RENEWALS): "single renewals needs two slots, not 3",
    (methods.ADAPTIVE_TUNING.name, Feature.PAID_INSPECTION): "cannot go with rate_uncertainty",
}


def cells(refused):
    for method in methods.METHODS:
        for feature in Feature:
            is_refused = feature not in method.supports | method.sets_aside
            if is_refused == refused:
                name = f"{method.name}-{feature.value}"
                marks = () if refused else pytest.mark.slow
                yield pytest.param(method, feature, id=name, marks=marks)


@pytest.mark.parametrize(("method", "feature"), list(cells(refused=True)))
def test_a_feature_that_is_not_supported_is_refused_by_name(method, feature):
    ask, system = WALKS[method.name]
    usual = f"cannot allow for .*{feature.value}"
    message = REFUSED_EARLIER.get((method.name, feature), usual)
    with pytest.raises(de.InputError, match=message):
        ask(with_feature(system, feature))


@pytest.mark.parametrize(("method", "feature"), list(cells(refused=False)))
def test_any_other_agrees_with_the_plain_simulator(method, feature):
    ask, system = WALKS[method.name]
    answer = ask(with_feature(system, feature))
    cost, stderr = plain_cost(answer.system, answer.act, by_failed_part=answer.by_failed_part)
    assert abs(answer.cost - cost) <= 4 * math.hypot(answer.stderr, stderr)


def test_a_refusal_names_a_method_that_would_do():
    with pytest.raises(de.InputError, match=r"cannot allow for ageing or needed\. Use simulation"):
        de.evaluate_exactly(PLAIN.replace(ageing=2, needed=1), de.ThresholdPolicy(5, 11))


@pytest.mark.parametrize("feature", Feature)
def test_a_system_lists_the_features_that_it_uses(feature):
    assert PLAIN.features == set()
    expected = {feature}
    if feature is Feature.PAID_INSPECTION:
        expected.add(Feature.SINGLE_RENEWALS)
    assert with_feature(PLAIN, feature).features == expected


def test_a_field_that_no_one_has_thought_about_is_not_ignored():
    @dataclasses.dataclass(frozen=True)
    class WithMoves(de.Costs):
        move: float | None = 0.1

    system = PLAIN.replace(costs=WithMoves(1, 10, 100))
    with pytest.raises(ValueError, match=r"costs\.move"):
        de.evaluate_exactly(system, de.ThresholdPolicy(5, 11))


def test_the_manual_has_the_declared_table():
    assert markdown_table() in (ROOT / "docs" / "systems.md").read_text("utf-8")
