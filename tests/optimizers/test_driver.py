"""`minimize`: its budget, its seeds, its fresh value and its errors; and `check_optimizer`."""

import functools
import itertools

import numpy as np
import pytest

from optimizers import OptimizationError, Request, SettingError, Space, check_optimizer, minimize

from spaces import TRIANGLE


def bowl(point, replications, seed):
    return ((point - [5, 11]) ** 2).sum() + np.random.default_rng(seed).normal(size=replications)


class Fixed:
    """An optimizer that asks for the same points again and again."""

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


def test_the_value_is_unbiased_and_the_best_observed_is_optimistic():
    def noise(point, replications, seed):
        return np.random.default_rng(seed).normal(size=replications)

    result = minimize(noise, TRIANGLE, "random", 5000, seed=0, fresh_replications=1000)
    true_stderr = 1 / np.sqrt(1000)
    # A sample standard deviation of n values has a relative standard error of 1 / √(2n).
    assert result.stderr == pytest.approx(true_stderr, rel=4 / np.sqrt(2 * 1000))
    assert abs(result.value) < 4 * result.stderr
    assert result.best_observed < -4 * result.stderr


@pytest.mark.parametrize(("common", "distinct_means"), [(False, 4), (True, 2)])
def test_noise_is_shared_only_on_request(common, distinct_means):
    optimizer = functools.partial(Fixed, points=[(1, 2), (1, 2)], common=common)
    means = minimize(bowl, TRIANGLE, optimizer, 20, seed=0).means
    assert len(set(means)) == distinct_means


@pytest.mark.parametrize("rival", ["srsm-rbf", "botorch"])
def test_the_papers_rivals_start_from_the_same_observations(rival):
    def first_batch(name):
        return minimize(bowl, TRIANGLE, name, 100, seed=4).history[0].batch

    batch = first_batch(rival)
    krigings_batch = first_batch("srsm-kriging")
    np.testing.assert_array_equal(batch.points, krigings_batch.points)
    np.testing.assert_array_equal(batch.values, krigings_batch.values)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: np.full(10, np.nan), "it gave nan"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: [1.0], r"it gave shape \(1,\) for 10 replications"),
    ],
)
def test_a_failing_objective_keeps_the_history(fault, cause):
    calls = itertools.count()

    def objective(*arguments):
        return bowl(*arguments) if next(calls) < 13 else fault()

    with pytest.raises(OptimizationError, match=f"the objective failed at .*{cause}") as failure:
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
        ("srsm-rbf,weights=[", 200, "weights must be a list"),
        ("srsm-rbf,weights=[0.5,7]", 200, r"from 0 to 1, not \[0.5, 7\]"),
        ("nowhere:Class", 100, "does not load"),
        ("random", 1.5, "budget must be a whole number"),
    ],
)
def test_a_bad_setting_is_named(name, budget, message):
    with pytest.raises(SettingError, match=message):
        minimize(bowl, TRIANGLE, name, budget)


def test_the_conformance_check_finds_an_optimizer_with_its_own_randomness():
    class Unseeded(Fixed):
        def __init__(self, space, budget, rng):
            self.request = Request(space.sample(5, np.random.default_rng()))

    with pytest.raises(SettingError, match="all its randomness"):
        check_optimizer(Unseeded)


def test_the_conformance_check_finds_an_optimizer_that_ignores_its_space():
    with pytest.raises(SettingError, match="minimise in one dimension"):
        check_optimizer(Fixed)


@pytest.mark.parametrize(
    ("at_once", "single_calls"), [("gives", 0), ("declines", 20), ("fails", 20)]
)
def test_an_objective_may_take_a_whole_request_at_once(at_once, single_calls):
    def plain(point, replications, seed):
        return np.random.default_rng(seed).normal(point.sum(), 1, replications)

    class Objective:
        single_calls = 0

        def __call__(self, point, replications, seed):
            self.single_calls += 1
            return plain(point, replications, seed)

        def at_once(self, points, replications, seeds):
            if at_once == "fails":
                raise MemoryError
            if at_once == "declines":
                return None
            pairs = zip(points, seeds, strict=True)
            return [plain(point, replications, seed) for point, seed in pairs]

    space = Space([0, 0], [1, 1])
    objective = Objective()
    result = minimize(objective, space, "random", 200, seed=0, fresh_replications=0)
    expected = minimize(plain, space, "random", 200, seed=0, fresh_replications=0)
    np.testing.assert_array_equal(result.means, expected.means)
    assert objective.single_calls == single_calls
