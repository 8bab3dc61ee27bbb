"""Every optimizer finds low points: on test functions, in awkward spaces and at any scale."""

import functools

import numpy as np
import pytest
import torch
from botorch.test_functions import Branin, Hartmann

import degrade_env as de
from optimizers import BoTorch, Space, check_optimizer, minimize

from spaces import THIN, unit_cube

QUICK_BOTORCH = functools.partial(BoTorch, candidates=100, samples=16)
EVERY = ["zoom", "srsm-kriging", "srsm-rbf", QUICK_BOTORCH, "random", "optuna-tpe", "cma-es"]
AWKWARD = {
    **THIN,
    "twenty axes": unit_cube(20),
    "real parameters": Space(
        [0, 3, 1e-6], [20, 3, 1], [([1, 1, 5], 18)], integers=[0], logarithmic=[2]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", EVERY)
def test_each_conforms(optimizer):
    # It raises an error that lists any faults.
    check_optimizer(optimizer)


def test_optunas_gp_goes_past_its_random_start():
    def bowl(point, count, seed):
        return np.full(count, (point[0] - 0.3) ** 2)

    assert minimize(bowl, Space([0], [1]), "optuna-gp", 160, seed=0).value < 1e-3


@pytest.mark.parametrize("optimizer", ["zoom", "srsm-kriging", "srsm-rbf", QUICK_BOTORCH])
@pytest.mark.parametrize("function", [Branin(), Hartmann(6)])
@pytest.mark.slow
def test_noisy_test_functions(optimizer, function):
    def value(points):
        return function.evaluate_true(torch.tensor(points)).numpy()

    def objective(point, count, seed):
        return value(point[None]) + np.random.default_rng(seed).normal(0, 0.1, count)

    space = Space(*function.bounds.numpy())
    result = minimize(objective, space, optimizer, 1500, seed=0)
    one_in_200 = np.quantile(value(space.sample(20_000, np.random.default_rng(0))), 0.005)
    assert value(result.point[None]) < one_in_200


def off_centre_bowl(point):
    return ((point - 0.3) ** 2).sum()


def noisy(function, deviation):
    def objective(point, replications, seed):
        return np.random.default_rng(seed).normal(function(point), deviation, replications)

    return objective


@pytest.mark.parametrize("optimizer", EVERY)
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.slow
def test_each_descends_in_awkward_spaces(optimizer, name):
    space = AWKWARD[name]
    points = space.sample(500, np.random.default_rng(0))

    def bowl(point):
        return ((point - np.quantile(points, 0.3, axis=0)) ** 2).sum(axis=-1)

    budget = 300 + 20 * space.dimension
    result = minimize(noisy(bowl, 1e-3), space, optimizer, budget, seed=0, fresh_replications=0)
    assert space.contains(result.points).all()
    assert bowl(result.point) < np.quantile(bowl(points), 0.15)


@pytest.mark.parametrize("optimizer", [*EVERY, "optuna-gp"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ x - 0.0725,
        lambda x: 1e10 if x[0] > 0.55 else ((x - 0.3) ** 2).sum(),
        lambda x: 10 ** (25 * x[0] - 6) + x[1],
        lambda x: -(10 ** (25 * (0.75 - x[0]))),
        lambda x: np.finfo(float).max / 1e3 if x[0] > 0.6 else 1e-9 * x[0],
    ],
    ids=["no noise", "cliff", "ten decades", "negative decades", "nearly infinite"],
)
def test_each_survives_any_scale(optimizer, function):
    space = Space([0.25, 0.1], [0.75, 0.3])
    budget = 120 if optimizer == "optuna-gp" else 200
    result = minimize(noisy(function, 0), space, optimizer, budget, seed=1, fresh_replications=0)
    assert result.point[0] < 0.45


@pytest.mark.slow
def test_botorch_is_far_ahead_of_random_search_in_twenty_dimensions():
    def regret(optimizer):
        result = minimize(noisy(off_centre_bowl, 0.05), unit_cube(20), optimizer, 1400, seed=0)
        return off_centre_bowl(result.point)

    assert regret(BoTorch) < regret("random") / 4


@pytest.mark.slow
def test_botorch_finds_a_minimum_beside_a_cliff():
    cliff = noisy(lambda x: 1e10 if x[0] > 0.6 else off_centre_bowl(x), 0.01)
    result = minimize(cliff, unit_cube(2), QUICK_BOTORCH, 700, seed=0)
    assert off_centre_bowl(result.point) < 0.002


@pytest.mark.parametrize(
    ("family", "cost"),
    [("slot-aware", 1.105), ("system-replacement", 1.59584)],
)
def test_other_families_reach_their_reference_costs(family, cost):
    evaluation = de.optimize("tire", family, budget=1030, seed=0).evaluation
    assert evaluation.stderr < 0.002 * cost
    assert evaluation.cost < cost + 4 * evaluation.stderr


def test_a_users_family_is_tuned_within_its_order():
    def build(low, high):
        def replace_if_worn(wear):
            is_worn = (wear[:, 0] > high) | (wear[:, 1] > low)
            return np.where(is_worn, de.Action.REPLACE, de.Action.NOTHING)

        return de.batched(replace_if_worn)

    family = de.PolicyFamily(build, {"low": (0, 15), "high": (0, 15)}, [("low", "high")])
    tuning = de.optimize("tire", family, optimizer="srsm-rbf", budget=300, horizon=100, seed=0)
    assert list(tuning.parameters) == ["low", "high"]
    low, high = tuning.search.points.T
    assert (low <= high).all()
    assert 1.59 < tuning.evaluation.cost < 2.5
