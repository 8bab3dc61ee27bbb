"""Columns that no usual name explains get their roles from what they hold."""

import shlex

import numpy as np
import pandas as pd
import pytest

import degrade_env as de

from sample_logs import assert_rates


def specimens(names, restart=False):
    """Twelve parts, at three levels of stress that wear them at 1, 2 and 3.

    The `names` are of the time, the wear, the stress and the id. With `restart`, each level numbers
    its parts from 1.
    """
    rng = np.random.default_rng(0)
    rows = []
    for level in (1, 2, 3):
        first = 1 if restart else 4 * level - 3
        for number in range(first, first + 4):
            for time in (0.0, 2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0):
                error = rng.normal(0, 0.3)
                wear = round(level * time + error, 2) if time > 0 else 0.0
                rows.append((time, wear, 25 + 40 * level, number))
    return pd.DataFrame(rows, columns=names.split())


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("order", ["0123", "3210", "1302"])
@pytest.mark.parametrize(
    "names",
    [
        "minutes powerdrop celsius device",
        "megacycles inches grams case",
        "hours increase temperature id",
        "a b c d",
    ],
)
def test_a_long_tables_roles_are_found_from_its_values(names, order, restart):
    log = specimens(names, restart)
    fitted = de.fit(log.iloc[:, list(map(int, order))], ageing="none")
    roles = ("time", "value", "slot", "component")
    assert [fitted.understood[role] for role in roles] == names.split()
    assert "assumed" in fitted.understood
    assert_rates(fitted, [1, 2, 3])


def test_an_ambiguous_table_gets_a_whole_command(degrade):
    log = specimens("minutes light celsius id").eval("light = 200 - light")
    log["other light"] = log["light"] * 0.9
    log.rename(columns={"light": "the light"}).to_csv("my log.csv", index=False)
    asked = degrade("fit", "my log.csv", "--json").err
    assert "'the light' or 'other light'" in asked
    _, *words = shlex.split(asked.splitlines()[-1])
    assert degrade("", *words).json["rates"] == pytest.approx([1, 2, 3], rel=0.02)
