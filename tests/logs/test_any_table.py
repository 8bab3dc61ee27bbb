"""Any small table gives a result or an InputError, and never another exception."""

import contextlib
import os

import numpy as np
import pandas as pd
import pytest

import degrade_env as de

TIME_NAMES = ["time", "date", "odometer", "km ('000)", "age"]
PART_NAMES = ["slot", "position", "tire", "part"]
NAMES = [
    *TIME_NAMES,
    *PART_NAMES,
    "id",
    *["vehicle", "tread (mm)", "wear", "SoH (%)", "FL", "FR", "spare", "notes", "", "1", "inner"],
]
ODD = ["", "?", "x", "7/32", "1,5", "-1", "1e308", "1e-300", "inf", "12:30", "01/02/03", "5 mm"]
SYSTEM = de.System(
    rates=[1, 0.5],
    volatilities=[0.1, 0.1],
    failure_level=20,
    costs=de.Costs(1, 9, 90),
    slots=["FL", "FR"],
)


def column(rng, rows):
    steps = np.arange(rows)
    period = rng.integers(1, 5)
    kinds = [
        steps // period,
        steps % period,
        np.zeros(rows),
        rng.normal(1, 0.3, rows).cumsum().round(rng.integers(3)),
        (20 - rng.exponential(1, rows).cumsum()).round(1),
        rng.integers(0, 4, rows) * 10.0 ** rng.integers(-9, 9),
        np.datetime64("2024-01-05") + 30 * (steps // period),
        np.array(["FL", "FR", "spare", "storage"])[steps % period],
        rng.choice(["A", "B", "C", "rotated"], rows),
    ]
    return kinds[rng.integers(len(kinds))]


def table(rng):
    """Half are sound logs before a few cells are spoilt, so that the later stages are reached."""
    rows = int(rng.integers(1, 30))
    columns = {rng.choice(NAMES): column(rng, rows) for _ in range(rng.integers(1, 6))}
    if rng.random() < 0.5:
        parts = rng.integers(1, 4)
        sound = {
            rng.choice(TIME_NAMES): 1000 * (np.arange(rows) // parts),
            rng.choice(PART_NAMES): np.array(["FL", "FR", "spare"])[np.arange(rows) % parts],
            "wear": rng.normal(1, rng.choice([0, 0.1, 2]), rows).cumsum().round(1),
        }
        extra_columns = list(columns.items())[: rng.integers(2)]
        columns = dict(extra_columns) | sound
    cells = pd.DataFrame(columns).astype(object)
    for _ in range(rng.integers(4)):
        spoilt = rng.choice(ODD) if rng.random() < 0.5 else int(10 ** rng.uniform(0, 5))
        cells.iloc[rng.integers(rows), rng.integers(cells.shape[1])] = spoilt
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("TABLE_SEEDS", 4))))
def test_any_small_table_gives_a_result_or_an_input_error(seed, tmp_path):
    rng = np.random.default_rng(seed)
    fits = []
    forecasts = []
    for _ in range(25):
        log = table(rng)
        if rng.random() < 0.5:
            log.to_csv(tmp_path / "log.csv", index=False)
            log = tmp_path / "log.csv"
        with contextlib.suppress(de.InputError):
            fits.append(de.fit(log, ageing="none", decreasing=bool(rng.random() < 0.2)))
        with contextlib.suppress(de.InputError):
            forecasts.append(de.forecast(log, worn_out=40))
        with contextlib.suppress(de.InputError):
            de.latest_readings(log, SYSTEM)
    # Refusing every table would raise no other exception either.
    assert fits
    assert forecasts
