"""Studies of other people's simulators."""

import functools
import json

import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.plots import plot_final_regret, plot_regret_curves
from optimizers import Request, Space

from browser import checked_page, needs_browser

LINE = Space([0], [1])
pytestmark = pytest.mark.filterwarnings("ignore::degrade_env.studies.study.StudyWarning")


def bowl(point, replications, seed):
    """A simulator with mean (x − 0.3)², whose noise common random numbers only partly cancel."""
    shift, slope = np.random.default_rng(seed).normal(0, 0.1, (2, replications))
    return (point[0] - 0.3) ** 2 + shift + slope * point[0]


class Fixed:
    """An optimizer that always answers `at`, so that its true regret is known."""

    def __init__(self, space, budget, rng, at=0.3):
        self.point = np.array([at])

    def ask(self):
        return Request(self.point[None], 10)

    def tell(self, batch):
        pass

    def recommend(self):
        return self.point


def compare(problem, answers=(0.3, 0.4), **options):
    optimizers = {str(at): functools.partial(Fixed, at=at) for at in answers}
    settings = {"budget": 20, "repeats": 2, "jobs": 1} | options
    return de.compare({"p": problem}, optimizers, **settings)


@pytest.mark.parametrize("known", [{"optimum": 0}, {"best_point": [0.3]}, {}], ids=str)
def test_the_optimum_has_no_regret_and_others_have_their_own(known):
    exact, other = compare(de.Problem(bowl, LINE, scale=1, **known)).summary.to_dict("records")
    assert exact["median_regret"] == 0
    # Between 0.3 and 0.4, the noise that does not cancel has a deviation of 0.01.
    stderr = 100 * 0.01 / 1000**0.5
    assert other["median_regret"] == pytest.approx(1, abs=4 * stderr)
    assert 0 < other["median_low"] < other["median_regret"] < other["median_high"] < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("known", "answers"),
    [({"optimum": 0}, (0.33, 0.4)), ({"best_point": [0.3]}, (0.33, 0.4)), ({}, (0.3, 0.4))],
)
def test_intervals_cover_though_every_run_shares_the_scorings_error(known, answers):
    problem = de.Problem(bowl, LINE, scale=1, scoring_replications=200, **known)
    first_regret, second_regret = (100 * (at - 0.3) ** 2 for at in answers)
    regret_intervals = []
    difference_intervals = []
    for seed in range(150):
        study = compare(problem, answers, seed=seed, repeats=5)
        regret_intervals.append(study.summary.loc[1, ["median_low", "median_high"]])
        difference_intervals.append(study.differences.loc[0, ["low", "high"]])
    assert_cover_and_exclude_zero(regret_intervals, second_regret)
    assert_cover_and_exclude_zero(difference_intervals, first_regret - second_regret)


def assert_cover_and_exclude_zero(intervals, truth):
    low, high = np.array(intervals, float).T
    coverage = np.mean((low <= truth) & (truth <= high))
    assert coverage > 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(intervals))
    # Any interval covers if it is wide enough.
    assert np.median(high - low) / 2 < abs(truth)


def test_more_scoring_replications_narrow_the_interval_and_end_the_warning():
    problem = de.Problem(bowl, LINE, optimum=0, scale=0.1)
    few, many = (compare(problem, scoring_replications=n) for n in (100, 400_000))
    assert "scoring_replications" in few.warnings[0]
    assert many.warnings == ()
    assert many.runs["regret_stderr"].max() < few.runs["regret_stderr"].max() / 20


def test_an_unknown_optimum_is_said_to_be_so_and_profit_keeps_its_sign(tmp_path):
    def profit(point, replications, seed):
        return 5 - bowl(point, replications, seed)

    study = compare(de.Problem(profit, LINE, maximize=True), (0.9, 0.3), out=tmp_path)
    assert study.best["against"].tolist() == ["best point found"]
    stderr = 0.14 / 1000**0.5
    assert study.runs["cost"].tolist() == pytest.approx([4.64, 4.64, 5, 5], abs=4 * stderr)
    regrets = study.runs.groupby("optimizer")["regret"].first()
    assert regrets["0.9"] > 100
    assert regrets["0.3"] == 0
    assert de.load_study(tmp_path).runs.equals(study.runs)
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 3


def test_every_optimizer_is_first_told_of_the_start(tmp_path):
    problem = de.Problem(bowl, LINE, start=[0.77], scoring_replications=25)
    study = de.compare(
        problem, ["zoom", "srsm-rbf", "random"], budget=200, repeats=1, jobs=1, out=tmp_path
    )
    runs = [json.loads(file.read_text()) for file in tmp_path.glob("runs/*")]
    assert [run["points"][0] for run in runs] == [[0.77]] * 3
    assert study.runs["replications"].max() <= 200
    assert study.summary["common_random_numbers"].tolist() == [True, False, False]


