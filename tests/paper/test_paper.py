import numpy as np
import pandas as pd
import pytest

import degrade_env as de


def table(item):
    return de.reproduce(item, quick=True, jobs=1).table


def test_table_s1_on_the_lattice():
    costs = table("table-s1")
    misses = (costs["lattice"] / costs["printed"] - 1).abs()
    assert len(misses) == 36
    # The tolerances are stated to a tenth of a percent.
    assert round(100 * misses.max(), 1) <= 1.3
    assert round(100 * np.sqrt((misses**2).mean()), 1) <= 0.4
    assert round(100 * misses[costs["L"] == costs["M"]].max(), 1) <= 0.1


@pytest.mark.slow
def test_tables_s2_and_s3_and_the_figures_that_share_their_optima():
    assert table("table-s2")["excess_pct"].between(-0.01, 2.5).all()

    increases = table("table-s3").set_index(["c_a", "ratio"])
    differences = increases[["system_difference", "component_difference"]]
    assert (differences.drop((1.0, 8)).abs() <= 3).all(axis=None)
    assert (differences.loc[(1.0, 8)] < -3).all()
    # From an independent simulation of two million cycles under each policy.
    assert increases.loc[(1.0, 8), "system"] == pytest.approx(39.02, abs=0.2)

    thresholds = table("figure-s1")
    assert (thresholds["L"] < thresholds["M"]).tolist() == [True, True, False]
    assert (table("figure-s2")[["system", "component"]] > 0).all(axis=None)


@pytest.mark.parametrize(("item", "rows"), [("table-s4", 9), ("ratios", 6)])
def test_the_share_of_cycles_with_one_reallocation(item, rows):
    assert (table(item)["difference"].abs() <= 1.5).sum() == rows


def test_the_chance_that_both_tires_are_worn():
    (chance,) = table("probability").itertuples()
    # From an independent simulation of two million cycles, with a standard error of 0.0002.
    assert (chance.lattice, chance.continuous) == pytest.approx((0.9194, 0.9076), abs=8e-4)


@pytest.mark.slow
def test_the_battery_figures_are_written_with_their_caveat(degrade, tmp_path):
    assert degrade("reproduce battery --quick --jobs 1 --out paper").code == 0
    folder = tmp_path / "paper"
    assert (folder / "report.md").read_text("utf-8").count("only the ordering compares") == 2
    assert len(list(folder.glob("*.png"))) == 2
    tuned = pd.read_csv(folder / "figure-s3.csv").pivot(index="ratio", columns="policy")["mean"]
    assert (tuned["max-gap"] < tuned["system-level"]).all()
    totals = pd.read_csv(folder / "figure-s4-samples.csv")
    assert totals.groupby(["ratio", "policy"]).size().tolist() == [2] * 9
