"""The initial design: a symmetric Latin hypercube (Ye, Li and Sudjianto, 2000).

These are the points that a search with a surrogate tries first, to have something to fit it to.

A space is a box with linear constraints, and its `region` is the part of the box that meets them.
To *fold* points is to mirror them in the constraints that they break, and to draw afresh any that
are still outside. A *spread sample* is the fallback: uniform points picked to lie far apart.
Points are arrays [point, axis]. `to_unit` scales the box to the unit cube, and `from_unit` back.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist

from optimizers.protocol import Batch, Floats, whole_number_setting
from optimizers.space import Space

# The constants below are round numbers, chosen by judgement.

# After so many hypercubes that do not fold well, the design is a spread sample.
_MOST_HYPERCUBES = 1_000
# In the unit cube, points nearer than this are one point. It is also the tolerance of a rank.
_LEAST_DISTANCE = 1e-8
# A spread sample picks each point from so many. More would push it into the corners.
_DRAWS_PER_POINT = 4


def design_size(space: Space, points: int | None) -> int:
    """The number of points in the design: as given, or by default the 10 of Sun, Ye and Zhu (2020).

    A point and its image through the centre span only one direction, so d axes need at least 2d
    points. The default is raised where needed, to a pair more than that.
    """
    if points is None:
        return max(10, 2 * space.dimension + 2)
    return whole_number_setting("initial_points", points, minimum=2 * space.dimension)


def symmetric_latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Unit-cube points, one in each slice of each axis, symmetric about the centre."""
    pairs = count // 2
    # On each axis, a pair takes one of the lower slices and its mirror image, in either order.
    lower_slices = rng.permuted(np.tile(np.arange(pairs), (dimension, 1)), axis=1).T
    takes_lower = rng.random(lower_slices.shape) < 0.5
    slices = np.where(takes_lower, lower_slices, count - 1 - lower_slices)
    # Each point lies in the middle of its slice.
    half = (slices + 0.5) / count
    centre_if_odd = np.full((count % 2, dimension), 0.5)
    return np.vstack([half, centre_if_odd, 1 - half])


def initial_design(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """A design folded into the space, drawn again if folding merges or aligns its points.

    Folding a whole box into a sliver of it piles the points up in corners, so there they are
    spread out from a uniform sample instead.
    """
    # A region is thin if it fills only a tiny share of its box.
    if space.region.is_thin:
        return spread_sample(space, count, rng)
    for _ in range(_MOST_HYPERCUBES):
        cube = symmetric_latin_hypercube(count, space.dimension, rng)
        points = space.fold(space.from_unit(cube), rng)
        unit = space.to_unit(points)
        if _has_full_rank(unit) and pdist(unit).min() > _LEAST_DISTANCE:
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
    """Whether the points so far serve as a design: at least `count`, and not all in one plane."""
    if sum(len(batch.points) for batch in batches) < count:
        return False
    points = np.vstack([batch.points for batch in batches])
    return _has_full_rank(space.to_unit(points))


def _has_full_rank(unit: Floats) -> bool:
    """Whether the points determine a linear function, which they do unless all lie in one plane."""
    linear_terms = np.column_stack([np.ones(len(unit)), unit])
    rank = np.linalg.matrix_rank(linear_terms, tol=_LEAST_DISTANCE)
    return bool(rank == linear_terms.shape[1])
