"""The surface behind `Zoom`: values on a scale set by the best of them, and their noise.

A mean at a height h above the lowest enters as g = 2 (1 − √(s / (s + h))), where s is the height
of the leading points plus their noise. That is h/s on the floor, where the answer is decided, and
never above 2, so a wall ten orders of magnitude high counts as little more than "high". As points
gather on the floor s shrinks: it is to the values what the field's lens is to the axes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from optimizers.methods.zoom.field import Data, Field
from optimizers.methods.zoom.noise import deviations_of
from optimizers.protocol import Batch, Floats, pooled

# The leading points. With more of them, s shrinks too slowly beside a cliff.
_LEADING_SHARE = 0.2
_FEWEST_LEADING = 3
# s includes this many deviations of a replication. The scale is then nearly linear across the
# noise, and so does not favour risky points.
_DEVIATIONS = 2
_CEILING = 2.0
# A point's sample variance is correlated with its sample mean, so weighting by it would be biased.
# It takes the variance of this many neighbours instead.
_NEIGHBOURS = 10
# The signal is the height of so many of the best points, and one more for each axis.
_CONTENDING = 6
# A good point is better than all but this share.
_GOOD_SHARE = 0.1
# The misfit grows with the square of g, from a little on the floor until the wall levels off.
_FLOOR_ROUGHNESS = 0.02
_LEVELLING = 1.5
# A point that was observed this many standard errors above the surface is not there by chance.
_EXCUSED_ERRORS = 4
# Shared random numbers correlate noise by a level that decays with distance. Both are picked from
# these. The level stops short of 1, since a few replications cannot show that noise cancels.
_LEVELS = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9])
_RANGES = np.geomspace(1e-3, 10, 13)


class Surface:
    """Points are in the unit cube, and predictions and variances are on the scale of g.

    Attributes:
        best: the observed point that is lowest on the surface.
        noise: the usual deviation of a replication at the leading points, in the objective's unit.
        signal: the height of the best few points, in that unit.
        level: the mean at that height.
        good_height: that of a good point in the largest batch, which is the survey.
    """

    def __init__(self, dimension: int) -> None:
        self.field = Field(dimension)
        self._misses = np.zeros((len(_LEVELS), len(_RANGES)))

    def add(self, batch: Batch) -> None:
        """Learn from a new batch how far its points share their noise."""
        self._misses += _correlation_misses(batch)

    def fit(self, batches: Sequence[Batch], centre: Floats | None) -> None:
        """With the lens on `centre`, or else on the lowest mean."""
        self._batches = batches
        self.points, means, _ = pooled(self._batches)
        self._counts = np.concatenate([[b.values.shape[1]] * len(b.points) for b in self._batches])
        centre = self.points[means.argmin()] if centre is None else centre
        heights = means - means.min()
        leading = heights.argsort()[: max(_FEWEST_LEADING, round(_LEADING_SHARE * len(means)))]
        self.noise = float(np.median(deviations_of(self._batches)[leading]))
        self.level = float(np.sort(means)[: _CONTENDING + len(centre) + 1][-1])
        survey = max(batches, key=lambda batch: len(batch.points))
        self.good_height = float(np.quantile(survey.means, _GOOD_SHARE) - means.min())
        self.signal = float(self.level - means.min())
        scale = heights[leading[-1]] + _DEVIATIONS * self.noise
        values, deviations = _rescaled(heights, deviations_of(self._batches), scale)
        self._variances = deviations**2
        errors = np.sqrt(self._variance_near(self.points, skip=1) / self._counts)
        noise = self._noise_correlation() * np.outer(errors, errors)
        self.field.fit(Data(self.points, values, noise, _roughness(values)), centre)
        fitted = np.maximum(self.field.predict(self.points), values - _EXCUSED_ERRORS * errors)
        self.best: Floats = self.points[fitted.argmin()]

    @property
    def shares_noise(self) -> bool:
        """Whether common random numbers have shown any effect."""
        return bool(self._misses.argmin() >= len(_RANGES))

    @property
    def noise_cancels(self) -> bool:
        """Whether the points of a request have all met the very same noise."""
        last = self._batches[-1]
        noise = last.values - last.means[:, None]
        return bool(np.ptp(noise, axis=0).max() <= 1e-3 * np.abs(noise).max())

    def noise_at(self, points: Floats, replications: int) -> Floats:
        """The variance that a new observation would have."""
        misfit = self.field.misfit * _roughness(self.field.predict(points))
        return np.asarray(self._variance_near(points) / replications + misfit)

    def _variance_near(self, points: Floats, skip: int = 0) -> Floats:
        replicated = np.flatnonzero(self._counts > 1)
        if len(replicated) <= skip:
            return np.zeros(len(points))
        magnified = self.field.magnified
        distances = cdist(magnified(points), magnified(self.points[replicated]))
        nearest = replicated[distances.argsort(axis=1)[:, skip : skip + _NEIGHBOURS]]
        return np.asarray(np.average(self._variances[nearest], 1, self._counts[nearest] - 1))

    def _noise_correlation(self) -> Floats:
        """Noise is independent between batches."""
        level, length = divmod(int(self._misses.argmin()), len(_RANGES))
        decays = (np.exp(-cdist(b.points, b.points) / _RANGES[length]) for b in self._batches)
        matrix = np.asarray(_LEVELS[level] * linalg.block_diag(*decays))
        np.fill_diagonal(matrix, 1.0)
        return matrix


def _rescaled(heights: Floats, deviations: Floats, scale: float) -> tuple[Floats, Floats]:
    """g, and a replication's deviation on its scale."""
    if not scale:
        scale = heights[heights > 0].min() if heights.any() else 1.0
    raised = scale + heights
    nearness = np.sqrt(scale / raised)
    return _CEILING * (1 - nearness), nearness * np.minimum(deviations, _CEILING * raised) / raised


def _roughness(values: Floats) -> Floats:
    return np.asarray(_FLOOR_ROUGHNESS + values.clip(0, _LEVELLING) ** 2)


def _correlation_misses(batch: Batch) -> Floats:
    """For each level and range, how far it is from the correlations seen in the batch."""
    residuals = batch.values - batch.means[:, None]
    lengths = np.linalg.norm(residuals, axis=1)
    varied = np.flatnonzero(lengths)
    units = residuals[varied] / lengths[varied, None]
    pairs = np.triu_indices(len(varied), 1)
    distances = cdist(batch.points[varied], batch.points[varied])[pairs]
    modelled = _LEVELS[:, None, None] * np.exp(-distances / _RANGES[:, None])
    misses = ((modelled - (units @ units.T)[pairs]) ** 2).sum(axis=-1)
    return np.asarray((batch.values.shape[1] - 1) * misses)
