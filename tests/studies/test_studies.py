"""A study's tables, and the folder that stores it."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degrade_env as de
from optimizers import RandomSearch, SettingError

from support import TIRE

# One threshold makes the exact best quick to find.
SMALL = {"budget": 200, "repeats": 3, "family": "system-replacement", "jobs": 1}


class Crashing(RandomSearch):
    def tell(self, batch):
        raise ZeroDivisionError("out of luck")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def study(folder):
    optimizers = {"=random()": "random", "rbf": "srsm-rbf", "crashing": Crashing}
    return de.compare(["tire", "battery"], optimizers, out=folder, **SMALL)


def test_regret_is_exact_for_two_slots_and_says_so(study):
    assert study.best["scored_by"].tolist() == ["exact", "simulated"]
    best = de.evaluate_exactly(TIRE, de.best_thresholds(TIRE, reallocate=False)).cost
    runs = study.runs.query("system == 'tire' and error.isna()")
    assert len(runs) == 6
    for run in runs.itertuples():
        cost = de.evaluate_exactly(TIRE, de.SystemReplacement(run.M)).cost
        assert run.regret == pytest.approx(100 * (cost / best - 1))
        assert run.optimism_bias == pytest.approx(100 * (1 - run.observed_cost / cost))
        assert run.flattery == run.optimism_bias


def regrets_on_tire(study, optimizer):
    return study.runs.query("system == 'tire' and optimizer == @optimizer")["regret"].to_numpy()


def test_the_summary_follows_from_the_runs(study):
    lowest, middle, highest = np.sort(regrets_on_tire(study, "rbf"))
    row = study.summary.set_index(["system", "optimizer"]).loc["tire", "rbf"]
    assert row.median_regret == middle
    assert row.worst_regret == highest
    # A resample of three runs has each extreme as its median with a chance of 7/27.
    assert (row.median_low, row.median_high) == (lowest, highest)


def test_a_difference_of_exact_regrets_has_the_paired_t_interval(study):
    random = regrets_on_tire(study, "=random()")
    rbf = regrets_on_tire(study, "rbf")
    pair = study.differences.iloc[0]
    assert pair.difference == pytest.approx((random - rbf).mean())
    expected = stats.ttest_rel(random, rbf).confidence_interval(0.95)
    assert (pair.low, pair.high) == pytest.approx((expected.low, expected.high))


def test_a_crash_is_recorded_and_the_others_go_on(study):
    assert study.summary["failed"].tolist() == [0, 0, 3] * 2
    errors = study.runs["error"].dropna()
    assert errors.str.endswith("ZeroDivisionError: out of luck").tolist() == [True] * 6


def test_the_folder_holds_the_whole_study(study, folder):
    pd.testing.assert_frame_equal(de.load_study(folder).runs, study.runs)
    run = json.loads((folder / "runs" / "0-0-0.json").read_text())
    assert run["format"] == 1
    assert run["versions"]["numpy"] == np.__version__


def test_a_name_in_a_saved_table_cannot_be_taken_for_a_formula(study, folder):
    assert pd.read_csv(folder / "summary.csv")["optimizer"][0] == "'=random()"


@pytest.mark.parametrize(
    "changes",
    [
        {"budget": 300},
        {"seed": 1},
        {"estimator": "conditional"},
        {"family": "threshold"},
        {"systems": {"tire": TIRE.replace(correlation=0)}},
        {"optimizers": {"random": functools.partial(RandomSearch, batch_size=3)}},
    ],
)
def test_a_folder_of_other_settings_is_refused(tmp_path, changes):
    settings = {**SMALL, "systems": "tire", "optimizers": ["random"], "repeats": 1, "out": tmp_path}
    de.compare(**settings)
    with pytest.raises(de.InputError, match=f"different {next(iter(changes))}"):
        de.compare(**settings | changes)


def test_a_damaged_run_is_named_and_run_again_once_deleted(tmp_path):
    first = de.compare("tire", "random", out=tmp_path, **SMALL)
    run = tmp_path / "runs" / "0-0-1.json"
    run.write_text("{")
    with pytest.raises(de.InputError, match=r"0-0-1\.json is damaged"):
        de.compare("tire", "random", out=tmp_path, **SMALL)
    run.unlink()
    assert de.compare("tire", "random", out=tmp_path, **SMALL).curves.equals(first.curves)


def test_bad_settings_are_found_before_anything_is_written(tmp_path):
    with pytest.raises(SettingError, match=r"srsm-rbf: .*below the initial design"):
        de.compare("tire", ["random", "srsm-rbf"], budget=50, out=tmp_path / "new")
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(de.InputError, match="holds other files"):
        de.compare("tire", "random", out=tmp_path)
