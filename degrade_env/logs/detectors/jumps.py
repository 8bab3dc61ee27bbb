"""Telling a replaced or moved part from an ordinary negative increment."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from pandas.api.typing import SeriesGroupBy

from degrade_env.logs.baseline import Baseline, critical
from degrade_env.logs.detectors.recoveries import find_recoveries
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.tracking.tracks import goes_nowhere

JUMP_BACK = "a jump back toward new"
# The chance that an ordinary increment is as extreme: one that undoes most of the wear so far is
# already suspect, and any other has to be far beyond doubt.
_SUSPECT = 1e-4
_BEYOND_DOUBT = 1e-9
# For each of two increments at one visit, extreme in opposite directions.
_OPPOSED = 1e-3
# In standard deviations: enough for an increment at a visit that is already known for a jump.
_UNUSUAL = 2.0
# In a short log nothing would ever be certain by its own degrees of freedom.
_LEAST_FREEDOM = 12
# A fall below this share of the wear that parts reach is no new part.
_SLIGHT = 0.1
# The share of its increments that fall, from which a slot's gauge is noisy.
_OFTEN = 0.35
# Increments without a fall that show wear which only grows.
_ENOUGH_YOUNG = 30


def find_jumps(baseline: Baseline) -> Iterator[Finding]:
    """Which increments are replacements, unrecorded rotations or recoveries."""
    steps = baseline.steps
    falls = steps["wear"] < 0
    residual = steps["residual"]
    if not falls.any() or residual.min() > -_UNUSUAL:
        return
    visit = steps.groupby(["vehicle", "time"]).ngroup()

    def at_visit(flags: "pd.Series[bool]") -> "pd.Series[bool]":
        return flags.groupby(visit).transform("any")

    undoes_most = falls & (-steps["wear"] > steps["worn"] / 2)
    is_idle = goes_nowhere(steps)
    is_beyond_doubt = residual < -_limit(_BEYOND_DOUBT, steps)
    back = undoes_most & (residual < -_limit(_SUSPECT, steps))
    back |= falls & is_beyond_doubt & (steps["freedom"] > 2)
    # A young part has little wear to undo, and falls back near new by noise alone.
    reached = steps["worn"].groupby(steps["slot"], observed=True).transform("quantile", 0.95)
    back &= ~undoes_most | (-steps["wear"] > _SLIGHT * reached)
    back &= ~is_idle | at_visit(undoes_most & ~is_idle)

    has_ids = "component" in steps
    rotated = back & False if has_ids else _rotated(steps, back, visit)
    recovered = find_recoveries(steps, back & ~rotated, undoes_most)
    back = (back | _hidden_replacements(steps, back & undoes_most)) & ~recovered
    if not has_ids:
        rotated |= at_visit(back) & (residual.abs() > _limit(_SUSPECT, steps))
        # Parts are replaced together, so a lesser jump back at the same visit is one too.
        back |= at_visit(back & undoes_most) & undoes_most & (residual < -_UNUSUAL)
    # Where readings often fall, one that falls a little further is still the gauge's noise.
    falls_often = falls.groupby(steps["slot"], observed=True).transform("mean") > _OFTEN
    recovered &= ~rotated & (is_beyond_doubt | ~falls_often)
    yield Finding("a recovery", steps[recovered], Remedy.KEEP_AS_RECOVERY)
    yield Finding(JUMP_BACK, steps[back], Remedy.DROP_INCREMENTS)
    yield Finding(
        "parts seem to have changed slots", steps[rotated & ~back], Remedy.DROP_INCREMENTS
    )


def _rotated(
    steps: pd.DataFrame, back: "pd.Series[bool]", visit: "pd.Series[int]"
) -> "pd.Series[bool]":
    """Visits at which one slot loses wear and another gains it."""
    residual = steps["residual"]
    excess = steps["wear"] - steps["due"]
    limit = _limit(_OPPOSED, steps)
    loses = (residual < -limit).groupby(visit).transform("any")
    gains = (residual > limit).groupby(visit).transform("any")
    lost = -excess.where(back, 0.0).groupby(visit).transform("sum")
    gained = excess.where(~back, 0.0).groupby(visit).transform("sum")
    is_passed_on = (lost > 0) & (gained > lost / 2)
    is_passed_on &= residual.groupby(visit).transform("max") > _UNUSUAL
    return (loses & gains & (steps["freedom"] > 2)) | is_passed_on


def _hidden_replacements(steps: pd.DataFrame, replaced: "pd.Series[bool]") -> "pd.Series[bool]":
    """Falls of parts that were due, in a slot whose younger parts never fall.

    Where wear comes in leaps, a new part's first one can hide most of the jump back.
    """

    def by_slot(values: "pd.Series[Any]") -> "SeriesGroupBy[Any, Any]":
        return values.groupby(steps["slot"], observed=True)

    wear = steps["wear"]
    worn = steps["worn"]
    is_due = worn > 0.8 * by_slot(worn.where(replaced)).transform("quantile", 0.25)
    is_young = ~is_due & ~replaced
    never_fall = by_slot(is_young & (wear < 0)).transform("sum") == 0
    never_fall &= by_slot(is_young).transform("sum") >= _ENOUGH_YOUNG
    return pd.Series(is_due & never_fall & (-wear > by_slot(wear).transform("median")))


def _limit(chance: float, steps: pd.DataFrame) -> "pd.Series[float]":
    # In a long log, rare increments are to be expected.
    chance = min(chance, 0.1 / len(steps))
    return critical(chance, steps["freedom"].clip(lower=_LEAST_FREEDOM))
