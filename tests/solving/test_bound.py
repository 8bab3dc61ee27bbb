"""The planner against brute force, and the bound whatever the network or the time."""

import itertools

import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.model.acting.moves import sources
from degrade_env.solving.approximate.paths import Paths
from degrade_env.solving.approximate.setting import reallocated
from degrade_env.solving.approximate.value_network import (
    blank_network,
    look_ahead,
    make_activity,
    penalty,
)
from degrade_env.solving.bounds.lower_bound import lower_bound
from degrade_env.solving.bounds.planner import make_search, plan
from degrade_env.solving.bounds.step_bounds import make_step_bounds

from support import BATTERY, TIRE

SHORT = BATTERY.replace(
    rates=[1, 3, 0.5, 2, 1.5],
    volatilities=[0.5, 0.8, 0.3, 0.6, 0.4],
    failure_level=12,
    costs=de.Costs(0.3, 10, 200),
)
GAIN = 1.8


def planned(system, network, width, most_steps, count=12):
    """Paths, their lower bounds, and the planner's least cost for each length."""
    paths = Paths(system)
    rng = np.random.default_rng(0)
    setting = paths.setting(rng)
    gained = paths.increments(rng, setting, count)
    draws = paths.normals(rng, count, 4)
    step_bounds = make_step_bounds(setting, paths.table, gained, network.rate)
    search = make_search(system, network, GAIN, width, most_steps, gained.shape[1])
    least = np.empty(gained.shape[:2])
    plan(network, setting, paths.table, gained, draws, step_bounds, search, least)
    return gained, step_bounds, least


def brute_force(system, gained, shared_penalty):
    moves = np.array(list(itertools.product([False, True], repeat=len(gained))))
    wear = np.zeros((len(moves), system.size))
    cost = np.zeros(len(moves))
    least = []
    for step, move in enumerate(moves.T):
        wear[move] = np.take_along_axis(wear, sources(system, wear), axis=1)[move]
        survives = stats.norm.cdf(system.failure_level - wear, system.drift, system.spread)
        cost += 0.3 * move + 190 * (1 - survives.prod(axis=1)) - shared_penalty[step]
        least.append(cost.min())
        wear += gained[step]
        cost[wear.max(axis=1) >= system.failure_level] = np.inf
    return np.array(least)


def random_network(system, rate):
    network = blank_network(system, rate)
    rng = np.random.default_rng(0)
    for weights in network[:3]:
        weights[:] = rng.normal(0, 0.1, weights.shape)
    return network


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, [["slot 1", "slot 2"], ["slot 3", "slot 4"]]])
def test_a_whole_search_is_exact_and_a_short_one_only_lower(groups):
    system = SHORT.replace(groups=groups)
    network = blank_network(system, 1.1)
    values = []
    for most_steps in (0, 10, 40, 10**5):
        gained, step_bounds, least = planned(system, network, 0, most_steps)
        truth = np.array(
            [brute_force(system, *pair) for pair in zip(gained, step_bounds.penalty, strict=True)]
        )
        assert (least <= truth + 1e-9).all()
        paid = GAIN * np.arange(1, least.shape[1] + 1)
        values.append((least - paid).min(axis=1))
    assert values[-1] == pytest.approx((truth - paid).min(axis=1))
    assert (np.diff(values, axis=0) >= -1e-9).all()
    assert values[0].mean() < values[-1].mean() - 0.3


@pytest.mark.slow
def test_a_beam_that_holds_every_branch_is_exact():
    system = SHORT.replace(failure_level=9)
    # No weights means no penalty, and a rate of 0 none outside the beam either.
    gained, _, least = planned(system, blank_network(system, 0.0), 512, 10**5)
    truth = np.array([brute_force(system, path, np.zeros(len(path))) for path in gained])
    paid = GAIN * np.arange(1, least.shape[1] + 1)
    assert (least - paid).min(axis=1) == pytest.approx((truth - paid).min(axis=1))


@pytest.mark.parametrize("law", ["wiener", "gamma"])
def test_the_penalty_has_the_mean_0_whatever_the_weights(law):
    system = SHORT.replace(law=law, correlation=0.5)
    paths = Paths(system)
    network = random_network(system, 1.0)
    rng = np.random.default_rng(0)
    setting = paths.setting(rng)
    activity = make_activity(network, system.size)
    wear = np.array([7.0, 9, 2, 3, 5])
    moved = np.empty(5)
    reallocated(setting, wear, moved)
    look_ahead(network, setting, wear, moved, activity)
    steps = paths.increments(rng, setting, 10_000)[:, :4].reshape(-1, 5)
    penalties = np.array([penalty(network, setting, step, activity) for step in steps])
    assert abs(penalties.mean()) < 4 * stats.sem(penalties)


def test_a_beam_with_nonsense_for_a_network_stays_under_the_optimum(tire_solution):
    least = planned(TIRE, random_network(TIRE, 1.0), 4, 500, count=3_000)[2]
    values = (10 + least - tire_solution.cost * np.arange(1, least.shape[1] + 1)).min(axis=1)
    assert values.mean() < -4 * stats.sem(values)


def bound_of(system, work):
    rate = system.costs.preventive * 1.3 / system.failure_level
    return lower_bound(system, blank_network(system, rate), work, np.random.SeedSequence(0), 1)


def test_less_time_only_loosens_the_bound():
    hurried = bound_of(BATTERY, 1e-6)
    full = bound_of(BATTERY, 0.5)
    assert 0.6 < hurried.interval[1] < full.interval[0]
    # From an independent prototype, with a standard error of 0.0004.
    assert full.cost == pytest.approx(0.7364, abs=4 * np.hypot(0.0004, full.stderr))


@pytest.mark.slow
def test_the_bound_is_the_optimum_where_foresight_is_worth_nothing():
    # One reallocation shares the wear evenly: eleven steps, for 1 + 10.
    assert bound_of(TIRE.replace(volatilities=[0, 0]), 0.1).cost == pytest.approx(1)
    alone = TIRE.replace(groups=[["front"]], costs=de.Costs(1, 10, 1e6))
    bound = bound_of(alone, 0.2)
    assert abs(bound.cost - de.solve(alone).cost) < 4 * bound.stderr < 0.005 * bound.cost
