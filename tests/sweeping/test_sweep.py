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
    found = de.sweep(TIRE, field, [value], policy=POLICY, precision=1e-3, seed=0, jobs=1)
    assert_agrees(found.evaluations[0], de.evaluate_exactly(TIRE.replace(**changed), POLICY).cost)
    assert found.table.value.tolist() == [value]
    assert found.parameters == []


@pytest.fixture(scope="module")
def intervals():
    return de.sweep(PRICED, "interval", [500, 0.25, 1, 3], budget=400, seed=0, jobs=1)


def test_an_interval_that_hides_failures_is_never_the_best(intervals):
    table = intervals.table.set_index("value")
    assert table.cost.idxmin() == 500
    assert (intervals.best, intervals.tied) == (1, ())
    assert table.eligible.tolist() == [False, True, True, True]
    assert "lay unnoticed" in intervals.warnings[0]


def test_the_family_is_tuned_afresh_at_each_value(intervals):
    table = intervals.table.set_index("value")
    assert intervals.parameters == ["L", "M"]
    assert table.M[0.25] > table.M[1] > table.M[3]
    assert table.cost[1] == pytest.approx(1.1916 + 0.2, rel=0.005)


def test_the_table_is_saved_and_drawn(intervals, tmp_path):
    intervals.to_csv(tmp_path / "table.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), intervals.table)
    labels = [panel.get_ylabel() for panel in plot_sweep(intervals).axes]
    assert labels == ["cost per unit of time", "tuned L", "tuned M"]


def test_no_interval_is_named_if_all_hide_failures():
    assert de.sweep(PRICED, "interval", [20, 50], policy=POLICY, precision=0.1, jobs=1).best is None


def test_a_best_interval_with_many_failures_is_warned_of():
    cheap = TIRE.replace(costs=de.Costs(1, 10, 12, inspect=1))
    found = de.sweep(cheap, "interval", [1, 6], policy=POLICY, precision=0.01, seed=0, jobs=1)
    assert found.best == 6
    assert "lie unnoticed" in found.warnings[0]


def test_values_that_cannot_be_told_apart_are_tied():
    how = {"policy": POLICY, "precision": 0.01, "seed": 0, "jobs": 1}
    found = de.sweep(TIRE, "costs.corrective", [100, 100.01, 1000], **how)
    assert (found.best, found.tied) == (100, (100.01,))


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


def degrade(*words):
    return json.loads(
        subprocess.run([*DEGRADE, *words, "--json"], capture_output=True, check=True).stdout
    )


@pytest.mark.slow
def test_the_command_gives_the_same_table_in_any_number_of_processes(tmp_path):
    words = "sweep", "tire", "--vary", "costs.reallocate=0.5,2", "--budget", "300"
    files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    alone = degrade(*words, "--jobs", "1")
    shared = degrade(*words, "--jobs", "2", *files)
    assert alone == shared
    assert pd.read_csv(tmp_path / "a.csv").value.tolist() == [0.5, 2]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_commands_compare_and_cap():
    rivals = "--against", "slot-aware,L=7,k=2.5", "--against", "system-replacement,M=11"
    compared = degrade("evaluate", "tire", "--L", "5", "--M", "11", *rivals, "--precision", "1e-3")
    assert compared["best"] == ["slot-aware, L = 7, k = 2.5"]
    assert compared["cost"] == compared["table"][0]["cost"]
    limits = "--max-failure-rate", "1e-6", "--bounds", "L=2:4", "--start", "L=3,M=10"
    tuned = degrade("optimize", "tire", "--budget", "1200", *limits)
    assert tuned["meets_cap"]
    assert tuned["failure_rate_interval"][1] <= 1e-6
    assert 2 <= tuned["L"] <= 4
