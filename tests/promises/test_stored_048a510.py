"""The files that commit 048a510 wrote: single renewals, ageing, units and format 3 of studies."""

import json
import pickle
import shutil

import numpy as np
import pytest

import degrade_env as de
import optimizers

from stored_work import VAN, actions_on_fixed_inspections, assert_are_exported, bowl, problems
from support import FIXTURES, TIRE, assert_agrees

FOLDER = FIXTURES / "048a510"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
SETTINGS = {"budget": 100, "jobs": 1, "family": "system-replacement"}


def test_system_files_open():
    assert de.load_system(FOLDER / "van.toml") == VAN
    assert de.load_system(FOLDER / "van.toml").costs.is_guessed
    assert de.load_system(FOLDER / "pumps.toml") == de.load_system("pumps")


@pytest.mark.parametrize("name", ANSWERS)
def test_a_policy_opens_and_acts_as_it_did(name):
    policy = de.OptimalPolicy.load(FOLDER / f"{name}.npz")
    actions = np.array(actions_on_fixed_inspections(policy, policy.system))
    # Another processor may tip a near tie.
    assert (actions == ANSWERS[name]["actions"]).all(axis=-1).mean() >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_a_policy_costs_what_it_did(name):
    policy = de.OptimalPolicy.load(FOLDER / f"{name}.npz")
    played = de.evaluate(policy.system, policy, replications=100, seed=0)
    assert_agrees(played, ANSWERS[name]["cost"], ANSWERS[name]["stderr"])


def test_a_study_of_format_3_opens_and_grows(tmp_path):
    folder = shutil.copytree(FOLDER / "study", tmp_path / "study")
    stored = de.load_study(folder)
    grown = de.compare(problems(), ["random"], repeats=2, out=folder, **SETTINGS)
    assert stored.runs["system"].tolist() == ["square", "simplex", "pair"]
    assert grown.summary["runs"].tolist() == [2, 2]
    assert grown.runs.query("repeat == 0")["x0"].tolist() == stored.runs["x0"][:2].tolist()


def test_pickled_results_and_classes_open():
    objects = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    assert_are_exported(objects["classes"])
    assert objects["system"] == VAN
    assert objects["policy"] == de.RenewingPolicy(0.4, 2.5, 3)
    assert objects["family"].policy_at(np.array([5.0, 11.0])) == de.ThresholdPolicy(5, 11)


def as_computed(nudge):
    """A system and a black box whose numbers depend on a processor's last digit."""
    third = 1 / 3 + nudge
    weights = np.full(2, third)

    def objective(point, replications, seed):
        return third * bowl(point * weights, replications, seed)

    space = optimizers.Space([-third, 0], [1, 1], [([1, third], 1 + third)])
    box = de.Problem(objective, space, scale=third, start=[third, 0], scoring_replications=50)
    return {"system": TIRE.replace(rates=[6 * third, 0.5]), "box": box}


@pytest.mark.parametrize("subject", ["system", "box"])
def test_a_folder_knows_its_subjects_but_for_rounding(subject, tmp_path):
    def grow(nudge, repeats):
        subjects = {subject: as_computed(nudge)[subject]}
        return de.compare(subjects, ["random"], repeats=repeats, out=tmp_path, **SETTINGS)

    grow(0, repeats=1)
    rounded_otherwise = grow(2e-16, repeats=2)
    assert [warning for warning in rounded_otherwise.warnings if "changed" in warning] == []
    with pytest.raises(de.InputError, match="not this one"):
        grow(1e-6, repeats=2)


def test_a_folder_probes_a_thin_space_where_it_first_did(tmp_path, monkeypatch):
    simplex = {"simplex": problems()["simplex"]}
    de.compare(simplex, ["random"], repeats=1, out=tmp_path, **SETTINGS)
    # As on another processor, where the random walk takes another path.
    sample = optimizers.Space.sample
    monkeypatch.setattr(optimizers.Space, "sample", lambda *given: sample(*given)[:, ::-1])
    grown = de.compare(simplex, ["random"], repeats=2, out=tmp_path, **SETTINGS)
    assert [warning for warning in grown.warnings if "changed" in warning] == []
