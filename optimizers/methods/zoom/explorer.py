"""The global phase of `Zoom`: where to observe next, by a surface through all that has been seen.

Each round draws plausible minimisers from the surface's posterior, and observes the surface's
minimum and the points that would best tell the contenders apart, while a scout looks for another
valley. The surface magnifies both the values and the axes around the best point, as far as the
data call for, so the search narrows as the contenders draw together.

The answer is the observed point that is lowest on the surface. That is not the lowest observation,
and unlike the surface's own minimum it cannot lie over the edge of a cliff.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from optimizers.methods.zoom import losses
from optimizers.methods.zoom.surface import Surface
from optimizers.protocol import Batch, Floats, pooled
from optimizers.space import Space

# Evenly spread points are drawn for a space that fills a tenth of its box. Random ones top it up.
_SPARE_DRAWS = 10
# Their covariance is factorised in every round, which at this size takes as long as the fit.
_CANDIDATES = 400
_CONTENDERS = 200
# Candidates lie this far from good points, under the lens: from a hair to half a length.
_SHORTEST_STEP = 0.006
_LONGEST_STEP = 0.5
# A fitted surface is overconfident, so contenders are drawn from a widened posterior.
_BOLDNESS = 2.0
# The most telling points lie on a valley's sides, so some are made to test its floor.
_FLOOR_SHARE = 0.3
# Under a strong lens the surface can overlook a whole valley, so one point of a round scouts for
# one, at least this far from all others.
_UNVISITED = 0.03
# It goes where the surface less this many deviations is lowest. More sends it up the walls.
_SCOUTS_HOPE = 0.5
# The surface's minimum is sought this many deviations up, or it strays to where nothing is known.
_CAUTION = 0.5
# It is polished by steps down the slope, and by ever shorter random ones for use beside a bound.
_NUDGE = 1e-4
_DOWNHILL_STEPS = np.geomspace(1e-3, 0.3, 15)
_RANDOM_STEPS = 40
_FIRST_POLISH = 0.1
_LAST_POLISH = 0.003
# A fit grows with the cube of the points, and an earlier search can bring thousands.
_MOST_POINTS = 600

# The matrices are small enough that BLAS threads cost more than they save.
THREADS = ThreadpoolController()


class Explorer:
    """Points are in the unit cube.

    Attributes:
        batches: all that has been observed.
    """

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space = space
        self._rng = rng
        self._surface = Surface(space.dimension)
        self._minimum: Floats | None = None
        self._is_fitted = True
        self._draws: list[float] = []
        self.batches: list[Batch] = []
        self._has_met_losses = False

    @property
    def size(self) -> int:
        """How many points it has been given."""
        return sum(len(batch.points) for batch in self.batches)

    @property
    def has_met_losses(self) -> bool:
        """Whether any replications have shown rare large losses."""
        self.fitted()
        return self._has_met_losses

    def add(self, batch: Batch, shares_noise: bool) -> None:
        count, replications = batch.values.shape
        self.batches.append(batch)
        self._draws.append(replications / count if shares_noise else replications)
        if shares_noise:
            self._surface.add(batch)
        self._is_fitted = False

    def fitted(self) -> Surface:
        """It is fitted only when it is needed, so that many earlier batches take one fit."""
        if not self._is_fitted:
            with THREADS.limit(limits=1):
                spread = losses.spread_out(self.batches, self._draws)
                self._has_met_losses = spread is not None
                self._surface.fit(_thinned(spread or self.batches), self._minimum)
                self._minimum = self._surface_minimum()
            self._is_fitted = True
        return self._surface

    def survey(self, count: int) -> Floats:
        space = self._space
        cube = qmc.Halton(space.dimension, rng=self._rng).random(_SPARE_DRAWS * count)
        spare = space.to_unit(space.sample(count, self._rng))
        return np.vstack([cube[space.contains(space.from_unit(cube))], spare])[:count]

    def round(self, count: int, replications: int, with_scout: bool) -> Floats:
        self.fitted()
        scouts = self._scout() if with_scout else []
        return np.vstack([self._most_telling(count - len(scouts), replications), *scouts])

    def _most_telling(self, count: int, replications: int) -> Floats:
        """The minimum, then greedily the points that best settle the contenders' differences."""
        candidates = self._candidates()
        field = self._surface.field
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
        seen = self._surface.points
        quarter = _CANDIDATES // 4
        ranked = seen[self._surface.field.predict(seen).argsort()]
        # From the better half, and most often from its top.
        ranks = (len(seen) / 2 * self._rng.random(2 * quarter) ** 2).astype(int)
        centres = np.vstack([ranked[ranks], np.tile(self._minimum, (quarter, 1))])
        near = self._moved(centres, self._steps(len(centres), _SHORTEST_STEP, _LONGEST_STEP))
        anywhere = self._space.to_unit(self._space.sample(quarter, self._rng))
        return np.vstack([self._minimum, near, anywhere])

    def _surface_minimum(self) -> Floats:
        field = self._surface.field
        dimension = self._space.dimension

        def lowest(points: Floats) -> Floats:
            return np.asarray(points[field.predict(points, _CAUTION).argmin()])

        best = lowest(self._surface.points)
        nudges = _NUDGE * np.eye(dimension + 1, dimension)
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


def _thinned(batches: list[Batch]) -> list[Batch]:
    """If there are too many points, the lowest and as many of the others at even intervals."""
    means = pooled(batches)[1]
    if len(means) <= _MOST_POINTS:
        return batches
    count = _MOST_POINTS // 2
    is_kept = np.zeros(len(means), bool)
    is_kept[means.argsort()[:count]] = True
    is_kept[np.linspace(0, len(means) - 1, count).astype(int)] = True
    ends = np.cumsum([len(batch.points) for batch in batches])
    return [
        Batch(batch.points[rows], batch.values[rows])
        for batch, rows in zip(batches, np.split(is_kept, ends[:-1]), strict=True)
        if rows.any()
    ]
