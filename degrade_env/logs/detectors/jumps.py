"""Telling a replaced or moved part from an ordinary negative increment.

Each step's standardised residual is tested against Student's t, with a Bonferroni cap on the
significance in long logs. A significant fall is a *jump back*. It is a rotation if another slot
gains the wear at the same visit. It is a *recovery*, as of a battery cell at rest, if the wear soon
returns or the jump is too small to be another part. Otherwise it is a replacement.

The table `steps` has a row for each step, or increment, of all the log's vehicles, which are pooled
by slot. A step has the `wear` that it added, which is negative for a fall, the wear that was `due`
by the baseline, and its standardised `residual`. `dof` is the degrees of freedom of its slot's
estimated noise. `worn` is the wear that its part had before it, above the part's least level. The
column `component` is there only if the log gives parts ids.

A fall *undoes most* if it takes away over half of `worn`. A slot is *idle* if it shows no wear, as
a spare's does.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from pandas.api.typing import SeriesGroupBy

from degrade_env.logs.baseline import Baseline, critical_residual
from degrade_env.logs.detectors.recoveries import find_recoveries
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.tracking.tracks import in_idle_slot, visit_numbers

JUMP_BACK = "a jump back toward new"

# The thresholds are round numbers, set by judgement. Looser ones would drop ordinary falls, which
# raises the rates, and stricter ones keep replacements, which lowers them.

# One-sided significances. _SUSPECT is for a fall that undoes most, _BEYOND_DOUBT for any other
# fall, and _OPPOSED for each of two increments at one visit that go opposite ways.
_SUSPECT = 1e-4
_BEYOND_DOUBT = 1e-9
_OPPOSED = 1e-3
# Bonferroni's cap on the significance of one test is this over the number of increments.
_FALSE_ALARMS_IN_A_LOG = 0.1
# In standard deviations: enough for an increment at a visit that is already known for a jump.
_UNUSUAL = 2.0
# The test takes at least this many degrees of freedom. With a short log's own, the tails of t are
# so heavy that no fall would be significant.
_LEAST_DOF = 12
# Up to this many degrees of freedom, the noise is too rough for a residual alone to prove a jump.
_TOO_FEW_DOF = 2
# The wear that a slot's parts reach is this quantile of `worn`, so that a bad reading is ignored.
_REACHED_QUANTILE = 0.95
# A fall that undoes most is a jump only if it is larger than this share of the wear reached.
_SLIGHT_FALL = 0.1
# A slot's gauge is noisy if more than this share of its increments fall.
_NOISY_FALL_SHARE = 0.35
# So many increments of young parts without a fall show wear that only grows.
_ENOUGH_YOUNG = 30
# A part is old enough to be replaced from this share of the lower quartile of the wear at which
# others were. Any other part is young.
_OLD_SHARE = 0.8


def find_jumps(baseline: Baseline) -> Iterator[Finding]:
    """Which increments are replacements, unrecorded rotations or recoveries."""
    steps = baseline.steps
    falls = steps["wear"] < 0
    residual = steps["residual"]
    if not falls.any() or residual.min() > -_UNUSUAL:
        return
    visit = visit_numbers(steps)
    undoes_most = falls & (-steps["wear"] > steps["worn"] / 2)
    is_beyond_doubt = residual < -_limit(_BEYOND_DOUBT, steps)
    back = _jumps_back(steps, undoes_most, falls & is_beyond_doubt, visit)

    # With ids, a track follows its part through a rotation, which then makes no jump.
    has_ids = "component" in steps
    rotated = pd.Series(False, steps.index) if has_ids else _rotated(steps, back, visit)
    recovered = find_recoveries(steps, back & ~rotated, undoes_most)
    back = (back | _hidden_replacements(steps, back & undoes_most)) & ~recovered
    if not has_ids:
        # At a visit with a jump back, any other extreme step may be a part that was moved.
        rotated |= _any_at_visit(back, visit) & (residual.abs() > _limit(_SUSPECT, steps))
        # Parts are replaced together, so a lesser jump back at the same visit is one too.
        back |= _any_at_visit(back & undoes_most, visit) & undoes_most & (residual < -_UNUSUAL)

    # Where readings often fall, one that falls a little further is still the gauge's noise.
    falls_often = falls.groupby(steps["slot"], observed=True).transform("mean") > _NOISY_FALL_SHARE
    recovered &= ~rotated & (is_beyond_doubt | ~falls_often)
    # A recovery stays among the increments, since the wear that undoes it does too, and would alone
    # overstate the rate. The other two kinds are left out.
    yield Finding("a recovery", steps[recovered], Remedy.KEEP_AS_RECOVERY)
    yield Finding(JUMP_BACK, steps[back], Remedy.DROP_INCREMENTS)
    yield Finding(
        "parts seem to have changed slots", steps[rotated & ~back], Remedy.DROP_INCREMENTS
    )


def _jumps_back(
    steps: pd.DataFrame,
    undoes_most: "pd.Series[bool]",
    falls_beyond_doubt: "pd.Series[bool]",
    visit: "pd.Series[int]",
) -> "pd.Series[bool]":
    """The falls that noise does not explain."""
    back = undoes_most & (steps["residual"] < -_limit(_SUSPECT, steps))
    back |= falls_beyond_doubt & (steps["dof"] > _TOO_FEW_DOF)
    # A young part has little wear to undo, and falls back near new by noise alone.
    worn_by_slot = steps["worn"].groupby(steps["slot"], observed=True)
    wear_reached = worn_by_slot.transform("quantile", _REACHED_QUANTILE)
    back &= ~undoes_most | (-steps["wear"] > _SLIGHT_FALL * wear_reached)
    # An idle slot, such as a spare's, jumps only when a working part is changed too.
    is_idle = in_idle_slot(steps)
    return back & (~is_idle | _any_at_visit(undoes_most & ~is_idle, visit))


def _rotated(
    steps: pd.DataFrame, back: "pd.Series[bool]", visit: "pd.Series[int]"
) -> "pd.Series[bool]":
    """Whether each step is at a visit at which one slot loses wear and another gains it.

    Either both have extreme residuals, or the other slots gain most of what the jumps `back` lose.
    """
    residual = steps["residual"]
    excess = steps["wear"] - steps["due"]
    limit = _limit(_OPPOSED, steps)
    loses = _any_at_visit(residual < -limit, visit)
    gains = _any_at_visit(residual > limit, visit)
    lost = -excess.where(back, other=0.0).groupby(visit).transform("sum")
    gained = excess.where(~back, other=0.0).groupby(visit).transform("sum")
    is_passed_on = (lost > 0) & (gained > lost / 2)
    is_passed_on &= residual.groupby(visit).transform("max") > _UNUSUAL
    return (loses & gains & (steps["dof"] > _TOO_FEW_DOF)) | is_passed_on


def _hidden_replacements(steps: pd.DataFrame, replaced: "pd.Series[bool]") -> "pd.Series[bool]":
    """Large falls of old parts, in a slot whose young parts never fall.

    Where wear comes in leaps, a new part's first leap can hide most of the jump back. `replaced`
    flags the plain replacements, which tell how worn an old part is.
    """

    def by_slot(values: "pd.Series[Any]") -> "SeriesGroupBy[Any, Any]":
        return values.groupby(steps["slot"], observed=True)

    wear = steps["wear"]
    worn = steps["worn"]
    is_old = worn > _OLD_SHARE * by_slot(worn.where(replaced)).transform("quantile", 0.25)
    is_young = ~is_old & ~replaced
    never_fall = by_slot(is_young & (wear < 0)).transform("sum") == 0
    never_fall &= by_slot(is_young).transform("sum") >= _ENOUGH_YOUNG
    is_large_fall = -wear > by_slot(wear).transform("median")
    return pd.Series(is_old & never_fall & is_large_fall)


def _any_at_visit(flags: "pd.Series[bool]", visit: "pd.Series[int]") -> "pd.Series[bool]":
    return flags.groupby(visit).transform("any")


def _limit(chance: float, steps: pd.DataFrame) -> "pd.Series[float]":
    """Each step's one-sided critical residual at this significance, or Bonferroni's if less."""
    chance = min(chance, _FALSE_ALARMS_IN_A_LOG / len(steps))
    return critical_residual(chance, steps["dof"].clip(lower=_LEAST_DOF))
