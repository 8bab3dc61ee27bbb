"""The rule that limits the chance of a breakdown."""

import itertools

import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.policies.rules.breakdown_risk import chance_beyond

COSTS = de.Costs(0.5, 20, 300, setup=2)
SIX = de.System(
    rates=[0.05, 0.2, 0.1, 0.15, 0.03, 0.08],
    volatilities=[0.04, 0.07, 0.05, 0.06, 0.03, 0.05],
    failure_level=1,
    costs=COSTS,
    renewal="parts",
)


@pytest.mark.parametrize("shape", [0.35, 1, 4, 30])
@pytest.mark.parametrize("chance", [0.3, 1e-2, 1e-3])
def test_the_three_moment_tail_is_near_the_gamma_laws(shape, chance):
    room = stats.gamma.isf(chance, shape) - shape
    assert chance_beyond(room, shape, 2 * shape) == pytest.approx(chance, rel=0.25)


def chance_of_breakdown(system, wear):
    chances = stats.norm.sf(1 - wear, system.drift, system.spread)
    return sum(
        np.where(failed, chances, 1 - chances).prod()
        for failed in itertools.product([False, True], repeat=system.size)
        if sum(failed) > system.tolerated
    )


def fewest_to_renew(system, wear, steps, allowed):
    fastest_first = np.argsort(-system.drift)
    drift = steps * system.drift[fastest_first]
    spread = np.sqrt(steps) * system.spread[fastest_first]
    for count in range(system.size):
        placed = np.r_[np.zeros(count), np.sort(wear)[: system.size - count]]
        if stats.norm.sf(1 - placed, drift, spread).sum() <= allowed:
            return count
    return system.size


@pytest.mark.parametrize("needed", [6, 5, 3])
def test_it_acts_as_its_definition_says_for_any_needed(needed):
    system = SIX.replace(needed=needed)
    act = de.BreakdownRiskPolicy(risk=0.01, look_ahead=3, expected_failures=0.4).bind(system)
    states = np.random.default_rng(0).uniform(0.1, 0.999, (150, 6)) ** (needed / 6)
    visits = 0
    for wear, action in zip(states, act(states), strict=True):
        if chance_of_breakdown(system, wear) <= 0.01:
            assert not action.any()
            continue
        visits += 1
        count = fewest_to_renew(system, wear, steps=3, allowed=0.4)
        assert set(np.flatnonzero(action[:-1])) == set(np.argsort(-wear)[:count])
    assert 10 < visits < 140


@pytest.mark.parametrize("reading", [0.95, 1.0])
def test_parts_that_read_the_same_are_all_renewed_if_none_can_stay(reading):
    system = SIX.replace(needed=4)
    wear = np.array([reading, reading, 0.1, reading, 0.1, 0.1])
    assert fewest_to_renew(system, wear, steps=3, allowed=0.1) == 3
    action = de.BreakdownRiskPolicy(1e-4, 3, 0.1).bind(system)(wear)
    assert np.flatnonzero(action[:-1]).tolist() == [0, 1, 3]


def test_it_renews_whole_sets_and_pays_for_no_move_that_moves_nothing():
    names = SIX.slot_names
    system = SIX.replace(sets=[names[:2]], groups=[])
    action = de.BreakdownRiskPolicy(0.01, 2, 0.3).bind(system)([0.1, 0.9, 0.1, 0.1, 0.1, 0.1])
    assert action.tolist() == [1, 1, 0, 0, 0, 0, 0]


def test_a_users_gamma_law_is_treated_as_ours():
    class Gamma:
        only_grows = True

        def increment(self, mean, deviation):
            return stats.gamma((mean / deviation) ** 2, scale=deviation**2 / mean)

    policy = de.BreakdownRiskPolicy(1e-3, 3, 0.2)
    states = np.random.default_rng(0).uniform(0, 0.85, (200, 6))
    own, ours, normal = (
        policy.bind(SIX.replace(law=law))(states) for law in (Gamma(), "gamma", "wiener")
    )
    np.testing.assert_array_equal(own, ours)
    assert (own != normal).any()


@pytest.mark.slow
def test_it_beats_the_renewing_rule_on_the_farm():
    score = de.benchmark("farm", de.BreakdownRiskPolicy(2e-3, 6, 0.6))
    _, _, highest_gap = score.gaps["renewing"]
    assert highest_gap < -2.5
