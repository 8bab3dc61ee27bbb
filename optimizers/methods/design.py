"""The initial design: a symmetric Latin hypercube (Ye, Li and Sudjianto, 2000)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist

from optimizers.protocol import Batch, Floats, whole
from optimizers.space import Space

_ATTEMPTS = 1_000
# In the unit cube, points nearer than this are one point.
_APART = 1e-8
# More would push a spread sample into the corners.
_DRAWS_PER_POINT = 4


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
    """A design folded into the space, drawn again if folding merges or aligns its points.

    Folding a whole box into a sliver of it piles the points up in corners, so there they are
    spread out from a uniform sample instead.
    """
    for _ in range(0 if space.region.is_thin else _ATTEMPTS):
        cube = symmetric_latin_hypercube(count, space.dimension, rng)
        points = space.fold(space.from_unit(cube), rng)
        unit = space.to_unit(points)
        if _spans(unit) and pdist(unit).min() > _APART:
            return points
    return spread_sample(space, count, rng)


def spread_sample(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Uniform points, each the farthest of a few draws from those before it."""
    draws = space.sample(count * _DRAWS_PER_POINT, rng).reshape(count, _DRAWS_PER_POINT, -1)
    chosen = [draws[0, 0]]
    for options in draws[1:]:
        distances = cdist(space.to_unit(options), space.to_unit(np.array(chosen)))
        chosen.append(options[distances.min(axis=1).argmax()])
    return np.array(chosen)


def is_designed(space: Space, batches: Sequence[Batch], count: int) -> bool:
    """Whether the observations are as good as a design: enough, and not all in one plane."""
    if sum(len(batch.points) for batch in batches) < count:
        return False
    return _spans(space.to_unit(np.vstack([batch.points for batch in batches])))


def _spans(unit: Floats) -> bool:
    rank = np.linalg.matrix_rank(np.column_stack([np.ones(len(unit)), unit]), tol=_APART)
    return bool(rank == unit.shape[1] + 1)
