"""Increments of wear, each of one part in one slot, on the paths that they form.

An increment is a step that the detectors have let stand, with its path and its age added. The steps
are those of the whole log, sorted by part and time. A `row` is a row number in the log's file.
"""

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

    An increment runs from the reading at the time `since`, in `since_row`, to that at `time`, in
    `row`. It adds `wear`, which may be negative, in that `duration`. It has the slot, vehicle and
    `track` of its later reading. It is `reallocated` if the part moved between the two, and a
    `recovery` if the part truly got better, as a battery does at rest.

    Three columns are added: the number of its `path`, its `age` at its start, and `from_new`. The
    last says that it starts a path at a new part's nominal level, which has no reading error.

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

    A nominal level is one that is assumed, such as the maker's depth of a new tread. The commonest
    first level is taken as nominal if it is 0, or if most parts, and at least two, start at exactly
    that level and none below it.
    """
    first = readings.groupby("track")["level"].first()
    commonest = first.mode().iloc[0]
    is_of_most_parts = (first == commonest).sum() > max(1, len(first) / 2)
    is_usual = is_of_most_parts and (first >= commonest).all()
    return float(commonest) if is_usual or commonest == 0 else np.nan
