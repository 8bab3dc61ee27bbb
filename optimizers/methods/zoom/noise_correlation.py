"""How far common random numbers correlate the noise of two points, as `Zoom`'s surface needs.

The optimizer `Zoom` fits a response surface to the mean costs of its points, and needs the
covariance of their errors: noise that two points share cancels in their difference. Its points are
scaled to the unit cube. Two of one batch, at a distance d, have errors with the correlation

    strength × exp(−d / length).

Errors in different batches are independent. The strength and the length are picked from a grid, by
weighted least squares on the sample correlations of all pairs of points in a batch.

A batch's `values` have a row for each point and a column for each replication. A batch is weighted
by its replications less one, since the precision of a sample correlation grows with those.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from optimizers.protocol import Batch, Floats

# The grid of _STRENGTHS and _LENGTHS is by judgement. The strengths stop short of 1, since a few
# replications cannot show that noise cancels. At the least length hardly any two points are
# correlated, and at the greatest the correlation is nearly the same across the cube.
_STRENGTHS = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9])
_LENGTHS = np.geomspace(1e-3, 10, 13)


class NoiseCorrelation:
    """The estimate so far. Until a batch shows otherwise, the strength is 0."""

    def __init__(self) -> None:
        # The weighted sum of squares so far, for each strength and length of the grid.
        self._squared_errors = np.zeros((len(_STRENGTHS), len(_LENGTHS)))

    @property
    def is_positive(self) -> bool:
        """Whether common random numbers have shown any effect."""
        strength, _ = self._best_fit()
        return strength > 0

    def learn_from(self, batch: Batch) -> None:
        """Take in a batch that was observed with common random numbers."""
        distances, correlations = _pair_correlations(batch)
        # The axes are the strength, the length and the pair.
        modelled = _STRENGTHS[:, None, None] * np.exp(-distances / _LENGTHS[:, None])
        degrees_of_freedom = batch.values.shape[1] - 1
        self._squared_errors += degrees_of_freedom * ((modelled - correlations) ** 2).sum(axis=-1)

    def matrix(self, batches: Sequence[Batch]) -> Floats:
        """The correlation of the errors, with a row and a column for each point of the batches.

        The caller scales it by the points' standard errors.
        """
        strength, length = self._best_fit()
        decays = [np.exp(-cdist(batch.points, batch.points) / length) for batch in batches]
        matrix = np.asarray(strength * linalg.block_diag(*decays))
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _best_fit(self) -> tuple[float, float]:
        """The strength and the length that fit best. A tie goes to the least strength."""
        row, column = np.unravel_index(self._squared_errors.argmin(), self._squared_errors.shape)
        return float(_STRENGTHS[row]), float(_LENGTHS[column])


def _pair_correlations(batch: Batch) -> tuple[Floats, Floats]:
    """The distance and the sample correlation of each pair of points whose replications vary."""
    residuals = batch.values - batch.means[:, None]
    norms = np.linalg.norm(residuals, axis=1)
    varying = np.flatnonzero(norms)
    unit_residuals = residuals[varying] / norms[varying, None]
    pairs = np.triu_indices(len(varying), 1)
    distances = cdist(batch.points[varying], batch.points[varying])[pairs]
    correlations = (unit_residuals @ unit_residuals.T)[pairs]
    return distances, correlations
