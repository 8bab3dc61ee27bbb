"""Telling a part that recovered, as a cell does after a rest, from one that was exchanged.

Leaving out a recovery while keeping the wear that undoes it would overstate the rate.
"""

import pandas as pd

# Jumps as shares of the wear that parts reach in the slot. Above the first, one that lands near
# new is a replacement. Below the second, one that does not is too small to be another part.
_LARGE, _SMALL = 1 / 2, 1 / 4
# A recovery is undone within this many increments, and before three times as much wear is due.
_WINDOW, _WEAR_DUE = 40, 3.0
_SURE = 2.5


def find_recoveries(
    steps: pd.DataFrame, back: "pd.Series[bool]", near_new: "pd.Series[bool]"
) -> "pd.Series[bool]":
    """Which of the jumps `back` are no change of part."""
    slot, size = steps["slot"], -steps["wear"]
    span = steps["worn"].groupby(slot, observed=True).transform("quantile", 0.95)
    replaced = back & near_new & (size > _LARGE * span)
    visit = steps.groupby(["vehicle", "time"]).ngroup()
    doubtful = back & ~(near_new & replaced.groupby(visit).transform("any"))
    if not doubtful.any():
        return doubtful
    regained, noise = _regained(steps, back, doubtful)
    falls_back = (regained > size / 2) & ((regained > _SURE * noise) | ~near_new)
    # A jump at the end of a path is a bad reading or has yet to fall back, and is best left out.
    is_last = ~steps.index.isin(steps.index - 1)
    recovered = doubtful & (falls_back | (~near_new & ~is_last & (size < _SMALL * span)))
    # Where a slot's parts do recover, jumps of that size are more of the same.
    usual = size.where(recovered).groupby(slot, observed=True).transform("max")
    return recovered | (doubtful & (size < 1.5 * usual))


def _regained(
    steps: pd.DataFrame, back: "pd.Series[bool]", doubtful: "pd.Series[bool]"
) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The wear after each doubtful jump beyond the undisturbed rate, and its standard deviation."""
    slot, wear, duration = steps["slot"], steps["wear"], steps["duration"]
    stretch = (back | ~steps.index.isin(steps.index + 1)).cumsum()
    follows = doubtful.groupby(stretch).transform("first") & ~back
    follows &= stretch.groupby(stretch).cumcount() <= _WINDOW
    calm = ~back & ~follows
    calm |= ~back & (calm.groupby(slot, observed=True).transform("sum") < 3)

    def total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(calm, 0.0).groupby(slot, observed=True).transform("sum")

    def after(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(follows, 0.0).groupby(stretch).transform("sum")

    rate = total(wear) / total(duration)
    excess = wear - rate * duration
    variance = total(excess**2 / duration) / (total(calm * 1.0) - 1).clip(lower=1)
    due = (rate * duration).groupby(stretch).cumsum() - rate * duration
    follows &= due <= -_WEAR_DUE * wear.groupby(stretch).transform("first") + 2 * rate * duration
    time = after(duration)
    return after(excess), (variance * (time + time**2 / total(duration))) ** 0.5
