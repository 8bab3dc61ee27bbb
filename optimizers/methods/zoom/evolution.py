"""One run of CMA-ES (Hansen and Ostermeier, 2001) from pycma, on common random numbers.

A *run* here is one search from one start. The optimizer `Zoom` makes one or more, after a first
phase on a response surface, and gives all the points of a generation the same random numbers.

Two things are added to pycma's strategy:

- Adaptive replications. A run keeps to few, as a rule one, while the values fall. Once they stop
  falling, it doubles the replications for as long as they disagree on the points' order.
- A quadratic surrogate model (`quadratic.py`). Where that has been predicting the order, its
  minimum joins each generation, and it ranks a few more generations that are never observed. It has
  an intercept for each generation, which takes up the noise that its points share.

The caller picks the `CmaSettings` by whether the noise is of a kind that hides the points' order.
They hold the fewest `replications`, the generations between reviews of that number
(`review_after`), the model's `points_per_term`, and the rank correlations that it must reach for
its two uses. Observed `values` are [point, replication], and lower is better.

The constants are round numbers. They were set on the Black-Box Optimization Benchmarking (BBOB)
test functions, and on tuning a wear limit for each cell of the preset system `battery`.
"""

import collections
import math

import numpy as np
from scipy.stats import rankdata

from optimizers.methods.zoom.cma_settings import CmaSettings
from optimizers.methods.zoom.noise import signal_to_noise
from optimizers.methods.zoom.quadratic import Quadratic
from optimizers.protocol import Batch, Floats
from optimizers.space import Space

# The values are falling if a later generation lies under an earlier one in this share of all pairs.
_FALLING_PAIR_SHARE = 0.7
# The replications double under _LOW_SIGNAL_TO_NOISE, and halve over _HIGH_SIGNAL_TO_NOISE.
_LOW_SIGNAL_TO_NOISE = 1.5
_HIGH_SIGNAL_TO_NOISE = 6.0
# The replications are held to what would spread the budget over at least _FEWEST_GENERATIONS, and
# at most _MOST_GENERATIONS.
_FEWEST_GENERATIONS = 20
_MOST_GENERATIONS = 3_000
# A run has stalled at this multiple of its fewest replications, which takes two doublings.
_STALLED_MULTIPLE = 4

# The most generations in a row that the model ranks unobserved. They are free, but unchecked.
_MOST_UNOBSERVED_GENERATIONS = 3
# The most generations that the model is fitted to.
_REMEMBERED_GENERATIONS = 60
# The longest step toward the model's minimum, in the strategy's standard deviations.
_LONGEST_NEWTON_STEP = 3.0
# Under noise the strategy's mean wanders, so the answer keeps this share of the one before.
_ANSWER_SMOOTHING = 0.6

# A run has converged when its steps in the unit cube are under _SHORTEST_STEP, when a generation's
# values differ by only the share _ROUNDING, or when its covariance is past _WORST_CONDITION_NUMBER.
_SHORTEST_STEP = 1e-7
_ROUNDING = 1e-12
_WORST_CONDITION_NUMBER = 1e13


def population_size(dimension: int) -> int:
    """pycma's default number of points in a generation."""
    return 4 + int(3 * math.log(dimension))


