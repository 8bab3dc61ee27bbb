"""Common random numbers: across requests, for any optimizer, and in Zoom's descent."""

import functools

import numpy as np
import pytest
import torch

from optimizers import Batch, Request, Search, Space, Zoom, minimize
from optimizers.methods.zoom import noise, smoothness
from optimizers.methods.zoom.descent import Descent
from optimizers.methods.zoom.noise_correlation import NoiseCorrelation

from spaces import unit_cube

MEAN_DEMANDS = np.geomspace(3, 40, 10)
SHORTAGE_COST = 4
STOCK = Space([0] * 10, [100] * 10)


def stocking(point, replications, seed):
    """The cost of ten newsvendors, who pay 1 for each unit in stock."""
    demand = np.random.default_rng(seed).exponential(MEAN_DEMANDS, (replications, 10))
    return (point + SHORTAGE_COST * np.maximum(demand - point, 0)).sum(axis=1)


def stocking_regret(point):
    mean_costs = point + SHORTAGE_COST * MEAN_DEMANDS * np.exp(-point / MEAN_DEMANDS)
    least_costs = MEAN_DEMANDS * (np.log(SHORTAGE_COST) + 1)
    return (mean_costs - least_costs).sum()


def seeds_of(optimizer):
    """The set of seeds in each request of a search with 300 replications."""
    search = Search(unit_cube(2), optimizer, 300, seed=0)
    seeds = []
    while (request := search.ask()) is not None:
        seeds.append(set(request.seeds))
        search.tell(np.tile(request.points.sum(axis=1)[:, None], request.replications))
    return seeds


def test_without_them_every_point_has_its_own_seed():
    assert len(set.union(*seeds_of("random"))) == 30


def test_with_them_all_points_of_a_search_share_one_seed():
    assert len(set.union(*seeds_of("srsm-rbf+crn"))) == 1


def test_with_them_cma_es_gets_a_new_seed_for_each_generation():
    by_generation = seeds_of("cma-es+crn")
    assert [len(seeds) for seeds in by_generation] == [1] * 5
    assert len(set.union(*by_generation)) == 5


def test_requests_share_their_noise_by_stream():
    class Streams:
        def __init__(self, space, budget, rng):
            self.streams = iter([0, 1, 0])
            self.rng = rng

        def ask(self):
            return Request(self.rng.random((1, 2)), 100, stream=next(self.streams))

        def tell(self, batch):
            pass

        def recommend(self):
            return np.zeros(2)

    first, second, third = seeds_of(Streams)
    assert first == third != second


@pytest.mark.slow
def test_descending_beats_the_surface_alone_in_ten_dimensions():
    def regrets(optimizer):
        results = [minimize(stocking, STOCK, optimizer, 1000, seed=seed) for seed in range(5)]
        return [stocking_regret(result.point) for result in results]

    assert max(regrets(Zoom)) < min(regrets(functools.partial(Zoom, descend=False)))


def test_a_descent_finds_a_minimum_on_a_bound():
    descent = Descent(np.full(3, 0.5), budget=500, start_slopes=np.array([30.0]))
    for _ in range(100):
        points, replications = descent.ask()
        means = ((points - [0.2, -1, 2]) ** 2).sum(axis=1, keepdims=True)
        descent.tell(means.repeat(replications, axis=1))
    assert descent.best == pytest.approx([0.2, 0, 1], abs=1e-4)
    assert not descent.has_given_up


def test_replications_that_jump_are_told_from_smooth_ones():
    points = smoothness.probe_points(np.full(10, 0.3), np.random.default_rng(0))
    costs = [stocking(STOCK.from_unit(point), smoothness.REPLICATIONS, 0) for point in points]
    assert smoothness.is_smooth(np.array(costs))

    uniforms = np.random.default_rng(1).random((smoothness.REPLICATIONS, 500))
    counts = [(uniforms < point[0]).sum(axis=1) for point in points]
    assert not smoothness.is_smooth(np.array(counts, float))


def test_shared_noise_is_told_from_independent_noise():
    rng = np.random.default_rng(0)
    points = rng.random((75, 2))
    independent = Batch(points, rng.normal(size=(75, 10)))
    shared = Batch(points, 0.1 * independent.values + np.arange(10))

    def correlations(batch):
        estimate = NoiseCorrelation()
        estimate.learn_from(batch)
        return estimate.matrix([batch])[np.triu_indices(75, 1)]

    assert noise.is_shared(shared)
    assert correlations(shared).min() > 0.75
    assert not noise.is_shared(independent)
    assert correlations(independent).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize(("optimizer", "budget"), [("botorch", 300), ("optuna-gp", 130)])
def test_a_search_runs_where_the_caller_has_turned_gradients_off(mode, optimizer, budget):
    def bowl(point, replications, seed):
        return np.random.default_rng(seed).normal((point[0] - 0.3) ** 2, 0.01, replications)

    with mode():
        result = minimize(bowl, Space([0], [1]), optimizer, budget, seed=0)
        assert not torch.is_grad_enabled()
    assert result.point == pytest.approx(0.3, abs=0.15)
