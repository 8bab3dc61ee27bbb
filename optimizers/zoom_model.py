"""The surface behind `Zoom`: kriging through a log link, with smoothed and correlated noise.

A stationary surface cannot fit both the walls of a landscape and the shallow floor that
matters, so kriging models g = log(f − lowest + offset). Taking the log of noisy data would bias
it toward risky points, whose noise is skewed. As in a generalized linear model, the link is
instead linearised at the current fit m: a mean ȳ enters as g(m) + g′(m)(ȳ − m), which is linear
in ȳ.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.spatial.distance import cdist

from optimizers.kriging import StochasticKriging
from optimizers.protocol import Batch, Floats

_NEIGHBOURS = 10
# The surface is trusted to this share of a point's height above the floor, and no closer.
_MISFIT = 0.1
# Shared random numbers are never taken to cancel noise completely.
_MOST_CORRELATION = 0.7
_CORRELATION_LENGTHS = np.geomspace(1e-3, 10, 25)


class LinkedSurface:
    """Points are in the unit cube. Predictions and variances are on the scale of g."""

    def __init__(self) -> None:
        self.kriging = StochasticKriging(restart_up_to=0)
        self._fitted = np.empty(0)

    def fit(self, batches: Sequence[Batch]) -> None:
        """Fit to all the batches so far. Each must have used common random numbers."""
        self.points, means, mean_variances = pooled(batches)
        counts = np.concatenate([np.full(len(b.points), b.values.shape[1]) for b in batches])
        self._variances = counts * mean_variances
        self._freedom = counts - 1
        # A point's own variance rises with its mean, so using it would discount bad luck.
        variances = self._smoothed_variance(self.points, skip=1)
        deviation = np.sqrt(variances / counts)
        noise = _noise_correlation(batches) * np.outer(deviation, deviation)

        fitted = np.concatenate([self._fitted, means[len(self._fitted) :]])
        for _ in range(2):
            lowest = fitted.min()
            offset = 2 * np.sqrt(variances[fitted.argmin()]) + np.quantile(fitted - lowest, 0.25)
            self._offset = float(offset or np.ptp(fitted) or 1.0)
            height = fitted - lowest + self._offset
            linked = np.log(height) + np.maximum((means - fitted) / height, -3)
            misfit = np.diag(self._misfit(height))
            self.kriging.fit(self.points, linked, noise / np.outer(height, height) + misfit)
            fitted = np.exp(self.kriging.predict(self.points)) + lowest - self._offset
        self._fitted = fitted

    def narrow(self, batches: Sequence[Batch], centre: Floats, count: int) -> None:
        """Fit again, to only the `count` of the same points that are nearest to `centre`."""
        distances = self._distances(centre[None])[0]
        near = distances <= np.sort(distances)[:count][-1]
        self._fitted = self._fitted[near]
        self.fit(only(batches, near))

    def noise_at(self, points: Floats, replications: int) -> Floats:
        """The variance that a new observation would have."""
        height = np.maximum(np.exp(self.kriging.predict(points)), self._offset)
        variance = self._smoothed_variance(points) / replications
        return np.asarray(variance / height**2 + self._misfit(height))

    def _misfit(self, height: Floats) -> Floats:
        return np.asarray((_MISFIT * (1 - self._offset / height)) ** 2 + 1e-6)

    def _distances(self, points: Floats) -> Floats:
        """To each observed point, with the axes stretched by how fast the surface changes."""
        stretch = np.sqrt(getattr(self.kriging, "theta", 1.0))
        return cdist(points * stretch, self.points * stretch)

    def _smoothed_variance(self, points: Floats, skip: int = 0) -> Floats:
        nearest = self._distances(points).argsort(axis=1)[:, skip : skip + _NEIGHBOURS]
        return np.asarray(np.average(self._variances[nearest], 1, self._freedom[nearest]))


def pooled(batches: Sequence[Batch]) -> tuple[Floats, Floats, Floats]:
    """Every point, its mean, and the variance of that mean."""
    return (
        np.vstack([batch.points for batch in batches]),
        np.concatenate([batch.means for batch in batches]),
        np.concatenate([batch.mean_variances for batch in batches]),
    )


def only(batches: Sequence[Batch], kept: NDArray[np.bool_]) -> list[Batch]:
    """The batches cut to some of their points. `kept` runs through all of them in order."""
    ends = np.cumsum([len(batch.points) for batch in batches])
    pairs = zip(batches, np.split(kept, ends[:-1]), strict=True)
    return [Batch(batch.points[rows], batch.values[rows]) for batch, rows in pairs if rows.any()]


def _noise_correlation(batches: Sequence[Batch]) -> Floats:
    """Noise is independent between batches, and within one it decorrelates with distance."""
    distances = [cdist(batch.points, batch.points) for batch in batches]
    misses = np.zeros(len(_CORRELATION_LENGTHS))
    for batch, distance in zip(batches, distances, strict=True):
        residuals = batch.values - batch.means[:, None]
        lengths = np.linalg.norm(residuals, axis=1)
        varied = np.flatnonzero(lengths)
        units = residuals[varied] / lengths[varied, None]
        modelled = _correlation(
            distance[np.ix_(varied, varied)], _CORRELATION_LENGTHS[:, None, None]
        )
        misses += (batch.values.shape[1] - 1) * ((modelled - units @ units.T) ** 2).sum(axis=(1, 2))
    length = _CORRELATION_LENGTHS[misses.argmin()]
    matrix = np.asarray(linalg.block_diag(*(_correlation(d, length) for d in distances)))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _correlation(distance: Floats, length: Floats) -> Floats:
    return _MOST_CORRELATION * np.exp(-distance / length)
