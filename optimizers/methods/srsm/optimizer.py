"""The stochastic response surface method: Algorithm S.1 of Sun, Ye and Zhu (2020).

After an initial design of n₀ points, each iteration fits a surface to the mean costs of the n
points evaluated so far. It draws k uniform candidates, and simulates the ⌈αk⌉ with the lowest

    score = w × predicted cost + (1 − w) × (−distance to the nearest evaluated point),

where each of the two criteria is first scaled to [0, 1] over the candidates. The weight w goes
through a cycle, so the search explores and exploits by turns. The surface and the distances are in
the unit cube, to which the space's bounds are scaled.

The caller alternates `ask` and `tell`, does the simulating, and stops when the budget is spent. The
numbers of the steps below are the paper's.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from optimizers.methods.design import design_size, initial_design, is_designed
from optimizers.methods.kriging import StochasticKriging
from optimizers.methods.srsm.rbf import ThinPlateSpline
from optimizers.protocol import (
    Batch,
    Floats,
    Request,
    SettingError,
    pooled,
    require_budget,
    require_room,
    whole_number_setting,
)
from optimizers.space import Space

# The most points that a surface is fitted to. It is a round number by judgement: a fit's time grows
# with the cube of the points.
MAX_POINTS = 5_000
# Values that differ by no more than this share of the largest differ only by rounding.
_ROUNDING = 1e-12


class ResponseSurface(Protocol):
    def fit(self, points: Floats, means: Floats, variances: Floats) -> None: ...

    def predict(self, points: Floats) -> Floats: ...


_SURFACES: dict[str, type[ResponseSurface]] = {"kriging": StochasticKriging, "rbf": ThinPlateSpline}


class SRSM:
    """The paper's method, with the paper's settings as defaults.

    Args:
        space: where to search.
        budget: the most replications that it may use.
        rng: the source of all its randomness.
        surface: "kriging" for stochastic kriging, or "rbf" for a thin-plate spline.
        initial_points: n₀. By default it is 10, or 2d + 2 in d dimensions if that is more.
        candidates: k, the points scored in each iteration.
        fraction: α, the share of them that is simulated.
        weights: the cycle of w, the weight of the surface against distance.
        replications: m, for each point.
        max_points: n_max. The search stops once it has more points. By default the budget alone
            ends it. The paper's n_max = 1,010 stops it at 1,030 points, a budget of 10,300.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        surface: str = "kriging",
        initial_points: int | None = None,
        candidates: int = 2_000,
        fraction: float = 0.01,
        weights: Sequence[float] = (0.2, 0.4, 0.6, 0.9, 0.95, 1.0),
        replications: int = 10,
        max_points: int | None = None,
    ) -> None:
        if surface not in _SURFACES:
            raise SettingError(f"surface must be 'kriging' or 'rbf', not {surface!r}")
        if not 0 < fraction < 1:
            raise SettingError(f"fraction must be between 0 and 1, not {fraction}")
        if len(weights) == 0 or not all(0 <= weight <= 1 for weight in weights):
            raise SettingError(f"weights must be one or more numbers from 0 to 1, not {weights}")
        self._space = space
        self._rng = rng
        self._surface = _SURFACES[surface]()
        self._initial_points = design_size(space, initial_points)
        self._candidates = whole_number_setting("candidates", candidates, maximum=100_000)
        # Rounding first, or 0.07 × 100 would have a ceiling of 8.
        self._batch_size = max(1, math.ceil(round(fraction * candidates, 9)))
        self._weights = itertools.cycle(weights)
        self._replications = whole_number_setting("replications", replications)
        self._max_points = (
            budget if max_points is None else whole_number_setting("max_points", max_points)
        )
        # Refuse a budget that cannot pay for the design, or would pay for more than MAX_POINTS.
        require_budget(budget, self._initial_points, replications)
        require_room(min(budget // replications, self._max_points), MAX_POINTS, replications)
        self._seen: list[Batch] = []

    def ask(self) -> Request | None:
        # At these sizes BLAS threads cost more than they save, and far more on a busy machine.
        with threadpool_limits(1):
            return self._next_request()

    def _next_request(self) -> Request | None:
        space = self._space
        # Step 1: a symmetric Latin hypercube, unless there are n₀ points, not all in one plane.
        if not is_designed(space, self._seen, self._initial_points):
            design = initial_design(space, self._initial_points, self._rng)
            return Request(design, self._replications)
        # All the batches, end to end. The variances are those of the means.
        points, means, variances = pooled(self._seen)
        # Step 6, which follows each step 5: stop if n > n_max.
        if len(points) > max(self._max_points, self._initial_points):
            return None
        # Step 3: fit the response surface.
        evaluated = space.to_unit(points)
        self._surface.fit(evaluated, means, variances)
        # Step 4: score k uniform candidates.
        candidates = space.sample(self._candidates, self._rng)
        predictions = self._surface.predict(space.to_unit(candidates))
        distances = np.asarray(KDTree(evaluated).query(space.to_unit(candidates))[0])
        scores = score(predictions, distances, next(self._weights))
        # Step 5: simulate the ⌈αk⌉ with the lowest scores.
        lowest = np.argsort(scores, kind="stable")[: self._batch_size]
        return Request(candidates[lowest], self._replications)

    def tell(self, batch: Batch) -> None:
        # Steps 2 and 5: add to the set of evaluated points.
        self._seen.append(batch)

    def recommend(self) -> Floats:
        """The point with the lowest observed mean. The surface has no say in it."""
        points, means, _ = pooled(self._seen)
        return np.asarray(points[means.argmin()])


def score(predictions: Floats, distances: Floats, weight: float) -> Floats:
    """Equation S.1. It is low for a low prediction far from every evaluated point."""
    return weight * _from_zero_to_one(predictions) + (1 - weight) * _from_zero_to_one(-distances)


def _from_zero_to_one(values: Floats) -> Floats:
    span = np.ptp(values)
    # A surface through equal values is flat only up to rounding, which must not be scaled up. Any
    # constant leaves the ranking to the other criterion.
    if span <= _ROUNDING * np.abs(values).max():
        return np.ones_like(values)
    return np.asarray((values - values.min()) / span)
