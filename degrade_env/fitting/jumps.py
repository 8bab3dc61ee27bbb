"""Telling a replaced or moved part from an ordinary negative increment."""

import numpy as np
import pandas as pd
from scipy import stats

# The chance that an ordinary increment is as extreme: one that undoes most of the wear so far is
# already suspect, and any other has to be far beyond doubt.
_SUSPECT, _BEYOND_DOUBT = 1e-4, 1e-9
# For each of two increments at one visit, extreme in opposite directions.
_OPPOSED = 1e-3
_PASSES = 4


def find_jumps(steps: pd.DataFrame) -> tuple["pd.Series[bool]", "pd.Series[bool]"]:
    """The jumps back, and the increments at visits where wear jumped between slots."""
    falls = steps["wear"] < 0
    undoes_most = falls & (-steps["wear"] > steps["worn"] / 2)
    visit = steps.groupby(["vehicle", "time"]).ngroup()
    unnamed = "component" not in steps

    def at_visit(flags: "pd.Series[bool]") -> "pd.Series[bool]":
        return flags.groupby(visit).transform("any")

    # Each pass measures the noise away from the visits that the pass before suspected.
    suspect = falls if unnamed and at_visit(falls).mean() < 0.7 else undoes_most
    for _ in range(_PASSES):
        at_a_jump = at_visit(suspect)
        score, freedom = _surprise(steps, ~at_a_jump if (~at_a_jump).mean() > 0.3 else ~suspect)
        back = (undoes_most & (score < _limit(_SUSPECT, freedom, steps))) | (
            falls & (score < _limit(_BEYOND_DOUBT, freedom, steps))
        )
        # A rotation takes wear from one slot and gives it to another.
        limit = _limit(_OPPOSED, freedom, steps)
        rotated = at_visit(score < limit) & at_visit(score > -limit) & unnamed
        suspect = back | rotated | (falls & (score < -3.5))
    is_extreme = -score.abs() < _limit(_SUSPECT, freedom, steps)
    return back, (rotated | (at_visit(back) & is_extreme)) & ~back


def _surprise(
    steps: pd.DataFrame, ordinary: "pd.Series[bool]"
) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """Each increment in standard deviations of its slot's ordinary ones, and how many those are."""

    def total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(ordinary, 0.0).groupby(steps["slot"], observed=True).transform("sum")

    rate = total(steps["wear"]) / total(steps["duration"])
    residual = (steps["wear"] - rate * steps["duration"]) / np.sqrt(steps["duration"])
    freedom = (total(ordinary.astype(float)) - 1).clip(lower=1)
    # A gauge's last digit is noise too, even in a slot whose readings never changed otherwise.
    last_digit = steps["wear"].abs()[steps["wear"].abs() > 1e-9 * steps["wear"].abs().max()].min()
    variance = total(residual**2) / freedom + last_digit**2 / 12 / steps["duration"]
    return residual / np.sqrt(variance), freedom


def _limit(chance: float, freedom: "pd.Series[float]", steps: pd.DataFrame) -> "pd.Series[float]":
    # In a long log, rare increments are to be expected. In a short one, nothing is ever certain.
    chance = min(chance, 0.1 / len(steps))
    return freedom.map({f: float(stats.t.ppf(chance, max(f, 12))) for f in freedom.unique()})
