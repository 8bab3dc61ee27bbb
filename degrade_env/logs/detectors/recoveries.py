"""Telling a part that recovered, as a cell does after a rest, from one that was exchanged.

Leaving out a recovery while keeping the wear that undoes it would overstate the rate.
"""

import numpy as np
import pandas as pd

# Jumps as shares of the wear that parts reach in the slot. Above the first, one that lands near
# new is a replacement. Below the second, one that does not is too small to be another part.
_LARGE = 1 / 2
_SMALL = 1 / 4
# A recovery is undone within this many increments, and before three times as much wear is due.
_WINDOW = 40
_WEAR_DUE = 3.0
_SURE = 2.5
# A dip is this much undone within so many readings, and so many times sooner than by wear.
_RETURNED = 0.7
_DIP = 8
_SOONER = 2.5


def find_recoveries(
    steps: pd.DataFrame, back: "pd.Series[bool]", near_new: "pd.Series[bool]"
) -> "pd.Series[bool]":
    """Which of the jumps `back` are no change of part."""
    if not back.any():
        return back
    slot = steps["slot"]
    size = -steps["wear"]
    span = steps["worn"].groupby(slot, observed=True).transform("quantile", 0.95)
    replaced = back & near_new & (size > _LARGE * span)
    visit = steps.groupby(["vehicle", "time"]).ngroup()
    doubtful = back & ~(near_new & replaced.groupby(visit).transform("any"))
    dips = _dips(steps, back)
    if not doubtful.any():
        return dips
    regained, noise = _regained(steps, back, doubtful)
    falls_back = (regained > size / 2) & ((regained > _SURE * noise) | ~near_new)
    # A jump at the end of a path is a bad reading or has yet to fall back, and is best left out.
    is_last = ~steps.index.isin(steps.index - 1)
    recovered = doubtful & (falls_back | (~near_new & ~is_last & (size < _SMALL * span)))
    # Where a slot's parts do recover, jumps of that size are more of the same.
    usual = size.where(recovered).groupby(slot, observed=True).transform("max")
    return recovered | dips | (doubtful & (size < 1.5 * usual))


def _dips(steps: pd.DataFrame, back: "pd.Series[bool]") -> "pd.Series[bool]":
    """Jumps that are undone far sooner than a new part could wear so much.

    That pace is from the readings' longer steps, whose median a few dips or renewals do not move.
    """
    tracks = steps.groupby("track")
    size = -steps["wear"]
    paces = [(tracks["level"].diff(lag) / tracks["time"].diff(lag)) for lag in (1, 2, 4)]
    pace = pd.concat(paces).groupby(pd.concat([steps["slot"]] * 3), observed=False).median()
    usual = steps["slot"].map(pace).astype(float).clip(lower=0)
    # The wear before the jump is its least of late, so that a high reading is no mark to return to.
    before = pd.concat([tracks["level"].shift(lag) for lag in (2, 3)], axis=1).min(axis=1)
    depth = np.fmin(before, steps["level"] + size) - steps["level"]
    undone = back & False
    for lag in range(1, _DIP + 1):
        regained, time = (-tracks[column].diff(-lag) for column in ("level", "time"))
        undone |= (regained > _RETURNED * depth) & (usual * time < depth / _SOONER)
    # Heavy-tailed wear can leap so too, but a gauge's dip also goes beyond any young part.
    young = steps["level"].where(tracks.cumcount() == 0).sub(steps["wear"]).median()
    return back & undone & ("component" in steps or steps["level"] < young - depth / 4)


def _regained(
    steps: pd.DataFrame, back: "pd.Series[bool]", doubtful: "pd.Series[bool]"
) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The wear after each doubtful jump beyond the undisturbed rate, and its standard deviation."""
    slot = steps["slot"]
    wear = steps["wear"]
    duration = steps["duration"]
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
