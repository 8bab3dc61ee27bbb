"""From independent standard normals to those with the slots' correlation.

That is a product with the correlation's Cholesky factor. Where all pairs share one correlation,
each column of the factor has a single value under the diagonal, so a running sum does it in O(N).
"""

import math

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

# A variance this small, of a unit one, is rounding error.
_NOTHING_LEFT = 1e-12
# The rows of a `shared_root`.
DIAGONAL, BELOW = range(2)


def lower_root(covariance: Floats) -> Floats:
    """A lower-triangular A with A Aᵀ = covariance. Unlike Cholesky's, it may be singular."""
    scale = np.sqrt(covariance.diagonal())
    unit = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    root = np.zeros_like(correlation)
    for i in range(len(root)):
        residual = correlation[i:, i] - root[i:, :i] @ root[i, :i]
        # A variable that the earlier ones explain in full leaves its column 0.
        if residual[0] > _NOTHING_LEFT:
            root[i:, i] = residual / np.sqrt(residual[0])
    return np.asarray(scale[:, None] * root)


def shared_correlation(system: System) -> float | None:
    """The correlation of every pair of slots, if they all have the same."""
    if isinstance(system.correlation, float):
        return system.correlation
    pairs = system.correlation_matrix[np.tril_indices(system.size, -1)]
    return float(pairs[0]) if (pairs == pairs[0]).all() else None


def correlation_root(system: System) -> Floats:
    """The whole Cholesky factor. A slot with no noise is correlated with none."""
    varies = np.outer(system.spread > 0, system.spread > 0)
    return lower_root(np.where(varies, system.correlation_matrix, np.eye(system.size)))


def shared_root(system: System, correlation: float) -> Floats:
    """Two rows: the factor's diagonal, and the one value under it in each column."""
    diagonal = np.ones(system.size)
    below = np.zeros(system.size)
    explained = 0.0
    for slot in np.flatnonzero(system.spread > 0):
        # `explained` is the share of this slot's variance that the earlier slots account for.
        if 1 - explained > _NOTHING_LEFT:
            diagonal[slot] = math.sqrt(1 - explained)
            below[slot] = (correlation - explained) / diagonal[slot]
        else:
            diagonal[slot] = 0.0
        explained += below[slot] ** 2
    return np.array([diagonal, below])