def test_a_start_outside_the_space_is_refused():
    with pytest.raises(de.InputError, match="outside"):
        de.Problem(bowl, LINE, start=[2])


class Model:
    """A simulator that remembers its last call. Its factor `rare` changes no answer."""

    def __init__(self, **factors):
        self.factors = factors

    def __call__(self, point, replications, seed):
        self.last = tuple(point), np.random.default_rng(seed)
        return self.factors["cost"] * bowl(point, replications, seed)


@pytest.mark.parametrize(
    ("factors", "identities", "outcome"),
    [
        ({"cost": 1, "rare": 0}, (None, None), "same"),
        ({"cost": 50, "rare": 0}, (None, None), "refused"),
        ({"cost": 50, "rare": 0}, ("v1", "v1"), "refused"),
        ({"cost": 1, "rare": 1}, (None, None), "warned"),
        ({"cost": 1, "rare": 1}, ("v1", "v1"), "same"),
        ({"cost": 1, "rare": 0}, ({"rare": 0}, {"rare": 1}), "refused"),
    ],
)
def test_a_folder_never_pools_in_silence(tmp_path, factors, identities, outcome):
    first = Model(cost=1, rare=0)
    second = Model(**factors)
    second([0.5], 3, 1)  # Having been used must not make it another.
    stored = de.Problem(first, LINE, scale=1, identity=identities[0])
    new = de.Problem(second, LINE, scale=1, identity=identities[1])
    compare(stored, out=tmp_path)
    if outcome == "refused":
        with pytest.raises(de.InputError, match="not this one"):
            compare(new, out=tmp_path, repeats=3)
        return
    grown = compare(new, out=tmp_path, repeats=3)
    assert de.load_study(tmp_path).warnings == grown.warnings
    if outcome == "warned":
        (warning,) = grown.warnings
        assert "Give a Problem an identity" in warning
    else:
        assert grown.warnings == ()


def unstable(point, replications, seed):
    if point[0] > 0.8:
        raise RuntimeError("the queue is unstable")
    return bowl(point, replications, seed)


def test_a_failing_region_is_explained_or_passed_over():
    problem = de.Problem(unstable, LINE)
    settings = {"budget": 200, "repeats": 1, "jobs": 1}
    with pytest.raises(de.InputError, match=r"(?s)unstable.*on_failure"):
        de.compare(problem, ["zoom"], **settings)
    study = de.compare(problem, ["zoom"], on_failure="continue", **settings)
    assert study.runs["x0"][0] == pytest.approx(0.3, abs=0.15)


@pytest.fixture(scope="module")
def wrong_best_point():
    """A study whose first optimizer beats the point that was given as the best."""
    return compare(de.Problem(bowl, LINE, best_point=[0.5], scale=1), (0.3, 0.5, 0.7))


def test_a_wrong_best_point_is_pointed_out(wrong_best_point):
    assert "better than its best_point" in wrong_best_point.warnings[0]


@pytest.mark.parametrize("plot", [plot_regret_curves, plot_final_regret])
def test_an_axis_reaches_down_to_a_negative_regret(wrong_best_point, plot):
    bottom, _ = plot(wrong_best_point).axes[0].get_ylim()
    assert bottom < wrong_best_point.runs["regret"].min() < -3


def test_joint_intervals_have_bonferronis_correction(wrong_best_point):
    pairs = wrong_best_point.differences
    widening = (pairs["joint_high"] - pairs["joint_low"]) / (pairs["high"] - pairs["low"])
    # Three pairs of optimizers, each with two repeats and so one degree of freedom.
    expected = stats.t.isf(0.025 / 3, df=1) / stats.t.isf(0.025, df=1)
    assert widening.tolist() == pytest.approx([expected] * 3)


@pytest.mark.slow
@needs_browser
def test_the_page_has_the_whole_study(degrade, tmp_path):
    (tmp_path / "boxes.py").write_text(
        "import numpy as np, degrade_env as de, optimizers\n"
        "def f(x, n, s): return np.random.default_rng(s).normal(0.3, 0.2, n) * x - x**0.5/2\n"
        "mine = de.Problem(f, optimizers.Space([0], [1]), identity='<script>x</script>')\n"
    )
    de.save_system(de.load_system("tire"), "<b>.toml")
    words = "--optimizer random --optimizer srsm-rbf+crn --budget 200 --repeats 5 --jobs 1"
    assert degrade(f"compare boxes:mine <b>.toml {words} --report study.html").code == 0
    text, pictures = checked_page("study.html")
    wanted = (
        "<script>x</script>",
        "corrected for all 2",
        "used by srsm-rbf+crn",
        "best point found",
        "numpy",
    )
    assert [words for words in wanted if words not in text] == []
    assert pictures == 2 + 2  # The solvability profiles, and each problem's progress.
