"""A yearly swing that all the parts' readings share, as battery capacity follows the weather.

It is no ageing. Left in, its latest rise or fall would pass for a knee.

It is found by harmonic regression with an F test. The mean increment from one visit to the next is
regressed on the changes of age^½, age and age², which allow for ageing, and of sin(2π t / year) and
cos(2π t / year). With RSS the residual sum of squares, and ν the full model's degrees of freedom,

    F = ((RSS without the waves − RSS with them) / 2) / (RSS with them / ν)

has 2 and ν degrees of freedom if there is no swing.

An increment adds `wear`, which may be negative, in its `duration`. Its `age` is here a time: how
long its part had been in use, or else followed, at its start. The duration and the age are on the
clock that wear goes by, which may be an odometer, while t is on the calendar.

All the vehicles of a log are pooled. The caller subtracts the swing from their readings.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.support.arrays import Floats

# The F test's significance level. It is low by judgement: a false swing would bias every forecast.
_FALSE_ALARM = 0.002
# In less than this many years, a swing cannot be told from ageing. By judgement.
_FEWEST_YEARS = 1.5
# The least that is allowed, by judgement, for the larger singular value of the design's two wave
# columns. That value is the norm of what a swing of amplitude 1, at its most visible phase, adds to
# the mean increments.
_LEAST_WAVE_SEEN = 1
# The fit drops singular values under this share of the largest, which would only amplify noise.
_LEAST_SINGULAR_SHARE = 1e-2
# The F test's first degrees of freedom: a sine and a cosine.
_WAVE_COUNT = 2
# Ageing is allowed for by these powers of the age: wear that slows, is steady, or speeds up.
_POWERS = np.array([0.5, 1.0, 2.0])
# The columns of the design matrix.
_AGEING = slice(None, -2)
_WAVES = slice(-2, None)


class Season(NamedTuple):
    """A swing of the level at time t by sine × sin(2π t / year) + cosine × cos(2π t / year).

    `sine` and `cosine` are in the unit of the readings, and `year` in that of the calendar.
    """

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
    """The yearly swing of these increments, or None if the F test finds none.

    `since` and `until` are when each increment starts and ends on the calendar, and `year` is the
    length of a year in their unit.
    """
    if increments.empty or until.max() - since.min() < _FEWEST_YEARS * year:
        return None
    wear, design = _regression_by_visit(increments, since, until, year)
    dof = len(wear) - design.shape[1]
    # The test needs some residuals left over, from which to estimate the noise.
    if dof < 2:
        return None
    # Visits at one time of each year show no wave at all.
    largest_singular_value = np.linalg.svd(design[:, _WAVES], compute_uv=False)[0]
    if largest_singular_value < _LEAST_WAVE_SEEN:
        return None
    norms = _column_norms(design)
    # Visits at the same two times of each year show only one wave, and `rcond` drops the other.
    coefficients = np.linalg.lstsq(design / norms, wear, rcond=_LEAST_SINGULAR_SHARE)[0] / norms
    ageing_coefficients = np.linalg.lstsq(design[:, _AGEING], wear)[0]
    # The last term keeps the rounding errors of an exact fit from passing for a swing.
    rss_with_waves = ((wear - design @ coefficients) ** 2).sum() + 1e-12 * (wear @ wear)
    rss_without = ((wear - design[:, _AGEING] @ ageing_coefficients) ** 2).sum()
    # The 1e-300 avoids 0 / 0 where there is no wear at all.
    f_ratio = (rss_without - rss_with_waves) / _WAVE_COUNT / (rss_with_waves / dof + 1e-300)
    p_value = special.fdtrc(_WAVE_COUNT, dof, f_ratio)
    if p_value < _FALSE_ALARM:
        sine, cosine = coefficients[_WAVES].tolist()
        return Season(year, sine, cosine)
    return None


def _regression_by_visit(
    increments: pd.DataFrame, since: Floats, until: Floats, year: float
) -> tuple[Floats, Floats]:
    """The mean wear from each visit to the next, and the design matrix that explains it."""
    by_slot = increments.groupby("slot", observed=True)
    rate = by_slot["wear"].transform("sum") / by_slot["duration"].transform("sum")
    longest = (increments["age"] + increments["duration"]).max()
    starts = increments["age"].to_numpy()[:, None] / longest
    ends = starts + increments["duration"].to_numpy()[:, None] / longest
    # Ages are shares of the longest. Each power is scaled by the slot's wear over that longest age,
    # so that fast and slow slots can share one coefficient.
    ageing = (rate * longest).to_numpy()[:, None] * (ends**_POWERS - starts**_POWERS)
    swing = _waves(until, year) - _waves(since, year)
    # Parts that are read together share their errors, so increments with the same two dates are
    # averaged into one row.
    columns = pd.DataFrame(np.column_stack([increments["wear"], ageing, swing]))
    visits = columns.groupby([since, until]).mean().to_numpy()
    return visits[:, 0], visits[:, 1:]


def _column_norms(design: Floats) -> Floats:
    """What to divide each column by, so that `rcond` does not depend on the unit of wear.

    Both waves take the larger of their norms. A wave that the visits hardly show would otherwise be
    scaled up, and `rcond` could not drop it.
    """
    norms = np.linalg.norm(design, axis=0).clip(min=1e-300)
    norms[_WAVES] = norms[_WAVES].max()
    return np.asarray(norms)


def _waves(times: Floats, year: float) -> Floats:
    angles = 2 * np.pi * times / year
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)
