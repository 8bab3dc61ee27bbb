"""Ageing and variation in a log, and its increments as they would be without either.

The curve of ageing and the spread of the parts' factors are fitted by a Kalman filter's likelihood
(`selection.py`). This module then makes a time-scale transformation with them.

An increment's duration is multiplied by the mean slope of the curve of ageing over it, and its wear
is divided by its part's factor. What is left has a constant rate in each slot, so that the law of
wear and the correlations can be judged on it.

`lives.table` has a row for each reading, one life after another. `lives.life`, `.slot`, `.duration`
and `.starts` give each reading's life, its slot, the time since the reading before, and whether it
is its life's first. A row of `increments` has the `track` and `time` of the reading that ends it.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.fitting.laws import AUTO
from degrade_env.fitting.life.estimation import Fitted
from degrade_env.fitting.life.filtering import AGE, FACTOR, FASTER_AGE, NUDGE
from degrade_env.fitting.life.forms import LINE, fitted_wear_at
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.result import LifeModel, life_model
from degrade_env.fitting.life.selection import MOST_SLOTS, select, with_likelier_starts
from degrade_env.fitting.life.warnings import findings
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The columns that adjusted increments gain. `worn` is the part's wear since new, and `slot_time` is
# how long a part would take to reach the same age if it had always been in this slot. The plot
# of a fit draws the one against the other.
LIFE_COLUMNS = ["worn", "slot_time"]
# A guard for where a curve is flat or a part has all but stopped: no increment is scaled by more.
_MOST_SCALING = 1e3
# A guard too, since the filter's estimate of a factor may even be negative.
_LEAST_FACTOR = 0.1


class JointFit(NamedTuple):
    """Ageing and variation, fitted together with the rates.

    Attributes:
        model: None if the log allows none.
        increments: adjusted to those of parts that are alike and do not age.
        warnings: what the log shows of ageing and variation, in plain words.
        has_ageing: whether ageing was fitted. The diagnostics test each slot for a rate that
            changes with age, and word their warning by this. None tells them to skip that test: the
            log shows another form of ageing than the user asked for, and `warnings` says so
            already.
    """

    model: LifeModel | None
    increments: pd.DataFrame
    warnings: list[str]
    has_ageing: bool | None = False


def fit_jointly(
    lives: Lives,
    increments: pd.DataFrame,
    wearing_slots: Collection[str],
    ageing: str,
    error: float | None,
) -> JointFit:
    """Fit the form named by `ageing`, or choose one. `error` is the reading error, if known.

    The form `LINE` means no ageing, and `AUTO` asks for a choice. `wearing_slots` names the slots
    that are not idle, as a spare's is. `MOST_SLOTS` limits their number, and so the work.
    """
    # `lives.rates` is each slot's observed wear over its time, before any fit.
    wears = np.isin(lives.slots, list(wearing_slots)) & (lives.rates > 0)
    if not 0 < wears.sum() <= MOST_SLOTS:
        why = f"more than {MOST_SLOTS} slots" if wears.any() else "no slot that shows wear"
        if ageing not in (AUTO, LINE.name):
            raise InputError(f"ageing cannot be fitted to a log with {why}")
        if wears.any() and ageing == AUTO:
            warning = f"with {why}, the fit does not look for ageing or for parts that differ."
            return JointFit(None, increments, [warning])
        return JointFit(None, increments, [])

    # A little wear at a part's first reading may mean that it had already run, or only that new
    # parts differ. It counts as age only if that is clearly likelier.
    lives = with_likelier_starts(lives, wears, error)
    selection = select(lives, wears, ageing, error)
    # The `chosen` model has the form that was asked for, and the `best` one has the form that the
    # log calls for. The `general` one is a power curve with factors. Where the others have no
    # ageing or no factors, its intervals say how much of either could have gone unnoticed.
    chosen = life_model(selection.chosen, selection.general)
    if selection.best is selection.chosen:
        best = chosen
    else:
        best = life_model(selection.best, selection.general)
    # In a plain model the parts are alike and do not age, so there is nothing to adjust.
    if not chosen.is_plain:
        increments = _adjusted(increments, lives, selection.chosen, chosen)
    misses_best_form = best.form not in (LINE.name, chosen.form)
    has_ageing = None if misses_best_form else chosen.form != LINE.name
    return JointFit(chosen, increments, list(findings(best, chosen)), has_ageing)


def _adjusted(
    increments: pd.DataFrame, lives: Lives, fit: Fitted, model: LifeModel
) -> pd.DataFrame:
    """The increments without the effects of age and factor, and with the `LIFE_COLUMNS`.

    `fit` and `model` tell of the same fit. `fit` is the optimizer's result: `fit.point` is the
    estimated vector of parameters, and `fit.model` runs the filter at such a point. `model` is its
    summary in the log's units, with a new part's level `new` and the reading `error`.
    """
    keys = ["track", "time"]
    by_reading = _effects(lives, fit, model.new).drop_duplicates(keys)
    effects = increments[keys].merge(by_reading, how="left")

    def scaling(column: str) -> Floats:
        """An effect by increment. One that matches no reading in `lives` is left unscaled."""
        return effects[column].fillna(1.0).to_numpy().clip(1 / _MOST_SCALING, _MOST_SCALING)

    increments = increments.assign(**{name: effects[name].to_numpy() for name in LIFE_COLUMNS})
    duration = increments["duration"] * scaling("slope")
    # Dividing the wear by a factor would scale the gauge's error too. So where there is an error,
    # the duration is multiplied by the factor instead, which gives the same rate.
    if model.error > 0:
        return increments.assign(duration=duration * scaling("factor"))
    return increments.assign(duration=duration, wear=increments["wear"] / scaling("factor"))


def _effects(lives: Lives, fit: Fitted, new_level: float) -> pd.DataFrame:
    """A row for each reading that ends an increment: the curve's `slope`, and the `factor`."""
    # These methods take many points at once, one in each row. `[None]` makes our one point such a
    # batch, and each `[0]` below takes its result out again.
    parameters = fit.model.parameters(fit.point[None])
    filtered = fit.model.filtered(lives, fit.point[None])
    # For each reading, the filter's estimate of its part at the end of that life.
    ends = filtered.ends[0][lives.life]
    factors = ends[:, FACTOR].clip(_LEAST_FACTOR)
    # If a part was first seen worn, then the faster it has proved to be, the younger it was. The
    # filter gives its AGE for the factor 1, and its FASTER_AGE for 1 + `NUDGE`. The line through
    # these gives the age for its own factor. The two ages differ by as much at every reading as at
    # the first, so one correction serves for the whole life.
    age_correction = (factors - 1) / NUDGE * (ends[:, FASTER_AGE] - ends[:, AGE])
    ages = (filtered.ages[0] + age_correction).clip(0)
    # The wear that an average part gains over each increment, by the fitted curve. At a life's
    # first reading the difference spans two lives, and such rows are dropped at the end.
    mean_gain = np.diff(fitted_wear_at(ages, parameters.curves[0]), prepend=0.0)
    # A speed is the fitted age that a part gains in a unit of time, where an age of 1 is about the
    # oldest in the log. It differs from `lives.rates`, which is observed wear in the log's unit.
    speeds = parameters.speeds[0, lives.slot]
    age_gained = speeds * lives.duration
    has_aged = age_gained > 0
    effects = lives.table[["track", "time"]].assign(
        slope=np.divide(mean_gain, age_gained, out=np.ones(len(ages)), where=has_aged),
        factor=np.where(has_aged, factors, 1.0),
        worn=lives["level"] - new_level,
        slot_time=ages / np.where(speeds > 0, speeds, np.nan),
    )
    return effects[~lives.starts]
