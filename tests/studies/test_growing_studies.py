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
from degrade_env.support.fingerprint import differ, fingerprint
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
    change(content := json.loads(file.read_text()))
    file.write_text(json.dumps(content))


@pytest.fixture
def old(tmp_path):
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
    assert len(de.compare({"dip": DIP}, "random", repeats=1, out=tmp_path, **SMALL).runs) == 1
    assert len(de.load_study(tmp_path).runs) == len(pd.read_csv(tmp_path / "runs.csv")) == 12


def test_an_old_folder_grows_and_means_the_papers_estimator(old):
    assert de.load_study(old).settings["estimator"] == "paper"
    with pytest.raises(de.InputError, match=r"different estimator \(there: paper\)"):
        de.compare(**OLD, estimator="conditional", out=old)
    grown = de.compare(**OLD, repeats=3, out=old)
    assert (grown.summary["runs"].tolist(), grown.warnings) == ([3, 3], ())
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


def test_a_fingerprint_follows_code_and_numbers_but_not_comments_or_logs():
    def of(source):
        exec(source, names := {"__name__": "mine", "de": de, "log": []})
        return fingerprint(names["f"])

    source = "K = 2\ndef g(x): return x + 1\n@de.rule\ndef f(wear, M): return g(K) + len(log)"
    assert not differ(of(source), of(f"# Why.\nlog.append(1)\n{source}"))
    for was, now in [("K = 2", "K = 3"), ("x + 1", "x - 1"), ("rule", "rule(memory=1)")]:
        assert differ(of(source), of(source.replace(was, now)))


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
    with pytest.raises(de.InputError, match="no unit for regret"):
        de.compare(dataclasses.replace(DIP, optimum=0), "random", **SMALL)


def test_another_black_box_of_the_same_name_is_refused(tmp_path):
    de.compare(DIP, "random", repeats=1, out=tmp_path, **SMALL)
    with pytest.raises(de.InputError, match="its 'problem 1' is not this one"):
        de.compare(dataclasses.replace(DIP, truth=lambda x: 0), "random", out=tmp_path, **SMALL)


def test_ranks_weigh_systems_alike_and_put_failures_last():
    rows = [("a", "x", 0, 1), ("a", "y", 0, 2), ("a", "x", 1, 1), ("a", "y", 1, 1)]
    rows += [("b", "x", 0, None), ("b", "y", 0, 9), ("b", "x", 1, 0)]
    ranks = mean_ranks(pd.DataFrame(rows, columns=["system", "optimizer", "repeat", "regret"]))
    assert ranks.to_numpy().tolist() == [["y", 1.375, 1, 1.875], ["x", 1.625, 1.125, 2]]


def test_the_suites_functions_have_their_optima_and_unshared_noise():
    suite = standard.standard_problems(quick=False)
    assert suite.keys() > standard.standard_problems(quick=True).keys()
    for name, best in [("Levy 20", 1.0), ("Ackley 12", 0.0), ("Rosenbrock 8", 1.0)]:
        problem = suite[name]
        point = np.full(problem.space.dimension, best)
        assert problem.space.contains(point)
        assert problem.truth(point) == pytest.approx(problem.optimum, abs=1e-9)
        noise = [problem.objective(point + step, 400, 0) for step in (0, 1e-9)]
        assert abs(np.corrcoef(noise)[0, 1]) < 4 / 20


def test_the_suite_and_a_black_box_from_the_command_line(degrade, monkeypatch, tmp_path):
    monkeypatch.setattr(standard, "_QUICK", ("Branin 2", "Hartmann 6"))
    words = "compare --suite standard --quick --optimizer random --optimizer srsm-rbf --jobs 1"
    assert "Mean rank" in degrade(f"{words} --budget 200").out
    assert len(degrade(f"{words} --budget 200 --json").json["runs"]) == 8
    assert degrade(f"{words} tire").code == degrade("compare").code == 2
    assert (
        "from the optimum, -3" in degrade(f"compare {__name__}:DIP --optimizer random --jobs 1").out
    )
