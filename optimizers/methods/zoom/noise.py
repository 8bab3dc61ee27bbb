"""What `Zoom` measures of the noise, to choose its replications and its last phase."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import median_abs_deviation, rankdata

from optimizers.protocol import Batch, Floats

# Noise is in proportion to the values if, in the worse half of a survey, it is over this share of a
# point's height, and the best quarter has less than this share of it.
_LARGE_SHARE = 0.18
_FALLING_SHARE = 0.5
# The mean of signs that shows shared noise. It is 3.5 standard errors for a survey of 75 points.
_AGREEING = 0.4


def deviations_of(batches: Sequence[Batch]) -> Floats:
    """Of one replication, at each point. It is 0 where there is only one."""
    return np.concatenate([np.sqrt(b.values.shape[1] * b.mean_variances) for b in batches])


def cautious_noise(batches: Sequence[Batch], level: float) -> float:
    """The deviation of all points with a replication at or under `level`, the unlucky ones too."""
    is_contender = np.concatenate([batch.values.min(axis=1) for batch in batches]) <= level
    return float(np.sqrt(np.mean(deviations_of(batches)[is_contender] ** 2)))


def is_proportional(batches: Sequence[Batch]) -> bool:
    """Whether the noise is large, but falls with the values. Then moving on beats replicating.

    It goes by medians, so that a rare loss does not pass for such noise.
    """
    levels = np.concatenate([np.median(batch.values, axis=1) for batch in batches])
    deviations = np.concatenate([median_abs_deviation(batch.values, axis=1) for batch in batches])
    order = levels.argsort()
    best = order[: max(1, len(order) // 4)]
    worse = order[len(order) // 2 :]
    heights = levels[worse] - levels.min()
    is_large = np.mean(deviations[worse] > _LARGE_SHARE * heights) > 0.5
    falls = np.median(deviations[best]) < _FALLING_SHARE * np.median(deviations[worse])
    return bool(is_large and falls)


def is_shared(batch: Batch) -> bool:
    """Whether most points agree on which of their first two replications was the higher."""
    if batch.values.shape[1] < 2:
        return False
    signs = np.sign(batch.values[:, 0] - batch.values[:, 1])
    return bool(abs(signs.mean()) > _AGREEING)


def signal_to_noise(requests: Sequence[Floats]) -> float:
    """In ranks, the variance of the points' true means over that of their errors.

    Each request has a row for each point, and all have the same two or more replications. The
    figure follows from how far the replications agree on the points' order (Kendall's W).
    """
    ranks = np.array([rankdata(values, axis=0) for values in requests])
    ranks -= ranks.mean()
    if not ranks.any():
        return np.inf
    count = ranks.shape[2]
    variance_of_sums = (ranks.sum(axis=2) ** 2).mean() / (ranks**2).mean()
    correlation = (variance_of_sums - count) / (count * (count - 1))
    return float(count * correlation / (1 - correlation)) if correlation < 1 else np.inf
