"""Solving where parts are renewed singly, or the wear is not known exactly."""

import numpy as np
import pytest

import degrade_env as de
from degrade_env.solving.approximate.by_part.training import fit_by_part
from degrade_env.solving.bounds.wear_budget import wear_budget
from degrade_env.solving.exact.optimum import QUICK_WORK, solve_within
from degrade_env.suite.heuristics import is_heuristic
from degrade_env.suite.references import shipped_references
from degrade_env.support.progress import silent

from support import BATTERY, TIRE, assert_agrees

PARTS = TIRE.replace(renewal="parts")
NO_SETUP = PARTS.replace(costs=de.Costs(2, 10, 100, setup=0))
PAIR = de.load_system("pair")


def saved_and_loaded(policy, folder):
    policy.save(folder / "policy.npz")
    return de.OptimalPolicy.load(folder / "policy.npz")


def assert_cost_is_true(solution, fresh):
    """The solution's cost agrees with a fresh simulation, and its interval is narrow."""
    stderr = np.ptp(solution.interval) / 4
    assert stderr < 0.01 * solution.cost
    assert_agrees(fresh, solution.cost, stderr)


@pytest.mark.parametrize(
    ("system", "optimum"),
    [
        (PARTS, 1.0894),
        (PARTS.replace(groups=()), 1.1853),
        (NO_SETUP, 0.9871),
        (NO_SETUP.replace(groups=()), 0.9872),
        (PARTS.replace(sets=[["front", "rear"]]), 1.0904),
    ],
)
@pytest.mark.slow
def test_the_optimum_matches_an_independent_grid(system, optimum):
    solution = de.solve(system)
    assert solution.cost == pytest.approx(optimum, rel=1e-3)
    assert "single parts" in solution.covers


@pytest.fixture(scope="module")
def pair_solution():
    return solve_within(PAIR, QUICK_WORK, silent)


def test_a_saved_table_costs_what_the_solution_says(pair_solution, tmp_path):
    assert pair_solution.width < 1e-3
    policy = saved_and_loaded(pair_solution.policy, tmp_path)
    simulated = de.evaluate(PAIR, policy, replications=200, seed=0)
    assert_agrees(simulated, pair_solution.cost, np.ptp(pair_solution.bounds) / 4)


def test_a_table_for_single_renewals_is_refused_where_there_are_none(pair_solution, tmp_path):
    policy = saved_and_loaded(pair_solution.policy, tmp_path)
    with pytest.raises(de.InputError, match="renewal"):
        de.evaluate(PAIR.replace(renewal="all"), policy)


def test_the_wear_budget_is_under_the_optimum(pair_solution):
    assert 0 < wear_budget(PAIR, np.random.SeedSequence(0)).cost < pair_solution.cost


def test_without_noise_the_wear_budget_is_the_price_of_the_wear():
    system = PARTS.replace(volatilities=[0, 0])
    # A part costs 10 / 2, and gains at most D and one more step: 15 + 2. The slots use 2 + 0.5.
    assert wear_budget(system, np.random.SeedSequence(0)).cost == pytest.approx(5 * 2.5 / 17)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"costs": de.Costs(1, 10, 100, setup=0.5)},
        {"ageing": 2, "reading_error": 0.5, "sets": [["slot 1", "slot 2"]], "groups": ()},
        {"needed": 4, "law": "gamma", "costs": de.Costs(1, 10, 100, 1, inspect=0.1)},
        {"rate_uncertainty": [0.2] * 5},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_more_slots_get_a_policy_its_true_cost_and_a_bound(changes, tmp_path):
    system = BATTERY.replace(renewal="parts", **changes)
    solution = de.solve(system, effort=0.1)
    policy = saved_and_loaded(solution.policy, tmp_path)
    fresh = de.evaluate(system, policy, replications=60, horizon=1000, seed=1)
    assert_cost_is_true(solution, fresh)
    assert 0 < solution.bounds[0] < fresh.interval[0]


@pytest.mark.slow
def test_under_reading_error_the_cost_is_true_and_beats_the_filter():
    solution = de.solve("tire-noisy", effort=0.5)
    fresh = de.evaluate("tire-noisy", solution.policy, seed=0)
    assert_cost_is_true(solution, fresh)
    # The optimum with exact readings, and the cost of the filtered policy.
    assert 1.0908 < solution.bound < solution.cost < 1.1827


@pytest.mark.slow
def test_the_exact_method_reports_what_ignoring_reading_error_costs():
    assert de.solve("tire-noisy", method="exact", effort=0.2).cost > 1.3


def test_a_short_horizon_with_hidden_rates_warns():
    system = TIRE.replace(rate_uncertainty=[1e-9] * 2)
    policy = de.SystemReplacement(11.5)
    short = de.evaluate(system, policy, horizon=10, replications=20_000, rate_draws=1, seed=1)
    assert "longer horizon" in short.warnings[0]
    assert de.evaluate(system, policy, replications=500, rate_draws=1, seed=1).warnings == ()


@pytest.mark.slow
def test_fresh_training_beats_the_tuned_heuristics():
    pumps = de.load_system("pumps")
    references = shipped_references()["pumps"]
    tuned = min(row["low"] for row in references if is_heuristic(row["policy"]))
    trained = fit_by_part(pumps, tuned, rounds=24, seed=np.random.SeedSequence(0), progress=silent)
    # The gain is about 2%, and rare breakdowns make a run's cost noisy, so it takes many runs.
    played = de.evaluate(pumps, trained, replications=4000, horizon=1000, seed=0)
    assert played.cost + 4 * played.stderr < tuned
