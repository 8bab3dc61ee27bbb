"""Exact costs, the best thresholds and the optimum, on the tire and systems like it."""

import numpy as np
import pytest

import degrade_env as de

from support import REFERENCES, TIRE, assert_agrees

PAPER = de.ThresholdPolicy(5.34, 11.77)
# The accuracy that an exact cost promises, whatever error it reports.
PROMISED = 5e-4
TIRE_REFERENCES = [reference for reference in REFERENCES if reference[0] == "tire"]


@pytest.mark.parametrize(("system", "policy", "cost", "stderr"), TIRE_REFERENCES)
def test_exact_costs_match_independent_simulations(system, policy, cost, stderr):
    result = de.evaluate_exactly(system, policy)
    assert abs(result.cost - cost) <= 4 * stderr
    assert 0 < result.error < PROMISED * cost


@pytest.mark.parametrize(
    ("changes", "gap", "level"),
    [
        ({"correlation": 1}, 5.34, 11.77),
        ({"correlation": -1}, 3.21, 12.4),
        ({"rates": [0.5, 2]}, 4.4, 11.1),
        ({"rates": [1, 0.5], "volatilities": [1.5, 1]}, 2.2, 10.3),
        ({"volatilities": [0.05, 0.02]}, 5.9, 11.95),
        ({"rates": [1, 0], "volatilities": [0.5, 0]}, 6, 12),
        ({"rates": [0.1, 0.03], "volatilities": [0.2, 0.1]}, 5, 14),
        ({}, 0, 0),
        ({}, 2, 40),
    ],
)
def test_awkward_systems_agree_with_simulation(changes, gap, level):
    system = TIRE.replace(**changes)
    policy = de.ThresholdPolicy(gap, level)
    exact = de.evaluate_exactly(system, policy)
    simulated = de.evaluate(system, policy, seed=0)
    assert abs(simulated.cost - exact.cost) <= 4 * simulated.stderr + PROMISED * exact.cost


def test_the_counts_of_reallocations_have_the_mean_that_is_reported():
    result = de.evaluate_exactly(TIRE, de.ThresholdPolicy(2, 12))
    chances = np.array(result.reallocation_counts)
    assert chances.sum() == pytest.approx(1)
    mean = chances @ np.arange(len(chances))
    assert mean == pytest.approx(result.reallocations_per_cycle, rel=1e-4)


def test_the_stationary_wear_calls_for_a_replacement_once_a_cycle():
    result = de.evaluate_exactly(TIRE, de.ThresholdPolicy(2, 12))
    nodes = result.stationary.nodes
    probabilities = result.stationary.probabilities
    assert probabilities.sum() == pytest.approx(1)
    # Each node stands for the wear within half a spacing of it.
    share_under_m = np.clip((12 - nodes) / (nodes[1] - nodes[0]) + 0.5, 0, 1)
    chance_of_replacing = 1 - share_under_m @ probabilities @ share_under_m
    replacements_a_step = (1 - result.failure_probability) / result.cycle_length
    assert chance_of_replacing == pytest.approx(replacements_a_step, rel=0.01)


def test_the_stationary_wear_is_in_the_users_order():
    system = TIRE.replace(rates=[0.5, 2], volatilities=[0.3, 0.6])
    stationary = de.evaluate_exactly(system, de.SystemReplacement(0)).stationary
    # Parts are replaced at every inspection, so each shows one interval's wear.
    first_mean = stationary.probabilities.sum(axis=1) @ stationary.nodes
    second_mean = stationary.probabilities.sum(axis=0) @ stationary.nodes
    assert first_mean == pytest.approx(0.5, abs=1e-4)
    assert second_mean == pytest.approx(2, abs=1e-4)


def test_too_little_noise_is_refused_rather_than_guessed():
    with pytest.raises(de.InputError, match=r"volatility is too small.*Use simulation"):
        de.evaluate_exactly(TIRE.replace(volatilities=[1e-6, 1e-6]), de.ThresholdPolicy(6, 12))


@pytest.mark.parametrize(
    ("system", "policy", "lattice", "message"),
    [
        ("battery", PAPER, None, "needs two slots"),
        ("tire", de.SlotAwarePolicy(7, 2), 0.1, "needs a threshold policy"),
        ("tire", lambda wear: 0, None, "marked with @degrade_env.rule"),
        ("tire", de.ComponentReplacement(11), None, "all parts together"),
        ("tire", PAPER, 1e-6, "nodes"),
        ("tire", PAPER, -1, "lattice must be above 0"),
    ],
)
def test_bad_input_is_named(system, policy, lattice, message):
    with pytest.raises(de.InputError, match=message):
        de.evaluate_exactly(system, policy, lattice=lattice)


@pytest.mark.slow
def test_the_best_thresholds_beat_their_neighbours():
    best = de.best_thresholds(TIRE)
    cost = de.evaluate_exactly(TIRE, best).cost
    assert (best.reallocate_above, best.replace_at) == pytest.approx((5.7, 11.8), abs=0.05)
    for gap, level in [(0.05, 0), (-0.05, 0), (0, 0.05), (0, -0.05)]:
        near = de.ThresholdPolicy(best.reallocate_above + gap, best.replace_at + level)
        assert cost < de.evaluate_exactly(TIRE, near).cost


def test_the_tires_optimum_matches_independent_grids(tire_solution):
    assert tire_solution.cost == pytest.approx(1.0908, abs=5e-5)
    low, high = tire_solution.bounds
    # Independent grids gave 1.0908, agreeing to 3e-5.
    assert low < 1.0908 + 8e-5
    assert 1.0908 - 8e-5 < high < low + 1e-4


def test_the_optimal_policy_costs_the_optimum(tire_solution):
    assert_agrees(de.evaluate(TIRE, tire_solution.policy, seed=0), tire_solution.cost)


@pytest.mark.slow
def test_the_optimal_policy_costs_the_optimum_for_three_slots_in_any_order():
    system = TIRE.replace(rates=[1, 4, 2], volatilities=[0.8, 1.5, 1], slots=None)
    solution = de.solve(system)
    assert_agrees(de.evaluate(system, solution.policy, seed=0), solution.cost)


@pytest.fixture
def saved(tire_solution, tmp_path):
    path = tmp_path / "policy.npz"
    tire_solution.policy.save(path)
    return path


def test_a_saved_policy_acts_the_same(tire_solution, saved):
    wear = np.random.default_rng(0).uniform(-1, 15, (2000, 2))
    actions = tire_solution.policy(wear)
    assert set(actions) == {0, 1, 2}
    np.testing.assert_array_equal(de.OptimalPolicy.load(saved)(wear), actions)


def test_a_saved_policy_holds_no_pickle(saved):
    with np.load(saved, allow_pickle=False) as archive:
        plain_arrays = {name for name, array in archive.items() if array.dtype != object}
    assert plain_arrays == {"format", "system", "nodes", "values"}


def test_a_file_that_is_cut_short_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-50])
    with pytest.raises(de.InputError, match="not a saved policy"):
        de.OptimalPolicy.load(saved)
