"""Ageing and variation in a log, and its increments as they would be without either."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.fitting.laws import AUTO
from degrade_env.fitting.life.estimation import Fitted
from degrade_env.fitting.life.filtering import AGE, FASTER_AGE, NUDGE
from degrade_env.fitting.life.forms import AGES, SEEN
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.result import LifeModel, life_model
from degrade_env.fitting.life.selection import MOST_SLOTS, select, with_likelier_starts
from degrade_env.fitting.life.warnings import findings
from degrade_env.support.checks import InputError

# No increment is scaled by more than this, where a curve is flat or a part has all but stopped.
_MOST_SCALED = 1e3
OF_LIFE = "worn", "slot_time"


class Joint(NamedTuple):
    """`model` is None if the log allows none. `increments` are those of like, ageless parts.

    `ageing` is as in the diagnostics' `Context`.
    """

    model: LifeModel | None
    increments: pd.DataFrame
    warnings: list[str]
    ageing: bool | None = False


def fit_jointly(
    lives: Lives,
    increments: pd.DataFrame,
    wearing: Collection[str],
    ageing: str,
    error: float | None,
) -> Joint:
    wears = np.isin(lives.slots, list(wearing)) & (lives.rates > 0)
    if not 0 < wears.sum() <= MOST_SLOTS:
        why = f"more than {MOST_SLOTS} slots" if wears.any() else "no slot that shows wear"
        if ageing not in (AUTO, "none"):
            raise InputError(f"ageing cannot be fitted to a log with {why}")
        unasked = f"with {why}, the fit does not look for ageing or for parts that differ."
        return Joint(None, increments, [unasked] * bool(wears.any() and ageing == AUTO))
    lives = with_likelier_starts(lives, wears, error)
    selection = select(lives, wears, ageing, error)
    model = life_model(selection, selection.chosen)
    best = model if selection.best is selection.chosen else life_model(selection, selection.best)
    if not model.is_plain:
        increments = _evened(increments, lives, selection.chosen, model)
    is_aged = model.form != "none" if best.form in ("none", model.form) else None
    return Joint(model, increments, list(findings(best, model)), is_aged)


def _evened(
    increments: pd.DataFrame, lives: Lives, found: Fitted, model: LifeModel
) -> pd.DataFrame:
    """Each lasts as long as its part's age makes it count for, and is rid of the part's factor.

    They gain the part's wear since new, and the time in which this slot alone makes a part so old.
    """
    given = found.model.parameters(found.point[None])
    run = found.model.filtered(lives, found.point[None])
    ages = run.ages[0]
    ends = run.ends[0][lives.life]
    # A part that was first seen worn is the younger, the faster it has proved to be.
    factors = ends[:, 1].clip(0.1)
    ages = (ages + (factors - 1) / NUDGE * (ends[:, FASTER_AGE] - ends[:, AGE])).clip(0)
    due = np.diff(np.interp(ages, AGES[:SEEN], given.curves[0]), prepend=0.0)
    speeds = given.speeds[0, lives.slot]
    lived = speeds * lives.duration
    pace = np.divide(due, lived, out=np.ones(len(due)), where=lived > 0)
    columns = {"pace": pace, "factor": np.where(lived > 0, factors, 1.0)}
    known = lives.table[["track", "time"]].assign(
        **columns,
        worn=lives["level"] - model.new,
        slot_time=ages / np.where(speeds > 0, speeds, np.nan),
    )[~lives.starts]
    own = increments[["track", "time"]].merge(known.drop_duplicates(["track", "time"]), how="left")
    pace, factor = (
        own[c].fillna(1.0).to_numpy().clip(1 / _MOST_SCALED, _MOST_SCALED) for c in columns
    )
    increments = increments.assign(**{c: own[c].to_numpy() for c in OF_LIFE})
    # Dividing by a factor would scale the gauge's error too.
    if model.error > 0:
        return increments.assign(duration=increments["duration"] * pace * factor)
    return increments.assign(
        duration=increments["duration"] * pace, wear=increments["wear"] / factor
    )
