import functools

import numpy as np
import pytest
import torch
from botorch.test_functions import Branin, Hartmann

import degrade_env as de
from optimizers import BoTorch, Space, check_optimizer, minimize

from support import TIRE

QUICK_BOTORCH = functools.partial(BoTorch, candidates=100, samples=16)


@pytest.mark.parametrize(
    "optimizer",
    ["zoom", "srsm-kriging", "srsm-rbf", QUICK_BOTORCH, "random", "optuna-tpe", "cma-es"],
)
def test_each_conforms(optimizer):
    assert check_optimizer(optimizer) is None


def test_optunas_gp_goes_past_its_random_start():
    def bowl(point, count, seed):
        return np.full(count, (point[0] - 0.3) ** 2)

    assert minimize(bowl, Space([0], [1]), "optuna-gp", 160, seed=0).value < 1e-3


@pytest.mark.parametrize("optimizer", ["zoom", "srsm-kriging", "srsm-rbf", QUICK_BOTORCH])
@pytest.mark.parametrize("function", [Branin(), Hartmann(6)])
def test_noisy_test_functions(optimizer, function):
    def value(points):
        return function.evaluate_true(torch.tensor(points)).numpy()

    def objective(point, count, seed):
        return value(point[None]) + np.random.default_rng(seed).normal(0, 0.1, count)

    space = Space(*function.bounds.numpy())
    result = minimize(objective, space, optimizer, 1500, seed=0)
    one_in_200 = np.quantile(value(space.sample(20_000, np.random.default_rng(0))), 0.005)
    assert value(result.point[None]) < one_in_200


def test_zoom_meets_its_target_on_the_tire_at_another_scale():
    system = TIRE.replace(
        rates=[2e-7, 0.5e-7],
        volatilities=np.multiply(TIRE.volatilities, 1e-5),
        interval=1e4,
        failure_level=0.015,
    )
    tuned = [de.optimize(system, budget=1030, seed=seed).policy for seed in range(5)]
    costs = np.array([de.evaluate_exactly(system, policy).cost for policy in tuned])
    assert (costs * 1e4 / 1.19162).max() < 1.005


def test_zoom_climbs_down_to_the_edge_of_a_cliff():
    def objective(point, count, seed):
        slope = 2 - point[1] + (point[0] - 0.5) ** 2
        return slope + 9 * (point[1] > 0.99) + np.random.default_rng(seed).normal(0, 1e-3, count)

    values = [
        minimize(objective, Space([0, 0], [1, 1]), "zoom", 1030, seed=s).value for s in range(3)
    ]
    assert max(values) < 1.01 * 1.01


def test_zoom_does_not_take_a_run_of_luck_for_a_crevice():
    # With this seed the ten best early points met no failure, and so show almost no noise.
    seed = int(np.random.default_rng([10, 0]).integers(2**53))
    system = TIRE.replace(rates=[0.5, 0.5], costs=de.Costs(5, 10, 100))
    policy = de.optimize(system, budget=1030, seed=seed).policy
    assert de.evaluate_exactly(system, policy).cost < 1.005 * 0.4090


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
