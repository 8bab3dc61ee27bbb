"""The user's own loop: asking and telling, earlier observations, saving, and failures."""

import functools
import itertools
import json
import warnings

import numpy as np
import pytest

import degrade_env as de
from optimizers import (
    Batch,
    BoTorch,
    OptimizationError,
    RandomSearch,
    Search,
    SearchWarning,
    SettingError,
    Space,
    Zoom,
    minimize,
)

from spaces import TRIANGLE

MIXED = Space([0, 1, 2], [15, 15, 2], [([1, -1, 0], 0)], integers=[0], logarithmic=[1])
QUICK_ZOOM = functools.partial(Zoom, rounds=4)
QUICK_BOTORCH = functools.partial(BoTorch, candidates=50, samples=16, batch_size=5)
CHEAP = [QUICK_ZOOM, "srsm-kriging", "srsm-rbf", "random", "optuna-tpe", "cma-es"]


def bowl(point, count, seed):
    return ((point[:2] - [5, 11]) ** 2).sum() + np.random.default_rng(seed).normal(size=count)


def observe(request):
    pairs = zip(request.points, request.seeds, strict=True)
    return [bowl(point, request.replications, seed) for point, seed in pairs]


def finished(search):
    while (request := search.ask()) is not None:
        search.tell(observe(request))
    return search.result()


def assert_same(result, other):
    for field in ("points", "means", "point", "replications"):
        np.testing.assert_array_equal(getattr(result, field), getattr(other, field))


@pytest.mark.parametrize("optimizer", CHEAP)
def test_by_hand_gives_what_minimize_gives(optimizer):
    by_hand = finished(Search(MIXED, optimizer, 337, seed=2))
    assert_same(by_hand, minimize(bowl, MIXED, optimizer, 337, seed=2))


@pytest.mark.parametrize("optimizer", CHEAP)
def test_a_search_that_broke_twice_goes_on_as_if_unbroken(optimizer):
    calls = itertools.count()
    kept = ()

    def flaky(*arguments):
        return 1 / 0 if next(calls) in (13, 16) else bowl(*arguments)

    for _ in range(2):
        with pytest.raises(OptimizationError, match="ZeroDivisionError") as failure:
            minimize(flaky, MIXED, optimizer, 337, seed=2, start=kept)
        kept = failure.value.batches
    resumed = minimize(flaky, MIXED, optimizer, 337, seed=2, start=kept, fresh_replications=0)
    assert_same(resumed, minimize(bowl, MIXED, optimizer, 337, seed=2))
    # Only the two points that failed were observed twice.
    assert next(calls) == len(resumed.points) + 2


@pytest.mark.parametrize("optimizer", [*CHEAP, QUICK_BOTORCH])
def test_any_earlier_observations_are_used(optimizer):
    points = np.vstack([[5, 11], TRIANGLE.sample(30, np.random.default_rng(0)), [5, 11]])
    values = np.array([bowl(point, 3, seed) for seed, point in enumerate(points)])
    start = [Batch(points[:1], values[:1, :1]), Batch(points[1:], values[1:])]
    search = Search(TRIANGLE, optimizer, 300, seed=0, start=start)
    assert search.replications == 1 + 31 * 3
    assert np.linalg.norm(search.recommend() - [5, 11]) < 1.5
    result = finished(search)
    assert 280 < result.replications <= 300
    np.testing.assert_array_equal(result.points[:32], points)


@pytest.mark.parametrize("optimizer", [*CHEAP, QUICK_BOTORCH])
def test_one_earlier_value_is_a_start(optimizer):
    result = finished(Search(TRIANGLE, optimizer, 201, seed=0, start=Batch([[1, 2]], [97.0])))
    assert np.linalg.norm(result.point - [5, 11]) < 4


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["srsm-rbf", "cma-es", QUICK_ZOOM])
def test_a_search_saved_at_every_turn_is_the_same_search(optimizer, tmp_path):
    file = tmp_path / "search.json"
    # A file holds an optimizer's name, but not its class.
    optimizer_class = None if isinstance(optimizer, str) else optimizer

    def reopened(search):
        search.save(file)
        return Search.load(file, optimizer_class)

    search = reopened(Search(MIXED, optimizer, 200, seed=5))
    while (request := search.ask()) is not None:
        search = reopened(search)
        assert search.pending.seeds == request.seeds
        search.tell(observe(request))
        search = reopened(search)
    assert_same(search.result(), minimize(bowl, MIXED, optimizer, 200, seed=5))


