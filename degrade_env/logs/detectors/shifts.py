"""A sudden jump of all the readings that stays, as after a gauge's recalibration: a level shift.

Skewed wear has leaps too, but then of all sizes. So a shift must dwarf the leaps at all other
times, and only the largest jump is tried. One at the latest visits never counts, since only
later readings can show that the old pace went on.

A step or a gap ends at `time`. It has its `wear`, the wear that was `due`, and its standardised
`residual`. A step's `worn` is the wear that its part had before it. `baseline.gaps` holds the gaps
of every vehicle in the log, each with its `clock`. A step has the index of its later reading, and
`baseline.clocks` gives each reading's clock.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy, rows_named
from degrade_env.model.units import format_number

# The thresholds are round numbers, set by judgement. Looser ones would discard true leaps of wear,
# and stricter ones count a recalibration as wear.

# A shift's residual exceeds _LEAST_RESIDUAL in size, and _STANDS_OUT times any at another time.
_LEAST_RESIDUAL = 6.0
_STANDS_OUT = 2.5
# With fewer gaps there is too little for a shift to stand out from.
_FEWEST_GAPS = 8
# The next two gaps undo less than this share of a shift.
_MOST_UNDONE = 1 / 3
# More than this share of the parts must move with it, by over a standard deviation.
_MOVING_SHARE = 0.8


def find_shifts(baseline: Baseline) -> Iterator[Finding]:
    """The parts' steps across the gap with the largest residual, if that is a shift."""
    gaps = baseline.gaps
    steps = baseline.steps
    if gaps["time"].nunique() < _FEWEST_GAPS:
        return
    gap = gaps.iloc[int(gaps["residual"].abs().argmax())]
    same_time = gaps["time"] == gap["time"]
    sign = np.sign(gap["residual"])
    # Other vehicles that were read at the same time may share the shift, so they are no yardstick.
    limit = max(_LEAST_RESIDUAL, _STANDS_OUT * gaps["residual"][~same_time].abs().max())
    shifted_clocks = gaps["clock"][same_time & (sign * gaps["residual"] > limit) & _stays(gaps)]
    on_shifted_clock = baseline.clocks[steps.index].isin(shifted_clocks)
    shifted = steps[on_shifted_clock & (steps["time"] == gap["time"])]
    # A fall that undoes most of a part's wear is a renewal, which another detector deals with.
    is_renewal = (-shifted["wear"] > shifted["worn"] / 2).any()
    # If no clock has shifted there are no steps. Their mean is then NaN, which fails this test.
    moves_most_parts = (sign * shifted["residual"] > 1).mean() > _MOVING_SHARE
    if moves_most_parts and not is_renewal:
        seen = format_number(gap["wear"], digits=2)
        due = format_number(gap["due"], digits=2)
        evidence = (
            f"{rows_named(shifted)}: the wear steps by {seen} where {due} was due, "
            "and then goes on as before. That may be a recalibration. "
            "The step is left out of the rates, and the readings stand as typed."
        )
        yield Finding("a sudden step that stays", shifted, Remedy.DROP_INCREMENTS, evidence)


def _stays(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap's excess wear lasts through the next two gaps, and is not a passing jump.

    A clock's first gap never counts, since it may be running in. Nor do its last two, for which
    `next_two` is NaN.
    """
    excess = gaps["wear"] - gaps["due"]
    by_clock = excess.groupby(gaps["clock"])
    next_two = by_clock.shift(-1) + by_clock.shift(-2)
    return (next_two / excess > -_MOST_UNDONE) & (by_clock.cumcount() > 0)
