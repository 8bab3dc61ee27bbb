"""Our figures beside those printed in the supplement to Sun, Ye and Zhu (2020)."""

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
def test_the_printed_thresholds_of_table_s2_cost_little_more_than_ours():
    excess = table("table-s2")["excess_pct"]
    assert len(excess) == 9
    assert excess.between(-0.01, 2.5).all()


@pytest.mark.slow
def test_table_s3_agrees_but_for_its_likely_misprint():
    misprinted = (1.0, 8)
    increases = table("table-s3").set_index(["c_a", "ratio"])
    differences = increases[["system_difference", "component_difference"]]
    assert len(differences) == 9
    assert (differences.drop(misprinted).abs() <= 3).all(axis=None)
    assert (differences.loc[misprinted] < -3).all()
    # From an independent simulation of two million cycles under each policy.
    assert increases.loc[misprinted, "system"] == pytest.approx(39.02, abs=0.2)


@pytest.mark.slow
def test_in_figure_s1_reallocation_stops_paying_at_the_highest_price():
    thresholds = table("figure-s1")
    assert (thresholds["L"] < thresholds["M"]).tolist() == [True, True, False]


@pytest.mark.slow
def test_in_figure_s2_replacement_only_is_dearer_at_every_correlation():
    increases = table("figure-s2")
    assert increases["correlation"].tolist() == [0, 0.6]
    assert (increases[["system", "component"]] > 0).all(axis=None)


@pytest.mark.parametrize(("item", "rows"), [("table-s4", 9), ("ratios", 6)])
def test_the_share_of_cycles_with_one_reallocation(item, rows):
    differences = table(item)["difference"]
    assert len(differences) == rows
    assert (differences.abs() <= 1.5).all()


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
    assert len(tuned) == 3
    assert (tuned["max-gap"] < tuned["system-level"]).all()
    totals = pd.read_csv(folder / "figure-s4-samples.csv")
    assert totals.groupby(["ratio", "policy"]).size().tolist() == [2] * 9
