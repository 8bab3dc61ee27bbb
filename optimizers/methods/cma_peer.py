"""CMA-ES (Hansen and Ostermeier, 2001) from pycma, with its default population.

Each request is one generation, drawn from a normal distribution whose mean, *step* (its overall
standard deviation) and covariance then adapt toward the points of least cost. pycma's *samples* are
in the unit cube, and *points* are the same in the user's box. The space is that box less whatever
breaks its constraints.
"""

import cma
import numpy as np

from optimizers.protocol import Batch, Floats, Request, pooled, require_budget, whole_number_setting
from optimizers.space import Space

# pycma advises a first step of a quarter of the box.
_FIRST_STEP = 0.25

# The other constants are round numbers, chosen by judgement.

# Where the feasible points spread less than the box, nearly every sample would fall outside. So the
# first step is at most this many of their standard deviations.
_FIRST_STEP_DEVIATIONS = 1.25
# The uniform points that give the middle of the space, and that standard deviation.
_UNIFORM_POINTS = 100
# A sample that is still infeasible after so many draws is mirrored into the space.
_MOST_REDRAWS = 100
# Earlier observations set the first step if they are worth this many generations. With fewer, the
# leading points are most of the points, and their scatter tells nothing.
_GENERATIONS_TO_SET_STEP = 3


class CMAES:
    """pycma's strategy, with infeasible samples drawn again. The answer is its mean.

    It starts from the middle of the space, or from the best of any earlier observations. Where
    those span several generations, it takes as many of the best as make one generation, and starts
    with their mean and their scatter.

    Args:
        replications: for each point.
    """

    # It only ranks the points of one generation. So this tells `sharing.py` that common random
    # numbers need only be shared within a request, and each can be given fresh ones.
    compares_within_requests = True

    def __init__(
        self, space: Space, budget: int, rng: np.random.Generator, *, replications: int = 10
    ) -> None:
        self._space = space
        self._rng = rng
        self._replications = whole_number_setting("replications", replications)
        uniform = space.sample(_UNIFORM_POINTS, rng)
        deviation = space.to_unit(uniform).std(axis=0).mean()
        self._first_step = min(_FIRST_STEP, _FIRST_STEP_DEVIATIONS * deviation)
        self._start_at(uniform.mean(axis=0), self._first_step)
        self._asked: list[Floats] = []
        self._earlier: list[Batch] = []
        require_budget(budget, self._strategy.popsize, self._replications)

    def ask(self) -> Request:
        self._asked = [self._redrawn_if_infeasible(sample) for sample in self._strategy.ask()]
        return Request(self._feasible_points(np.array(self._asked)), self._replications)

    def tell(self, batch: Batch) -> None:
        if not self._asked:
            # These are observations from an earlier search, told before the first request.
            self._earlier.append(batch)
            self._start_from_earlier()
        # A generation that the budget cut short cannot be ranked.
        if len(batch.points) == len(self._asked):
            # pycma is told its own samples, even where a mirrored point was simulated instead.
            self._strategy.tell(self._asked, batch.means.tolist())
            # `xfavorite` is pycma's name for the mean of its distribution, within its bounds.
            mean_sample = self._strategy.result.xfavorite
            self._mean = self._feasible_points(np.array([mean_sample]))[0]

    def recommend(self) -> Floats:
        return np.asarray(self._mean)

    def _start_from_earlier(self) -> None:
        points, means, _ = pooled(self._earlier)
        leading = points[means.argsort(kind="stable")[: self._strategy.popsize]]
        scatter = float(self._space.to_unit(leading).std(axis=0).mean())
        are_enough = len(points) >= _GENERATIONS_TO_SET_STEP * len(leading)
        if are_enough and 0 < scatter < self._first_step:
            self._start_at(leading.mean(axis=0), scatter)
        else:
            self._start_at(leading[0], self._first_step)

    def _start_at(self, point: Floats, step: float) -> None:
        options = {
            "bounds": [0, 1],
            # This is pycma's quietest level.
            "verbose": -9,
            # No seed of its own, which would be set on NumPy's global generator.
            "seed": np.nan,
            "randn": self._normals,
        }
        # pycma needs two dimensions, so a single parameter gets an idle companion.
        start = np.resize(self._space.to_unit(point), max(2, self._space.dimension))
        self._strategy = cma.CMAEvolutionStrategy(start, step, options)
        self._mean = point

    def _normals(self, *shape: int) -> Floats:
        return self._rng.standard_normal(shape)

    def _redrawn_if_infeasible(self, sample: Floats) -> Floats:
        for _ in range(_MOST_REDRAWS):
            if self._space.contains(self._points(sample)):
                break
            sample = self._strategy.ask(1)[0]
        return sample

    def _feasible_points(self, samples: Floats) -> Floats:
        """The samples' points, with each infeasible one mirrored in the constraints it breaks."""
        return self._space.fold(self._points(samples), self._rng)

    def _points(self, samples: Floats) -> Floats:
        """The points of the box for pycma's samples, without any idle companion."""
        return self._space.from_unit(samples[..., : self._space.dimension])