def test_failures_and_a_start_survive_saving(tmp_path):
    search = Search(TRIANGLE, "random", 999, start=Batch([[1, 2]], [[3.0]]), on_failure="continue")
    values = observe(search.ask())
    values[0] = np.full(10, np.inf)
    search.tell(values)
    search.save(tmp_path / "search.json")
    result = finished(Search.load(tmp_path / "search.json"))
    np.testing.assert_array_equal(result.means[:2], [3.0, np.nan])
    assert_same(result, finished(search))


def test_another_optimizer_carries_a_saved_search_on(tmp_path):
    search = Search(TRIANGLE, RandomSearch, 400, seed=0)
    search.tell(observe(search.ask()))
    file = tmp_path / "search.json"
    search.save(file)
    with pytest.raises(SettingError, match="give it to load"):
        Search.load(file)
    with pytest.warns(SearchWarning, match="carries on from all 100 replications"):
        opened = Search.load(file, "srsm-rbf")
    assert finished(opened).replications == 400


@pytest.mark.parametrize("optimizer", ["zoom", *CHEAP[1:]])
@pytest.mark.parametrize("rounded", ["told", "pending"])
def test_a_search_that_another_processor_saved_keeps_everything(optimizer, rounded, tmp_path):
    search = Search(TRIANGLE, optimizer, 700, seed=0)
    while search.replications < 200:
        search.tell(observe(search.ask()))
    request = search.ask()
    file = tmp_path / "search.json"
    search.save(file)
    saved = json.loads(file.read_text())
    entry = saved["told"][1] if rounded == "told" else saved["pending"]
    entry["points"] = np.nextafter(entry["points"], 5).tolist()
    file.write_text(json.dumps(saved))

    with pytest.warns(SearchWarning, match="another processor"):
        opened = Search.load(file)
    np.testing.assert_array_equal(opened.result().means, search.result().means)
    np.testing.assert_array_equal(opened.pending.points, saved["pending"]["points"])
    assert opened.pending.seeds == request.seeds

    # From here on it is an ordinary search again, which saves and opens without a word.
    opened.tell(observe(opened.pending))
    opened.tell(observe(opened.ask()))
    opened.save(file)
    with warnings.catch_warnings(action="error", category=SearchWarning):
        again = Search.load(file)
    result = finished(opened)
    assert_same(result, finished(again))
    assert result.replications > 690
    assert np.linalg.norm(result.point - [5, 11]) < 1.5


@pytest.mark.parametrize("calls", [0, 7, 25, 33])
def test_ctrl_c_keeps_every_value_and_the_search_goes_on_from_them(calls):
    """The search makes 33 calls, so the last case interrupts the fresh replications after it."""
    calls_so_far = itertools.count()

    def interrupted(*arguments):
        if next(calls_so_far) == calls:
            raise KeyboardInterrupt
        return bowl(*arguments)

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(interrupted, TRIANGLE, "srsm-rbf", 330, seed=2)
    kept = caught.value.batches
    assert sum(len(batch.points) for batch in kept) == calls
    resumed = minimize(bowl, TRIANGLE, "srsm-rbf", 330, seed=2, start=kept)
    assert_same(resumed, minimize(bowl, TRIANGLE, "srsm-rbf", 330, seed=2))


def test_ctrl_c_while_the_optimizer_is_told_keeps_each_value_once():
    class Interrupted(RandomSearch):
        def tell(self, batch):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(bowl, TRIANGLE, Interrupted, 300, seed=0)
    assert [batch.values.shape for batch in caught.value.batches] == [(10, 10)]


