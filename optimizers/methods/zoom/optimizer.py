"""Zoom: this project's optimizer, for noisy objectives at any scale.

It surveys the space with many barely replicated points, then spends the rest of the budget in
rounds. Each round draws plausible minimisers from the surface's posterior, and observes the
surface's minimum and the points that would best tell the contenders apart, while a scout looks
for another valley. Every request uses common random numbers. The surface magnifies both the
values and the axes around the best point, as far as the data call for, so the search narrows as
the contenders draw together.

The answer is the observed point that is lowest on the surface. That is not the lowest observation,
and unlike the surface's own minimum it cannot lie over the edge of a cliff.

Common random numbers tell far more if each replication is a smooth function of the point. In a box,
that is tested once the valley is found, and if it holds the rest goes to `descent.py`.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from optimizers.methods.zoom import descent
from optimizers.methods.zoom.surface import Surface
from optimizers.protocol import Batch, Floats, Request, require_budget, whole
from optimizers.space import Space

# Two replications are the fewest that show a point's noise.
_FEWEST_REPLICATIONS = 2
# The survey only has to find the valley. A small budget gives it up to a third, for 40 points.
_SURVEY_SHARE, _LARGEST_SURVEY_SHARE, _WANTED_SURVEYED = 0.15, 1 / 3, 40
# Fewer points cannot show a surface, and more make every later fit slow.
_FEWEST_SURVEYED, _MOST_SURVEYED = 10, 150
# Evenly spread points are drawn for a space that fills a tenth of its box. Random ones top it up.
_SPARE_DRAWS = 10
# A round's points share their noise, so a few tell as much as many; but a slope needs d + 1.
_USUAL_BATCH, _BATCH_PER_AXIS, _LARGEST_BATCH = 6, 1.25, 50
# A small budget does better with many small rounds than with few full ones.
_SMALLEST_BATCH = 3
# Their covariance is factorised in every round, which at this size takes as long as the fit.
_CANDIDATES, _CONTENDERS = 400, 200
# Candidates lie this far from good points, under the lens: from a hair to half a length.
_SHORTEST_STEP, _LONGEST_STEP = 0.006, 0.5
# A fitted surface is overconfident, so contenders are drawn from a widened posterior.
_BOLDNESS = 2.0
# The most telling points lie on a valley's sides, so some are made to test its floor.
_FLOOR_SHARE = 0.3
# Under a strong lens the surface can overlook a whole valley, so one point of a round scouts for
# one, at least this far from all others. A small round cannot spare it, and the last could not
# follow it up.
_UNVISITED, _FEWEST_WITH_SCOUT, _SETTLING_ROUNDS = 0.03, 5, 3
# It goes where the surface less this many deviations is lowest. More sends it up the walls.
_SCOUTS_HOPE = 0.5
# The surface's minimum is sought this many deviations up, or it strays to where nothing is known.
_CAUTION = 0.5
# It is polished by steps down the slope, and by ever shorter random ones for use beside a bound.
_NUDGE, _DOWNHILL_STEPS = 1e-4, np.geomspace(1e-3, 0.3, 15)
_RANDOM_STEPS, _FIRST_POLISH, _LAST_POLISH = 40, 0.1, 0.003
# The share of the budget that finds the valley before a descent, up to so many axes. It falls as
# their root after that, since a surface in many dimensions learns little.
_GLOBAL_SHARE, _FEW_AXES = 0.35, 4

# The matrices are small enough that BLAS threads cost more than they save.
_THREADS = ThreadpoolController()


class Zoom:
    """Kriging that shrinks its search to where the minimum may still be.

    Args:
        space: where to search.
        budget: the most replications that it may use.
        rng: the source of all its randomness.
        rounds: the most rounds after the survey. They share the budget evenly.
        batch_size: the most points in a round: 6, or more from six dimensions up. A larger budget
            buys more replications of each.
        descend: whether it may end with steps along the slope.
    """

    revision = 3

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        rounds: int = 16,
        batch_size: int | None = None,
        descend: bool = True,
    ) -> None:
        share = _GLOBAL_SHARE * min(1, _FEW_AXES / space.dimension) ** 0.5
        # The smoothness test is due when no more than this is left.
        self._test_at = (1 - share) * budget if descend and not len(space.limits) else 0.0
        self._is_testing = False
        self._descent: descent.Descent | None = None
        self._space, self._rng, self._left = space, rng, budget
        self._rounds_left = whole("rounds", rounds, maximum=50)
        if batch_size is None:
            by_axes = round(_BATCH_PER_AXIS * space.dimension)
            batch_size = min(max(_USUAL_BATCH, by_axes), _LARGEST_BATCH)
        self._batch_size = whole("batch_size", batch_size, maximum=_LARGEST_BATCH)
        require_budget(budget, _FEWEST_SURVEYED, _FEWEST_REPLICATIONS)
        self._surface = Surface(space.dimension)
        self._minimum: Floats | None = None
        self._has_surveyed = False
        self._is_fitted = True

    def ask(self) -> Request | None:
        if self._left < _FEWEST_REPLICATIONS:
            return None
        self._fit()
        if not self._has_surveyed:
            self._has_surveyed = True
            if self._surface.size < self._survey_size()[0]:
                return self._survey()
        if self._descent:
            points, replications = self._descent.ask()
            request = Request(self._space.from_unit(points), replications, True)
            return request if len(points) * replications <= self._left else None
        if self._left <= self._test_at:
            self._test_at, self._is_testing = 0.0, self._may_gain_by_descent()
        if self._is_testing:
            points = descent.smoothness_test(self._surface.best, self._rng)
            return Request(self._space.from_unit(points), descent.TEST_REPLICATIONS, True)
        affordable = self._left // (_FEWEST_REPLICATIONS * min(_SMALLEST_BATCH, self._batch_size))
        allowance = self._left // max(1, min(self._rounds_left, affordable))
        replications = max(_FEWEST_REPLICATIONS, -(-allowance // self._batch_size))
        self._rounds_left -= 1
        with _THREADS.limit(limits=1):
            count = allowance // replications
            has_room = count >= _FEWEST_WITH_SCOUT and self._rounds_left >= _SETTLING_ROUNDS
            scouts = self._scout() if has_room else []
            points = np.vstack([self._most_telling(count - len(scouts), replications), *scouts])
        return Request(self._space.from_unit(points), replications, common_random_numbers=True)

    def tell(self, batch: Batch) -> None:
        self._left -= batch.values.size
        if self._descent:
            self._descent.tell(batch.values)
            if not self._descent.has_given_up:
                return
            # Its last request compared its answer with the surface's, which takes over again.
            self._descent = None
        if self._is_testing:
            self._is_testing = False
            if descent.is_smooth(batch.values):
                self._descent = descent.Descent(self._surface.best, self._left, batch.values)
            return
        self._surface.add(Batch(self._space.to_unit(batch.points), batch.values))
        self._is_fitted = False

    def recommend(self) -> Floats:
        self._fit()
        return self._space.from_unit((self._descent or self._surface).best)

    def _fit(self) -> None:
        """Only when the surface is needed, so that many earlier batches take one fit."""
        if not self._is_fitted:
            with _THREADS.limit(limits=1):
                self._surface.fit(self._minimum)
                self._minimum = self._surface_minimum()
            self._is_fitted = True

    def _may_gain_by_descent(self) -> bool:
        """On a few axes, a surface through exact differences is as good, and better by a cliff."""
        dimension, surface = self._space.dimension, self._surface
        is_enough = dimension < _FEW_AXES and surface.noise_cancels
        return surface.shares_noise and not is_enough and descent.can_afford(dimension, self._left)

    def _survey_size(self) -> tuple[int, int]:
        """Its points, and the replications of each."""
        wanted = min(_LARGEST_SURVEY_SHARE * self._left, _WANTED_SURVEYED * _FEWEST_REPLICATIONS)
        allowance = max(_SURVEY_SHARE * self._left, wanted)
        count = int(np.clip(allowance // _FEWEST_REPLICATIONS, _FEWEST_SURVEYED, _MOST_SURVEYED))
        return count, max(_FEWEST_REPLICATIONS, int(allowance // count))

    def _survey(self) -> Request:
        count, replications = self._survey_size()
        cube = qmc.Halton(self._space.dimension, rng=self._rng).random(_SPARE_DRAWS * count)
        spread = self._space.from_unit(cube)
        spare = self._space.sample(count, self._rng)
        points = np.vstack([spread[self._space.contains(spread)], spare])[:count]
        return Request(points, replications, common_random_numbers=True)

    def _most_telling(self, count: int, replications: int) -> Floats:
        """The minimum, then greedily the points that best settle the contenders' differences."""
        candidates, field = self._candidates(), self._surface.field
        covariance = field.covariance(candidates)
        normals = self._rng.standard_normal((len(candidates), _CONTENDERS))
        wiggles = linalg.cholesky(covariance, lower=True) @ normals
        contenders = (field.predict(candidates)[:, None] + _BOLDNESS * wiggles).argmin(axis=0)
        noise = self._surface.noise_at(candidates, replications)
        on_floor = np.isin(np.arange(len(candidates)), contenders)
        chosen = [0]
        while len(chosen) < count:
            last = covariance[chosen[-1]]
            covariance = covariance - np.outer(last, last / (last + noise)[chosen[-1]])
            noise[chosen[-1]] = np.inf
            gains = covariance[contenders].var(axis=0) / (covariance.diagonal() + noise)
            if len(chosen) < _FLOOR_SHARE * count and gains[on_floor].any():
                gains *= on_floor
            chosen.append(int(gains.argmax()))
        return candidates[chosen]

    def _scout(self) -> list[Floats]:
        """The likeliest unvisited point that differs from the minimum on one axis, if any."""
        assert self._minimum is not None
        points = np.tile(self._minimum, (_CANDIDATES, 1))
        axes = self._rng.integers(self._space.dimension, size=_CANDIDATES)
        points[np.arange(_CANDIDATES), axes] = self._rng.random(_CANDIDATES)
        unvisited = cdist(points, self._surface.points).min(axis=1) > _UNVISITED
        points = points[unvisited & self._space.contains(self._space.from_unit(points))]
        if len(points) == 0:
            return []
        return [points[self._surface.field.predict(points, -_SCOUTS_HOPE).argmin()]]

    def _candidates(self) -> Floats:
        """The minimum; a half near good points, a quarter near the minimum, a quarter anywhere."""
        assert self._minimum is not None
        seen, quarter = self._surface.points, _CANDIDATES // 4
        ranked = seen[self._surface.field.predict(seen).argsort()]
        # From the better half, and most often from its top.
        ranks = (len(seen) / 2 * self._rng.random(2 * quarter) ** 2).astype(int)
        centres = np.vstack([ranked[ranks], np.tile(self._minimum, (quarter, 1))])
        near = self._moved(centres, self._steps(len(centres), _SHORTEST_STEP, _LONGEST_STEP))
        anywhere = self._space.to_unit(self._space.sample(quarter, self._rng))
        return np.vstack([self._minimum, near, anywhere])

    def _surface_minimum(self) -> Floats:
        field, dimension = self._surface.field, self._space.dimension

        def lowest(points: Floats) -> Floats:
            return np.asarray(points[field.predict(points, _CAUTION).argmin()])

        best, nudges = lowest(self._surface.points), _NUDGE * np.eye(dimension + 1, dimension)
        # More axes take more steps to descend.
        for longest in np.geomspace(_FIRST_POLISH, _LAST_POLISH, 4 + dimension // 3):
            around = field.predict(field.moved(best, nudges), _CAUTION)
            fall = around[-1] - around[:-1]
            downhill = np.outer(_DOWNHILL_STEPS, fall / (np.linalg.norm(fall) or 1))
            steps = np.vstack([downhill, self._steps(_RANDOM_STEPS, longest / 10, longest)])
            best = lowest(np.vstack([best, self._moved(best, steps)]))
        return best

    def _steps(self, count: int, shortest: float, longest: float) -> Floats:
        dimension = self._space.dimension
        sizes = shortest * (longest / shortest) ** self._rng.random((count, 1))
        return np.asarray(sizes * self._rng.standard_normal((count, dimension)) / dimension**0.5)

    def _moved(self, centres: Floats, steps: Floats) -> Floats:
        moved = self._space.from_unit(self._surface.field.moved(centres, steps))
        return self._space.to_unit(self._space.fold(moved, self._rng))
