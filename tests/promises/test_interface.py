"""The first promise: nothing that a release exported may vanish. `interface.py` keeps the list."""

import dataclasses
import json

import numpy as np
import pytest

import degrade_env as de
from degrade_env.logs.hints import FROM_SYSTEM, Hints, LogHints, ReadingHints

import interface
from support import BATTERY, FIXTURES

RELEASED = json.loads((FIXTURES / "interface.json").read_text())


def test_every_released_name_and_member_is_there():
    assert RELEASED["names"].keys() - interface.names().keys() == set()


def test_every_released_call_still_fits():
    today = interface.names()
    for path, released in RELEASED["names"].items():
        if released is not None:
            positions = today[path]["positional"][: len(released["positional"])]
            assert positions == released["positional"], path
            assert set(released["named"]) <= set(today[path]["named"]), path
            assert set(today[path]["required"]) <= set(released["required"]), path


def test_every_released_flag_and_environment_is_there():
    assert set(RELEASED["flags"]) - set(interface.flags()) == set()
    assert set(RELEASED["environments"]) - set(interface.environments()) == set()


@pytest.mark.slow
def test_every_released_json_key_is_printed(monkeypatch):
    monkeypatch.setattr("sys.argv", [])
    today = interface.json_keys()
    for command, keys in RELEASED["json"].items():
        assert set(keys) - set(today[command]) == set(), command


def test_the_typed_keywords_are_the_hints():
    hints = {field.name: field.type for field in dataclasses.fields(Hints)}
    assert LogHints.__annotations__ == hints
    assert ReadingHints.__annotations__.keys() == hints.keys() - set(FROM_SYSTEM)


@pytest.mark.parametrize(
    "policy",
    [
        de.ThresholdPolicy(9, 17),
        de.ThresholdPolicy(4, 17, "mean-gap"),
        de.SystemReplacement(17),
        de.SlotAwarePolicy(9, 2),
        de.FilteredPolicy(9, 2),
    ],
)
def test_as_rule_gives_a_rule_that_acts_as_the_policy_does(policy):
    rule, numbers = policy.as_rule()
    wear = np.random.default_rng(0).uniform(0, 19.5, (500, 5))
    actions = policy.bind(BATTERY)(wear).tolist()
    assert len(set(actions)) > 1
    assert rule(*numbers).bind(BATTERY)(wear).tolist() == actions
    assert policy.part_limit is None


def test_component_replacement_has_a_limit_for_each_part():
    assert de.ComponentReplacement(12).part_limit == 12
