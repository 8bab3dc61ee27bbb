"""Choosing the next batch of points in Bayesian optimization with BoTorch: greedily, from a pool.

The `acquisition` is BoTorch's `qLogNoisyExpectedImprovement`: the logarithm of the improvement that
a point is expected to add to that of the *pending* ones, which are already in the batch. Points are
scaled to the unit cube. A *feasible* one also meets the linear constraints of the `space`.

BoTorch's own `optimize_acqf` runs SLSQP for each point of a batch if there are such constraints,
which is some sixty times slower than choosing among candidates. So its ingredients make one pool of
candidates here: its uniform starts, its `sample_around_best`, and its gradient ascent.
"""

import warnings
from typing import Any

import numpy as np
import torch
from botorch.generation.gen import gen_candidates_scipy

from optimizers.protocol import Floats
from optimizers.space import Space

# The constants below are round numbers, chosen by judgement.

# Steps around the best points run from _SHORTEST_STEP to _LONGEST_STEP, in standard deviations of
# the feasible points. BoTorch's own are 0.001 and 0.1 of the box, as starts for its ascent;
# candidates need the sizes between as well.
_SHORTEST_STEP = 0.01
_LONGEST_STEP = 0.7
# The best _ASCENTS candidates each climb for _ASCENT_STEPS. More find higher peaks, but slowly.
_ASCENTS = 10
_ASCENT_STEPS = 20
# Candidates are scored this many at a time, which is where a call's overhead stops mattering.
_CHUNK_SIZE = 100


def candidates_for(
    acquisition: Any, space: Space, best: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Feasible points, and the acquisition's value at each, where higher is better.

    Half of `count` are uniform, and half lie near the rows of `best`, the best observed points.
    The ends of the ascents are added to those.
    """

    def feasible(unit: Floats) -> Floats:
        """The points, mirrored in any constraints that they break."""
        return space.to_unit(space.fold(space.from_unit(unit), rng))

    near_count = count // 2
    anywhere = space.to_unit(space.sample(count - near_count, rng))
    # The difference of two uniform points has the shape of the space, however thin it is.
    # Dividing by √2 gives it the standard deviation of one point.
    directions = (anywhere - rng.permutation(anywhere))[:near_count] / np.sqrt(2)
    step_sizes = np.geomspace(_SHORTEST_STEP, _LONGEST_STEP, near_count)[:, None]
    near_best = feasible(rng.choice(best, near_count) + step_sizes * directions)
    points = np.vstack([anywhere, near_best])
    values = _values(acquisition, points)

    highest = np.argsort(-values)[:_ASCENTS]
    starts = torch.tensor(points[highest, None])
    # The ascents keep to the unit cube but ignore the constraints, so their ends are mirrored.
    # An ascent that stops short warns, but still gives a candidate. BoTorch overrides a filter on
    # warnings, so they are silenced by recording them.
    with warnings.catch_warnings(record=True):
        options = {"maxiter": _ASCENT_STEPS}
        ends, _ = gen_candidates_scipy(
            starts, acquisition, lower_bounds=0.0, upper_bounds=1.0, options=options
        )
    climbed = feasible(ends.detach().numpy()[:, 0])
    return np.vstack([points, climbed]), np.r_[values, _values(acquisition, climbed)]


def greedy_batch(acquisition: Any, points: Floats, values: Floats, size: int) -> Floats:
    """Each point is the best given those before it, as in `optimize_acqf_discrete`.

    `points` and `values` come from `candidates_for`. This is the lazy greedy algorithm, which
    assumes that a candidate's value only falls as the batch grows. Its last value then bounds its
    next, and most need not be scored again.
    """
    chosen = [int(values.argmax())]
    upper_bounds = values.copy()
    while len(chosen) < size:
        acquisition.set_X_pending(torch.tensor(points[chosen]))
        upper_bounds[chosen] = -np.inf
        # A value is stale if it was scored before the latest point joined the batch.
        is_stale = np.ones(len(points), np.bool_)
        is_stale[chosen] = False
        while is_stale[upper_bounds.argmax()]:
            stale = np.flatnonzero(is_stale)
            highest_stale = stale[np.argsort(-upper_bounds[stale])[:_CHUNK_SIZE]]
            upper_bounds[highest_stale] = _values(acquisition, points[highest_stale])
            is_stale[highest_stale] = False
        chosen.append(int(upper_bounds.argmax()))
    return points[chosen]


def _values(acquisition: Any, points: Floats) -> Floats:
    with torch.no_grad():
        # BoTorch scores arrays of [batch, point, axis]. Each candidate is a batch of one point.
        chunks = torch.split(torch.tensor(points[:, None]), _CHUNK_SIZE)
        return np.concatenate([acquisition(chunk).numpy() for chunk in chunks])