class Evolution:
    """A run by ask and tell. Its *points* are in the unit cube.

    pycma works on *samples*, which are (point − `start`) / `scale`, and may lie outside the space.
    So `scale` is the first step size in the unit cube, and pycma starts at 0 with a step of 1.

    Attributes:
        population_size: the points in a generation.
        best: the answer. It is the strategy's mean, smoothed once noise has been met.
        best_observed: the point with the lowest mean. On a rugged function it can beat `best`.
        replications: for each point of the next generation.
        spent: all its replications so far.
        scatter: the median absolute deviation among the last generation's points, in a replication.
            It tells the caller whether a stalled run still has much to gain.
        has_converged: whether more generations would change nothing.
    """

    def __init__(
        self,
        space: Space,
        start: Floats,
        scale: float,
        budget: int,
        settings: CmaSettings,
        rng: np.random.Generator,
    ) -> None:
        # pycma brings in Matplotlib, which a search that ends in its first phase need not wait for.
        import cma

        self._space = space
        self._start = start
        self._scale = scale
        self._settings = settings
        self._rng = rng
        self.population_size = population_size(space.dimension)
        options = {
            # This is pycma's quietest level.
            "verbose": -9,
            # No seed of its own, which would be set on NumPy's global generator.
            "seed": np.nan,
            "randn": self._normals,
            "popsize": self.population_size,
        }
        self._strategy = cma.CMAEvolutionStrategy(np.zeros(space.dimension), 1.0, options)

        # On a fixed budget, fewer replications make more generations.
        for_longest_run = math.ceil(budget / (self.population_size * _MOST_GENERATIONS))
        for_shortest_run = budget // (self.population_size * _FEWEST_GENERATIONS)
        self._fewest_replications = max(settings.replications, for_longest_run)
        # Two replications are always allowed, as they are the fewest that show the noise.
        self._most_replications = max(2, self._fewest_replications, for_shortest_run)
        self.replications = self._fewest_replications
        self._values_since_review: list[Floats] = []

        self._generations: collections.deque[Batch] = collections.deque(
            maxlen=_REMEMBERED_GENERATIONS
        )
        self._model: Quadratic | None = None
        self._mean_rank_correlation = 0.0
        self._unobserved_generations = 0

        self.best = start
        self.best_observed = start
        self._lowest_mean = np.inf
        self.spent = 0
        self.scatter = np.inf
        self.has_converged = False

    @property
    def has_stalled(self) -> bool:
        """Whether noise has quadrupled the replications. The caller may then start another run."""
        return self.replications >= _STALLED_MULTIPLE * self._fewest_replications

    def ask(self) -> tuple[Floats, int]:
        """The points to observe, and the replications of each."""
        if len(self._generations) > 1:
            self._follow_model()
        self._draw_generation()
        return self._points, self.replications

    def tell(self, values: Floats) -> None:
        self.spent += values.size
        self.scatter = float(np.median(np.abs(values - np.median(values, axis=0))))
        self._generations.append(Batch(self._points, values))
        means = values.mean(axis=1)
        self._judge_model(means)
        self._update_strategy(means)
        self._update_answers(means)
        self._values_since_review.append(values)
        # Progress is slower with more axes, so a review waits one more generation for each.
        if len(self._values_since_review) == self._settings.review_after + self._space.dimension:
            self._review_replications()
        self.has_converged = self._meets_stopping_rule(means)

    def _draw_generation(self) -> None:
        self._samples = np.array(self._strategy.ask())
        self._points = self._points_at(self._samples)

    def _update_strategy(self, means: Floats) -> None:
        """Tell pycma the means. A sample outside the space pays for its distance from its point."""
        # `stds` are the strategy's standard deviations on each axis.
        distances = (self._samples_at(self._points) - self._samples) / self._strategy.stds
        penalties = (distances**2).mean(axis=1)
        heights = means - means.min()
        # The penalties have no unit, so the heights are freed of theirs before the two are added.
        fitness = heights / _typical_height(heights) + penalties
        self._strategy.tell(list(self._samples), fitness.tolist())

    def _update_answers(self, means: Floats) -> None:
        strategy_mean = self._points_at(self._strategy.mean)
        has_met_noise = self.replications > self._fewest_replications
        smoothing = _ANSWER_SMOOTHING if has_met_noise else 0.0
        self.best = strategy_mean + smoothing * (self.best - strategy_mean)
        if means.min() < self._lowest_mean:
            self._lowest_mean = means.min()
            self.best_observed = self._points[means.argmin()]

    def _meets_stopping_rule(self, means: Floats) -> bool:
        return bool(
            (self._strategy.stds * self._scale).max() < _SHORTEST_STEP
            or np.ptp(means) <= _ROUNDING * np.abs(means).max()
            or self._strategy.sm.condition_number > _WORST_CONDITION_NUMBER
        )

    def _follow_model(self) -> None:
        """Fit the model, let it rank the unobserved generations, and inject its minimum."""
        # pycma draws mean + step_sizes × C^½ z. Its sampler `sm` multiplies by C^½ or its inverse.
        strategy = self._strategy
        mean = strategy.mean.copy()
        # These are the overall step size times pycma's own factor for each axis.
        step_sizes = strategy.sigma * strategy.sigma_vec.scaling
        inverse_root = np.array([strategy.sm.transform_inverse(row) for row in np.eye(strategy.N)])
        # This matrix turns an offset in the unit cube into z.
        whitening = inverse_root / np.reshape(step_sizes * self._scale, (-1, 1))
        centre = self._start + self._scale * mean
        model = Quadratic(
            list(self._generations), centre, whitening, self._settings.points_per_term
        )
        self._model = model
        # The model gives its Newton step in z, and this turns it into an offset between samples.
        newton_step = step_sizes * strategy.sm.transform(model.newton_step(_LONGEST_NEWTON_STEP))
        for _ in range(self._unobserved_generations):
            self._draw_generation()
            self._update_strategy(model.predict(self._points))
        if self._mean_rank_correlation > self._settings.correlation_to_inject:
            minimum = self._points_at(mean + newton_step)
            # pycma puts an injected sample into the next generation that it is asked for.
            strategy.inject([self._samples_at(minimum)], force=True)

    def _judge_model(self, means: Floats) -> None:
        """Score the model by Spearman's rank correlation, on a generation that it has not seen."""
        if self._model is None:
            return
        size = self.population_size
        rank_differences = rankdata(means) - rankdata(self._model.predict(self._points))
        correlation = 1 - 6 * (rank_differences**2).sum() / (size**3 - size)
        # This is an exponential mean, in which the latest generation has half the weight.
        self._mean_rank_correlation = (self._mean_rank_correlation + correlation) / 2
        if min(correlation, self._mean_rank_correlation) > self._settings.correlation_to_rank:
            one_more = self._unobserved_generations + 1
            self._unobserved_generations = min(one_more, _MOST_UNOBSERVED_GENERATIONS)
        else:
            self._unobserved_generations = 0

    def _review_replications(self) -> None:
        """Halve the replications on progress or a clear order, and double them on a noisy one."""
        generations = self._values_since_review
        # The ratio is the variance of the points' true ranks over that of their errors. It comes
        # from how well the replications agree on the order, as in Kendall's W. One replication
        # cannot show it, so it is taken as 0: a run that has stopped falling doubles.
        ratio = signal_to_noise(generations) if self.replications > 1 else 0.0
        if _are_falling(generations) or ratio > _HIGH_SIGNAL_TO_NOISE:
            self.replications = max(self._fewest_replications, self.replications // 2)
        elif ratio < _LOW_SIGNAL_TO_NOISE:
            self.replications = min(self._most_replications, 2 * self.replications)
        self._values_since_review = []

    def _points_at(self, samples: Floats) -> Floats:
        """The point of one sample or of each of several, brought inside the space."""
        space = self._space
        points = space.from_unit(np.atleast_2d(self._start + self._scale * samples))
        # `fold` mirrors a point in each constraint that it breaks, and redraws one still outside.
        return space.to_unit(space.fold(points, self._rng)).reshape(samples.shape)

    def _samples_at(self, points: Floats) -> Floats:
        return (points - self._start) / self._scale

    def _normals(self, *shape: int) -> Floats:
        return self._rng.standard_normal(shape)


def _typical_height(heights: Floats) -> float:
    """A scale that is not 0: the median height, or else the largest, or else 1."""
    for height in (np.median(heights), heights.max()):
        if height != 0:
            return float(height)
    return 1.0


def _are_falling(generations: list[Floats]) -> bool:
    """Whether the later half of the generations mostly lies under the earlier half, by medians."""
    point_means = np.mean(generations, axis=2)
    medians = np.median(point_means, axis=1)
    half = len(medians) // 2
    later_is_lower = np.less.outer(medians[-half:], medians[:half])
    return bool(later_is_lower.mean() > _FALLING_PAIR_SHARE)
