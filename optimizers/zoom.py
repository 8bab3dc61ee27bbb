"""Zoom: this project's optimizer, for noisy objectives of a few parameters.

It surveys the space with many barely replicated points, then spends the rest of the budget in
rounds. Each round draws plausible minimisers from the surface's posterior, and observes the
points that would best tell them apart. As the contenders draw together, so does the search. Every
request uses common random numbers. The answer is not a lucky observation but the minimum of
a last surface, fitted without the far points that would smooth a lopsided valley out of shape.
Only in a crevice, where noise is slight and a surface unreliable, is it an observed point.
"""

import numpy as np
from scipy import linalg
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from optimizers.protocol import Batch, Floats, Request, require_budget, whole
from optimizers.space import Space
from optimizers.zoom_crevice import around_best, is_crevice
from optimizers.zoom_model import LinkedSurface

_SURVEY_SHARE = 0.15
_FEWEST_SURVEYED, _MOST_SURVEYED = 10, 150
# After these rounds, a search that has found a crevice keeps to it.
_GLOBAL_ROUNDS = 5
_CANDIDATES = 500
_CONTENDERS = 200
# A fitted surface is overconfident, so contenders are drawn from a widened posterior.
_BOLDNESS = 1.5
# The most telling points lie on a valley's sides, so some are made to test its floor.
_FLOOR_SHARE = 0.3
_NEAR_SHARE, _FEWEST_NEAR = 0.7, 40


class Zoom:
    """Kriging that shrinks its search to where the minimum may still be.

    Args:
        rounds: the most rounds after the survey. They share the budget evenly.
        batch_size: the most points in a round. They share their noise, so many points would
            tell little more than a few. A larger budget buys more replications of each.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        rounds: int = 16,
        batch_size: int = 6,
    ) -> None:
        self._space, self._rng, self._left = space, rng, budget
        self._rounds = whole("rounds", rounds, maximum=50)
        self._batch_size = whole("batch_size", batch_size, maximum=50)
        require_budget(budget, _FEWEST_SURVEYED, 2)
        self._batches: list[Batch] = []
        self._surface = LinkedSurface()
        self._in_crevice = False

    def ask(self) -> Request | None:
        if not self._batches:
            return self._survey()
        if self._left < 2:
            return None
        rounds_left = min(self._rounds + 1 - len(self._batches), self._left // self._batch_size)
        allowance = self._left // max(1, rounds_left)
        replications = max(2, -(-allowance // self._batch_size))
        # The matrices are small enough that BLAS threads cost more than they save.
        with threadpool_limits(1):
            points = self._most_telling(allowance // replications, replications)
        return Request(self._space.from_unit(points), replications, common_random_numbers=True)

    def tell(self, batch: Batch) -> None:
        self._left -= batch.values.size
        self._batches.append(Batch(self._space.to_unit(batch.points), batch.values))
        if len(self._batches) == _GLOBAL_ROUNDS + 1 <= self._rounds:
            self._in_crevice = is_crevice(self._batches)
        with threadpool_limits(1):
            if self._in_crevice:
                self._best, self._reach, nearby = around_best(self._batches)
                self._surface = LinkedSurface()
                self._surface.fit(nearby)
                return
            self._surface.fit(self._batches)
            self._best = self._surface_minimum()
            if self._left < 2:
                count = max(_FEWEST_NEAR, round(_NEAR_SHARE * len(self._surface.points)))
                self._surface.narrow(self._batches, self._best, count)
                self._best = self._surface_minimum()

    def recommend(self) -> Floats:
        return self._space.from_unit(self._best)

    def _survey(self) -> Request:
        allowance = max(_SURVEY_SHARE * self._left, min(self._left / 3, 80))
        count = int(np.clip(allowance // 2, _FEWEST_SURVEYED, _MOST_SURVEYED))
        cube = qmc.Halton(self._space.dimension, rng=self._rng).random(10 * count)
        spread = self._space.from_unit(cube)
        spare = self._space.sample(count, self._rng)
        points = np.vstack([spread[self._space.contains(spread)], spare])[:count]
        return Request(points, max(2, int(allowance // count)), common_random_numbers=True)

    def _most_telling(self, count: int, replications: int) -> Floats:
        """Greedily, the points that most reduce the variance of the contenders' differences."""
        candidates = self._candidates()
        kriging = self._surface.kriging
        covariance = kriging.covariance(candidates)
        jitter = 1e-7 * kriging.variance * np.eye(len(candidates))
        normals = self._rng.standard_normal((len(candidates), _CONTENDERS))
        wiggles = linalg.cholesky(covariance + jitter, lower=True) @ normals
        contenders = (kriging.predict(candidates)[:, None] + _BOLDNESS * wiggles).argmin(axis=0)
        noise = self._surface.noise_at(candidates, replications)
        on_floor = np.isin(np.arange(len(candidates)), contenders)
        chosen: list[int] = []
        while len(chosen) < count:
            variances = covariance.diagonal() + noise
            gains = covariance[contenders].var(axis=0) / variances
            if len(chosen) < _FLOOR_SHARE * count and gains[on_floor].any():
                gains *= on_floor
            pick = int(gains.argmax())
            covariance = covariance - np.outer(covariance[pick], covariance[pick]) / variances[pick]
            chosen.append(pick)
            noise[pick] = np.inf
        return candidates[chosen]

    def _candidates(self) -> Floats:
        """Points all over the space, and at every distance around the best ones so far."""
        if self._in_crevice:
            radii = self._reach * 10 ** self._rng.uniform(
                -1.5, -0.3, (_CANDIDATES, len(self._best))
            )
            return self._near(np.tile(self._surface_minimum(), (_CANDIDATES, 1)), radii)
        seen = self._surface.points
        ranked = seen[self._surface.kriging.predict(seen).argsort()]
        ranks = (len(seen) * self._rng.random(_CANDIDATES // 2) ** 2 / 2).astype(int)
        centres = np.vstack([ranked[ranks], np.tile(self._best, (_CANDIDATES // 4, 1))])
        radii = 10 ** self._rng.uniform(-2.5, -0.8, (len(centres), 1))
        anywhere = self._space.to_unit(self._space.sample(_CANDIDATES // 4, self._rng))
        return np.vstack([self._near(centres, radii), anywhere])

    def _surface_minimum(self) -> Floats:
        predict = self._surface.kriging.predict
        best = self._surface.points[predict(self._surface.points).argmin()]
        for radius in (0.02, 0.01, 0.003, 0.001):
            nearby = np.vstack([best, self._near(np.tile(best, (100, 1)), radius)])
            best = nearby[predict(nearby).argmin()]
        return np.asarray(best)

    def _near(self, centres: Floats, radii: Floats | float) -> Floats:
        moved = self._space.from_unit(centres + radii * self._rng.standard_normal(centres.shape))
        return self._space.to_unit(self._space.fold(moved, self._rng))
