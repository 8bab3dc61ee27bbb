"""The paper's method: its design, its score, its two surfaces and the algorithm as printed."""

import functools
import json

import gpytorch
import numpy as np
import pytest
import torch
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

import degrade_env as de
from optimizers import SRSM, minimize
from optimizers.methods.design import initial_design, symmetric_latin_hypercube
from optimizers.methods.kriging import StochasticKriging, negative_log_likelihood
from optimizers.methods.srsm import optimizer as srsm
from optimizers.methods.srsm.rbf import ThinPlateSpline

import released_srsm
from spaces import TRIANGLE
from support import FIXTURES


@pytest.mark.parametrize("case", released_srsm.CASES)
def test_a_seed_gives_what_it_gave_when_released(case):
    released = json.loads((FIXTURES / "srsm.json").read_text())
    assert released_srsm.outcome(case) == pytest.approx(released[case], rel=1e-9)


def observations(count=40):
    rng = np.random.default_rng(0)
    points = rng.random((count, 2))
    variances = rng.uniform(0.001, 0.05, count)
    means = 5 + np.sin(6 * points[:, 0]) + points[:, 1] ** 2 + rng.normal(0, np.sqrt(variances))
    return points, means, variances


@pytest.mark.parametrize(("count", "dimension"), [(10, 2), (11, 3)])
def test_the_design_is_a_symmetric_latin_hypercube(count, dimension):
    cube = symmetric_latin_hypercube(count, dimension, np.random.default_rng(0))
    slices = (cube * count).astype(int)
    assert [sorted(on_axis) for on_axis in slices.T] == [list(range(count))] * dimension
    mirrored = 1 - cube
    assert cube[cube[:, 0].argsort()] == pytest.approx(mirrored[mirrored[:, 0].argsort()])


def test_the_design_stays_distinct_and_full_rank_in_the_triangle():
    for seed in range(300):
        points = initial_design(TRIANGLE, 10, np.random.default_rng(seed))
        assert TRIANGLE.contains(points).all()
        assert pdist(points).min() > 1
        assert np.linalg.matrix_rank(np.column_stack([np.ones(10), points])) == 3


def test_equation_s1_and_both_its_otherwise_cases():
    rising = np.array([1.0, 2, 5])
    flat = np.full(3, 7.0)
    assert srsm.score(rising, rising, 0.2) == pytest.approx([0.8, 0.65, 0.2])
    assert srsm.score(flat, rising, 0.2) == pytest.approx([1, 0.8, 0.2])
    assert srsm.score(rising, flat, 0.2) == pytest.approx([0.8, 0.85, 1])


@pytest.mark.slow
def test_algorithm_s1_as_printed(monkeypatch):
    scored = []
    score = srsm.score

    def spy(predictions, distances, weight):
        scored.append((len(predictions), weight))
        return score(predictions, distances, weight)

    monkeypatch.setattr(srsm, "score", spy)
    optimizer = functools.partial(SRSM, surface="rbf", max_points=1_010)
    search = de.optimize("tire", optimizer=optimizer, budget=40_000, seed=0).search
    assert [step.batch.values.shape for step in search.history] == [(10, 10)] + [(20, 10)] * 51
    weights = [0.2, 0.4, 0.6, 0.9, 0.95, 1] * 9
    assert scored == [(2000, weight) for weight in weights[:51]]
    assert search.point.tolist() == search.points[search.means.argmin()].tolist()
    regret = de.evaluate_exactly("tire", de.ThresholdPolicy(*search.point)).cost / 1.1918 - 1
    assert regret < 0.025


def test_the_spline_interpolates_values_capped_at_the_median():
    points, means, variances = observations()
    spline = ThinPlateSpline()
    spline.fit(points, means, variances)
    assert spline.predict(points) == pytest.approx(np.minimum(means, np.median(means)))


def test_kriging_predicts_as_gpytorch_does():
    points, means, variances = observations()
    kriging = StochasticKriging()
    kriging.fit(points, means, variances)

    class Model(gpytorch.models.ExactGP):
        def forward(self, x):
            mean = torch.full((len(x),), kriging.trend, dtype=torch.float64)
            return gpytorch.distributions.MultivariateNormal(mean, self.kernel(x))

    likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.tensor(variances))
    model = Model(torch.tensor(points), torch.tensor(means), likelihood)
    model.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=2)).double()
    model.kernel.outputscale = torch.tensor(kriging.variance, dtype=torch.float64)
    model.kernel.base_kernel.lengthscale = torch.tensor((2 * kriging.theta) ** -0.5)
    elsewhere = np.random.default_rng(1).random((50, 2))
    with torch.no_grad():
        theirs = model.eval()(torch.tensor(elsewhere))
    assert kriging.predict(elsewhere) == pytest.approx(theirs.mean.numpy(), abs=1e-4)


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    points, means, variances = observations()

    def objective_and_gradient(log_parameters):
        return negative_log_likelihood(log_parameters, points, means, np.diag(variances))

    _, gradient = objective_and_gradient(np.zeros(3))
    differences = approx_fprime(np.zeros(3), lambda at: objective_and_gradient(at)[0], 1e-6)
    assert gradient == pytest.approx(differences, rel=1e-3)


def test_kriging_maximises_the_likelihood():
    points, means, variances = observations()

    def objective(log_parameters):
        return negative_log_likelihood(log_parameters, points, means, np.diag(variances))[0]

    kriging = StochasticKriging()
    kriging.fit(points, means, variances)
    fitted = np.log([kriging.variance, *kriging.theta])
    moves = 0.2 * np.vstack([np.eye(3), -np.eye(3)])
    assert objective(fitted) < min(objective(fitted + move) for move in moves)


def test_kriging_survives_no_noise_twin_points_and_steep_costs():
    points = observations()[0]
    points = np.vstack([points, points[:5] + 1e-13])
    means = 1 + 11 * points[:, 1] ** 6
    kriging = StochasticKriging()
    kriging.fit(points, means, np.zeros(len(points)))
    assert kriging.predict(points) == pytest.approx(means, abs=0.02)


def test_every_setting_is_a_parameter():
    settings = {"initial_points": 6, "candidates": 100, "fraction": 0.07, "replications": 3}
    optimizer = functools.partial(SRSM, weights=[1], max_points=13, **settings)
    result = minimize(lambda x, count, seed: np.full(count, x.sum()), TRIANGLE, optimizer, 999)
    assert [step.batch.values.shape for step in result.history] == [(6, 3), (7, 3), (7, 3)]
