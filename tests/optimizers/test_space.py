"""`Space`: uniform samples in any polytope, special parameters, and impossible spaces."""

import math

import numpy as np
import pytest
from scipy import stats

from optimizers import RandomSearch, SettingError, Space, minimize
from optimizers.methods.design import initial_design

from spaces import THIN, WEIGHTS, rising


def test_weights_are_uniform_on_the_simplex():
    points = WEIGHTS.sample(3000, np.random.default_rng(0))
    assert stats.kstest(points[:, 7], stats.beta(1, 12).cdf).pvalue > 0.001
    assert stats.kstest(points.sum(axis=1), stats.beta(12, 1).cdf).pvalue > 0.001


@pytest.mark.parametrize("size", [10, 25])
def test_rising_thresholds_are_order_statistics(size):
    points = rising(size).sample(1000, np.random.default_rng(0))
    for rank in (1, size // 2, size):
        law = stats.beta(rank, size + 1 - rank)
        assert stats.kstest(points[:, rank - 1], law.cdf).pvalue > 0.001


def test_a_needle_is_filled_from_end_to_end():
    points = THIN["needle"].sample(2000, np.random.default_rng(0))
    assert stats.kstest(points[:, 0], "uniform").pvalue > 0.001
    across = points[:, 0] - points[:, 1]
    assert stats.kstest(across, stats.uniform(-1e-7, 2e-7).cdf).pvalue > 0.001


@pytest.mark.parametrize("name", THIN)
def test_a_thin_polytope_is_sampled_and_designed_in(name):
    space = THIN[name]
    assert space.region.is_thin
    rng = np.random.default_rng(0)
    points = np.vstack([space.sample(100, rng), initial_design(space, 30, rng)])
    assert (points @ space.coefficients.T <= space.limits + 1e-12).all()
    assert len(np.unique(points, axis=0)) == 130


def test_a_wide_box_gives_no_wide_slack():
    assert THIN["speck"].contains(np.array([[0.5, 0.5], [0.5, 0.501]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("bounds", "constraints", "kinds", "message"),
    [
        (([0], [1]), [([1], -1)], {}, "no feasible points"),
        (([0, 0], [1, 1]), [([1, 1], 1), ([-1, -1], -1)], {}, "on a surface"),
        (([0, 0], [1, 1]), [([1, 1], 0)], {}, "on a surface"),
        (([2, 0], [2, 1]), [([1, 0], 1)], {}, "fixed parameters break"),
        (([0], [9]), [([1], 2.8), ([-1], -2.2)], {"integers": [0]}, "with whole numbers"),
        (([0.2], [0.8]), [], {"integers": [0]}, "no whole number"),
        (([0], [1]), [], {"logarithmic": [0]}, "above 0"),
        (([0], [1]), [], {"integers": [1]}, "from 0 to 0"),
        (([0], [1]), [], {"integers": 0}, "list of axes"),
        (([1], [0]), [], {}, "lower at most upper"),
    ],
)
def test_an_impossible_space_is_refused_when_made(bounds, constraints, kinds, message):
    with pytest.raises(SettingError, match=message):
        Space(*bounds, constraints, **kinds)


def test_each_whole_number_and_each_decade_gets_an_equal_share():
    space = Space([0.5, 1e-6, 7], [4, 1e2, 7], integers=[0], logarithmic=[1])
    points = space.sample(4000, np.random.default_rng(0))
    values, counts = np.unique(points[:, 0], return_counts=True)
    assert values.tolist() == [1, 2, 3, 4]
    assert stats.chisquare(counts).pvalue > 0.001
    assert stats.kstest(np.log10(points[:, 1]), stats.uniform(-6, 8).cdf).pvalue > 0.001
    assert (points[:, 2] == 7).all()


@pytest.mark.parametrize("integers", [[], [0], [0, 1, 2]])
@pytest.mark.parametrize("logarithmic", [[], [1], [0, 1, 2]])
def test_constraints_hold_across_kinds_of_parameter(integers, logarithmic):
    constraints = [([3, -2, 0, 0], 0), ([1, 1, 1, 2], 30.5), ([0, 0, -1, 0], -1.5)]
    space = Space(
        [1, 1, 1, 3], [50, 50, 50, 3], constraints, integers=integers, logarithmic=logarithmic
    )
    rng = np.random.default_rng(0)
    points = np.vstack([space.sample(40, rng), space.fold(rng.uniform(1, 50, (10, 4)), rng)])
    assert (points @ space.coefficients.T <= space.limits + 1e-7).all()
    assert (points[:, integers] % 1 == 0).all()
    assert space.contains(points).all()
    assert len(np.unique(points, axis=0)) > 20


def test_a_plugin_meets_only_a_plain_space():
    handed = []

    def plugin(space, budget, rng):
        handed.append(space)
        return RandomSearch(space, budget, rng)

    space = Space([0, 5, 0.01], [3, 5, 1], integers=[0], logarithmic=[2])
    result = minimize(lambda x, count, seed: np.full(count, x[0]), space, plugin, 300, seed=0)
    (plain,) = handed
    assert plain.lower.tolist() == pytest.approx([-0.5, math.log(0.01)])
    assert plain.integers == ()
    assert plain.logarithmic == ()
    assert result.point[:2].tolist() == [0, 5]
    assert space.contains(result.points).all()


def test_a_space_of_one_point_gives_that_point():
    result = minimize(lambda x, count, seed: np.ones(count), Space([2, 3], [2, 3]), "random", 50)
    assert result.point.tolist() == [2, 3]
