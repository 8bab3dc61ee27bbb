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


def test_the_table_costs_what_it_says_and_can_be_saved(tmp_path):
    system = de.load_system("pair")
    solution = solve_within(system, QUICK_WORK, silent)
    solution.policy.save(tmp_path / "pair.npz")
    policy = de.OptimalPolicy.load(tmp_path / "pair.npz")
    found = de.evaluate(system, policy, replications=200, seed=0)
    assert_agrees(found, solution.cost, np.ptp(solution.bounds) / 4)
    assert wear_budget(system, np.random.SeedSequence(0)).cost < solution.cost
    with pytest.raises(de.InputError, match="renewal"):
        de.evaluate(system.replace(renewal="all"), policy)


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
    solution.policy.save(tmp_path / "policy.npz")
    policy = de.OptimalPolicy.load(tmp_path / "policy.npz")
    fresh = de.evaluate(system, policy, replications=60, horizon=1000, seed=1)
    assert_agrees(fresh, solution.cost, np.ptp(solution.interval) / 4)
    assert 0 < solution.bounds[0] < fresh.interval[0]


@pytest.mark.slow
def test_under_reading_error_the_cost_is_true_and_beats_the_filter():
    solution = de.solve("tire-noisy", effort=0.5)
    fresh = de.evaluate("tire-noisy", solution.policy, seed=0)
    assert_agrees(fresh, solution.cost, np.ptp(solution.interval) / 4)
    assert 1.0908 < solution.bound < solution.cost < 1.1827
    assert de.solve("tire-noisy", method="exact", effort=0.2).cost > 1.3


def test_a_short_horizon_with_hidden_rates_warns():
    system = TIRE.replace(rate_uncertainty=[1e-9] * 2)
    how = {"rate_draws": 1, "seed": 1}
    policy = de.SystemReplacement(11.5)
    short = de.evaluate(system, policy, horizon=10, replications=20_000, **how)
    assert "longer horizon" in short.warnings[0]
    assert de.evaluate(system, policy, replications=500, **how).warnings == ()


@pytest.mark.slow
def test_fresh_training_beats_the_tuned_heuristics():
    pumps = de.load_system("pumps")
    tuned = min(row["low"] for row in shipped_references()["pumps"] if is_heuristic(row["policy"]))
    trained = fit_by_part(pumps, tuned, 24, np.random.SeedSequence(0), silent)
    played = de.evaluate(pumps, trained, replications=100, horizon=1000, seed=0)
    assert played.cost + 3 * played.stderr < tuned
