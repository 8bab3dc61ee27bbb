"""Ordinary kriging: regression by a Gaussian process with an unknown constant mean.

The process has the correlation exp(−d² / 2ℓ²) between points at the distance d, and each outcome y
has independent noise besides. Let C be the known points' correlations, with `noise`, the noise's
variance over the process's, added to the diagonal. With c as a new point's correlations with them,

    mean        μ = 1ᵀC⁻¹y / 1ᵀC⁻¹1
    prediction  μ + cᵀC⁻¹(y − μ)
    variance    s² [1 − cᵀC⁻¹c + noise + (1 − 1ᵀC⁻¹c)² / 1ᵀC⁻¹1].

Here s² is the process's variance, estimated as (y − μ)ᵀC⁻¹(y − μ) / (n − 1) from the n outcomes.
The length ℓ and the noise are those of a small grid with the highest restricted likelihood. One
eigendecomposition for each length serves all the noises, so a fit takes a millisecond.

`peers.py` is the caller. A point there is a part, whose *features* describe its history so far, and
an outcome is what a peer did next. It scales the features, and supplies at least six outcomes.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from degrade_env.support.arrays import Floats

# The grids are coarse and geometric, by judgement: a few dozen outcomes can resolve no more.
# The lengths, in standard deviations of the features.
_LENGTHS = np.array([2.0, 4.0, 8.0])
# The variances of the noise, over that of the process.
_NOISES = np.array([0.003, 0.03, 0.3, 3.0])
# The mean, the length and the noise are each taken to cost Student's t a degree of freedom. Only
# the mean's is exact, and s² allows for that one alone.
_FITTED_PARAMETERS = 3


class StudentPrediction(NamedTuple):
    """The outcome at each new point: `centre` + `scale` × Student's t with `freedom` degrees."""

    centre: Floats
    scale: Floats
    freedom: int

    def quantiles(self, count: int) -> Floats:
        """The quantiles at the probabilities (i + ½) / `count`, as [quantile, point]."""
        return np.asarray(self.centre + self.scale * _student_quantiles(self.freedom, count))


def krige(among: Floats, across: Floats, outcomes: Floats) -> StudentPrediction:
    """Predict from squared distances: `among` as [known, known], and `across` as [new, known]."""
    count = len(outcomes)
    freedom = count - _FITTED_PARAMETERS
    least_deviance = np.inf
    best = StudentPrediction(np.zeros(0), np.zeros(0), freedom)
    for length in _LENGTHS:
        eigenvalues, eigenvectors = np.linalg.eigh(np.exp(-among / (2 * length**2)))
        # y, 1 and c in the eigenvectors' basis, where C⁻¹ is the diagonal `inverse`.
        turned_outcomes = outcomes @ eigenvectors
        ones = eigenvectors.sum(axis=0)
        correlations = np.exp(-across / (2 * length**2)) @ eigenvectors
        for noise in _NOISES:
            # Only rounding can make an eigenvalue negative.
            inverse = 1 / (eigenvalues.clip(0) + noise)
            mean_precision = ones**2 @ inverse
            mean = (ones * turned_outcomes) @ inverse / mean_precision
            residuals = turned_outcomes - mean * ones
            # The tiny term gives s² a logarithm even if all the outcomes are equal.
            variance = residuals**2 @ inverse / (count - 1) + 1e-300
            log_determinant = -np.log(inverse).sum()
            # Minus twice the restricted log-likelihood, but for a constant.
            deviance = (count - 1) * np.log(variance) + log_determinant + np.log(mean_precision)
            if deviance < least_deviance:
                least_deviance = deviance
                from_process = (1 - correlations**2 @ inverse).clip(0)
                from_mean = (1 - correlations @ (ones * inverse)) ** 2 / mean_precision
                centre = mean + correlations @ (residuals * inverse)
                scale = np.sqrt(variance * (from_process + noise + from_mean))
                best = StudentPrediction(centre, scale, freedom)
    return best


@functools.lru_cache(maxsize=128)
def _student_quantiles(freedom: int, count: int) -> Floats:
    return np.asarray(special.stdtrit(freedom, (np.arange(count) + 0.5) / count)[:, None])
