"""The response surface of `Zoom`: stochastic kriging (`field.py`) on warped values.

The *field* is a Gaussian process. A point's *height* h is its mean less the lowest mean. The
objective is pictured as a valley: its *floor* is the points near the lowest, and its *walls* are
those far above. The field is fitted to

    g = 2 (1 − √(s / (s + h))),

where the scale s is the greatest height among the *leading* points, the lowest fifth, plus twice
their noise. On the floor, where the answer is decided, g is about h/s. It is never above 2, so a
wall ten orders of magnitude high counts as little more than "high". The noise of g follows by the
delta method. A `deviation` here is always the standard deviation of one replication.

As points gather on the floor, s shrinks and magnifies their differences. The field does the same
for the axes with its *lens*, which stretches them around a centre. `field.warped` applies the lens.

A batch's `values` are [point, replication]. Under common random numbers a column shares its seed.

The constants are round numbers chosen by judgement; `__init__.py` says what checks them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from optimizers.methods.zoom.field import Field, TrainingData
from optimizers.methods.zoom.noise import replication_deviations
from optimizers.methods.zoom.noise_correlation import NoiseCorrelation
from optimizers.protocol import Batch, Floats, pooled

# The leading points are the lowest _LEADING_SHARE, and at least _FEWEST_LEADING. With more of them,
# s shrinks too slowly beside a cliff.
_LEADING_SHARE = 0.2
_FEWEST_LEADING = 3
# s includes this many standard deviations of a replication. Then g is nearly linear across the
# noise. Where g is concave, it would favour the noisier of two points with the same true mean.
_DEVIATIONS_IN_SCALE = 2
# The limit of g, which gives it the slope 1/s at h = 0.
_CEILING = 2.0
# A point's sample variance is correlated with its sample mean, so weighting by it would be biased.
# A point takes the pooled variance of this many neighbours instead.
_NEIGHBOURS = 10
# On d axes, the signal is the height of the point with _POINTS_BELOW_SIGNAL + d points below it.
_POINTS_BELOW_SIGNAL = 6
# The good height is at this quantile of the survey's means.
_GOOD_QUANTILE = 0.1
# The field's nugget is a fitted variance, beside the noise, for what no smooth surface can follow.
# A point gets the nugget times its *roughness*, _FLOOR_ROUGHNESS + g², so the fit is close on the
# floor and loose on the walls. Roughness stops growing at g = _ROUGHEST_VALUE, as g levels off.
_FLOOR_ROUGHNESS = 0.02
_ROUGHEST_VALUE = 1.5
# A point that was observed this many standard errors above the surface is not there by chance.
_MOST_BAD_LUCK_STDERRS = 4
# A residual is a replication less its point's mean. Points have met the same noise if, for each
# seed, their residuals differ by at most this share of the largest residual.
_SAME_NOISE_SHARE = 1e-3


class Surface:
    """The surface over the unit cube. Its predictions and variances are on the scale of g.

    Attributes:
        field: the Gaussian process.
        noise_correlation: how common random numbers correlate the errors of a batch's points. The
            caller updates it with each such batch.
        points: those of the last fit.
        best: the observed point that is lowest on the surface.
        noise_deviation: a replication's median standard deviation at the leading points. This and
            the rest are in the objective's unit.
        signal: the height within which the best few points lie. The search replicates until its
            standard errors are small beside this, so that it can rank those points.
        signal_level: the mean at that height.
        good_height: the height of a good point of the survey. That is the space-filling batch with
            which a search starts, and is known by being the largest. Noise that is small beside
            this counts as little.
    """

    def __init__(self, dimension: int) -> None:
        self.field = Field(dimension)
        self.noise_correlation = NoiseCorrelation()

    def fit(self, batches: Sequence[Batch], centre: Floats | None) -> None:
        """Fit the surface with the field's lens on `centre`, or else on the lowest mean.

        The search gives the minimum of its previous surface as the centre.
        """
        self._batches = batches
        self.points, means, _ = pooled(batches)
        self._replications = np.concatenate(
            [np.full(len(batch.points), batch.values.shape[1]) for batch in batches]
        )
        if centre is None:
            centre = self.points[means.argmin()]
        self._measure_heights(means)

        heights = means - means.min()
        deviations = replication_deviations(batches)
        leading_count = max(_FEWEST_LEADING, round(_LEADING_SHARE * len(means)))
        leading = heights.argsort()[:leading_count]
        self.noise_deviation = float(np.median(deviations[leading]))
        scale = heights[leading].max() + _DEVIATIONS_IN_SCALE * self.noise_deviation
        g_values, g_deviations = _on_scale_of_g(heights, deviations, scale)
        self._sample_variances = g_deviations**2

        # A point's nearest neighbour is itself, which is skipped for the reason at _NEIGHBOURS.
        stderrs = np.sqrt(self._variance_near(self.points, skip=1) / self._replications)
        noise = self.noise_correlation.matrix(batches) * np.outer(stderrs, stderrs)
        self.field.fit(TrainingData(self.points, g_values, noise, _roughness(g_values)), centre)

        # The field can smooth over a point that is truly high, such as one beyond a cliff (a jump
        # in the values). So no point is rated much lower than it was observed.
        least_plausible = g_values - _MOST_BAD_LUCK_STDERRS * stderrs
        estimates = np.maximum(self.field.predict(self.points), least_plausible)
        self.best: Floats = self.points[estimates.argmin()]

    @property
    def shares_noise(self) -> bool:
        """Whether common random numbers have shown any effect."""
        return self.noise_correlation.is_positive

    @property
    def noise_cancels(self) -> bool:
        """Whether the points of the last batch have all met the very same noise."""
        last = self._batches[-1]
        residuals = last.values - last.means[:, None]
        largest_difference = np.ptp(residuals, axis=0).max()
        return bool(largest_difference <= _SAME_NOISE_SHARE * np.abs(residuals).max())

    def ranked_points(self) -> Floats:
        """The observed points, from the lowest on the surface to the highest."""
        return self.points[self.field.predict(self.points).argsort()]

    def observation_variances(self, points: Floats, replications: int) -> Floats:
        """The variance about the smooth field that a new mean at each point would have."""
        nuggets = self.field.nugget * _roughness(self.field.predict(points))
        return np.asarray(self._variance_near(points) / replications + nuggets)

    def _measure_heights(self, means: Floats) -> None:
        """Set the signal and the good height."""
        dimension = self.points.shape[1]
        signal_rank = min(_POINTS_BELOW_SIGNAL + dimension, len(means) - 1)
        self.signal_level = float(np.sort(means)[signal_rank])
        self.signal = float(self.signal_level - means.min())
        survey = max(self._batches, key=lambda batch: len(batch.points))
        self.good_height = float(np.quantile(survey.means, _GOOD_QUANTILE) - means.min())

    def _variance_near(self, points: Floats, skip: int = 0) -> Floats:
        """A replication's variance, pooled over each point's neighbours but the `skip` nearest."""
        # A point with one replication has no sample variance.
        replicated = np.flatnonzero(self._replications > 1)
        if len(replicated) <= skip:
            return np.zeros(len(points))
        distances = cdist(self.field.warped(points), self.field.warped(self.points[replicated]))
        neighbours = replicated[distances.argsort(axis=1)[:, skip : skip + _NEIGHBOURS]]
        degrees_of_freedom = self._replications[neighbours] - 1
        variances = self._sample_variances[neighbours]
        return np.asarray(np.average(variances, axis=1, weights=degrees_of_freedom))


def _on_scale_of_g(heights: Floats, deviations: Floats, scale: float) -> tuple[Floats, Floats]:
    """The value g of each height, and a replication's standard deviation on the scale of g."""
    if scale == 0:
        # The leading points tie, and have no noise. The next height up serves as the scale.
        scale = heights[heights > 0].min() if heights.any() else 1.0
    raised = scale + heights
    nearness = np.sqrt(scale / raised)
    g_values = _CEILING * (1 - nearness)
    # The delta method multiplies a standard deviation by the slope of g, nearness / raised. The cap
    # keeps the product under _CEILING − g, which is as far as g can rise.
    capped_deviations = np.minimum(deviations, _CEILING * raised)
    return g_values, nearness * capped_deviations / raised


def _roughness(g_values: Floats) -> Floats:
    """The multiple of the field's nugget at each value of g."""
    return np.asarray(_FLOOR_ROUGHNESS + g_values.clip(0, _ROUGHEST_VALUE) ** 2)
