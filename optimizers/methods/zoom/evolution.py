"""One run of CMA-ES (Hansen and Ostermeier, 2001) from pycma, on common random numbers.

It keeps to few replications, as a rule one, while the values fall. Once they stop, it doubles the
replications for as long as they disagree on the points' order. Where a quadratic has been
predicting that order, its minimum joins each generation, and it ranks a few more unobserved.

The constants were set on BBOB functions and the battery with a limit for each slot.
"""

import collections
import math

import numpy as np
from scipy.stats import rankdata

from optimizers.methods.zoom.noise import signal_to_noise
from optimizers.methods.zoom.pace import Pace
from optimizers.methods.zoom.quadratic import Quadratic
from optimizers.protocol import Batch, Floats
from optimizers.space import Space

# The values are falling if a later generation lies under an earlier one in this share of all pairs.
_FALLING = 0.7
# Between these ratios of signal to noise, the replications stay as they are.
_TOO_NOISY = 1.5
_NEEDLESSLY_CLEAR = 6.0
# The replications are held to what would spread the budget over so many generations.
_FEWEST_GENERATIONS = 20
_MOST_GENERATIONS = 3_000
# The most generations in a row that the quadratic ranks, and the most that it is fitted to.
_MOST_UNOBSERVED = 3
_REMEMBERED_GENERATIONS = 60
# In the strategy's own deviations.
_LONGEST_NEWTON_STEP = 3.0
# Under noise the mean wanders, so the answer keeps this share of the one before.
_SMOOTHING = 0.6
# It has converged when its steps in the unit cube, or the values' differences, are this small.
_SHORTEST_STEP = 1e-7
_ROUNDING = 1e-12
_WORST_CONDITION = 1e13


def population(dimension: int) -> int:
    """pycma's default."""
    return 4 + int(3 * math.log(dimension))


