"""Rare large losses, such as failures that one replication in a hundred meets.

A point that escaped them looks both cheap and free of noise, and one that met them looks like an
outlier, so a surface through the plain means is drawn to risk. Each loss is therefore taken out of
its replication, and every point bears the expected loss at its place instead. The optimizer Zoom
does this to all its batches so far, before each fit of its response surface.

A replication's *excess* is its value less its point's median. Large excesses of a recurring size
are losses. Their rate λ comes from a Poisson regression on all the replications,

    log λ(x) = β₀ + Σ over the axes of (β₁ z + β₂ z²),

where x is a point in the unit cube, z is x less the points' mean, weighted as in the regression,
and each β₁ and β₂ has a normal prior with the mean 0. The fit is the posterior's mode. A point's
expected loss is λ times the *usual size*: the median of the largest losses of the good points.

A batch's `values` are [point, replication]. The *survey* is a search's first, space-filling batch,
a point's *height* is its median less the lowest, and a *cliff* is a jump in the objective.

The constants are round numbers chosen by judgement. benchmarks/bbob.py and
benchmarks/family_regret.py check them together with Zoom's others, and not one by one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from optimizers.protocol import Batch, Floats

# A loss is an excess of over this many times the usual range of the values, which is the survey's
# median height plus its usual excess. A lower threshold would take ordinary noise for losses.
_THRESHOLD_IN_RANGES = 8
# With two replications a point, half of all excesses are 0. So the usual excess is taken at a
# quantile a little past the median.
_USUAL_EXCESS_QUANTILE = 0.6
# A point is good if its height is within this share of the threshold. Only good points take part in
# the regression. The others are bad anyway, and keep their own mean loss.
_GOOD_SHARE_OF_THRESHOLD = 0.5
# The foot of a cliff gives large excesses too, of any size, and no regression can follow it. So at
# least _FEWEST_LOSSES points, and half of those with a loss, must have it within _SIZE_FACTOR of
# the usual size. And that size must be under _CLIFF_IN_THRESHOLDS times the threshold.
_FEWEST_LOSSES = 3
_SIZE_FACTOR = 3
_CLIFF_IN_THRESHOLDS = 200
# An excess of over this many times the usual size is not taken for a loss, and stays where it is.
_LARGEST_LOSS_FACTOR = _SIZE_FACTOR**2
# _SLOPE_PRIOR and _CURVATURE_PRIOR are the standard deviations of β₁ and β₂, in the unit cube.
_SLOPE_PRIOR = 20.0
_CURVATURE_PRIOR = 10.0
# A trial step of the regression must not overflow.
_LARGEST_LOG_RATE = 50.0


def with_expected_losses(
    batches: Sequence[Batch], effective_replications: Sequence[float]
) -> list[Batch] | None:
    """The batches with the expected loss in place of the losses, or None if there were none.

    Args:
        batches: with points in the unit cube.
        effective_replications: for each batch, the independent replications that one of its points
            counts for. They are fewer under common random numbers, and weight the regression.
    """
    # The lower median of two replications is the smaller one, so a loss in the other shows in full.
    medians = [np.quantile(batch.values, 0.5, axis=1, method="lower") for batch in batches]
    excesses = [b.values - median[:, None] for b, median in zip(batches, medians, strict=True)]
    threshold = _loss_threshold(medians, excesses)
    all_medians = np.concatenate(medians)
    is_good = all_medians - all_medians.min() <= _GOOD_SHARE_OF_THRESHOLD * threshold

    largest_excesses = np.concatenate([excess.max(axis=1) for excess in excesses])
    loss_size = _recurring_size(largest_excesses[is_good & (largest_excesses > threshold)])
    if loss_size is None or loss_size >= _CLIFF_IN_THRESHOLDS * threshold:
        return None
    ceiling = _LARGEST_LOSS_FACTOR * loss_size
    losses = [np.where((threshold < x) & (x < ceiling), x, 0.0) for x in excesses]

    points = np.vstack([batch.points for batch in batches])
    point_counts = [len(batch.points) for batch in batches]
    mean_losses = np.concatenate([loss.mean(axis=1) for loss in losses])
    weights = np.where(is_good, np.repeat(effective_replications, point_counts), 0.0)
    # A mean loss over the usual size is a count of losses per replication.
    rates = _fitted_rates(points, mean_losses / loss_size, weights)
    expected_losses = np.where(is_good, loss_size * rates, mean_losses)

    expected_by_batch = np.split(expected_losses, np.cumsum(point_counts)[:-1])
    return [
        Batch(batch.points, batch.values - loss + expected[:, None])
        for batch, loss, expected in zip(batches, losses, expected_by_batch, strict=True)
    ]


def _loss_threshold(medians: Sequence[Floats], excesses: Sequence[Floats]) -> float:
    """The excess above which a replication has met a loss. Both lists go by batch."""
    # The batch with the most points is taken for the survey. It shows the range of the values
    # before the search gathers its points near the minimum.
    survey = max(range(len(medians)), key=lambda index: len(medians[index]))
    usual_height = np.median(medians[survey]) - np.concatenate(medians).min()
    usual_excess = np.quantile(np.abs(excesses[survey]), _USUAL_EXCESS_QUANTILE)
    return _THRESHOLD_IN_RANGES * float(usual_height + usual_excess)


def _recurring_size(losses: Floats) -> float | None:
    """The median size of the losses, or None if too few of them are near it."""
    if len(losses) < _FEWEST_LOSSES:
        return None
    size = float(np.quantile(losses, 0.5, method="lower"))
    is_alike = (size / _SIZE_FACTOR < losses) & (losses < size * _SIZE_FACTOR)
    recurs = is_alike.sum() >= max(_FEWEST_LOSSES, len(losses) / 2)
    return size if recurs else None


def _fitted_rates(points: Floats, observed_rates: Floats, weights: Floats) -> Floats:
    """The Poisson regression's λ at each point, at most 1, from the losses per replication.

    A rate times its weight is the Poisson count. The cap is one loss in every replication.
    """
    offsets = points - np.average(points, axis=0, weights=weights)
    # With each column scaled by its prior standard deviation, the priors are standard normal.
    design = np.column_stack(
        [np.ones(len(points)), _SLOPE_PRIOR * offsets, _CURVATURE_PRIOR * offsets**2]
    )

    def negative_log_posterior(coefficients: Floats) -> tuple[float, Floats]:
        log_rates = np.minimum(design @ coefficients, _LARGEST_LOG_RATE)
        rates = np.exp(log_rates)
        # The intercept has a flat prior.
        penalised = np.r_[0.0, coefficients[1:]]
        objective = weights @ (rates - observed_rates * log_rates) + penalised @ penalised / 2
        gradient = design.T @ (weights * (rates - observed_rates)) + penalised
        return float(objective), gradient

    # The search starts from the best rate that is the same everywhere.
    constant_rate = np.zeros(design.shape[1])
    constant_rate[0] = np.log(np.average(observed_rates, weights=weights))
    fitted = optimize.minimize(negative_log_posterior, constant_rate, jac=True, method="L-BFGS-B").x
    return np.asarray(np.exp(np.minimum(design @ fitted, 0.0)))
