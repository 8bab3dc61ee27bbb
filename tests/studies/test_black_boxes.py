"""Studies of other people's simulators."""

import functools
import json

import numpy as np
import pytest

import degrade_env as de
from degrade_env.plots import plot_final_regret, plot_regret_curves
from optimizers import Request, Space

from browser import needs_browser, sound_page

LINE = Space([0], [1])
pytestmark = pytest.mark.filterwarnings("ignore::degrade_env.studies.study.StudyWarning")


def bowl(point, replications, seed):
    """Its mean is (x − 0.3)², and common random numbers cancel only some of its noise."""
    shift, slope = np.random.default_rng(seed).normal(0, 0.1, (2, replications))
    return (point[0] - 0.3) ** 2 + shift + slope * point[0]


class Fixed:
    def __init__(self, space, budget, rng, at=0.3, jitter=0.0):
        self.point = np.array([at + jitter * rng.normal()])

    def ask(self):
        return Request(self.point[None], 10)

    def tell(self, batch):
        pass

    def recommend(self):
        return self.point


def compare(problem, answers=(0.3, 0.4), **options):
    optimizers = {str(at): functools.partial(Fixed, at=at) for at in answers}
    return de.compare(
        {"p": problem}, optimizers, **{"budget": 20, "repeats": 2, "jobs": 1} | options
    )


@pytest.mark.parametrize("known", [{"optimum": 0}, {"best_point": [0.3]}, {}], ids=str)
def test_the_optimum_has_no_regret_and_others_have_their_own(known):
    exact, other = compare(de.Problem(bowl, LINE, scale=1, **known)).summary.to_dict("records")
    assert exact["median_regret"] == 0
    assert other["median_regret"] == pytest.approx(1, abs=4 * 100 * 0.01 / 1000**0.5)
    assert other["median_low"] < other["median_regret"] < other["median_high"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("known", "answers"),
    [({"optimum": 0}, (0.33, 0.4)), ({"best_point": [0.3]}, (0.33, 0.4)), ({}, (0.3, 0.4))],
)
def test_intervals_cover_though_every_run_shares_the_scorings_error(known, answers):
    problem = de.Problem(bowl, LINE, scale=1, scoring_replications=200, **known)
    hits = []
    for seed in range(150):
        study = compare(problem, answers, seed=seed, repeats=5)
        row = study.summary.iloc[1]
        pair = study.differences.iloc[0]
        difference = 100 * (answers[0] - 0.3) ** 2 - 1
        hits.append(
            [
                row["median_low"] <= 1 <= row["median_high"],
                pair["low"] <= difference <= pair["high"],
            ]
        )
    assert (np.mean(hits, axis=0) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 150)).all()


def test_more_scoring_replications_narrow_the_interval_and_end_the_warning():
    problem = de.Problem(bowl, LINE, optimum=0, scale=0.1)
    few, many = (compare(problem, scoring_replications=n) for n in (100, 400_000))
    assert "scoring_replications" in few.warnings[0]
    assert many.warnings == ()
    assert many.runs["regret_stderr"].max() < few.runs["regret_stderr"].max() / 20


def test_an_unknown_optimum_is_said_to_be_so_and_profit_keeps_its_sign(degrade, tmp_path):
    def profit(point, replications, seed):
        return 5 - bowl(point, replications, seed)

    study = compare(de.Problem(profit, LINE, maximize=True), (0.9, 0.3), out="study")
    assert study.best["against"].tolist() == ["best point found"]
    assert study.runs["cost"].tolist() == pytest.approx(
        [4.64, 4.64, 5, 5], abs=4 * 0.14 / 1000**0.5
    )
    assert study.runs["regret"][0] > 100 > study.runs["regret"][2] == 0
    assert de.load_study("study").runs.equals(study.runs)
    assert json.loads((tmp_path / "study" / "study.json").read_text())["format"] == 3


def test_every_optimizer_is_first_told_of_the_start(tmp_path):
    problem = de.Problem(bowl, LINE, start=[0.77], scoring_replications=25)
    study = de.compare(
        problem, ["zoom", "srsm-rbf", "random"], budget=200, repeats=1, jobs=1, out=tmp_path
    )
    assert [json.loads(f.read_text())["points"][0] for f in tmp_path.glob("runs/*")] == [[0.77]] * 3
    assert study.runs["replications"].max() <= 200
    assert study.summary["common_random_numbers"].tolist() == [True, False, False]
    with pytest.raises(de.InputError, match="outside"):
        de.Problem(bowl, LINE, start=[2])


class Model:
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
    second([0.5], 3, 1)
    problems = [
        de.Problem(m, LINE, scale=1, identity=i)
        for m, i in zip((first, second), identities, strict=True)
    ]
    compare(problems[0], out=tmp_path)
    if outcome == "refused":
        with pytest.raises(de.InputError, match="not this one"):
            compare(problems[1], out=tmp_path, repeats=3)
    else:
        for study in (compare(problems[1], out=tmp_path, repeats=3), de.load_study(tmp_path)):
            assert ["identity" in w for w in study.warnings] == [True] * (outcome == "warned")


def unstable(point, replications, seed):
    if point[0] > 0.8:
        raise RuntimeError("the queue is unstable")
    return bowl(point, replications, seed)


def test_a_failing_region_is_explained_or_passed_over():
    how = {"budget": 200, "repeats": 1, "jobs": 1}
    with pytest.raises(de.InputError, match=r"(?s)unstable.*on_failure"):
        de.compare(de.Problem(unstable, LINE), ["zoom"], **how)
    study = de.compare(de.Problem(unstable, LINE), ["zoom"], on_failure="continue", **how)
    assert study.runs["x0"][0] == pytest.approx(0.3, abs=0.15)


def test_axes_show_a_negative_regret_and_differences_are_corrected():
    study = compare(de.Problem(bowl, LINE, best_point=[0.5], scale=1), (0.3, 0.5, 0.7))
    assert "better than its best_point" in study.warnings[0]
    for plot in (plot_regret_curves, plot_final_regret):
        assert plot(study).axes[0].get_ylim()[0] < study.runs["regret"].min() < -3
    assert (study.differences["joint_low"] < study.differences["low"]).all()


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
    text, pictures = sound_page("study.html")
    wanted = (
        "<script>x</script>",
        "corrected for all 2",
        "used by srsm-rbf+crn",
        "best point found",
        "numpy",
    )
    assert [words for words in wanted if words not in text] == []
    assert pictures == 2 + 2
