"""The planner against brute force, and the bound whatever the network or the time."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.model.acting.moves import sources
from degrade_env.solving.approximate.paths import PathSampler
from degrade_env.solving.approximate.setting import fill_reallocated
from degrade_env.solving.approximate.value_network import (
    blank_network,
    continuation_value,
    make_workspace,
    martingale_penalty,
)
from degrade_env.solving.bounds.branches import make_search
from degrade_env.solving.bounds.lower_bound import lower_bound
from degrade_env.solving.bounds.planner import plan
from degrade_env.solving.bounds.step_bounds import make_step_bounds

from support import BATTERY, TIRE

# Its cycles are short enough to try every sequence of decisions.
SHORT = BATTERY.replace(
    rates=[1, 3, 0.5, 2, 1.5],
    volatilities=[0.5, 0.8, 0.3, 0.6, 0.4],
    failure_level=12,
    costs=de.Costs(0.3, 10, 200),
)
# The planner's trial cost of a step.
GAIN = 1.8
ENOUGH_WORK = 10**5


class PlannedPaths(NamedTuple):
    """Paths, with the planner's least cost for each path and each length of the cycle."""

    increments: np.ndarray
    shared_penalties: np.ndarray
    least_costs: np.ndarray


def planned(system, network, beam_width, work_limit, paths=12):
    sampler = PathSampler(system)
    rng = np.random.default_rng(0)
    setting = sampler.setting(rng)
    increments = sampler.increments(rng, setting, paths)
    steps = increments.shape[1]
    draws = sampler.normals(rng, paths, 4)
    step_bounds = make_step_bounds(setting, sampler.table, increments, network.rate)
    search = make_search(system, network, GAIN, beam_width, work_limit, steps)
    least_costs = np.empty((paths, steps))
    plan(network, setting, sampler.table, increments, draws, step_bounds, search, least_costs)
    return PlannedPaths(increments, step_bounds.shared_penalties, least_costs)


def brute_force(system, increments, penalties):
    """The least cost for each length of the cycle on one path, of all sequences of decisions."""
    prices = system.costs
    sequences = np.array(list(itertools.product([False, True], repeat=len(increments))))
    wear = np.zeros((len(sequences), system.size))
    costs = np.zeros(len(sequences))
    least_costs = []
    for step, reallocates in enumerate(sequences.T):
        wear[reallocates] = np.take_along_axis(wear, sources(system, wear), axis=1)[reallocates]
        costs[reallocates] += prices.reallocate
        survival = stats.norm.cdf(system.failure_level - wear, system.drift, system.spread)
        chance_of_failure = 1 - survival.prod(axis=1)
        costs += (prices.corrective - prices.preventive) * chance_of_failure - penalties[step]
        least_costs.append(costs.min())
        wear += increments[step]
        costs[wear.max(axis=1) >= system.failure_level] = np.inf
    return np.array(least_costs)


def true_least_costs(system, paths):
    by_path = zip(paths.increments, paths.shared_penalties, strict=True)
    return np.array([brute_force(system, *path) for path in by_path])


def least_net_costs(least_costs, gain=GAIN):
    """For each path, the least cost − gain × steps of any cycle."""
    steps = np.arange(1, least_costs.shape[1] + 1)
    return (least_costs - gain * steps).min(axis=1)


def random_network(system, rate):
    network = blank_network(system, rate)
    rng = np.random.default_rng(0)
    for weights in network.layers:
        weights[:] = rng.normal(0, 0.1, weights.shape)
    return network


def bound_without_network(system, seconds):
    rate = system.costs.preventive * 1.3 / system.failure_level
    network = blank_network(system, rate)
    return lower_bound(system, network, seconds, np.random.SeedSequence(0), threads=1)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, [["slot 1", "slot 2"], ["slot 3", "slot 4"]]])
