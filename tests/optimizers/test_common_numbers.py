"""Common random numbers: across requests, for any optimizer, and in Zoom's descent."""

import functools

import numpy as np
import pytest
import torch

from optimizers import Request, Search, Space, Zoom, minimize
from optimizers.methods.zoom import descent

MEANS = np.geomspace(3, 40, 10)
STOCK = Space([0] * 10, [100] * 10)


def stocking(point, replications, seed):
    """Ten newsvendors."""
    demand = np.random.default_rng(seed).exponential(MEANS, (replications, 10))
    return (point + 4 * np.maximum(demand - point, 0)).sum(axis=1)


def excess(point):
    return (point + 4 * MEANS * np.exp(-point / MEANS) - MEANS * (np.log(4) + 1)).sum()


def seeds_of(optimizer):
    search = Search(Space([0, 0], [1, 1]), optimizer, 300, seed=0)
    seeds = []
    while (request := search.ask()) is not None:
        seeds.append(set(request.seeds))
        search.tell(np.tile(request.points.sum(axis=1)[:, None], request.replications))
    return seeds


def test_any_optimizer_can_be_given_them():
    assert len(set.union(*seeds_of("random"))) == 30
    assert len(set.union(*seeds_of("srsm-rbf+crn"))) == 1
    by_generation = seeds_of("cma-es+crn")
    assert len(set.union(*by_generation)) == len(by_generation) > 1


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
    regrets = [
        [excess(minimize(stocking, STOCK, zoom, 1000, seed=seed).point) for seed in range(5)]
        for zoom in (Zoom, functools.partial(Zoom, descend=False))
    ]
    assert max(regrets[0]) < min(regrets[1])


def test_a_descent_finds_a_minimum_on_a_bound():
    walker = descent.Descent(np.full(3, 0.5), 500, np.array([[0], [1], [0]]))
    for _ in range(100):
        points, count = walker.ask()
        walker.tell(((points - [0.2, -1, 2]) ** 2).sum(axis=1, keepdims=True).repeat(count, 1))
    assert walker.best == pytest.approx([0.2, 0, 1], abs=1e-4)


def test_replications_that_jump_are_told_from_smooth_ones():
    rng = np.random.default_rng(0)
    points = descent.smoothness_test(np.full(10, 0.3), rng)
    assert descent.is_smooth(np.array([stocking(STOCK.from_unit(p), 8, 0) for p in points]))
    jumps = [
        (rng_.random((8, 500)) < p[0]).sum(axis=1)
        for p in points
        for rng_ in [np.random.default_rng(1)]
    ]
    assert not descent.is_smooth(np.array(jumps, float))


@pytest.mark.slow
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize(("optimizer", "budget"), [("botorch", 300), ("optuna-gp", 130)])
def test_a_search_runs_where_the_caller_has_turned_gradients_off(mode, optimizer, budget):
    def bowl(point, replications, seed):
        return np.random.default_rng(seed).normal((point[0] - 0.3) ** 2, 0.01, replications)

    with mode():
        assert minimize(bowl, Space([0], [1]), optimizer, budget, seed=0).point == pytest.approx(
            0.3, abs=0.15
        )
        assert not torch.is_grad_enabled()
