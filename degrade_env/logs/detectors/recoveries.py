"""Telling a part that recovered, as a cell does after a rest, from one that was exchanged.

Leaving out a recovery while keeping the wear that undoes it would overstate the rate.

A jump back is a recovery if the wear after it runs ahead of the slot's undisturbed rate by over
half the jump, or if it is too small to be another part. A dip of the gauge counts as one too.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.tracks import ends_a_path, starts_a_path, visit_numbers

# The thresholds are round numbers, set by judgement. Looser ones would keep replacements, which
# lowers the rates, and stricter ones drop recoveries, which raises them.

# A jump that lands near new is a replacement above this share of the wear that parts reach.
_LARGE_JUMP = 1 / 2
# A jump that does not is too small to be another part below this share of that wear.
_SMALL_JUMP = 1 / 4
# A jump up to this many times a slot's largest recovery is one too.
_LIKE_A_RECOVERY = 1.5
# A recovery is undone within _WINDOW increments, and before _WEAR_DUE times its size is due.
_WINDOW = 40
_WEAR_DUE = 3.0
# After a jump to near new, the wear that is regained must be this many standard errors.
_REGAINED_STANDARD_ERRORS = 2.5
# _DIP_UNDONE of a dip is undone within _DIP_READINGS, and _DIP_SOONER times sooner than by wear.
_DIP_UNDONE = 0.7
_DIP_READINGS = 8
_DIP_SOONER = 2.5


def find_recoveries(
    steps: pd.DataFrame, back: "pd.Series[bool]", near_new: "pd.Series[bool]"
) -> "pd.Series[bool]":
    """Which of the jumps `back` are no change of part. Those `near_new` undo most of the wear."""
    if not back.any():
        return back
    slot = steps["slot"]
    size = -steps["wear"]
    wear_reached = steps["worn"].groupby(slot, observed=True).transform("quantile", 0.95)
    replaced = back & near_new & (size > _LARGE_JUMP * wear_reached)
    at_a_replacement = replaced.groupby(visit_numbers(steps)).transform("any")
    candidates = back & ~(near_new & at_a_replacement)
    dips = _dips(steps, back)
    if not candidates.any():
        return dips
    regained, standard_error = _regained(steps, back, candidates)
    is_significant = regained > _REGAINED_STANDARD_ERRORS * standard_error
    wears_off = (regained > size / 2) & (is_significant | ~near_new)
    # A jump at the end of a path is a bad reading or has yet to wear off, and is best left out.
    is_small = ~near_new & ~ends_a_path(steps) & (size < _SMALL_JUMP * wear_reached)
    recovered = candidates & (wears_off | is_small)
    # Where a slot's parts do recover, jumps of that size are more of the same.
    largest_recovery = size.where(recovered).groupby(slot, observed=True).transform("max")
    return recovered | dips | (candidates & (size < _LIKE_A_RECOVERY * largest_recovery))


def _dips(steps: pd.DataFrame, back: "pd.Series[bool]") -> "pd.Series[bool]":
    """Jumps that are undone far sooner than a new part could wear so much."""
    tracks = steps.groupby("track")
    size = -steps["wear"]
    pace = _long_run_pace(steps)
    # The wear before the jump is its least of late, so that a high reading is no mark to return to.
    before = pd.concat([tracks["level"].shift(lag) for lag in (2, 3)], axis=1).min(axis=1)
    depth = np.fmin(before, steps["level"] + size) - steps["level"]
    undone = pd.Series(False, steps.index)
    for lag in range(1, _DIP_READINGS + 1):
        regained = -tracks["level"].diff(-lag)
        elapsed = -tracks["time"].diff(-lag)
        undone |= (regained > _DIP_UNDONE * depth) & (pace * elapsed < depth / _DIP_SOONER)
    if "component" in steps:
        return back & undone
    # Heavy-tailed wear can leap so too, but a gauge's dip also goes beyond any young part.
    first_level = steps["level"].where(tracks.cumcount() == 0).sub(steps["wear"]).median()
    is_beyond_young: pd.Series[bool] = steps["level"] < first_level - depth / 4
    return back & undone & is_beyond_young


def _long_run_pace(steps: pd.DataFrame) -> "pd.Series[float]":
    """Each slot's median pace over spans of 1, 2 and 4 steps, which a few dips do not move."""
    tracks = steps.groupby("track")
    lags = (1, 2, 4)
    paces = pd.concat([tracks["level"].diff(lag) / tracks["time"].diff(lag) for lag in lags])
    slots = pd.concat([steps["slot"]] * len(lags))
    by_slot = paces.groupby(slots, observed=False).median()
    return steps["slot"].map(by_slot).astype(float).clip(lower=0)


def _regained(
    steps: pd.DataFrame, back: "pd.Series[bool]", candidates: "pd.Series[bool]"
) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The wear after each candidate jump beyond the undisturbed rate, and its standard error."""
    slot = steps["slot"]
    wear = steps["wear"]
    duration = steps["duration"]
    # A stretch runs from a jump, or from the start of a path, to the next.
    stretch = (back | starts_a_path(steps)).cumsum()
    follows_a_jump = candidates.groupby(stretch).transform("first") & ~back
    follows_a_jump &= stretch.groupby(stretch).cumcount() <= _WINDOW
    undisturbed = ~back & ~follows_a_jump
    # A slot with too few undisturbed steps takes its rate from all but the jumps.
    undisturbed |= ~back & (undisturbed.groupby(slot, observed=True).transform("sum") < 3)

    def undisturbed_total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(undisturbed, 0.0).groupby(slot, observed=True).transform("sum")

    exposure = undisturbed_total(duration)
    rate = undisturbed_total(wear) / exposure
    due = rate * duration
    excess = wear - due
    dof = (undisturbed_total(undisturbed.astype(float)) - 1).clip(lower=1)
    variance = undisturbed_total(excess**2 / duration) / dof

    due_before_step = due.groupby(stretch).cumsum() - due
    jump_size = -wear.groupby(stretch).transform("first")
    in_window = follows_a_jump & (due_before_step <= _WEAR_DUE * jump_size + 2 * rate * duration)

    def window_total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(in_window, 0.0).groupby(stretch).transform("sum")

    time = window_total(duration)
    # The second term is the error of the rate.
    standard_error = (variance * (time + time**2 / exposure)) ** 0.5
    return window_total(excess), standard_error
