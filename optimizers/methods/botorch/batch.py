"""Choosing a batch for the BoTorch baseline. Points are in the unit cube.

`optimize_acqf` under linear constraints runs SLSQP for each point of a batch, which is some sixty
times slower than choosing among candidates. So its ingredients make one pool of candidates: its
uniform starts, its `sample_around_best`, and its gradient ascent.
"""

import warnings
from typing import Any

import numpy as np
import torch
from botorch.generation.gen import gen_candidates_scipy

from optimizers.protocol import Floats
from optimizers.space import Space

# Steps around the best points, in deviations of the feasible points. BoTorch's own are 0.001 and
# 0.1 of the box, as starts for its ascent; candidates need the sizes between as well.
_SHORTEST_STEP = 0.01
_LONGEST_STEP = 0.7
_ASCENTS = 10
_ASCENT_STEPS = 20
# Candidates are scored this many at a time, which is where a call's overhead stops mattering.
_LOT = 100


def candidates_for(
    acquisition: Any, space: Space, best: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Feasible points, and the acquisition's value at each."""

    def feasible(unit: Floats) -> Floats:
        return space.to_unit(space.fold(space.from_unit(unit), rng))

    anywhere = space.to_unit(space.sample(count - count // 2, rng))
    # The difference of two uniform points has the shape of the space, however thin it is.
    shapes = (anywhere - rng.permutation(anywhere))[: count // 2] / np.sqrt(2)
    sizes = np.geomspace(_SHORTEST_STEP, _LONGEST_STEP, len(shapes))[:, None]
    points = np.vstack([anywhere, feasible(rng.choice(best, len(shapes)) + sizes * shapes)])
    values = _values(acquisition, points)
    starts = torch.tensor(points[np.argsort(-values)[:_ASCENTS], None])
    # An ascent that stops short still gives a candidate. BoTorch overrides a filter, so record.
    with warnings.catch_warnings(record=True):
        options = {"maxiter": _ASCENT_STEPS}
        ends, _ = gen_candidates_scipy(starts, acquisition, 0.0, 1.0, options=options)
    climbed = feasible(ends.detach().numpy()[:, 0])
    return np.vstack([points, climbed]), np.r_[values, _values(acquisition, climbed)]


def greedy_batch(acquisition: Any, points: Floats, values: Floats, size: int) -> Floats:
    """Each point is the best given those before it, as in `optimize_acqf_discrete`.

    A candidate's worth only falls as the batch grows, so its last value bounds its next, and most
    need not be scored again.
    """
    chosen = [int(values.argmax())]
    bounds = values.copy()
    while len(chosen) < size:
        acquisition.set_X_pending(torch.tensor(points[chosen]))
        bounds[chosen], stale = -np.inf, np.ones(len(points), np.bool_)
        stale[chosen] = False
        while stale[bounds.argmax()]:
            lot = np.flatnonzero(stale)[np.argsort(-bounds[stale])[:_LOT]]
            bounds[lot] = _values(acquisition, points[lot])
            stale[lot] = False
        chosen.append(int(bounds.argmax()))
    return points[chosen]


def _values(acquisition: Any, points: Floats) -> Floats:
    with torch.no_grad():
        lots = torch.split(torch.tensor(points[:, None]), _LOT)
        return np.concatenate([acquisition(lot).numpy() for lot in lots])
