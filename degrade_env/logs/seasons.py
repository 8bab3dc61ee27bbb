"""A yearly swing that all the parts' readings share, as a cell's capacity follows the weather.

It is no ageing. Left in, its latest rise or fall would pass for a knee.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.support.arrays import Floats

# The chance that a log without a swing is found to have one.
_FALSE_ALARM = 0.002
# In less than this many years, a swing cannot be told from a bend.
_FEWEST_YEARS = 1.5
# Ageing is allowed for by these powers of the age.
_POWERS = np.array([0.5, 1.0, 2.0])


class Season(NamedTuple):
    """The swing of the level. `year` is in the calendar's unit of time."""

    year: float
    sine: float
    cosine: float

    @property
    def amplitude(self) -> float:
        return float(np.hypot(self.sine, self.cosine))

    def at(self, times: "Floats | pd.Series[float]") -> Floats:
        return np.asarray(_waves(np.asarray(times), self.year) @ [self.sine, self.cosine])


def find_season(
    increments: pd.DataFrame, since: Floats, until: Floats, year: float
) -> Season | None:
    """By least squares on the mean increments from visit to visit, beside a smooth ageing.

    `since` and `until` are the increments' ends on the calendar. The wear may go by another clock.
    """
    if increments.empty or until.max() - since.min() < _FEWEST_YEARS * year:
        return None
    by_slot = increments.groupby("slot", observed=True)
    rate = by_slot["wear"].transform("sum") / by_slot["duration"].transform("sum")
    longest = (increments["age"] + increments["duration"]).max()
    starts = increments["age"].to_numpy()[:, None] / longest
    ends = starts + increments["duration"].to_numpy()[:, None] / longest
    ageing = (rate * longest).to_numpy()[:, None] * (ends**_POWERS - starts**_POWERS)
    swing = _waves(until, year) - _waves(since, year)
    # Parts that are read together share their errors, so each visit counts once.
    columns = pd.DataFrame(np.column_stack([increments["wear"], ageing, swing]))
    visits = columns.groupby([since, until]).mean().to_numpy()
    wear = visits[:, 0]
    design = visits[:, 1:]
    freedom = len(wear) - design.shape[1]
    if freedom < 2 or np.linalg.svd(design[:, -2:], compute_uv=False)[0] < 1:
        return None
    # Visits at the same two times of each year show only one wave.
    found = np.linalg.lstsq(design / _sizes(design), wear, rcond=1e-2)[0] / _sizes(design)
    smooth = np.linalg.lstsq(design[:, :-2], wear)[0]
    with_swing = ((wear - design @ found) ** 2).sum() + 1e-12 * (wear @ wear)
    without = ((wear - design[:, :-2] @ smooth) ** 2).sum()
    ratio = (without - with_swing) / 2 / (with_swing / freedom + 1e-300)
    return (
        Season(year, *found[-2:].tolist())
        if special.fdtrc(2, freedom, ratio) < _FALSE_ALARM
        else None
    )


def _sizes(design: Floats) -> Floats:
    """Of the columns. The two waves have one, so that a faint one stays faint."""
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    sizes[-2:] = sizes[-2:].max()
    return np.asarray(sizes)


def _waves(times: Floats, year: float) -> Floats:
    angles = 2 * np.pi * times / year
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)
