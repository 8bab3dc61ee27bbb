"""Telling a part that recovered, as a battery cell does at rest, from one that was exchanged.

Leaving out a recovery while keeping the wear that undoes it would overstate the rate.

A jump back is a recovery if the wear after it runs ahead of the slot's undisturbed rate by over
half the jump, or if it is too small to be another part. A *dip*, in which the gauge reads too
little wear for a few readings, counts as one too. `jumps.py` finds the jumps. It keeps the
recoveries among the increments, and leaves the other jumps out.

A jump back is a step whose `wear` is negative beyond the noise. It lands *near new* if it takes
away over half of `worn`, which is how far the part stood above its lowest level before the step.
A step's `level` and `time` are those of its later reading. The column `component` is there only if
the log gives parts ids.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.tracking.tracks import ends_a_path, starts_a_path, visit_numbers

# The thresholds are round numbers, set by judgement. Looser ones would keep replacements, which
# lowers the rates, and stricter ones drop recoveries, which raises them.

# The wear that a slot's parts reach is this quantile of `worn`, so that a bad reading is ignored.
_REACHED_QUANTILE = 0.95
# A jump that lands near new is a replacement above this share of the wear that parts reach.
_LARGE_JUMP = 1 / 2
# Any other jump is too small to be another part if it is under this share of the wear reached.
_SMALL_JUMP = 1 / 4
# A jump up to this many times a slot's largest recovery is one too.
_LIKE_A_RECOVERY = 1.5
# The wear that undoes a jump is looked for in the next _WINDOW steps at most, and only until
# ordinary wear would have added _WEAR_DUE times the jump's size, and _SPARE_STEPS steps more.
_WINDOW = 40
_WEAR_DUE = 3.0
_SPARE_STEPS = 2
# A slot's rate needs this many steps that follow no jump.
_FEWEST_UNDISTURBED = 3
# After a jump to near new, the wear beyond the undisturbed rate must be this many standard errors.
_REGAINED_STANDARD_ERRORS = 2.5
# A jump is a dip of the gauge if the share _DIP_UNDONE of it is undone within _DIP_READINGS
# readings, while ordinary wear would need _DIP_SOONER times as long to make up the dip.
_DIP_UNDONE = 0.7
_DIP_READINGS = 8
_DIP_SOONER = 2.5
# Without ids, a dip must also go below the parts' usual first level, by this share of its depth.
_DIP_BELOW_NEW = 1 / 4


def find_recoveries(
    steps: pd.DataFrame, back: "pd.Series[bool]", near_new: "pd.Series[bool]"
) -> "pd.Series[bool]":
    """By step, whether it is a recovery. `back` flags the jumps, and `near_new` the deep falls."""
    if not back.any():
        return back
    slot = steps["slot"]
    size = -steps["wear"]
    wear_reached = (
        steps["worn"].groupby(slot, observed=True).transform("quantile", _REACHED_QUANTILE)
    )
    replaced = back & near_new & (size > _LARGE_JUMP * wear_reached)
    at_a_replacement = replaced.groupby(visit_numbers(steps)).transform("any")
    # Parts are replaced together, so a jump to near new at such a visit is no recovery.
    candidates = back & ~(near_new & at_a_replacement)
    dips = _dips(steps, back)
    if not candidates.any():
        return dips
    regained, standard_error = _regained(steps, back, candidates)
    is_significant = regained > _REGAINED_STANDARD_ERRORS * standard_error
    wears_off = (regained > size / 2) & (is_significant | ~near_new)
    # A jump at the end of a path is a bad reading or has yet to wear off. Keeping it would
    # understate the rate, so being small does not make it a recovery.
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
    # The depth is measured from the least of the three levels before the jump, since the last of
    # them may have been read too high. That last one is level + size.
    before = pd.concat([tracks["level"].shift(lag) for lag in (2, 3)], axis=1).min(axis=1)
    depth = np.fmin(before, steps["level"] + size) - steps["level"]
    undone = pd.Series(False, steps.index)
    for lag in range(1, _DIP_READINGS + 1):
        # Both look ahead, from the end of the jump to `lag` readings later.
        risen = -tracks["level"].diff(-lag)
        elapsed = -tracks["time"].diff(-lag)
        undone |= (risen > _DIP_UNDONE * depth) & (pace * elapsed < depth / _DIP_SOONER)
    # With ids, a new part would have begun a track of its own.
    if "component" in steps:
        return back & undone
    # A new part whose wear comes in leaps could regain as much, but would not read better than new.
    first_level = steps["level"].where(tracks.cumcount() == 0).sub(steps["wear"]).median()
    is_below_new: pd.Series[bool] = steps["level"] < first_level - _DIP_BELOW_NEW * depth
    return back & undone & is_below_new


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
    undisturbed_count = undisturbed.groupby(slot, observed=True).transform("sum")
    undisturbed |= ~back & (undisturbed_count < _FEWEST_UNDISTURBED)

    def undisturbed_total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(undisturbed, other=0.0).groupby(slot, observed=True).transform("sum")

    # The exposure is the time over which the slot's undisturbed rate was observed.
    exposure = undisturbed_total(duration)
    rate = undisturbed_total(wear) / exposure
    due = rate * duration
    excess = wear - due
    dof = (undisturbed_total(undisturbed.astype(float)) - 1).clip(lower=1)
    # The variance of the wear in a unit of time, as for a Wiener process.
    variance = undisturbed_total(excess**2 / duration) / dof

    due_before_step = due.groupby(stretch).cumsum() - due
    jump_size = -wear.groupby(stretch).transform("first")
    most_due = _WEAR_DUE * jump_size + _SPARE_STEPS * rate * duration
    in_window = follows_a_jump & (due_before_step <= most_due)

    def window_total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(in_window, other=0.0).groupby(stretch).transform("sum")

    time = window_total(duration)
    # The wear in the window has variance × time. The estimated rate has variance / exposure, which
    # counts time² times.
    standard_error = (variance * (time + time**2 / exposure)) ** 0.5
    return window_total(excess), standard_error
