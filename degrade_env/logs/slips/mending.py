"""What the mends share, and the step of the gauge, which limits what they can tell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.model.units import Units

UNDO = "If that is wrong, correct the log, or give --as-typed."
# Readings are taken as rounded if this share of them are whole steps apart.
_MOST = 0.9


class Mended(NamedTuple):
    """The readings under their old index, their units, and a note of each mend."""

    table: pd.DataFrame
    units: Units
    notes: list[str]


def with_tracks(table: pd.DataFrame) -> pd.DataFrame:
    """With a number for each `vehicle`, and for each `track` of readings within one."""
    table = table.assign(vehicle=table["vehicle"].cat.codes if "vehicle" in table else 0)
    keys = ["vehicle", "component" if "component" in table else "slot"]
    return table.assign(track=table.groupby(keys, observed=True).ngroup())


def gauge_step(values: "pd.Series[float]") -> float:
    """The step that the readings are rounded to, or 0."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-12 * np.abs(distinct).max()]
    if len(gaps) < 2:
        return 0.0
    # Few readings may never differ by just one step, so finer ones are tried too.
    digit = 10.0 ** np.floor(np.log10(gaps.min()) + 1e-6)
    for step in (gaps.min(), *(digit / 10**finer for finer in range(4))):
        if (np.abs(gaps / step - np.round(gaps / step)) < 1e-4).mean() >= _MOST:
            return float(step)
    return 0.0
