"""Rare large losses, such as failures that one replication in a hundred meets.

A point that escaped them looks both cheap and free of noise, and one that met them looks like an
outlier, so a surface through the plain means is drawn to risk. Each loss is therefore taken out of
its replication, and every point bears the expected loss at its place instead. That comes from a
Poisson regression on all the replications, whose logarithm is quadratic along each axis.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from optimizers.protocol import Batch, Floats

# A loss is an excess over a point's usual value of this many times the usual points' range.
_LARGE = 8
# The foot of a cliff gives such excesses too, of any size, and no regression can follow it. So
# several points, and most of those with a loss, must have it within a factor of the usual size.
# That size may not be more than this many times the least.
_FEWEST_LOSSES = 3
_ALIKE = 3
_CLIFF = 200
# The prior deviations of the logarithm's slopes and curvatures, in the unit cube.
_SLOPE = 20.0
_CURVATURE = 10.0
_LARGEST_EXPONENT = 50.0


def spread_out(batches: Sequence[Batch], draws: Sequence[float]) -> list[Batch] | None:
    """The batches with the expected loss in place of the losses, or None if there were none.

    Args:
        batches: with points in the unit cube.
        draws: for each batch, the independent replications that one of its points counts for.
    """
    usual = [np.quantile(batch.values, 0.5, axis=1, method="lower") for batch in batches]
    excesses = [batch.values - own[:, None] for batch, own in zip(batches, usual, strict=True)]
    least, is_good = _least_loss(usual, excesses)
    sizes = [len(batch.points) for batch in batches]
    largest = np.concatenate([excess.max(axis=1) for excess in excesses])
    size = _recurring_size(largest[is_good & (largest > least)])
    if not (size and size < _CLIFF * least):
        return None

    losses = [np.where((least < own) & (own < _ALIKE**2 * size), own, 0.0) for own in excesses]
    mean_losses = np.concatenate([own.mean(axis=1) for own in losses])
    points = np.vstack([batch.points for batch in batches])
    weights = np.where(is_good, np.repeat(draws, sizes), 0.0)
    expected = size * _chances(points, mean_losses / size, weights)
    # Where the usual value is bad anyway, the losses are left as they fell.
    expected = np.where(is_good, expected, mean_losses)
    by_batch = np.split(expected, np.cumsum(sizes)[:-1])
    return [
        Batch(batch.points, batch.values - own + borne[:, None])
        for batch, own, borne in zip(batches, losses, by_batch, strict=True)
    ]


def _recurring_size(losses: Floats) -> float:
    """Their usual size, or 0 if they have none."""
    if len(losses) < _FEWEST_LOSSES:
        return 0.0
    size = float(np.quantile(losses, 0.5, method="lower"))
    alike = np.sum((size / _ALIKE < losses) & (losses < size * _ALIKE))
    return size if alike >= max(_FEWEST_LOSSES, len(losses) / 2) else 0.0


def _least_loss(
    usual: Sequence[Floats], excesses: Sequence[Floats]
) -> tuple[float, NDArray[np.bool_]]:
    """The least excess that is a loss, and which points are not usually as bad as that."""
    levels = np.concatenate(usual)
    # The largest batch is the survey, which shows the range before the points gather.
    survey = max(range(len(usual)), key=lambda index: len(usual[index]))
    usual_range = np.median(usual[survey]) - levels.min()
    # Of two replications, one has no excess. So this goes a little past the median.
    usual_noise = np.quantile(np.abs(excesses[survey]), 0.6)
    least = _LARGE * float(usual_range + usual_noise)
    return least, levels - levels.min() <= least / 2


def _chances(points: Floats, shares: Floats, weights: Floats) -> Floats:
    """The fitted chance of a loss at each point, from the shares of replications that met one."""
    offsets = points - np.average(points, axis=0, weights=weights)
    terms = np.column_stack([np.ones(len(points)), _SLOPE * offsets, _CURVATURE * offsets**2])

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        exponents = np.minimum(terms @ coefficients, _LARGEST_EXPONENT)
        chances = np.exp(exponents)
        pull = np.r_[0.0, coefficients[1:]]
        misfit = weights @ (chances - shares * exponents) + pull @ pull / 2
        return float(misfit), terms.T @ (weights * (chances - shares)) + pull

    start = np.zeros(terms.shape[1])
    start[0] = np.log(np.average(shares, weights=weights))
    fitted = optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x
    return np.asarray(np.exp(np.minimum(terms @ fitted, 0.0)))
