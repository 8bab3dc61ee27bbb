"""Statistics of the noise, from which the optimizer `Zoom` chooses how to go on with a search.

*Noise* is the scatter of one point's replications. A batch's `values` are [point, replication], and
lower ones are better. A point's *height* is how far its value lies above the lowest point's, and
the *survey* is a search's first, space-filling batch.

The constants are round numbers chosen by judgement. benchmarks/bbob.py and
benchmarks/family_regret.py check them, together with the rest of `Zoom`'s.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import median_abs_deviation, rankdata

from optimizers.protocol import Batch, Floats

# Noise is large if, at most points of the worse half, it is over this share of their height.
_LARGE_NOISE_SHARE = 0.18
# Noise falls with the values if the best quarter has under this share of the worse half's noise.
_FALLING_NOISE_SHARE = 0.5
# In `is_shared`, independent noise gives n signs whose mean is 0 with the standard error 1/√n.
# Noise is shared if the mean is beyond this: 3.5 standard errors for a survey of 75 points.
_SHARED_SIGN_MEAN = 0.4


def replication_deviations(batches: Sequence[Batch]) -> Floats:
    """The standard deviation of each point's replications; 0 where there is only one."""
    # `mean_variances` are the sample variances divided by the number of replications.
    variances = [batch.values.shape[1] * batch.mean_variances for batch in batches]
    return np.asarray(np.sqrt(np.concatenate(variances)))


def pooled_deviation(batches: Sequence[Batch], level: float) -> float:
    """The root mean square standard deviation of the points with a replication at or under `level`.

    The caller's `level` is the mean that the best few points reach. Going by the lowest replication
    takes in the points whose mean an unlucky one has spoiled, so the figure errs on the high side.
    """
    lowest_replications = np.concatenate([batch.values.min(axis=1) for batch in batches])
    deviations = replication_deviations(batches)[lowest_replications <= level]
    return float(np.sqrt(np.mean(deviations**2)))


def is_proportional(batches: Sequence[Batch]) -> bool:
    """Whether the noise is large, but smaller at the points whose values are lower.

    A search then gains more by moving to lower points than by replicating. Medians and median
    absolute deviations keep a rare high cost, such as a failure's, from passing for such noise.
    """
    medians = np.concatenate([np.median(batch.values, axis=1) for batch in batches])
    deviations = np.concatenate([median_abs_deviation(batch.values, axis=1) for batch in batches])
    order = medians.argsort()
    best_quarter = order[: max(1, len(order) // 4)]
    worse_half = order[len(order) // 2 :]
    heights = medians - medians.min()
    is_noisy = deviations[worse_half] > _LARGE_NOISE_SHARE * heights[worse_half]
    most_are_noisy = np.mean(is_noisy) > 0.5
    noise_of_best = np.median(deviations[best_quarter])
    noise_of_worse = np.median(deviations[worse_half])
    falls = noise_of_best < _FALLING_NOISE_SHARE * noise_of_worse
    return bool(most_are_noisy and falls)


def is_shared(batch: Batch) -> bool:
    """Whether common random numbers move the points together, by a sign test.

    If they do, most points agree on which of their first two replications is the higher.
    """
    if batch.values.shape[1] < 2:
        return False
    signs = np.sign(batch.values[:, 0] - batch.values[:, 1])
    return bool(abs(signs.mean()) > _SHARED_SIGN_MEAN)


def signal_to_noise(requests: Sequence[Floats]) -> float:
    """In ranks, the variance of the points' true means over that of their errors.

    `requests` has the values, as [point, replication], of each recent generation of an evolution
    strategy. All have the same shape, with m ≥ 2 replications, and are pooled.

    As in Kendall's W, each replication ranks its generation's points. If two replications' ranks
    have the correlation ρ, a point's sum of ranks has m + m (m − 1) ρ times the variance of one
    rank, which gives ρ. For a mean of m ranks, signal over noise is then m ρ / (1 − ρ).
    """
    ranks = np.array([rankdata(values, axis=0) for values in requests])
    ranks -= ranks.mean()
    # If all points tie in every replication, there is no noise in their order.
    if not ranks.any():
        return np.inf
    _, _, replications = ranks.shape
    rank_sums = ranks.sum(axis=2)
    variance_ratio = (rank_sums**2).mean() / (ranks**2).mean()
    correlation = (variance_ratio - replications) / (replications * (replications - 1))
    if correlation < 1:
        return float(replications * correlation / (1 - correlation))
    return np.inf