def test_ctrl_c_in_optimize_keeps_the_observations():
    def interrupt(done, total):
        if done > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        de.optimize("tire", budget=200, seed=0, progress=interrupt)
    resumed = de.optimize("tire", budget=200, seed=0, start=caught.value.batches)
    assert sum(batch.values.size for batch in caught.value.batches) > 100
    assert_same(resumed.search, de.optimize("tire", budget=200, seed=0).search)


def test_earlier_observations_outside_the_space_are_set_aside():
    start = [Batch([[9, 1], [1, 2]], [[-5.0], [3.0]]), Batch([[20, 30]], [[-9.0]])]
    with pytest.warns(SearchWarning, match="2 of the points"):
        search = Search(TRIANGLE, "random", 200, start=start)
    assert search.replications == 1
    assert search.recommend().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "not a whole saved search: its format is 2"),
        ({"told": [{}]}, "not a whole saved search"),
        ({"space": 3}, "not a whole saved search"),
        ({"budget": "x"}, "budget must be a whole number"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    file = tmp_path / "search.json"
    Search(TRIANGLE, "random", 200).save(file)
    saved = json.loads(file.read_text())
    file.write_text(json.dumps(saved | change))
    with pytest.raises(SettingError, match=message):
        Search.load(file)


def test_a_call_out_of_turn_or_a_bad_answer_is_refused_and_changes_nothing():
    search = Search(TRIANGLE, "random", 200, seed=0)
    with pytest.raises(OptimizationError, match="nothing to recommend"):
        search.recommend()
    with pytest.raises(OptimizationError, match="no request open"):
        search.tell([[1.0]])
    request = search.ask()
    with pytest.raises(OptimizationError, match="came twice"):
        search.ask()
    with pytest.raises(SettingError, match="a row for each of the 10 points"):
        search.tell(np.ones(10))
    with pytest.raises(SettingError, match="not finite"):
        search.tell(np.full((10, 10), np.nan))
    search.tell(observe(request))
    assert_same(finished(search), minimize(bowl, TRIANGLE, "random", 200, seed=0))
    assert search.ask() is None


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (Batch([[np.nan, 1]], [[1.0]]), "not finite"),
        (Batch([[1, 2]], np.ones((1, 300))), "includes the 300"),
        ([([1, 2], 3.0)], "must hold Batch"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(SettingError, match=message):
        Search(TRIANGLE, "random", 200, start=start)


@pytest.mark.parametrize("optimizer", CHEAP)
@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: -np.inf])
def test_a_search_carries_on_past_failures_when_told_to(optimizer, fault):
    def objective(point, count, seed):
        return fault() if point[1] > 11.5 else bowl(point, count, seed) - 1e6

    result = minimize(objective, TRIANGLE, optimizer, 700, seed=1, on_failure="continue")
    assert result.value < 4 - 1e6
    has_failed = np.isnan(result.means)
    np.testing.assert_array_equal(has_failed, result.points[:, 1] > 11.5)
    assert len(result.failures) >= has_failed.sum() > 0


@pytest.mark.parametrize("optimizer", CHEAP)
def test_a_search_outlives_a_start_in_which_everything_fails(optimizer):
    calls = itertools.count()

    def late(*arguments):
        return np.nan if next(calls) < 45 else bowl(*arguments)

    result = minimize(late, TRIANGLE, optimizer, 700, seed=1, on_failure="continue")
    assert np.isfinite(result.value)
    assert len(result.failures) == 45
    # Over half of the triangle lies more than 4 from the minimum.
    assert np.linalg.norm(result.point - [5, 11]) < 3


@pytest.mark.parametrize("optimizer", CHEAP)
def test_a_search_in_which_no_point_works_is_an_error(optimizer):
    with pytest.raises(OptimizationError, match=r"no point worked.*ZeroDivisionError"):
        minimize(lambda *_: 1 / 0, TRIANGLE, optimizer, 200, on_failure="continue")
