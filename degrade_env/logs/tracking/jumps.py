"""Telling a replaced or moved part from an ordinary negative increment."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy
from scipy import special

from degrade_env.logs.tracking.recoveries import find_recoveries
from degrade_env.logs.tracking.tracks import goes_nowhere

# The chance that an ordinary increment is as extreme: one that undoes most of the wear so far is
# already suspect, and any other has to be far beyond doubt.
_SUSPECT, _BEYOND_DOUBT = 1e-4, 1e-9
# For each of two increments at one visit, extreme in opposite directions.
_OPPOSED = 1e-3
_PASSES, _OFTEN = 4, 0.35
# Increments without a fall that show wear which only grows.
_ENOUGH_YOUNG = 30


class Jumps(NamedTuple):
    """Those back to another part, those at visits where wear changed slots, and those that stay."""

    back: "pd.Series[bool]"
    beside: "pd.Series[bool]"
    recovered: "pd.Series[bool]"


def find_jumps(steps: pd.DataFrame, gauge_step: float) -> Jumps:
    falls = steps["wear"] < 0
    if not falls.any():
        return Jumps(falls, falls, falls)
    undoes_most = falls & (-steps["wear"] > steps["worn"] / 2)
    visit = steps.groupby(["vehicle", "time"]).ngroup()
    unnamed = "component" not in steps

    def at_visit(flags: "pd.Series[bool]") -> "pd.Series[bool]":
        return flags.groupby(visit).transform("any")

    idle = goes_nowhere(steps)
    within_noise = falls & idle & ~at_visit(undoes_most & ~idle)
    # Each pass measures the noise away from the visits that the pass before suspected.
    suspect = falls if unnamed and at_visit(falls).mean() < 0.7 else undoes_most
    for _ in range(_PASSES):
        at_a_jump = at_visit(suspect)
        ordinary = ~at_a_jump if (~at_a_jump).mean() > 0.3 else ~suspect
        # Without its falls, a slot that has only noise would seem to wear, and steadily.
        score, excess, freedom = _surprise(steps, ordinary | within_noise, gauge_step)
        back = (undoes_most & (score < _limit(_SUSPECT, freedom, steps))) | (
            falls & (freedom > 2) & (score < _limit(_BEYOND_DOUBT, freedom, steps))
        )
        back &= ~within_noise
        # A rotation takes wear from one slot and gives it to another.
        limit = _limit(_OPPOSED, freedom, steps)
        rotated = at_visit(score < limit) & at_visit(score > -limit) & (freedom > 2) & unnamed
        suspect = back | rotated | (falls & (score < -3.5))
    if unnamed:
        lost, gained = (e.groupby(visit).transform("sum") for e in (excess * back, excess * ~back))
        rotated |= (lost < 0) & (gained > -lost / 2) & at_visit(score > 2)
    recovered = find_recoveries(steps, back & ~rotated, undoes_most)
    back = (back & ~recovered) | (_hidden_replacements(steps, back & undoes_most) & ~recovered)
    is_extreme = -score.abs() < _limit(_SUSPECT, freedom, steps)
    # Parts are replaced together, so a lesser jump back at the same visit is one too.
    with_them = at_visit(back & undoes_most) & undoes_most & (score < -2) & unnamed
    beside = rotated | (at_visit(back) & is_extreme & unnamed)
    # Where readings often fall, one that falls a little further is still the gauge's noise.
    is_noisy = (falls.groupby(steps["slot"], observed=True).transform("mean") > _OFTEN) & (
        score > _limit(_BEYOND_DOUBT, freedom, steps)
    )
    return Jumps(back | with_them, beside & ~back & ~with_them, recovered & ~beside & ~is_noisy)


def _hidden_replacements(steps: pd.DataFrame, replaced: "pd.Series[bool]") -> "pd.Series[bool]":
    """Falls of parts that were due, in a slot whose younger parts never fall.

    Where wear comes in leaps, a new part's first one can hide most of the jump back.
    """

    def by_slot(values: "pd.Series[Any]") -> "SeriesGroupBy[Any, Any]":
        return values.groupby(steps["slot"], observed=True)

    wear, worn = steps["wear"], steps["worn"]
    is_due = worn > 0.8 * by_slot(worn.where(replaced)).transform("quantile", 0.25)
    young = ~is_due & ~replaced
    never = (by_slot(young & (wear < 0)).transform("sum") == 0) & (
        by_slot(young).transform("sum") >= _ENOUGH_YOUNG
    )
    return pd.Series(is_due & never & (-wear > by_slot(wear).transform("median")))


def _surprise(
    steps: pd.DataFrame, ordinary: "pd.Series[bool]", gauge_step: float
) -> tuple["pd.Series[float]", "pd.Series[float]", "pd.Series[float]"]:
    """Beside a slot's ordinary increments: each one's score, its excess wear, and their count."""

    def total(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(ordinary, 0.0).groupby(steps["slot"], observed=True).transform("sum")

    rate = total(steps["wear"]) / total(steps["duration"])
    residual = (steps["wear"] - rate * steps["duration"]) / np.sqrt(steps["duration"])
    freedom = (total(ordinary.astype(float)) - 1).clip(lower=1)
    # A gauge's last digit is noise too, even in a slot whose readings never changed otherwise.
    last_digit = max(gauge_step, 1e-9 * steps["wear"].abs().max())
    variance = total(residual**2) / freedom + last_digit**2 / 6 / steps["duration"]
    return residual / np.sqrt(variance), residual * np.sqrt(steps["duration"]), freedom


def _limit(chance: float, freedom: "pd.Series[float]", steps: pd.DataFrame) -> "pd.Series[float]":
    # In a long log, rare increments are to be expected. In a short one, nothing is ever certain.
    chance = min(chance, 0.1 / len(steps))
    return freedom.map({f: float(special.stdtrit(max(f, 12), chance)) for f in freedom.unique()})
