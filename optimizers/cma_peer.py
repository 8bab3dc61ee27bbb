"""CMA-ES from pycma, with its default population."""

import numpy as np

from optimizers.extras import require_extra
from optimizers.protocol import Batch, Floats, Request, require_budget
from optimizers.space import Space

require_extra("cma", "peers")
import cma  # noqa: E402

_REPLICATIONS = 10
_MAX_REDRAWS = 100


class CMAES:
    """Infeasible samples are drawn again. It answers its distribution's mean."""

    def __init__(self, space: Space, budget: int, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        options = {
            "bounds": [0, 1],
            "verbose": -9,
            # No seed of its own, which would be set on NumPy's global generator.
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
        }
        # pycma needs two dimensions, so a single parameter gets an idle companion.
        start = np.resize(
            space.to_unit(space.sample(100, rng).mean(axis=0)), max(2, space.dimension)
        )
        self._strategy = cma.CMAEvolutionStrategy(start, 0.25, options)
        require_budget(budget, self._strategy.popsize, _REPLICATIONS)

    def ask(self) -> Request:
        self._asked = [self._feasible(sample) for sample in self._strategy.ask()]
        return Request(self._inside(np.array(self._asked)), _REPLICATIONS)

    def tell(self, batch: Batch) -> None:
        # A generation that the budget cut short cannot be ranked.
        if len(batch.points) == len(self._asked):
            self._strategy.tell(self._asked, batch.means.tolist())
            self._mean = self._inside(np.array([self._strategy.result.xfavorite]))[0]

    def recommend(self) -> Floats:
        return np.asarray(self._mean)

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
