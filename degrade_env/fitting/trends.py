"""Whether one slot's rate changes with the age of its parts, beyond what was fitted.

This is a score test. If the rate goes with some shape s(age), an increment's normal score has a
mean in proportion to (s − mean s)·√Δt, so the scores are regressed on that. Three shapes are tried:
a steady change, running in, and a knee.

Here an age is a part's time in use. Δt is an increment's time, once the fitted ageing is allowed
for, and the mean of s is weighted by it. Every test is two-sided, so the rate may rise or fall. The
diagnostics of a fit call this for each slot, and turn any change into a warning.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.support.arrays import Flags, Floats

# Running in dies away, and a knee grows, by a factor of e in this share of the slot's greatest age.
# By judgement.
_E_FOLDING_SHARE = 1 / 8
# A knee raises the rate by at least this factor. By judgement: less would name knees in noise.
_KNEE_FACTOR = 1.3
# With heavy tails, the plain test of the scores needs the backing of one without the largest score,
# and of one on their ranks. Their p-values may be these many times what the plain test must reach.
# By judgement: more would find more trends, and take more outliers for trends.
_SLACK_WITHOUT_LARGEST = 4
_SLACK_BY_RANK = 20
# A regressor that varies by less than this share of its size is constant but for rounding.
_ROUNDING_SHARE = 1e-9


class RateChange(NamedTuple):
    """A slot's rate for its younger parts, and for its older ones, net of the fitted ageing.

    By age, `early` is from the first quarter of the increments, and `late` from the second half. If
    they show a knee, `early` is from the middle half, and `late` from the last quarter.
    """

    early: float
    late: float


def rate_change(increments: pd.DataFrame, level: float, heavy_tailed: bool) -> RateChange | None:
    """The change in one slot's increments, if a test at the significance `level` shows one.

    Each row is an increment. `wear` is its size, `score` its normal score under the fitted law, and
    `age` the time that its part is known to have run before it. `gap` is its time on the clock, and
    `duration` is Δt. `heavy_tailed` says that the scores may have outliers.
    """
    start_age = increments["age"].to_numpy()
    gap = increments["gap"].to_numpy()
    # As [start or end, increment], in shares of the greatest age.
    ages = np.array([start_age, start_age + gap]) / (start_age + gap).max()
    p_value = _p_value_of_any_shape(increments, ages, heavy_tailed)

    middle_age = ages.mean(axis=0)
    first_quartile, median, third_quartile = np.quantile(middle_age, [1 / 4, 1 / 2, 3 / 4])
    is_young = middle_age <= first_quartile
    is_old = middle_age >= median
    # Halving the level makes up, roughly, for taking the best of three shapes that overlap.
    may_be_chance = p_value >= level / 2
    has_too_few_ages = (is_young & is_old).any()
    if may_be_chance or has_too_few_ages:
        return None

    wear = increments["wear"].to_numpy()
    duration = increments["duration"].to_numpy()

    def rate(rows: Flags) -> float:
        return float(wear[rows].sum() / duration[rows].sum())

    # A knee is judged against the middle ages, since running in may make the start faster still.
    is_oldest = middle_age >= third_quartile
    is_settled = ~is_young & ~is_oldest
    if is_settled.any() and rate(is_oldest) > _KNEE_FACTOR * rate(is_settled) > 0:
        return RateChange(rate(is_settled), rate(is_oldest))
    return RateChange(rate(is_young), rate(is_old))


def _p_value_of_any_shape(increments: pd.DataFrame, ages: Floats, heavy_tailed: bool) -> float:
    """The least p-value of the three shapes, with no correction for taking the least."""
    duration = increments["duration"].to_numpy()
    scores = increments["score"].to_numpy()
    # These are curves of wear against age. Their scale does not matter to a regression's test.
    steady_change = ages**2
    running_in = -np.exp(-ages / _E_FOLDING_SHARE)
    knee = np.exp((ages - 1) / _E_FOLDING_SHARE)
    # Each curve of wear gives a shape of the rate: its mean slope over each increment.
    gap = increments["gap"].to_numpy()
    shapes = [(end - start) / gap for start, end in (steady_change, running_in, knee)]

    def least_p_value(scores: Floats, rows: Flags | slice = slice(None)) -> float:
        return min(_p_value(scores[rows], duration[rows], shape[rows]) for shape in shapes)

    plain = least_p_value(scores)
    if not heavy_tailed:
        return plain
    # A huge increment would pass for a trend, but not by its rank, nor once it is left out. So a
    # trend counts if the ranks show it, or if the plain test does and both others nearly do.
    by_rank = least_p_value(stats.norm.ppf(stats.rankdata(scores) / (len(scores) + 1)))
    without_largest = least_p_value(scores, np.abs(scores) < np.abs(scores).max())
    backed_plain = max(plain, without_largest / _SLACK_WITHOUT_LARGEST, by_rank / _SLACK_BY_RANK)
    return min(by_rank, backed_plain)


def _p_value(scores: Floats, duration: Floats, shape: Floats) -> float:
    """The p-value of a rate that goes with `shape`."""
    # A line through two points leaves no residual to test it by.
    if len(scores) < 3:
        return 1.0
    root_duration = np.sqrt(duration)
    regressor = (shape - np.average(shape, weights=duration)) * root_duration
    is_constant = np.ptp(regressor) <= _ROUNDING_SHARE * np.abs(shape * root_duration).max()
    if is_constant or np.ptp(scores) == 0:
        return 1.0
    return float(stats.linregress(regressor, scores).pvalue)
