"""The random part of the wear, Normal(0, Σδ), drawn a block of steps at a time."""

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.support.compiling import compiled


def lower_root(covariance: Floats) -> Floats:
    """A lower-triangular A with A Aᵀ = covariance. Unlike Cholesky's, it may be singular."""
    scale = np.sqrt(covariance.diagonal())
    unit = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    root = np.zeros_like(correlation)
    for i in range(len(root)):
        residual = correlation[i:, i] - root[i:, :i] @ root[i, :i]
        if residual[0] > 1e-12:
            root[i:, i] = residual / np.sqrt(residual[0])
    return np.asarray(scale[:, None] * root)


def noise_root(system: System) -> Floats:
    """The root of Σδ; for independent slots just its diagonal, as one row."""
    if np.array_equal(system.correlation_matrix, np.eye(system.size)):
        return system.spread[None, :]
    return lower_root(system.step_covariance)


@compiled
def draw_noise(rng: np.random.Generator, root: Floats, block: Floats) -> None:
    """Fill each row of `block` with the noise of one step."""
    size = block.shape[1]
    for row in range(len(block)):
        for slot in range(size):
            block[row, slot] = rng.standard_normal()
    if len(root) == 1:
        for row in range(len(block)):
            for slot in range(size):
                block[row, slot] *= root[0, slot]
        return
    # From the last slot back, so that the normals still needed are not yet overwritten.
    for slot in range(size - 1, -1, -1):
        for row in range(len(block)):
            block[row, slot] *= root[slot, slot]
        for source in range(slot):
            weight = root[slot, source]
            for row in range(len(block)):
                block[row, slot] += weight * block[row, source]
