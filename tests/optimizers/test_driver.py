import functools

import numpy as np
import pytest

from optimizers import OptimizationError, Request, SettingError, Space, check_optimizer, minimize

from spaces import TRIANGLE


def bowl(point, replications, seed):
    return ((point - [5, 11]) ** 2).sum() + np.random.default_rng(seed).normal(size=replications)


class Fixed:
    def __init__(self, space, budget, rng, points=((1, 2), (3, 4)), common=False):
        self.request = Request(np.array(points), 5, common)

    def ask(self):
        return self.request

    def tell(self, batch):
        pass

    def recommend(self):
        return self.request.points[0]


@pytest.mark.parametrize("name", ["zoom", "srsm-kriging", "srsm-rbf", "random", "cma-es"])
def test_the_budget_is_a_hard_cap_and_the_history_is_whole(name):
    asked = []

    def objective(point, replications, seed):
        asked.append(replications)
        return bowl(point, replications, seed)

    result = minimize(objective, TRIANGLE, name, 437, seed=0, fresh_replications=0)
    assert 420 <= sum(asked) == result.replications <= 437
    assert len(result.points) == len(asked)
    assert TRIANGLE.contains(result.points).all()


def test_the_value_is_fresh_and_the_best_observed_flatters():
    def noise(point, replications, seed):
        return np.random.default_rng(seed).normal(size=replications)

    result = minimize(noise, TRIANGLE, "random", 5000, seed=0, fresh_replications=1000)
    assert abs(result.value) < 4 * result.stderr < -result.best_observed


@pytest.mark.parametrize("common", [False, True])
def test_noise_is_shared_only_on_request(common):
    optimizer = functools.partial(Fixed, points=[(1, 2), (1, 2)], common=common)
    means = minimize(bowl, TRIANGLE, optimizer, 20, seed=0).means
    assert len(set(means)) == (2 if common else 4)


def test_the_papers_rivals_start_from_the_same_observations():
    first, *others = (
        minimize(bowl, TRIANGLE, name, 100, seed=4).history[0].batch
        for name in ("srsm-kriging", "srsm-rbf", "botorch")
    )
    for batch in others:
        np.testing.assert_array_equal(batch.points, first.points)
        np.testing.assert_array_equal(batch.values, first.values)


@pytest.mark.parametrize("fault", [lambda: np.full(10, np.nan), lambda: 1 / 0, lambda: [1.0]])
def test_a_failing_objective_keeps_the_history(fault):
    calls = iter(range(99))

    def objective(*arguments):
        return bowl(*arguments) if next(calls) < 13 else fault()

    with pytest.raises(OptimizationError, match="the objective failed at") as failure:
        minimize(objective, TRIANGLE, "srsm-rbf", 500, seed=0)
    assert [len(batch.points) for batch in failure.value.batches] == [10, 3]


def test_an_infeasible_request_is_refused():
    with pytest.raises(OptimizationError, match="outside the space"):
        minimize(bowl, TRIANGLE, functools.partial(Fixed, points=[(9, 1)]), 100)


@pytest.mark.parametrize(
    ("name", "budget", "message"),
    [
        ("srsm-rbf", 99, "below the initial design"),
        ("botorch", 99, "below the initial design"),
        ("zoom", 19, "below the initial design"),
        ("srsm-kriging", 10**6, "the limit is 5,000"),
        ("srsm-krigging", 100, "Did you mean 'srsm-kriging'"),
        ("nowhere:Class", 100, "does not load"),
        ("random", 1.5, "budget must be a whole number"),
    ],
)
def test_a_bad_setting_is_named(name, budget, message):
    with pytest.raises(SettingError, match=message):
        minimize(bowl, TRIANGLE, name, budget)


def test_the_conformance_check_finds_faults():
    class Unseeded(Fixed):
        def __init__(self, space, budget, rng):
            self.request = Request(space.sample(5, np.random.default_rng()))

    with pytest.raises(SettingError, match="all its randomness"):
        check_optimizer(Unseeded)
    with pytest.raises(SettingError, match="minimise in one dimension"):
        check_optimizer(Fixed)


@pytest.mark.parametrize("answers", ["gives", "declines", "fails"])
def test_an_objective_may_take_a_whole_request_at_once(answers):
    class Objective:
        alone = 0

        def __call__(self, point, replications, seed):
            self.alone += 1
            return np.random.default_rng(seed).normal(point.sum(), 1, replications)

        def at_once(self, points, replications, seeds):
            if answers == "fails":
                raise MemoryError
            rows = [Objective()(p, replications, s) for p, s in zip(points, seeds, strict=True)]
            return rows if answers == "gives" else None

    space = Space([0, 0], [1, 1])
    objective = Objective()
    found = minimize(objective, space, "random", 200, seed=0, fresh_replications=0)
    plain = minimize(Objective().__call__, space, "random", 200, seed=0, fresh_replications=0)
    np.testing.assert_array_equal(found.means, plain.means)
    assert objective.alone == (0 if answers == "gives" else 20)
