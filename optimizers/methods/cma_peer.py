"""CMA-ES from pycma, with its default population."""

import cma
import numpy as np

from optimizers.protocol import Batch, Floats, Request, pooled, require_budget, whole
from optimizers.space import Space

_MAX_REDRAWS = 100
# pycma advises a first step of a quarter of the box. Where the feasible points deviate by less,
# nearly every sample would fall outside, so the step is held to this many of their deviations.
_FIRST_STEP = 0.25
_MOST_DEVIATIONS = 1.25
# With fewer, the leading points are most of the points, and their scatter tells nothing.
_SEVERAL_GENERATIONS = 3


class CMAES:
    """Infeasible samples are drawn again. It answers its distribution's mean.

    It starts from the middle of the space, or from the best of any earlier observations. Where
    those span several generations, it takes its mean and its step from the best generation's worth.

    Args:
        replications: for each point.
    """

    compares_within_requests = True

    def __init__(
        self, space: Space, budget: int, rng: np.random.Generator, *, replications: int = 10
    ) -> None:
        self._space = space
        self._rng = rng
        self._replications = whole("replications", replications)
        sample = space.sample(100, rng)
        deviation = space.to_unit(sample).std(axis=0).mean()
        self._first_step = min(_FIRST_STEP, _MOST_DEVIATIONS * deviation)
        self._start_at(sample.mean(axis=0), self._first_step)
        self._asked: list[Floats] = []
        self._earlier: list[Batch] = []
        require_budget(budget, self._strategy.popsize, self._replications)

    def ask(self) -> Request:
        self._asked = [self._feasible(sample) for sample in self._strategy.ask()]
        return Request(self._inside(np.array(self._asked)), self._replications)

    def tell(self, batch: Batch) -> None:
        if not self._asked:
            self._earlier.append(batch)
            self._start_from_earlier()
        # A generation that the budget cut short cannot be ranked.
        if len(batch.points) == len(self._asked):
            self._strategy.tell(self._asked, batch.means.tolist())
            self._mean = self._inside(np.array([self._strategy.result.xfavorite]))[0]

    def recommend(self) -> Floats:
        return np.asarray(self._mean)

    def _start_from_earlier(self) -> None:
        points, means, _ = pooled(self._earlier)
        leading = points[means.argsort(kind="stable")[: self._strategy.popsize]]
        scatter = float(self._space.to_unit(leading).std(axis=0).mean())
        if len(points) >= _SEVERAL_GENERATIONS * len(leading) and 0 < scatter < self._first_step:
            self._start_at(leading.mean(axis=0), scatter)
        else:
            self._start_at(leading[0], self._first_step)

    def _start_at(self, point: Floats, step: float) -> None:
        options = {
            "bounds": [0, 1],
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

    def _feasible(self, sample: Floats) -> Floats:
        for _ in range(_MAX_REDRAWS):
            if self._space.contains(self._points(sample)):
                break
            sample = self._strategy.ask(1)[0]
        return sample

    def _inside(self, samples: Floats) -> Floats:
        return self._space.fold(self._points(samples), self._rng)

    def _points(self, samples: Floats) -> Floats:
        return self._space.from_unit(samples[..., : self._space.dimension])
