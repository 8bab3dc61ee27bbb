"""Studies that grow, and studies of the user's own families and black boxes."""

import dataclasses
import functools
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.studies import problems, standard
from degrade_env.studies.ranks import mean_ranks
from degrade_env.support.fingerprint import differ, fingerprint, match
from optimizers import RandomSearch, Space

from support import FIXTURES, TIRE

SMALL = {"budget": 100, "jobs": 1}
OLD = {"systems": "tire", "optimizers": ["random", "srsm-rbf"], **SMALL}


def dip(point):
    return (point[0] - 0.5) ** 2 - 3


def noisy_dip(point, count, seed):
    return dip(point) + np.random.default_rng(seed).normal(0, 0.01, count)


DIP = de.Problem(noisy_dip, Space([0], [1]), -3, dip)
WIDE = dataclasses.replace(DIP, space=Space([0], [4]))


def stored_runs(folder):
    return {file.name: file.read_bytes() for file in folder.glob("runs/*.json")}


def edit(file, change):
    content = json.loads(file.read_text())
    change(content)
    file.write_text(json.dumps(content))


@pytest.fixture
def old(tmp_path):
    """A copy of a folder from the first release, in which one run is missing."""
    return shutil.copytree(FIXTURES / "study", tmp_path / "study")


def test_a_grown_study_runs_only_what_is_missing_and_equals_one_run_whole(tmp_path):
    de.compare({"dip": DIP}, "random", repeats=2, out=tmp_path, **SMALL)
    before = stored_runs(tmp_path)
    larger = {"systems": {"wide": WIDE, "dip": DIP}, "optimizers": ["srsm-rbf", "random"]}
    grown = de.compare(**larger, repeats=3, out=tmp_path, **SMALL)
    assert before.items() < stored_runs(tmp_path).items()
    whole = de.compare(**larger, repeats=3, **SMALL)
    for table in ("curves", "differences", "ranks", "best"):
        pd.testing.assert_frame_equal(getattr(grown, table), getattr(whole, table))
    # A smaller request gets just its own runs, and the folder keeps the rest.
    assert len(de.compare({"dip": DIP}, "random", repeats=1, out=tmp_path, **SMALL).runs) == 1
    assert len(de.load_study(tmp_path).runs) == len(pd.read_csv(tmp_path / "runs.csv")) == 12


def test_an_old_folder_grows_and_means_the_papers_estimator(old):
    assert de.load_study(old).settings["estimator"] == "paper"
    with pytest.raises(de.InputError, match=r"different estimator \(there: paper\)"):
        de.compare(**OLD, estimator="conditional", out=old)
    grown = de.compare(**OLD, repeats=3, out=old)
    assert grown.summary["runs"].tolist() == [3, 3]
    assert grown.warnings == ()
    assert json.loads((old / "study.json").read_text())["format"] == 1


def test_an_old_folders_zoom_is_not_mixed_with_todays_in_silence(old):
    edit(old / "study.json", lambda study: study["settings"].update(optimizers={"zoom": "zoom"}))
    (old / "runs" / "0-1-0.json").unlink()
    for file in old.glob("runs/*.json"):
        edit(file, lambda run: run.update(optimizer="zoom"))
    assert de.load_study(old).warnings == ()
    with pytest.warns(UserWarning, match=r"zoom has changed since 2 .* runs/0-0-\*\.json"):
        grown = de.compare("tire", "zoom", repeats=3, out=old, **SMALL)
    assert len(grown.warnings) == 1
    assert de.load_study(old).warnings == grown.warnings


def test_old_simulated_scores_are_made_again(old, monkeypatch):
    monkeypatch.setattr(problems, "PAPER_BUDGET", 100)
    # With no system that it can solve exactly, the study simulates its scores.
    monkeypatch.setattr(problems, "EXACT_COST", dataclasses.replace(problems.EXACT_COST, slots=()))
    edit(old / "references.json", lambda file: file["systems"]["tire"].update(method="simulated"))
    edit(
        old / "runs" / "0-0-0.json", lambda run: run["curve"][0].update(method="simulated", cost=9)
    )
    resumed = de.compare("tire", "random", repeats=1, out=old, **SMALL)
    assert resumed.curves.equals(de.compare("tire", "random", repeats=1, **SMALL).curves)


def test_a_changed_plugin_is_noticed(tmp_path):
    def plugin(size):
        def make(space, budget, rng):
            return RandomSearch(space, budget, rng, batch_size=size)

        return {"mine": make}

    de.compare(DIP, plugin(2), repeats=1, out=tmp_path, **SMALL)
    assert de.compare(DIP, plugin(2), repeats=2, out=tmp_path, **SMALL).warnings == ()
    with pytest.warns(UserWarning, match="mine has changed since 2"):
        de.compare(DIP, plugin(3), repeats=3, out=tmp_path, **SMALL)


RULE = "K = 2\ndef g(x): return x + 1\n@de.rule\ndef f(wear, M): return g(K) + len(log)"


def fingerprint_of(source):
    names = {"__name__": "mine", "de": de, "log": []}
    exec(source, names)
    return fingerprint(names["f"])


def test_a_fingerprint_ignores_comments_and_logs():
    assert match(fingerprint_of(RULE), fingerprint_of(f"# Why.\nlog.append(1)\n{RULE}"))


@pytest.mark.parametrize(
    ("was", "now"), [("K = 2", "K = 3"), ("x + 1", "x - 1"), ("rule", "rule(memory=1)")]
)
def test_a_fingerprint_follows_code_and_numbers(was, now):
    assert differ(fingerprint_of(RULE), fingerprint_of(RULE.replace(was, now)))


