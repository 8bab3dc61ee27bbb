"""From independent standard normals to those with the slots' correlation.

The correlated normals are x = A z, where the *root* A is the Cholesky factor of the correlation
matrix. This module makes A, and the simulation's stages multiply by it. Where all pairs of the N
slots share one correlation ρ, column j of A has d_j on the diagonal and one value b_j under it:

    d_j = √(1 − s_j),    b_j = (ρ − s_j) / d_j,    s_j = Σ b_i² over i < j.

Then x_j = d_j z_j + Σ b_i z_i over i < j, and a running sum gives all of x in O(N).
"""

import math

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

# If the earlier variables leave only this share of a variable's variance, that is rounding error.
_NOTHING_LEFT = 1e-12
# The rows of a `shared_root`, which hold d and b.
DIAGONAL, BELOW = range(2)


def lower_root(covariance: Floats) -> Floats:
    """A lower-triangular A with A Aᵀ = covariance. Unlike Cholesky's, it may be singular."""
    scale = np.sqrt(covariance.diagonal())
    # Scaling to correlations lets one tolerance serve for variances of any size.
    divisor = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(divisor, divisor)
    np.fill_diagonal(correlation, 1.0)
    root = np.zeros_like(correlation)
    for i in range(len(root)):
        # What the earlier variables leave of variable i's variance, and of its later covariances.
        residual = correlation[i:, i] - root[i:, :i] @ root[i, :i]
        # A variable that the earlier ones explain in full leaves its column 0.
        if residual[0] > _NOTHING_LEFT:
            root[i:, i] = residual / np.sqrt(residual[0])
    return np.asarray(scale[:, None] * root)


def shared_correlation(system: System) -> float | None:
    """The correlation of every pair of slots, if they all have the same. A lone slot's is 0."""
    if isinstance(system.correlation, float):
        return system.correlation
    # Otherwise the user gave a whole matrix.
    pairs = system.correlation_matrix[np.tril_indices(system.size, -1)]
    if len(pairs) == 0:
        return 0.0
    return float(pairs[0]) if (pairs == pairs[0]).all() else None


def correlation_root(system: System) -> Floats:
    """The whole of A. A slot with no spread makes no use of its normal, so it is left unmixed."""
    varies = np.outer(system.spread > 0, system.spread > 0)
    return lower_root(np.where(varies, system.correlation_matrix, np.eye(system.size)))


def shared_root(system: System, correlation: float) -> Floats:
    """The rows d and b. A slot with no spread keeps d = 1 and b = 0, and so affects no other."""
    diagonal = np.ones(system.size)
    below = np.zeros(system.size)
    explained = 0.0
    for slot in np.flatnonzero(system.spread > 0):
        # `explained` is s, the share of this slot's variance that the earlier slots account for.
        if 1 - explained > _NOTHING_LEFT:
            diagonal[slot] = math.sqrt(1 - explained)
            below[slot] = (correlation - explained) / diagonal[slot]
        else:
            diagonal[slot] = 0.0
        explained += below[slot] ** 2
    return np.array([diagonal, below])
