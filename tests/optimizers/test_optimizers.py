import functools

import numpy as np
import pytest
import torch
from botorch.test_functions import Branin, Hartmann

import degrade_env as de
from optimizers import BoTorch, Space, check_optimizer, minimize

from spaces import THIN

QUICK_BOTORCH = functools.partial(BoTorch, candidates=100, samples=16)
EVERY = ["zoom", "srsm-kriging", "srsm-rbf", QUICK_BOTORCH, "random", "optuna-tpe", "cma-es"]


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", EVERY)
def test_each_conforms(optimizer):
    assert check_optimizer(optimizer) is None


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


def noisy(function, deviation):
    return lambda x, count, seed: np.random.default_rng(seed).normal(function(x), deviation, count)


@pytest.mark.parametrize("optimizer", EVERY)
@pytest.mark.parametrize("name", [*THIN, "twenty axes", "real parameters"])
@pytest.mark.slow
def test_each_descends_in_awkward_spaces(optimizer, name):
    real = Space([0, 3, 1e-6], [20, 3, 1], [([1, 1, 5], 18)], integers=[0], logarithmic=[2])
    space = {**THIN, "twenty axes": Space([0] * 20, [1] * 20), "real parameters": real}[name]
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
def test_botorch_is_no_straw_man_in_twenty_dimensions_or_beside_a_cliff():
    def bowl(point):
        return ((point - 0.3) ** 2).sum()

    cube = Space([0] * 20, [1] * 20)
    cliff = noisy(lambda x: 1e10 if x[0] > 0.6 else bowl(x), 0.01)
    ours, floor = (minimize(noisy(bowl, 0.05), cube, o, 1400, seed=0) for o in (BoTorch, "random"))
    assert bowl(ours.point) < bowl(floor.point) / 4
    assert bowl(minimize(cliff, Space([0, 0], [1, 1]), QUICK_BOTORCH, 700, seed=0).point) < 0.002


@pytest.mark.parametrize(
    ("family", "cost"),
    [("slot-aware", 1.105), ("system-replacement", 1.59584)],
)
def test_other_families_reach_their_reference_costs(family, cost):
    evaluation = de.optimize("tire", family, budget=1030, seed=0).evaluation
    assert evaluation.cost < cost + 4 * evaluation.stderr


def test_a_users_family_is_tuned_within_its_order():
    def build(low, high):
        return de.batched(lambda wear: 2 * ((wear[:, 0] > high) | (wear[:, 1] > low)))

    family = de.PolicyFamily(build, {"low": (0, 15), "high": (0, 15)}, [("low", "high")])
    tuning = de.optimize("tire", family, optimizer="srsm-rbf", budget=300, horizon=100, seed=0)
    assert list(tuning.parameters) == ["low", "high"]
    assert (np.diff(tuning.search.points) >= 0).all()
    assert 1.59 < tuning.evaluation.cost < 2.5