def test_two_studies_cannot_grow_one_folder_at_once(tmp_path):
    run = functools.partial(de.compare, DIP, "random", repeats=1, out=tmp_path, **SMALL)
    with pytest.raises(de.InputError, match="another study is running"):
        run(progress=lambda *_: run())


def test_the_estimator_reaches_the_optimizers_and_the_folder(tmp_path):
    dear = TIRE.replace(costs=de.Costs(1, 10, 1e4))
    options = {"family": "system-replacement", "repeats": 1, **SMALL}
    paper = de.compare(dear, "random", **options)
    study = de.compare(dear, "random", estimator="conditional", out=tmp_path, **options)
    assert study.runs["observed_cost"][0] != paper.runs["observed_cost"][0]
    assert de.load_study(tmp_path).settings["estimator"] == "conditional"
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 2


@pytest.mark.parametrize("change", [{"reading_error": 0.5}, {"rate_uncertainty": [0.2, 0.1]}])
def test_no_exact_truth_where_something_is_hidden(change, monkeypatch):
    monkeypatch.setattr(problems, "PAPER_BUDGET", 20)
    problem = problems.Maintenance(TIRE.replace(**change), "system-replacement")
    assert problem.reference(20, 0)["method"] == "simulated"


def test_a_black_boxs_regret_is_a_share_of_its_median_excess():
    study = de.compare([DIP, dataclasses.replace(DIP, truth=None, scale=2)], "random", **SMALL)
    assert study.best["scored_by"].tolist() == ["exact", "simulated"]
    assert study.best["scale"].tolist() == pytest.approx([0.25**2, 2], rel=0.3)
    excess = (study.runs["x0"] - 0.5) ** 2
    scale = study.best["scale"].repeat(5).to_numpy()
    error = (study.runs["regret"] * scale / 100 - excess).abs()
    assert (error <= 4 * study.runs["stderr"] + 1e-12).all()


def test_a_wrong_optimum_is_pointed_out():
    (sentence,) = de.compare(dataclasses.replace(DIP, optimum=-2.98), "random", **SMALL).warnings
    assert "below its stated optimum" in sentence


def test_an_optimum_above_the_median_point_is_refused():
    with pytest.raises(de.InputError, match="no unit for regret"):
        de.compare(dataclasses.replace(DIP, optimum=0), "random", **SMALL)


def test_another_black_box_of_the_same_name_is_refused(tmp_path):
    de.compare(DIP, "random", repeats=1, out=tmp_path, **SMALL)
    with pytest.raises(de.InputError, match="its 'problem 1' is not this one"):
        de.compare(dataclasses.replace(DIP, truth=lambda x: 0), "random", out=tmp_path, **SMALL)


def test_ranks_weigh_systems_alike_and_put_failures_last():
    rows = [
        # On a, x wins once and ties once: its mean rank is 1.25.
        ("a", "x", 0, 1),
        ("a", "y", 0, 2),
        ("a", "x", 1, 1),
        ("a", "y", 1, 1),
        # On b, x fails and so has rank 2. The repeat that y has not run does not count.
        ("b", "x", 0, None),
        ("b", "y", 0, 9),
        ("b", "x", 1, 0),
    ]
    ranks = mean_ranks(pd.DataFrame(rows, columns=["system", "optimizer", "repeat", "regret"]))
    assert ranks.to_dict("records") == [
        {"optimizer": "y", "rank": 1.375, "low": 1, "high": 1.875},
        {"optimizer": "x", "rank": 1.625, "low": 1.125, "high": 2},
    ]


@pytest.fixture(scope="module")
def suite():
    return standard.standard_problems(quick=False)


def test_the_quick_suite_is_a_part_of_the_whole(suite):
    quick = standard.standard_problems(quick=True)
    assert len(quick) == 5
    assert quick.keys() < suite.keys()


@pytest.mark.parametrize(
    ("name", "best"), [("Levy 20", 1.0), ("Ackley 12", 0.0), ("Rosenbrock 8", 1.0)]
)
def test_a_suites_function_has_its_optimum_and_unshared_noise(suite, name, best):
    problem = suite[name]
    point = np.full(problem.space.dimension, best)
    assert problem.space.contains(point)
    assert problem.truth(point) == pytest.approx(problem.optimum, abs=1e-9)
    noise = [problem.objective(point + step, 400, 0) for step in (0, 1e-9)]
    assert abs(np.corrcoef(noise)[0, 1]) < 4 / 400**0.5


def test_the_suite_runs_from_the_command_line(degrade, monkeypatch):
    monkeypatch.setattr(standard, "_QUICK_PROBLEMS", ("Branin 2", "Hartmann 6"))
    words = "compare --suite standard --quick --optimizer random --optimizer srsm-rbf --jobs 1"
    assert "Mean rank" in degrade(f"{words} --budget 200").out
    assert len(degrade(f"{words} --budget 200 --json").json["runs"]) == 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare tire --suite standard", "a suite has its own systems"),
        ("compare", "give either systems, or a suite"),
    ],
)
def test_a_study_takes_either_systems_or_a_suite(degrade, words, message):
    outcome = degrade(words)
    assert outcome.code == 2
    assert message in outcome.err


def test_a_black_box_runs_from_the_command_line(degrade):
    outcome = degrade(f"compare {__name__}:DIP --optimizer random --jobs 1")
    assert "from the optimum, -3" in outcome.out
