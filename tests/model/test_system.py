"""A system's checks of its fields, and its files."""

import math

import numpy as np
import pytest

import degrade_env as de

from support import BATTERY, TIRE

FILE = """\
rates = [2.0, 0.5]
volatilities = [0.6, 0.3]
correlation = 0.6
failure_level = 15
slots = ["außen", "arrière"]

[costs]
reallocate = 1
preventive = 10
corrective = 100
"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": [2, math.nan]}, r"rates\[1\] must be a finite"),
        ({"rates": [2, -1]}, r"rates\[1\] must be at least 0"),
        ({"rates": []}, "from 1 to 1,000 slots"),
        ({"rates": [1] * 1001}, "from 1 to 1,000 slots"),
        ({"rates": "2, 1"}, "rates must be a list"),
        ({"rates": [0, 0]}, "rates are too small"),
        ({"rates": [1e-9, 1e-9]}, "rates are too small"),
        ({"volatilities": [1, 1, 1]}, "volatilities needs one entry for each of 2"),
        ({"failure_level": math.inf}, "failure_level must be a finite"),
        ({"failure_level": True}, "failure_level must be a number"),
        ({"interval": 0}, "interval must be above 0"),
        ({"correlation": 1.1}, "correlation must be at most 1"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ({"rate_uncertainty": [1, -1]}, r"rate_uncertainty\[1\]"),
        ({"slots": ["a", "a"]}, "distinct"),
        ({"costs": (1, 10, 100)}, "costs must be"),
        ({"rate": [1, 1]}, "Did you mean 'rates'"),
    ],
)
def test_a_bad_field_is_named(changes, message):
    with pytest.raises(de.InputError, match=message):
        TIRE.replace(**changes)


def test_a_negative_cost_is_named():
    with pytest.raises(de.InputError, match=r"costs\.preventive must be at least 0"):
        de.Costs(1, -10, 100)


def test_an_impossible_correlation_is_refused():
    with pytest.raises(de.InputError, match="positive semi-definite"):
        BATTERY.replace(correlation=-0.5)


def test_arrays_and_lists_make_equal_systems():
    assert TIRE.replace(rates=np.array([2, 0.5])) == TIRE


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "system.toml"
    path.write_text(FILE, encoding, newline=newline)
    assert de.load_system(path) == TIRE.replace(
        volatilities=[0.6, 0.3], slots=["außen", "arrière"], costs=de.Costs(1, 10, 100)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volatilities", "volatility", "Did you mean 'volatilities'"),
        ("preventive", "preventative", "Did you mean 'preventive'"),
        ("failure_level = 15", "", "failure_level is missing"),
        ("corrective = 100", "corrective = 100\ninterval = 2", "belongs above"),
        ("= 15", "= nan", "failure_level must be a finite"),
        ("= 15", "= '15'", "failure_level must be a number"),
        ("= 15", "= 1,5", "not valid TOML.*line 4"),
        ("rates", "format = 2\nrates", "format is 2"),
    ],
)
def test_a_bad_file_says_what_to_correct(tmp_path, old, new, message):
    path = tmp_path / "system.toml"
    path.write_text(FILE.replace(old, new), "utf-8")
    with pytest.raises(de.InputError, match=message):
        de.load_system(path)


def test_a_saved_system_reads_back_whatever_its_names(tmp_path):
    system = TIRE.replace(
        slots=['"]\nrates = 1', "\\x"], rate_uncertainty=[0.1, 0], gauge=de.Gauge(8, True)
    )
    de.save_system(system, tmp_path / "system.toml")
    assert de.load_system(tmp_path / "system.toml") == system


def test_a_misspelt_preset_is_suggested():
    with pytest.raises(de.InputError, match="Did you mean 'tire'"):
        de.load_system("tyre")
