"""Two policies' costs on the same runs, from each run's contribution to each.

`own` and `rival` have a value for each run, and the mean of each is that policy's cost.
"""

import math

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.support.arrays import Floats

# An estimate, and the ends of its interval.
Estimate = tuple[float, float, float]


def paired_difference(own: Floats, rival: Floats, pairs: int = 1) -> Estimate:
    """The mean of own − rival, with its paired t interval.

    The intervals of so many `pairs` hold all at once with 95%, by Bonferroni's inequality.
    """
    difference, _, (low, high) = mean_with_interval(own - rival, miss=0.05 / pairs)
    return difference, low, high


def paired_gap(own: Floats, rival: Floats) -> Estimate:
    """How far the cost is above the rival's, in percent, by the delta method."""
    ratio = own.mean() / rival.mean() if rival.any() else math.nan
    # To first order, the ratio's error is that of mean(own − ratio × rival), over the rival's mean.
    _, low, high = paired_difference(own, ratio * rival)
    gap = 100 * float(ratio - 1)
    # `or 1` only avoids a division by 0. For a rival that costs nothing, the gap is NaN anyway.
    half_width = 100 * (high - low) / 2 / float(rival.mean() or 1)
    return gap, gap - half_width, gap + half_width
