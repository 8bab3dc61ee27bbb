"""How `zoom` ends its search: by CMA-ES where the noise allows, and with an eye on rare losses."""

import pickle

import numpy as np
import pytest

from optimizers import Batch, Search, Space, minimize
from optimizers.methods.zoom import losses, noise
from optimizers.methods.zoom.quadratic import Quadratic

from spaces import unit_cube


def search(objective, space, budget, seed=0, **more):
    return minimize(objective, space, "zoom", budget, seed=seed, fresh_replications=0, **more)


def unshared_rng(point, seed):
    """A generator that differs from point to point, even under common random numbers."""
    point_bits = np.ascontiguousarray(point).view(np.uint64).tolist()
    return np.random.default_rng([seed, *point_bits])


def slanted_valley(point):
    """Ten thousand times as steep across as along."""
    dimension = len(point)
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, dimension)))
    curvatures = np.geomspace(1, 1e4, dimension)
    return curvatures @ (rotation @ (point - 0.37)) ** 2


def with_proportional_noise(function, deviation):
    def objective(point, replications, seed):
        return function(point) * unshared_rng(point, seed).lognormal(0, deviation, replications)

    return objective


def test_with_little_noise_a_slanted_valley_is_followed_to_its_end():
    result = search(with_proportional_noise(slanted_valley, 0.01), unit_cube(5), 1_000)
    assert slanted_valley(result.point) < 1e-6
    assert min(step.batch.values.shape[1] for step in result.history) == 1
    assert 950 < result.replications <= 1_000


def test_large_noise_that_falls_with_the_values_is_not_replicated_away():
    def bowl(point):
        return ((point - 0.37) ** 2).sum()

    objective = with_proportional_noise(bowl, 1)
    answers = [search(objective, unit_cube(3), 1_000, seed).point for seed in range(3)]
    assert np.median([bowl(answer) for answer in answers]) < 1e-5


def test_noise_that_stays_is_met_with_replications():
    def objective(point, replications, seed):
        return unshared_rng(point, seed).normal(((point - 0.37) ** 2).sum(), 0.1, replications)

    result = search(objective, unit_cube(3), 1_000)
    assert result.history[-1].batch.values.shape[1] >= 6
    assert result.point == pytest.approx([0.37] * 3, abs=0.1)


def test_a_minimum_on_a_constraint_is_reached():
    simplex = Space([0] * 4, [1] * 4, [([1] * 4, 1)])
    result = search(lambda x, count, _: np.full(count, ((x - 0.5) ** 2).sum()), simplex, 1_000)
    assert simplex.contains(result.points).all()
    assert result.point == pytest.approx([0.25] * 4, abs=0.01)


@pytest.fixture(scope="module")
def in_last_phase():
    objective = with_proportional_noise(slanted_valley, 0.01)
    running = Search(unit_cube(3), "zoom", 1_200, seed=0)
    while running.replications < 800:
        request = running.ask()
        pairs = zip(request.points, request.seeds, strict=True)
        running.tell([objective(point, request.replications, seed) for point, seed in pairs])
    # Only CMA-ES asks for single replications.
    assert request.replications == 1
    return running


def test_a_search_in_its_last_phase_can_be_copied(in_last_phase):
    copy = pickle.loads(pickle.dumps(in_last_phase))
    assert copy.ask().points.tolist() == in_last_phase.ask().points.tolist()


def test_a_search_in_its_last_phase_can_be_taken_up_by_another(in_last_phase):
    objective = with_proportional_noise(slanted_valley, 0.01)
    later = search(objective, unit_cube(3), 1_200, seed=1, start=in_last_phase.observations)
    assert slanted_valley(later.point) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "loss"), [(1, 100), (1, 30), (3, 50)])
def test_a_rare_large_loss_counts_in_full(dimension, loss):
    def usual(point):
        return 2 - point[0] + ((point[1:] - 0.6) ** 2).sum()

    def gamble(point, replications, seed):
        is_lost = np.random.default_rng(seed).random(replications) < 3 * point[0] ** 3 / loss
        return usual(point) + np.where(is_lost, loss, 0)

    answers = [search(gamble, unit_cube(dimension), 10_000, seed).point for seed in range(5)]
    means = [usual(answer) + 3 * answer[0] ** 3 for answer in answers]
    # The least mean is 16/9, at a third. Blind to the loss, a search would end at 4.
    assert np.median(means) < 1.02 * 16 / 9


def test_losses_are_spread_out_as_their_expected_value():
    rng = np.random.default_rng(0)
    points = np.linspace(0, 1, 100)[:, None]
    chances = 0.001 * np.exp(3 * points)
    is_lost = rng.random((100, 2_000)) < chances
    values = points + np.where(is_lost, 100, 0)
    (spread,) = losses.with_expected_losses([Batch(points, values)], [2_000])
    assert np.ptp(spread.values, axis=1).max() < 1e-9
    # Some 1,300 losses give the whole to 3%, and the fit at the risky end to about twice that.
    assert spread.means[-1] - 1 == pytest.approx(100 * chances[-1, 0], rel=4 * 0.06)


def test_gaussian_noise_is_not_taken_for_losses():
    points = np.linspace(0, 1, 100)[:, None]
    values = points + np.random.default_rng(0).normal(size=(100, 20))
    assert losses.with_expected_losses([Batch(points, values)], [20]) is None


def test_kinds_of_noise_are_told_apart():
    rng = np.random.default_rng(0)
    points = rng.random((100, 1))
    normals = rng.normal(size=(100, 10))
    assert noise.is_proportional([Batch(points, points**2 * np.exp(normals))])
    assert not noise.is_proportional([Batch(points, points + normals)])
    rare_losses = np.where(normals > 2 - points, 100, 0)
    assert not noise.is_proportional([Batch(points, points + rare_losses)])


def test_the_agreement_of_replications_measures_their_signal():
    rng = np.random.default_rng(0)
    shared = 50 * rng.normal(size=(200, 1, 4))
    errors = rng.normal(size=(200, 8, 4))
    means = rng.normal(size=(200, 8, 1))
    # The standard error is about 0.04.
    assert noise.signal_to_noise(shared + errors) == pytest.approx(0, abs=0.16)
    # Two replications have the correlation 1/2, so this is the mean Spearman correlation of their
    # eight points. The ratio's standard error is about 0.18.
    correlation = 6 / (9 * np.pi) * (np.arcsin(1 / 2) + 6 * np.arcsin(1 / 4))
    ratio = 4 * correlation / (1 - correlation)
    assert noise.signal_to_noise(shared + errors + means) == pytest.approx(ratio, abs=4 * 0.18)
    assert noise.signal_to_noise(shared + means) > 1e6


def test_the_quadratic_sees_through_each_generations_level():
    rng = np.random.default_rng(0)
    generations = []
    for points in rng.normal(size=(4, 7, 3)):
        level = 1e3 * rng.normal()
        values = level + np.array([slanted_valley(point) for point in points])
        generations.append(Batch(points, values[:, None]))
    step = Quadratic(generations, np.zeros(3), np.eye(3), points_per_term=2).newton_step(longest=3)
    assert step == pytest.approx([0.37] * 3)
