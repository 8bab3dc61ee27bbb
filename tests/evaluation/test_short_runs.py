"""A run that has seen too few cycles or visits gets longer, or a warning and a wider interval."""

import numpy as np
import pytest
from scipy import stats

import degrade_env as de

from support import assert_agrees

COSTS = de.Costs(1, 10, 100, 2)
NEVER = {"all": de.ThresholdPolicy(1e9, 1e9), "parts": de.OpportunisticPolicy(1e9, 1e9, 1e9)}


def on_standby(slow, renewal):
    rates = np.array([1, slow])
    how = {"needed": 1, "law": "gamma", "costs": COSTS, "renewal": renewal}
    return de.System(rates=rates, volatilities=0.2 * rates, failure_level=10, **how)


@pytest.mark.slow
@pytest.mark.parametrize("renewal", NEVER)
def test_a_cycle_that_a_standby_carries_on_is_waited_for(renewal):
    result = de.evaluate(on_standby(2e-3, renewal), NEVER[renewal], replications=30, seed=0)
    assert_agrees(result, 100 / 5_000.5)
    assert result.warnings == ()


@pytest.mark.parametrize("slow", [0, 1e-7])
@pytest.mark.parametrize("renewal", NEVER)
def test_a_cycle_that_is_too_long_to_wait_for_is_not_called_free(renewal, slow):
    result = de.evaluate(on_standby(slow, renewal), NEVER[renewal], replications=8, seed=0)
    assert result.interval[0] <= 10 * slow < result.interval[1]
    assert result.failure_rate_interval[1] > slow / 10
    assert "widened" in result.warnings[0]


def test_a_precision_is_not_claimed_for_such_runs():
    result = de.evaluate(on_standby(0, "all"), NEVER["all"], precision=0.01, seed=0)
    assert "was not reached" in result.warnings[0]


def test_a_comparison_with_such_runs_names_no_winner():
    policies = {"never": NEVER["all"], "also never": de.SystemReplacement(99)}
    comparison = de.compare_policies(on_standby(0, "all"), policies, replications=8, seed=0)
    assert comparison.table.difference_high["also never"] > 0
    assert len(comparison.best) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("variation", "is_warned"), [(0.5, False), (1.5, True), (3, True)])
def test_the_interval_allows_for_lives_that_outlast_a_run(variation, is_warned):
    """Each slot is a renewal process with the life ceil(10 / factor²)."""
    spread = np.log1p(variation**2) ** 0.5
    z = np.linspace(-12, 12, 100_001)
    lives = np.ceil(10 * np.exp(spread * z - spread**2 / 2) ** -2.0)
    rate = 1 / np.average(lives, weights=stats.norm.pdf(z))
    truth = 2 * rate * 4 + (1 - (1 - rate) ** 2) * 92
    parts = {"renewal": "parts", "part_variation": variation, "ageing": 0.5}
    system = de.System(rates=[1, 1], volatilities=[0, 0], failure_level=10, costs=COSTS, **parts)
    result = de.evaluate(system, NEVER["parts"], replications=64, seed=0)
    low, high = result.interval
    assert low - 2 * result.stderr <= truth <= high + 2 * result.stderr
    assert bool(result.warnings) == is_warned


@pytest.mark.slow
def test_solve_bounds_the_cost_of_a_standby():
    """A part lasts 5,000 intervals on standby, so a pair costs about 10 in 5,000 or 10,000."""
    low, high = de.solve(on_standby(2e-3, "all"), effort=0.02, threads=1).bounds
    assert 0 < low <= 10 / 5_000
    assert high >= 10 / 10_000
