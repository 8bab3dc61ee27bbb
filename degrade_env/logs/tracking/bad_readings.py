"""Readings that leave their part's path, which then goes on as if they had not been."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.logs.tracking.tracks import goes_nowhere
from degrade_env.support.arrays import Flags

# In robust standard deviations: what makes a suspect. Student's test then has the last word.
_SUSPECT = 4.0
# The chance that a log with no bad reading is said to have one is far below this.
_FALSE_ALARM = 0.01
_LONGEST_RUN = 3
# The way back may differ from the way out by this share.
_MISMATCH = 0.3
_WILD = 4.0


def has_a_wild_end(steps: pd.DataFrame) -> "pd.Series[bool]":
    """A path's first or last increment, if it is several times all the wear that the log shows."""
    low, high = steps["level"].quantile([0.1, 0.9])
    is_end = ~(steps.index.isin(steps.index + 1) & steps.index.isin(steps.index - 1))
    return (steps["wear"] > _WILD * (high - low)) & is_end & (len(steps) >= 10 and high > low)


def find_bad_readings(steps: pd.DataFrame, gauge_step: float) -> Flags:
    """For each increment, whether the reading that ends it is bad."""
    slot, root = steps["slot"], np.sqrt(steps["duration"])

    def by_slot(
        values: "pd.Series[float]", summary: Literal["median", "sum"]
    ) -> "pd.Series[float]":
        return values.groupby(slot, observed=True).transform(summary)

    excess = (
        steps["wear"] - by_slot(steps["wear"] / steps["duration"], "median") * steps["duration"]
    )
    floor = max(gauge_step / 2, 1e-9 * float(steps["wear"].abs().max()))
    robust = np.hypot(1.4826 * by_slot(excess.abs() / root, "median") * root, floor)
    suspect = excess.abs() > _SUSPECT * robust
    if not suspect.any():
        return np.zeros(len(steps), bool)
    freedom = (by_slot(~suspect * 1.0, "sum") - 1).clip(lower=1)
    noise = np.hypot(
        np.sqrt(by_slot(~suspect * (excess / root) ** 2, "sum") / freedom) * root, floor
    )
    limits = {f: -float(special.stdtrit(f, _FALSE_ALARM / len(steps))) for f in freedom.unique()}
    extreme = suspect & (excess.abs() > freedom.map(limits) * noise)
    # Where there is only noise, every reading is a little bad. Those that matter are far off.
    extreme &= ~goes_nowhere(steps) | (excess.abs() > steps["worn"].median())
    if "component" not in steps:
        # What one slot loses and another gains at one visit is a rotation, even if it is undone.
        visit = steps.groupby(["vehicle", "time"]).ngroup()
        for sign in (1, -1):
            opposite = (-sign * excess).where(suspect, 0.0).groupby(visit).transform("max")
            extreme &= ~((sign * excess > 0) & (opposite > sign * excess / 2))

    size, far, position = excess.to_numpy(), extreme.to_numpy(), steps.index.to_numpy()
    wear = steps["wear"].to_numpy()
    slight = (steps["wear"] < 0) & (-steps["wear"] < steps["worn"] / 2) & ~suspect
    may_fall = (by_slot(slight * 1.0, "sum") > 0).to_numpy()
    bad, paired = np.zeros(len(steps), bool), np.zeros(len(steps), bool)
    for width in range(1, _LONGEST_RUN + 1):
        for out in np.flatnonzero(far[:-width] & far[width:]).tolist():
            back = out + width
            returns = abs(size[out] + size[back]) < _MISMATCH * max(abs(size[[out, back]]))
            on_one_path = position[back] - position[out] == width
            # A leap and then a replacement look the same, but may end below where they began.
            returns &= may_fall[out] or wear[out : back + 1].sum() >= -2 * gauge_step
            if returns and on_one_path and not paired[out : back + 1].any():
                bad[out:back] = paired[out : back + 1] = True
    return bad
