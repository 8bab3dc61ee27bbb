"""From independent standard normals to those with the slots' correlation.

That is a product with the correlation's Cholesky factor. Where all pairs share one correlation,
each column of the factor has a single value under the diagonal, so a running sum does it in O(N).
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import BySlot, Floats
from degrade_env.support.compiling import compiled, stage

# A variance this small, of a unit one, is rounding error.
_NOTHING_LEFT = 1e-12


class Mixer(NamedTuple):
    """The factor's diagonal and the one value under it in each column; or else all of it."""

    diagonal: BySlot
    below: BySlot
    whole: Floats | None


def lower_root(covariance: Floats) -> Floats:
    """A lower-triangular A with A Aᵀ = covariance. Unlike Cholesky's, it may be singular."""
    scale = np.sqrt(covariance.diagonal())
    unit = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1.0)
    root = np.zeros_like(correlation)
    for i in range(len(root)):
        residual = correlation[i:, i] - root[i:, :i] @ root[i, :i]
        if residual[0] > _NOTHING_LEFT:
            root[i:, i] = residual / np.sqrt(residual[0])
    return np.asarray(scale[:, None] * root)


def by_slot(values: Floats) -> BySlot:
    return tuple(values.tolist()) if len(values) == 2 else values


def shared_correlation(system: System) -> float | None:
    """The correlation of every pair of slots, if they all have the same."""
    if isinstance(system.correlation, float):
        return system.correlation
    pairs = system.correlation_matrix[np.tril_indices(system.size, -1)]
    return float(pairs[0]) if (pairs == pairs[0]).all() else None


def make_mixer(system: System) -> Mixer:
    diagonal, below, varies = np.ones(system.size), np.zeros(system.size), system.spread > 0
    if (correlation := shared_correlation(system)) is None:
        matrix = np.where(np.outer(varies, varies), system.correlation_matrix, np.eye(system.size))
        return Mixer(diagonal, below, lower_root(matrix))
    explained = 0.0
    for slot in np.flatnonzero(varies):
        diagonal[slot] = math.sqrt(1 - explained) if 1 - explained > _NOTHING_LEFT else 0.0
        below[slot] = diagonal[slot] and (correlation - explained) / diagonal[slot]
        explained += below[slot] ** 2
    return Mixer(by_slot(diagonal), by_slot(below), None)


@compiled
def mix(mixer: Mixer, normals: Floats, correlated: Floats) -> None:
    _mix(mixer.diagonal, mixer.below, mixer.whole, normals, correlated)


@stage
def _mix(
    diagonal: BySlot, below: BySlot, whole: Floats | None, normals: Floats, correlated: Floats
) -> None:
    if whole is None:
        shared = 0.0
        for slot in range(len(diagonal)):
            correlated[slot] = diagonal[slot] * normals[slot] + shared
            shared += below[slot] * normals[slot]
    else:
        for slot in range(len(diagonal)):
            total = 0.0
            for source in range(slot + 1):
                total += whole[slot, source] * normals[source]
            correlated[slot] = total


@compiled
def draw_normals(rng: np.random.Generator, block: Floats) -> None:
    for index in range(block.size):
        block.flat[index] = rng.standard_normal()