class Evolution:
    """Points are in the unit cube. The strategy's own *samples* count `scale`s from `start`.

    Attributes:
        best: the strategy's mean.
        champion: the point with the lowest observation. On a rugged function it can beat the mean.
        replications: for each point of the next generation.
        spent: all its replications so far.
        scatter: how far the points of the last generation usually differ in one replication.
    """

    def __init__(
        self,
        space: Space,
        start: Floats,
        scale: float,
        budget: int,
        pace: Pace,
        rng: np.random.Generator,
    ) -> None:
        # It brings in Matplotlib, which a search that ends on the surface should not wait for.
        import cma

        self._space = space
        self._start = start
        self._scale = scale
        self._pace = pace
        self._rng = rng
        self.size = population(space.dimension)
        # No seed of its own, which would be set on NumPy's global generator.
        options = {"verbose": -9, "seed": np.nan, "randn": self._normals, "popsize": self.size}
        self._strategy = cma.CMAEvolutionStrategy(np.zeros(space.dimension), 1.0, options)
        self._fewest = max(pace.replications, math.ceil(budget / (self.size * _MOST_GENERATIONS)))
        self._most = max(2, self._fewest, budget // (self.size * _FEWEST_GENERATIONS))
        self._generations: collections.deque[Batch] = collections.deque(
            maxlen=_REMEMBERED_GENERATIONS
        )
        self._unreviewed: list[Floats] = []
        self._quadratic: Quadratic | None = None
        self._trust = 0.0
        self._unobserved = 0
        self._lowest = np.inf
        self.best = self.champion = start
        self.replications = self._fewest
        self.spent = 0
        self.scatter = np.inf
        self.has_converged = False

    @property
    def has_stalled(self) -> bool:
        """Whether noise has made it double its replications twice."""
        return self.replications >= 4 * self._fewest

    def ask(self) -> tuple[Floats, int]:
        """The points to observe, and the replications of each."""
        if len(self._generations) > 1:
            self._follow_quadratic()
        self._draw()
        return self._points, self.replications

    def tell(self, values: Floats) -> None:
        self.spent += values.size
        self.scatter = float(np.median(np.abs(values - np.median(values, axis=0))))
        self._generations.append(Batch(self._points, values))
        means = values.mean(axis=1)
        self._judge_quadratic(means)
        self._select(means)
        mean = self._placed(self._strategy.mean)
        kept = _SMOOTHING if self.replications > self._fewest else 0.0
        self.best = mean + kept * (self.best - mean)
        if means.min() < self._lowest:
            self._lowest = means.min()
            self.champion = self._points[means.argmin()]
        self._unreviewed.append(values)
        if len(self._unreviewed) == self._pace.review_after + self._space.dimension:
            self._review_replications()
        self.has_converged = bool(
            (self._strategy.stds * self._scale).max() < _SHORTEST_STEP
            or np.ptp(means) <= _ROUNDING * np.abs(means).max()
            or self._strategy.sm.condition_number > _WORST_CONDITION
        )

    def _draw(self) -> None:
        self._samples = np.array(self._strategy.ask())
        self._points = self._placed(self._samples)

    def _select(self, values: Floats) -> None:
        """A sample outside the space was observed inside it, and pays for the distance."""
        outside = (self._sample_at(self._points) - self._samples) / self._strategy.stds
        heights = values - values.min()
        losses = heights / (np.median(heights) or heights.max() or 1) + (outside**2).mean(axis=1)
        self._strategy.tell(list(self._samples), losses.tolist())

    def _follow_quadratic(self) -> None:
        strategy = self._strategy
        mean = strategy.mean.copy()
        size = strategy.sigma * strategy.sigma_vec.scaling
        inverse_root = np.array([strategy.sm.transform_inverse(row) for row in np.eye(strategy.N)])
        whitening = inverse_root / np.reshape(size * self._scale, (-1, 1))
        centre = self._start + self._scale * mean
        self._quadratic = Quadratic(
            list(self._generations), centre, whitening, self._pace.points_per_term
        )
        step = size * strategy.sm.transform(self._quadratic.newton_step(_LONGEST_NEWTON_STEP))
        for _ in range(self._unobserved):
            self._draw()
            self._select(self._quadratic.predict(self._points))
        if self._trust > self._pace.worth_trying:
            strategy.inject([self._sample_at(self._placed(mean + step))], force=True)

    def _judge_quadratic(self, means: Floats) -> None:
        """By Spearman's correlation, on a generation that it has not seen."""
        if self._quadratic is None:
            return
        misses = rankdata(means) - rankdata(self._quadratic.predict(self._points))
        correlation = 1 - 6 * (misses**2).sum() / (self.size**3 - self.size)
        self._trust = (self._trust + correlation) / 2
        if min(correlation, self._trust) > self._pace.worth_trusting:
            self._unobserved = min(self._unobserved + 1, _MOST_UNOBSERVED)
        else:
            self._unobserved = 0

    def _review_replications(self) -> None:
        levels = np.median(np.mean(self._unreviewed, axis=2), axis=1)
        half = len(levels) // 2
        is_falling = np.less.outer(levels[-half:], levels[:half]).mean() > _FALLING
        # One replication cannot show its noise.
        clarity = signal_to_noise(self._unreviewed) if self.replications > 1 else 0.0
        if is_falling or clarity > _NEEDLESSLY_CLEAR:
            self.replications = max(self._fewest, self.replications // 2)
        elif clarity < _TOO_NOISY:
            self.replications = min(self._most, 2 * self.replications)
        self._unreviewed = []

    def _placed(self, samples: Floats) -> Floats:
        """Each one's point, brought inside the space."""
        space = self._space
        points = space.from_unit(np.atleast_2d(self._start + self._scale * samples))
        return space.to_unit(space.fold(points, self._rng)).reshape(samples.shape)

    def _sample_at(self, points: Floats) -> Floats:
        return (points - self._start) / self._scale

    def _normals(self, *shape: int) -> Floats:
        return self._rng.standard_normal(shape)
