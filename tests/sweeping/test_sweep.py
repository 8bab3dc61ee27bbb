"""Sweeps of one number of a system, and which value they name as the best."""

import json
import subprocess

import pandas as pd
import pytest

import degrade_env as de
from degrade_env.plots import plot_sweep

from support import DEGRADE, TIRE, assert_agrees

POLICY = de.ThresholdPolicy(5.72, 11.77)
PRICED = TIRE.replace(costs=de.Costs(1, 10, 100, inspect=0.1))


@pytest.mark.parametrize(
    ("field", "value", "changed"),
    [
        ("interval", 0.8, {"interval": 0.8}),
        ("costs.reallocate", 3, {"costs": de.Costs(3, 10, 100)}),
        ("rates[rear]", 1, {"rates": [2, 1]}),
        ("rates[0]", 1.5, {"rates": [1.5, 0.5]}),
        ("correlation", -0.5, {"correlation": -0.5}),
    ],
)
def test_a_fixed_policy_costs_what_it_does_on_the_changed_system(field, value, changed):
    swept = de.sweep(TIRE, field, [value], policy=POLICY, precision=1e-3, seed=0, jobs=1)
    assert_agrees(swept.evaluations[0], de.evaluate_exactly(TIRE.replace(**changed), POLICY).cost)
    assert swept.table.value.tolist() == [value]
    assert swept.parameters == []


@pytest.fixture(scope="module")
def intervals():
    return de.sweep(PRICED, "interval", [500, 0.25, 1, 3], budget=400, seed=0, jobs=1)


def test_an_interval_that_hides_failures_is_never_the_best(intervals):
    table = intervals.table.set_index("value")
    assert table.cost.idxmin() == 500
    assert intervals.best == 1
    assert intervals.tied == ()
    assert table.eligible.tolist() == [False, True, True, True]
    assert "lay unnoticed" in intervals.warnings[0]


def test_the_family_is_tuned_afresh_at_each_value(intervals):
    table = intervals.table.set_index("value")
    assert intervals.parameters == ["L", "M"]
    assert table.M[0.25] > table.M[1] > table.M[3]
    # The best thresholds' cost, and the price of reading two slots.
    assert table.cost[1] == pytest.approx(1.1916 + 0.2, rel=0.005)


def test_the_table_is_saved(intervals, tmp_path):
    intervals.to_csv(tmp_path / "table.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), intervals.table)


def test_the_plot_has_a_panel_for_each_tuned_parameter(intervals):
    labels = [panel.get_ylabel() for panel in plot_sweep(intervals).axes]
    assert labels == ["cost per unit of time", "tuned L", "tuned M"]


def test_no_interval_is_named_if_all_hide_failures():
    swept = de.sweep(PRICED, "interval", [20, 50], policy=POLICY, precision=0.1, seed=0, jobs=1)
    assert swept.best is None
    assert "at an interval of 20, 50, most cycles end in a failure" in swept.warnings[0]


def test_a_best_interval_with_many_failures_is_warned_of():
    cheap = TIRE.replace(costs=de.Costs(1, 10, 12, inspect=1))
    swept = de.sweep(cheap, "interval", [1, 6], policy=POLICY, precision=0.01, seed=0, jobs=1)
    assert swept.best == 6
    assert "lie unnoticed" in swept.warnings[0]


def test_values_that_cannot_be_told_apart_are_tied():
    prices = [100, 100.01, 1000]
    swept = de.sweep(
        TIRE, "costs.corrective", prices, policy=POLICY, precision=0.01, seed=0, jobs=1
    )
    assert swept.best == 100
    assert swept.tied == (100.01,)


@pytest.mark.parametrize(
    ("field", "values", "settings", "cause"),
    [
        ("intervall", [1], {}, "Did you mean 'interval'"),
        ("rates", [1], {}, r"rates\[front\]"),
        ("rates[roof]", [1], {}, "unknown slot"),
        ("interval", [1, -1], {}, "at interval = -1"),
        ("needed", [1.5], {}, "whole number"),
        ("interval", [], {}, "at least one"),
        ("interval", [1, 1], {}, "twice"),
        ("interval", "1,2", {}, "list of numbers"),
        ("interval", [1], {"policy": POLICY, "family": "threshold"}, "not both"),
        ("interval", [1], {"policy": POLICY, "budget": 100}, "budget goes with"),
        ("interval", [1], {"family": "slot-aware", "method": "exact"}, "tunes only"),
        ("reading_error", [0, 2], {"policy": POLICY, "method": "exact"}, "ignore reading_error"),
        ("ageing", [2], {"method": "exact"}, "at ageing = 2: an exact cost cannot"),
    ],
)
def test_bad_input_is_named(field, values, settings, cause):
    with pytest.raises(de.InputError, match=cause):
        de.sweep(TIRE, field, values, jobs=1, **settings)


def run_for_json(*words):
    """What a command prints with --json, from a process of its own."""
    finished = subprocess.run([*DEGRADE, *words, "--json"], capture_output=True, check=True)
    return json.loads(finished.stdout)


@pytest.mark.slow
def test_the_command_gives_the_same_table_in_any_number_of_processes(tmp_path):
    words = "sweep", "tire", "--vary", "costs.reallocate=0.5,2", "--budget", "300"
    files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    alone = run_for_json(*words, "--jobs", "1")
    shared = run_for_json(*words, "--jobs", "2", *files)
    assert alone == shared
    assert pd.read_csv(tmp_path / "a.csv").value.tolist() == [0.5, 2]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_command_compares_policies():
    rivals = "--against", "slot-aware,L=7,k=2.5", "--against", "system-replacement,M=11"
    compared = run_for_json(
        "evaluate", "tire", "--L", "5", "--M", "11", *rivals, "--precision", "1e-3"
    )
    assert compared["best"] == ["slot-aware, L = 7, k = 2.5"]
    assert compared["cost"] == compared["table"][0]["cost"]


@pytest.mark.slow
def test_the_command_tunes_under_a_cap_and_within_bounds():
    limits = "--max-failure-rate", "1e-6", "--bounds", "L=2:4", "--start", "L=3,M=10"
    tuned = run_for_json("optimize", "tire", "--budget", "1200", *limits)
    assert tuned["meets_cap"]
    assert tuned["failure_rate_interval"][1] <= 1e-6
    assert 2 <= tuned["L"] <= 4
