"""For `Zoom`: a minimum too narrow for one surface over the whole space, as beside a cliff."""

from collections.abc import Sequence

import numpy as np

from optimizers.protocol import Batch, Floats
from optimizers.zoom_model import only, pooled

_LEADERS = 10
# On a floor that the search has reached, the leaders lie within a few standard errors. Those that
# were spared a rare loss understate theirs, so the margin is wide.
_WIDEST_FLOOR = 40
_POINTS_PER_DIMENSION = 15


def is_crevice(batches: Sequence[Batch]) -> bool:
    """Whether even the best points so far differ by much more than their noise."""
    _, means, variances = pooled(batches)
    leaders = means.argsort()[:_LEADERS]
    return bool(np.ptp(means[leaders]) > _WIDEST_FLOOR * np.sqrt(variances[leaders].mean()))


def around_best(batches: Sequence[Batch]) -> tuple[Floats, float, list[Batch]]:
    """The best observed point, how far its neighbours reach, and their observations."""
    points, means, variances = pooled(batches)
    best = points[(means + np.sqrt(variances)).argmin()]
    distances = np.linalg.norm(points - best, axis=1)
    reach = float(np.sort(distances)[: _POINTS_PER_DIMENSION * points.shape[1]][-1])
    return best, reach, only(batches, distances <= reach)
