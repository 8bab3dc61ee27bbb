"""`zoom` at any scale: of the axes, of the values, and of the cost of a failure."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import degrade_env as de
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family
from optimizers import Space, minimize
from optimizers.methods.zoom.field import Field, TrainingData

from support import TIRE

SQUARE = Space([0, 0], [1, 1])


def tuned_cost(system, seed, estimator="conditional"):
    """The exact cost of the thresholds that a search finds."""
    box = BlackBox(system, load_family("threshold", system), estimator=estimator)
    thresholds = box.search("zoom", 1030, seed).point
    return de.evaluate_exactly(system, de.ThresholdPolicy(*thresholds)).cost


def answer(function, deviation=0.0, space=SQUARE, seed=1, budget=1000):
    def objective(point, count, seed):
        return np.random.default_rng(seed).normal(function(point), deviation, count)

    return minimize(objective, space, "zoom", budget, seed=seed, fresh_replications=0).point


def test_the_fields_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    data = TrainingData(
        points=rng.random((30, 3)),
        values=rng.random(30),
        noise=0.01 * np.eye(30),
        roughness=rng.random(30),
    )
    field = Field(3)
    log_parameters = field.log_parameters + rng.normal(size=8)

    def objective(at):
        return field.negative_log_posterior(at, data)[0]

    _, gradient = field.negative_log_posterior(log_parameters, data)
    assert gradient == pytest.approx(approx_fprime(log_parameters, objective, 1e-6), rel=1e-3)


def test_the_tires_best_thresholds_are_found_in_other_units():
    system = TIRE.replace(
        rates=[2e-7, 0.5e-7],
        volatilities=np.multiply(TIRE.volatilities, 1e-5),
        interval=1e4,
        failure_level=0.015,
    )
    costs_per_interval = [tuned_cost(system, seed) * system.interval for seed in range(2)]
    assert max(costs_per_interval) < 1.001 * 1.19162


@pytest.mark.parametrize(("corrective", "best"), [(1e4, 1.28979), (1e7, 1.41022), (1e9, 1.48389)])
def test_the_best_thresholds_are_found_however_dear_a_failure_is(corrective, best):
    assert tuned_cost(TIRE.replace(costs=de.Costs(1, 10, corrective)), 0) < 1.001 * best


def test_a_run_of_luck_does_not_mislead():
    # With this seed the best early points meet no failure, and so show almost no noise.
    seed = int(np.random.default_rng([10, 0]).integers(2**53))
    system = TIRE.replace(rates=[0.5, 0.5], costs=de.Costs(5, 10, 100))
    assert tuned_cost(system, seed, "paper") < 1.005 * 0.4090


@pytest.mark.parametrize("height", [9, 1e10])
@pytest.mark.parametrize("seed", range(2))
def test_it_climbs_down_to_the_edge_of_a_cliff_and_not_over(height, seed):
    def slope(point):
        cliff = height if point[1] > 0.99 else 0
        return 0.99 - point[1] + (point[0] - 0.5) ** 2 + cliff

    assert slope(answer(slope, 1e-3, seed=seed)) < 0.01


def test_a_minimum_in_a_corner_is_reached_without_noise():
    point = answer(lambda x: x @ x - 0.0725, space=Space([0.25, 0.1], [0.75, 0.3]))
    assert point == pytest.approx([0.25, 0.1])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_minimum_is_found_among_values_that_span_ten_orders_of_magnitude(sign):
    point = answer(lambda x: sign * 10 ** (sign * 12 * np.linalg.norm(x - 0.31)))
    assert point == pytest.approx([0.31, 0.31], abs=1e-3)


def test_the_unit_of_the_values_does_not_matter():
    def scaled(unit):
        return answer(lambda x: unit * ((x - 0.3) ** 2).sum(), unit / 64, budget=200)

    assert scaled(2.0**-200).tolist() == scaled(1).tolist() == scaled(2.0**200).tolist()
