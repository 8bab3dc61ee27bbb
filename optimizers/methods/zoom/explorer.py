"""The global phase of the optimizer `Zoom`: batch Bayesian optimization of a noisy cost.

The *surface* (`surface.py`) is a Gaussian process, its `field`, fitted to the points' mean costs.
Those are first transformed to magnify the lowest, and all predictions and variances here are on
that scale. The *lens* (`field.py`) likewise warps the axes, to stretch them around the best point.
The cost is pictured as valleys, each with a low *floor* between high *walls*.

Each round draws plausible minimisers, the *contenders*, by Thompson sampling: each is the lowest
candidate in one draw from the surface's posterior. The round observes the surface's minimum, and
then greedily the candidates x that most reduce the variance of the contenders' differences,

    gain(x) = Var over contenders c of [Σ(c, x)] / (Σ(x, x) + noise variance at x),

where Σ is the posterior covariance given the points chosen before. One more point, the *scout*,
looks for another valley. Both magnifications grow as points gather, so the search narrows.

`Zoom` takes as its answer the observed point that is lowest on the `fitted_surface`. That need not
be the lowest observation, and unlike the surface's own minimum it cannot lie past an unseen jump in
the cost.

The constants are round numbers chosen by judgement; `__init__.py` says what checks them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from optimizers.methods.zoom import losses
from optimizers.methods.zoom.surface import Surface
from optimizers.protocol import Batch, Floats, pooled
from optimizers.space import Space

# Constraints can leave only part of the unit cube feasible. This many Halton points are enough if
# that is a tenth. Where it is less, uniform feasible points make up the number.
_HALTON_DRAWS_PER_POINT = 10

# Each round factorises the candidates' covariance, which at this size takes as long as a fit.
_CANDIDATES = 400
# A candidate lies from _SHORTEST_STEP to _LONGEST_STEP from a good point. Like all steps here,
# these are taken on the warped axes, in units of the surface's length scale.
_SHORTEST_STEP = 0.006
_LONGEST_STEP = 0.5
# Draws from the posterior, each of which gives one contender. More are smoother, and slower.
_POSTERIOR_DRAWS = 200
# A fitted surface is overconfident, so the draws have this many times its standard deviation.
_POSTERIOR_WIDENING = 2.0
# The highest gains lie on a valley's walls. So this share of a round is contenders, on its floor.
_CONTENDER_SHARE = 0.3

# Under a strong lens the surface can overlook a whole valley. So the scout keeps this distance from
# all observed points, in the unit cube.
_SCOUT_CLEARANCE = 0.03
# The scout minimises the mean less this many standard deviations. More sends it up the walls.
_SCOUT_OPTIMISM = 0.5

# The surface's minimum is that of the mean plus this many standard deviations. Otherwise it strays
# to where nothing is known.
_MINIMUM_PESSIMISM = 0.5
# The search for that minimum makes _FEWEST_PASSES, and one more for each _AXES_PER_EXTRA_PASS.
_FEWEST_PASSES = 4
_AXES_PER_EXTRA_PASS = 3
# Each pass tries _DOWNHILL_STEPS, along a slope that is measured over _SLOPE_DIFFERENCE.
_DOWNHILL_STEPS = np.geomspace(1e-3, 0.3, 15)
_SLOPE_DIFFERENCE = 1e-4
# Beside a bound the slope is of little use, so a pass also tries _RANDOM_STEPS. Their reach shrinks
# from _FIRST_REACH in the first pass to _LAST_REACH in the last.
_RANDOM_STEPS = 40
_FIRST_REACH = 0.1
_LAST_REACH = 0.003
# The longest of a pass's random steps, its reach, is about this many times the shortest.
_REACH_OVER_SHORTEST = 10

# A fit's time grows with the cube of the points, and an earlier search can bring thousands.
_MOST_FITTED_POINTS = 600

# For limiting BLAS to one thread. The matrices are so small that more cost more than they save.
THREAD_POOLS = ThreadpoolController()


class Explorer:
    """Keeps the observations and the surface, and proposes points. All are in the unit cube.

    Attributes:
        batches: all that has been observed.
    """

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space = space
        self._rng = rng
        self.batches: list[Batch] = []
        # For each batch, the independent replications that one of its points counts for. They
        # weight the estimate of how often losses occur.
        self._effective_replications: list[float] = []
        self._surface = Surface(space.dimension)
        self._needs_fit = False
        self._surface_minimum: Floats | None = None
        self._has_met_losses = False

    @property
    def point_count(self) -> int:
        return sum(len(batch.points) for batch in self.batches)

    @property
    def has_met_losses(self) -> bool:
        """Whether any replications have shown rare large losses: extra costs, as of a failure."""
        self._fit_if_needed()
        return self._has_met_losses

    def add(self, batch: Batch, shares_noise: bool) -> None:
        """Take a batch, whose points had common random numbers if `shares_noise`."""
        count, replications = batch.values.shape
        self.batches.append(batch)
        if shares_noise:
            # The points met the same random events, so they share one set of replications.
            self._effective_replications.append(replications / count)
            # The surface estimates how strongly that correlates the points' errors.
            self._surface.noise_correlation.learn_from(batch)
        else:
            self._effective_replications.append(replications)
        self._needs_fit = True

    def fitted_surface(self) -> Surface:
        self._fit_if_needed()
        return self._surface

    def survey(self, count: int) -> Floats:
        """The initial design: the first feasible points of a scrambled Halton sequence."""
        space = self._space
        halton = qmc.Halton(space.dimension, rng=self._rng).random(_HALTON_DRAWS_PER_POINT * count)
        feasible = halton[space.contains(space.from_unit(halton))]
        uniform = space.to_unit(space.sample(count, self._rng))
        return np.vstack([feasible, uniform])[:count]

    def round(self, count: int, replications: int, with_scout: bool) -> Floats:
        """The points of a round, each of which is to get `replications`."""
        self._fit_if_needed()
        scouts = self._scouts() if with_scout else []
        informative = self._most_informative(count - len(scouts), replications)
        return np.vstack([informative, *scouts])

    def _fit_if_needed(self) -> None:
        """Fit late, so that many batches from an earlier search take one fit."""
        if not self._needs_fit:
            return
        with THREAD_POOLS.limit(limits=1):
            # A point that escaped the losses by luck would look too good. So each point is charged
            # its expected loss in place of those that it met. This is None if there were none.
            adjusted = losses.with_expected_losses(self.batches, self._effective_replications)
            self._has_met_losses = adjusted is not None
            batches = self.batches if adjusted is None else adjusted
            # The lens is centred on the previous fit's minimum, if there was one.
            self._surface.fit(_thinned(batches), self._surface_minimum)
            self._surface_minimum = self._minimise_surface()
        self._needs_fit = False

    def _most_informative(self, count: int, replications: int) -> Floats:
        """The surface's minimum, and then one by one the candidates with the highest gain."""
        candidates = self._candidates()
        covariance = self._surface.field.covariance(candidates)
        contenders = self._draw_contenders(candidates, covariance)
        is_contender = np.isin(np.arange(len(candidates)), contenders)
        noise_variances = self._surface.observation_variances(candidates, replications)
        # The first candidate is the surface's minimum.
        chosen = [0]
        while len(chosen) < count:
            latest = chosen[-1]
            covariance = _after_observing(covariance, latest, noise_variances[latest])
            # Infinite noise leaves no gain in choosing a point twice.
            noise_variances[latest] = np.inf
            gains = covariance[contenders].var(axis=0) / (covariance.diagonal() + noise_variances)
            # The first choices are contenders, as long as any of them has a gain left.
            if len(chosen) < _CONTENDER_SHARE * count and gains[is_contender].any():
                gains[~is_contender] = 0.0
            chosen.append(int(gains.argmax()))
        return candidates[chosen]

    def _draw_contenders(self, candidates: Floats, covariance: Floats) -> NDArray[np.intp]:
        """Thompson sampling: for each draw from the posterior, the row of its lowest candidate."""
        normals = self._rng.standard_normal((len(candidates), _POSTERIOR_DRAWS))
        departures = linalg.cholesky(covariance, lower=True) @ normals
        means = self._surface.field.predict(candidates)
        draws = means[:, None] + _POSTERIOR_WIDENING * departures
        return np.asarray(draws.argmin(axis=0))

    def _scouts(self) -> list[Floats]:
        """The most promising unvisited point that differs from the minimum on one axis, if any."""
        assert self._surface_minimum is not None
        points = np.tile(self._surface_minimum, (_CANDIDATES, 1))
        axes = self._rng.integers(self._space.dimension, size=_CANDIDATES)
        points[np.arange(_CANDIDATES), axes] = self._rng.random(_CANDIDATES)
        is_unvisited = cdist(points, self._surface.points).min(axis=1) > _SCOUT_CLEARANCE
        is_feasible = self._space.contains(self._space.from_unit(points))
        points = points[is_unvisited & is_feasible]
        if len(points) == 0:
            return []
        lower_bounds = self._surface.field.predict(points, standard_deviations=-_SCOUT_OPTIMISM)
        return [points[lower_bounds.argmin()]]

    def _candidates(self) -> Floats:
        """The surface's minimum, followed by random points.

        Half of those lie near good observed points, a quarter near the minimum, and a quarter
        anywhere in the space.
        """
        assert self._surface_minimum is not None
        quarter = _CANDIDATES // 4
        # The observed points, from the lowest on the surface to the highest.
        ranked = self._surface.ranked_points()
        # The square of a uniform number picks from the better half, and most often from its top.
        ranks = (len(ranked) / 2 * self._rng.random(2 * quarter) ** 2).astype(int)
        centres = np.vstack([ranked[ranks], np.tile(self._surface_minimum, (quarter, 1))])
        steps = self._random_steps(len(centres), _SHORTEST_STEP, _LONGEST_STEP)
        near = self._moved(centres, steps)
        anywhere = self._space.to_unit(self._space.sample(quarter, self._rng))
        return np.vstack([self._surface_minimum, near, anywhere])

    def _minimise_surface(self) -> Floats:
        """A local search on the surface, from the observed point that is lowest on it."""
        best = self._lowest_of(self._surface.points)
        passes = _FEWEST_PASSES + self._space.dimension // _AXES_PER_EXTRA_PASS
        for reach in np.geomspace(_FIRST_REACH, _LAST_REACH, passes):
            downhill_steps = np.outer(_DOWNHILL_STEPS, self._downhill_direction(best))
            random_steps = self._random_steps(_RANDOM_STEPS, reach / _REACH_OVER_SHORTEST, reach)
            trials = self._moved(best, np.vstack([downhill_steps, random_steps]))
            best = self._lowest_of(np.vstack([best, trials]))
        return best

    def _lowest_of(self, points: Floats) -> Floats:
        """The point with the least posterior mean plus `_MINIMUM_PESSIMISM` standard deviations."""
        upper_bounds = self._surface.field.predict(points, standard_deviations=_MINIMUM_PESSIMISM)
        return np.asarray(points[upper_bounds.argmin()])

    def _downhill_direction(self, point: Floats) -> Floats:
        """A unit vector on the warped axes, by forward differences. It is 0 on a flat surface."""
        field = self._surface.field
        dimension = self._space.dimension
        # One row for each axis, and a last row of zeros for the point itself.
        steps = _SLOPE_DIFFERENCE * np.eye(dimension + 1, dimension)
        probes = field.moved(point, steps)
        upper_bounds = field.predict(probes, standard_deviations=_MINIMUM_PESSIMISM)
        falls: Floats = upper_bounds[-1] - upper_bounds[:-1]
        length = np.linalg.norm(falls)
        return falls / length if length else falls

    def _random_steps(self, count: int, shortest: float, longest: float) -> Floats:
        """Gaussian steps, whose root mean square lengths are log-uniform between the two limits."""
        dimension = self._space.dimension
        lengths = shortest * (longest / shortest) ** self._rng.random((count, 1))
        normals = self._rng.standard_normal((count, dimension))
        return np.asarray(lengths * normals / dimension**0.5)

    def _moved(self, centres: Floats, steps: Floats) -> Floats:
        """The centres after steps on the warped axes, mirrored in any constraint they break."""
        moved = self._space.from_unit(self._surface.field.moved(centres, steps))
        return self._space.to_unit(self._space.fold(moved, self._rng))


def _after_observing(covariance: Floats, row: int, noise_variance: float) -> Floats:
    """The covariance of a Gaussian vector, given a noisy observation of one of its entries."""
    with_observed = covariance[row]
    kalman_gain = with_observed / (with_observed[row] + noise_variance)
    return np.asarray(covariance - np.outer(with_observed, kalman_gain))


def _thinned(batches: list[Batch]) -> list[Batch]:
    """The batches, cut to at most `_MOST_FITTED_POINTS`.

    Half are those with the lowest means, and half are evenly spaced in the order of observation.
    """
    means = pooled(batches).means
    if len(means) <= _MOST_FITTED_POINTS:
        return batches
    half = _MOST_FITTED_POINTS // 2
    lowest = means.argsort()[:half]
    evenly_spaced = np.linspace(0, len(means) - 1, half).astype(int)
    is_kept = np.zeros(len(means), bool)
    is_kept[lowest] = True
    is_kept[evenly_spaced] = True
    batch_ends = np.cumsum([len(batch.points) for batch in batches])
    kept_by_batch = np.split(is_kept, batch_ends[:-1])
    return [
        Batch(batch.points[kept], batch.values[kept])
        for batch, kept in zip(batches, kept_by_batch, strict=True)
        if kept.any()
    ]