def test_a_whole_search_is_exact_and_a_short_one_only_lower(groups):
    system = SHORT.replace(groups=groups)
    network = blank_network(system, rate=1.1)
    # The paths are the same in each.
    searches = [planned(system, network, 0, work) for work in (0, 10, 40, ENOUGH_WORK)]
    truth = true_least_costs(system, searches[0])
    for search in searches:
        assert (search.least_costs <= truth + 1e-9).all()
    by_work = [least_net_costs(search.least_costs) for search in searches]
    assert by_work[-1] == pytest.approx(least_net_costs(truth))
    assert (np.diff(by_work, axis=0) >= -1e-9).all()
    assert by_work[0].mean() < by_work[-1].mean() - 0.3


@pytest.mark.slow
def test_a_beam_that_holds_every_branch_is_exact():
    system = SHORT.replace(failure_level=9)
    # No weights means no penalty, and a rate of 0 none outside the beam either.
    paths = planned(system, blank_network(system, rate=0.0), 512, ENOUGH_WORK)
    assert not paths.shared_penalties.any()
    truth = true_least_costs(system, paths)
    assert least_net_costs(paths.least_costs) == pytest.approx(least_net_costs(truth))


@pytest.mark.parametrize("law", ["wiener", "gamma"])
def test_the_penalty_has_the_mean_0_whatever_the_weights(law):
    system = SHORT.replace(law=law, correlation=0.5)
    sampler = PathSampler(system)
    network = random_network(system, rate=1.0)
    rng = np.random.default_rng(0)
    setting = sampler.setting(rng)
    workspace = make_workspace(network, system.size)
    wear = np.array([7.0, 9, 2, 3, 5])
    reallocated = np.empty(system.size)
    fill_reallocated(setting, wear, reallocated)
    continuation_value(network, setting, wear, reallocated, workspace)
    steps = sampler.increments(rng, setting, 10_000)[:, :4].reshape(-1, system.size)
    penalties = np.array([martingale_penalty(network, setting, step, workspace) for step in steps])
    assert abs(penalties.mean()) < 4 * stats.sem(penalties)


def test_a_beam_with_nonsense_for_a_network_stays_under_the_optimum(tire_solution):
    network = random_network(TIRE, rate=1.0)
    paths = planned(TIRE, network, beam_width=4, work_limit=500, paths=3_000)
    # A negative mean at the optimum's cost of a step puts the planner's own cost under it.
    net_costs = least_net_costs(TIRE.costs.preventive + paths.least_costs, tire_solution.cost)
    assert net_costs.mean() < -4 * stats.sem(net_costs)


@pytest.fixture(scope="module")
def battery_bound():
    return bound_without_network(BATTERY, seconds=0.5)


def test_the_bound_matches_an_independent_prototype(battery_bound):
    reference = 0.7364
    reference_stderr = 0.0004
    assert battery_bound.stderr < reference_stderr
    tolerance = 4 * np.hypot(reference_stderr, battery_bound.stderr)
    assert battery_bound.cost == pytest.approx(reference, abs=tolerance)


def test_less_time_only_loosens_the_bound(battery_bound):
    hurried = bound_without_network(BATTERY, seconds=1e-6)
    assert hurried.interval[0] > 0.6
    assert hurried.interval[1] < battery_bound.interval[0]


@pytest.mark.slow
def test_without_noise_the_bound_is_the_optimum():
    bound = bound_without_network(TIRE.replace(volatilities=[0, 0]), seconds=0.1)
    # One reallocation shares the wear evenly: eleven steps, for 1 + 10.
    assert bound.cost == pytest.approx(1)


@pytest.mark.slow
def test_without_reallocation_foresight_is_worth_nothing():
    system = TIRE.replace(groups=[["front"]], costs=de.Costs(1, 10, 1e6))
    bound = bound_without_network(system, seconds=0.2)
    assert abs(bound.cost - de.solve(system).cost) < 4 * bound.stderr < 0.005 * bound.cost
