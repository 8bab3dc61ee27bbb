"""The initial design: a symmetric Latin hypercube (Ye, Li and Sudjianto, 2000)."""

import numpy as np
from scipy.spatial.distance import pdist

from optimizers.protocol import Floats, SettingError, whole
from optimizers.space import Space

_ATTEMPTS = 1_000


def design_size(space: Space, points: int | None) -> int:
    """The paper's n₀ = 10, or more in higher dimensions, where symmetry needs 2d for full rank."""
    if points is None:
        return max(10, 2 * space.dimension + 2)
    return whole("initial_points", points, minimum=2 * space.dimension)


def symmetric_latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Unit-cube points, one in each slice of each axis, symmetric about the centre."""
    pairs = count // 2
    levels = rng.permuted(np.tile(np.arange(pairs), (dimension, 1)), axis=1).T
    levels = np.where(rng.random(levels.shape) < 0.5, levels, count - 1 - levels)
    half = (levels + 0.5) / count
    return np.vstack([half, np.full((count % 2, dimension), 0.5), 1 - half])


def initial_design(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """A design folded into the space, drawn again if folding merges or aligns its points."""
    for _ in range(_ATTEMPTS):
        cube = symmetric_latin_hypercube(count, space.dimension, rng)
        points = space.fold(space.from_unit(cube), rng)
        unit = space.to_unit(points)
        rank = np.linalg.matrix_rank(np.column_stack([np.ones(count), unit]), tol=1e-8)
        if rank == space.dimension + 1 and pdist(unit).min() > 1e-8:
            return points
    raise SettingError(f"found no design of {count} distinct points that spans the space")
