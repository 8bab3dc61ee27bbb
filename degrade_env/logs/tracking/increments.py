"""Increments of wear, each of one part in one slot, on the paths that they form."""

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.tracks import starts_a_path

# The columns that an increment takes over from its step.
_COLUMNS = [
    "row",
    "slot",
    "vehicle",
    "time",
    "duration",
    "wear",
    "reallocated",
    "since_row",
    "track",
    "since",
    "recovery",
]


def on_paths(steps: pd.DataFrame, readings: pd.DataFrame, times_are_ages: bool) -> pd.DataFrame:
    """The steps as increments.

    An increment has the row, slot, vehicle and `time` of its later reading, the `since_row` of its
    earlier one, its `duration`, the `wear` added, whether the part was `reallocated` before it,
    the `path` that it lies on, that path's `age` at its start, whether it starts `from_new`, and
    whether it is a `recovery`, in which the part got better. Its `track` is that of its part in
    `readings`, and `since` is the time of its earlier reading.

    An age here is a time: since the part was new if `times_are_ages`, and else since the path
    began. A step's `level` is that of its later reading.
    """
    starts = starts_a_path(steps)
    path = pd.Series(starts.cumsum(), steps.index)
    age = steps["since"]
    if not times_are_ages:
        age = age - age.groupby(path).transform("first")
    earlier_level = steps["level"] - steps["wear"]
    # The levels must be equal but for floating-point error.
    tolerance = 1e-9 * np.ptp(readings["level"])
    is_new = (earlier_level - _nominal_level(readings)).abs() <= tolerance
    if times_are_ages:
        is_new |= steps["since"] == 0
    table = steps[_COLUMNS].astype({"since_row": int})
    return table.assign(path=path, age=age, from_new=starts & is_new)


def _nominal_level(readings: pd.DataFrame) -> float:
    """A new part's level, if the log writes down a nominal one in place of measuring it, or NaN.

    The commonest first level is taken as nominal if it is 0, or if most parts start at exactly
    that level and none below it.
    """
    first = readings.groupby("track")["level"].first()
    commonest = first.mode().iloc[0]
    is_of_most_parts = (first == commonest).sum() > max(1, len(first) / 2)
    is_usual = is_of_most_parts and (first >= commonest).all()
    return float(commonest) if is_usual or commonest == 0 else np.nan
