"""Increments of wear, each of one part in one slot, on the paths that they form."""

import numpy as np
import pandas as pd

_COLUMNS = ["row", "slot", "vehicle", "time", "duration", "wear", "reallocated", "since_row"]
_COLUMNS += ["track", "since", "recovery"]


def on_paths(steps: pd.DataFrame, readings: pd.DataFrame, aged: bool) -> pd.DataFrame:
    """The steps as increments. With `aged`, times are the parts' ages.

    An increment has the row, slot, vehicle and `time` of its later reading, the `since_row` of its
    earlier one, its `duration`, the `wear` added, whether the part was `reallocated` before it,
    the `path` that it lies on, that path's `age` at its start, whether it starts `from_new`, and
    whether it is a `recovery`. Its `track` is that of its part in `readings`.
    """
    starts = ~steps.index.isin(steps.index + 1)
    path = pd.Series(starts.cumsum(), steps.index)
    age = steps["since"] - (0 if aged else steps["since"].groupby(path).transform("first"))
    earlier_level = steps["level"] - steps["wear"]
    tolerance = 1e-9 * np.ptp(readings["level"])
    is_nominal = (earlier_level - _nominal_level(readings)).abs() <= tolerance
    from_new = starts & (is_nominal | (aged & (steps["since"] == 0)))
    table = steps[_COLUMNS].astype({"since_row": int})
    return table.assign(path=path, age=age, from_new=from_new)


def _nominal_level(readings: pd.DataFrame) -> float:
    """That of a new part, where it is written down and not read: it is 0, or always the same."""
    first = readings.groupby("track")["level"].first()
    commonest = first.mode().iloc[0]
    is_usual = (first == commonest).sum() > max(1, len(first) / 2) and (first >= commonest).all()
    return float(commonest) if is_usual or commonest == 0 else np.nan
