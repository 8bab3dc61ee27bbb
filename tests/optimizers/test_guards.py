"""What holds for every optimizer: no repeated simulation, no loss of a start, and settings."""

import numpy as np
import pytest

from optimizers import Batch, Request, SettingError, Space, minimize
from optimizers.registry import load_optimizer

SPARES = Space([0], [5], integers=[0])


def search(objective, space, optimizer, budget, **more):
    return minimize(objective, space, optimizer, budget, seed=0, fresh_replications=0, **more)


@pytest.mark.parametrize("optimizer", ["zoom", "random+crn", "cma-es+crn", "srsm-rbf+crn"])
def test_no_point_is_simulated_twice_on_one_seed(optimizer):
    calls = []

    def spares(point, replications, seed):
        calls.append((point[0], seed))
        return np.random.default_rng(seed).normal((point[0] - 3) ** 2, 5, replications)

    result = search(spares, SPARES, optimizer, 600)
    assert len(calls) == len(set(calls)) == len(result.points)
    assert result.point == [3]


def test_the_copies_of_a_point_buy_more_replications():
    told = []

    class AsksForCopies:
        def __init__(self, space, budget, rng):
            pass

        def ask(self):
            return Request(np.array([[0.9], [2.0], [1.1], [2.2]]), 3, common_random_numbers=True)

        def tell(self, batch):
            told.append(batch.values)

        def recommend(self):
            return np.ones(1)

    def numbered(point, replications, seed):
        return 10 * point[0] + np.arange(replications)

    result = search(numbered, SPARES, AsksForCopies, 12)
    # The four points round to two. Each gets six replications, which are averaged in pairs.
    assert result.history[0].batch.values.shape == (2, 6)
    assert told[0].tolist() == [[10.5, 12.5, 14.5], [20.5, 22.5, 24.5]] * 2


def well_beside_a_bowl(point):
    """A wide bowl with the least value 1, and a narrow well at 0.7 with the least value 0."""
    return min(1 + ((point + 0.5) ** 2).sum(), 200 * ((point - 0.7) ** 2).sum())


def noisy_well(point, replications, seed):
    return np.random.default_rng(seed).normal(well_beside_a_bowl(point), 0.3, replications)


@pytest.mark.parametrize("optimizer", ["zoom", "cma-es", "cma-es,replications=1", "srsm-rbf"])
def test_no_optimizer_loses_a_good_start(optimizer):
    well = np.full(3, 0.7)
    start = Batch(well[None], noisy_well(well, 10, 1)[None])
    result = search(noisy_well, Space([-1] * 3, [1] * 3), optimizer, 400, start=start)
    assert well_beside_a_bowl(result.point) < 0.5
    assert result.replications <= 400


def test_a_start_that_only_looked_good_loses_its_race():
    lucky = Batch(np.array([[0.0, 0.0, -1.0]]), np.array([[0.5]]))
    result = search(noisy_well, Space([-1] * 3, [1] * 3), "cma-es+crn", 800, start=lucky)
    # The start's true mean is 1.75.
    assert well_beside_a_bowl(result.point) < 1.3


@pytest.mark.parametrize(
    ("optimizer", "shape"),
    [
        ("cma-es,replications=1", (6, 1)),
        ("cma-es+crn,replications=2", (6, 2)),
        ("optuna-tpe,replications=3", (1, 3)),
        ("random,batch_size=4,replications=2+crn", (4, 2)),
    ],
)
def test_settings_follow_a_name(optimizer, shape):
    result = search(noisy_well, Space([0, 0], [1, 1]), optimizer, 24)
    assert result.history[0].batch.values.shape == shape


@pytest.mark.parametrize(
    ("optimizer", "cause"),
    [
        ("cma-es,reps=1", "no setting 'reps'. It has replications"),
        ("zoom,descend=no", "must be true or false"),
        ("zoom,random", "name each optimizer by itself"),
        ("cma-es,replications=many", "must be a whole number"),
    ],
)
def test_a_wrong_setting_is_named(optimizer, cause):
    with pytest.raises(SettingError, match=cause):
        search(noisy_well, Space([0, 0], [1, 1]), optimizer, 100)


def test_a_switch_is_read_in_any_case():
    assert load_optimizer("zoom,descend=false").keywords == {"descend": False}
