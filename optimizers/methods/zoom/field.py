"""The Gaussian process, or *field*, of the optimizer `Zoom`: kriging with an input warping.

A stationary field has one length on each axis, so it cannot fit both a wide landscape and a valley
that is a thousandth as wide. Each axis of the unit cube is therefore warped around a centre c,
which is the search's best point so far, by the *lens*

    u = asinh((x − c) / r) / (2 ℓ asinh(1 / 2r)),

which is linear within the *focus* r and logarithmic beyond it. A large r is no lens at all, and ℓ
is then the usual length scale. The values have an unknown constant mean, the *trend*, as in
ordinary kriging. Their covariance is

    C = τ² Matérn₅⁄₂(|u − u'|) + η diag(roughness) + the given noise,

where the nugget η stands for what no smooth field follows. The caller gives a point more roughness
the higher its value is, so the field may miss a valley's walls but must follow its floor.

τ², η and each ℓ and r maximise their posterior density under log-normal priors, so the data decide
how far to zoom in. `kriging.py` has the likelihood and its derivative.

The constants are round numbers chosen by judgement. benchmarks/bbob.py and
benchmarks/family_regret.py check them together, not one by one.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from optimizers.methods.kriging import LARGEST_EXPONENT, condition, sensitivity
from optimizers.protocol import Floats


class _LogNormalPrior(NamedTuple):
    """The prior of one parameter, or of one on each axis.

    Attributes:
        median: of the parameter.
        common_deviation: the standard deviation of the part of its logarithm that all axes share.
        axis_deviation: the standard deviation of each axis's own part.
        limits: the parameter's least and greatest value.
    """

    median: float
    common_deviation: float
    axis_deviation: float
    limits: tuple[float, float]

    def log_covariance(self, count: int) -> Floats:
        """The covariance matrix of the logarithms on `count` axes."""
        return self.common_deviation**2 + self.axis_deviation**2 * np.eye(count)


# _VARIANCE_PRIOR and _NUGGET_PRIOR suit values from 0 to 2, into which `surface.py` maps the costs.
_VARIANCE_PRIOR = _LogNormalPrior(
    median=1.0, common_deviation=2.0, axis_deviation=0.0, limits=(1e-3, 1e4)
)
_NUGGET_PRIOR = _LogNormalPrior(
    median=0.05**2, common_deviation=3.0, axis_deviation=0.0, limits=(1e-8, 4.0)
)
# On d axes the median of ℓ is multiplied by √d, as distances in a cube grow so. Most of the prior's
# variance is shared by the axes, since 20 independent lengths would overfit.
_LENGTH_PRIOR = _LogNormalPrior(
    median=0.5, common_deviation=1.5, axis_deviation=0.7, limits=(1e-2, 1e2)
)
# At its median, r hardly warps the cube. Its lower limit allows as strong a lens as floats do.
_FOCUS_PRIOR = _LogNormalPrior(
    median=0.3, common_deviation=2.0, axis_deviation=1.5, limits=(1e-10, 10.0)
)
# A share of the variance, added so that repeated points still factorise.
_JITTER = 1e-9
# The first fit evaluates the posterior about _FIRST_EVALUATIONS times. A later fit starts from the
# last, which one more batch barely moves, so _LATER_EVALUATIONS will do.
_FIRST_EVALUATIONS = 45
_LATER_EVALUATIONS = 15
# A fit also stops once a step improves the objective by less than this share.
_FIT_TOLERANCE = 1e-4
# The first step of L-BFGS-B is as long as the gradient. Scaling the objective by this keeps that
# step from running into the parameters' limits.
_OBJECTIVE_SCALE = 0.1


class TrainingData(NamedTuple):
    """What a field is fitted to.

    Attributes:
        points: one in each row.
        values: one for each point.
        noise: the covariance matrix of the values' errors, which common random numbers correlate.
        roughness: each point's multiple of the nugget.
    """

    points: Floats
    values: Floats
    noise: Floats
    roughness: Floats


class _Lens(NamedTuple):
    """The warping, with an entry for each axis.

    Attributes:
        length: ℓ.
        focus: r.
        gain: 1 / (2 ℓ asinh(1 / 2r)). It makes c ± ½, the width of the cube, span 1 / ℓ in u.
    """

    length: Floats
    focus: Floats
    gain: Floats


class Field:
    """The Gaussian process, on points in the unit cube.

    Attributes:
        log_parameters: the logarithms of τ², of η, of each axis's ℓ and of each axis's r.
        nugget: η, after `fit`.
    """

    def __init__(self, dimension: int) -> None:
        length_prior = _LENGTH_PRIOR._replace(median=_LENGTH_PRIOR.median * dimension**0.5)
        priors_and_counts = [
            (_VARIANCE_PRIOR, 1),
            (_NUGGET_PRIOR, 1),
            (length_prior, dimension),
            (_FOCUS_PRIOR, dimension),
        ]
        priors = [prior for prior, count in priors_and_counts for _ in range(count)]
        covariances = [prior.log_covariance(count) for prior, count in priors_and_counts]
        self._prior_mean = np.log([prior.median for prior in priors])
        self._prior_precision = np.linalg.inv(linalg.block_diag(*covariances))
        self._log_limits = np.log([prior.limits for prior in priors]).tolist()
        self.log_parameters = self._prior_mean
        self._evaluations = _FIRST_EVALUATIONS
        self._centre = np.full(dimension, 0.5)

    def fit(self, data: TrainingData, centre: Floats) -> None:
        """Estimate the parameters with the lens on `centre`, and condition on the data."""
        self._centre = centre
        self.log_parameters = optimize.minimize(
            self.negative_log_posterior,
            self.log_parameters,
            args=(data,),
            jac=True,
            method="L-BFGS-B",
            bounds=self._log_limits,
            options={"maxfun": self._evaluations, "ftol": _FIT_TOLERANCE},
        ).x
        self._evaluations = _LATER_EVALUATIONS
        self._variance, self.nugget = _variance_and_nugget(self.log_parameters)
        self._warped_data = self.warped(data.points)
        field = self._prior_covariance(self._warped_data) + np.diag(self.nugget * data.roughness)
        # The trend is the generalised least squares mean, and the weights are C⁻¹ (values − trend).
        self._cholesky, self._trend, self._weights = condition(field, data.values, data.noise)

    def warped(self, points: Floats) -> Floats:
        """The coordinates u of the points under the lens."""
        lens = _lens(self.log_parameters)
        return np.asarray(lens.gain * np.arcsinh((points - self._centre) / lens.focus))

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """The points after steps in u. They may lie outside the cube: the caller brings them back.

        The search makes its candidates so, since equal steps in u are finest near the centre. On an
        axis with ℓ > 1 the steps are divided by ℓ. Without a lens, a step of 1 thus covers the
        distance ℓ, or the cube's width if that is less.
        """
        lens = _lens(self.log_parameters)
        warped = self.warped(points) + steps / np.maximum(lens.length, 1)
        # Sinh grows very fast, so offsets are cut at 1, which reaches every point of the cube.
        limit = np.arcsinh(1 / lens.focus)
        offsets = lens.focus * np.sinh((warped / lens.gain).clip(-limit, limit))
        return np.asarray(self._centre + offsets)

    def predict(self, points: Floats, standard_deviations: float = 0.0) -> Floats:
        """The posterior mean, plus so many posterior standard deviations.

        They are those of the smooth field, without the nugget or the error of the trend.
        """
        cross_covariance = self._covariance_with_data(points)
        prediction = np.asarray(self._trend + self._weights @ cross_covariance)
        if standard_deviations:
            explained_variance = (self._whitened(cross_covariance) ** 2).sum(axis=0)
            variance = self._variance - explained_variance
            prediction += standard_deviations * np.sqrt(variance.clip(0))
        return prediction

    def covariance(self, points: Floats) -> Floats:
        """The posterior covariance matrix of the smooth field at the points."""
        whitened = self._whitened(self._covariance_with_data(points))
        return self._prior_covariance(self.warped(points)) - whitened.T @ whitened

    def negative_log_posterior(
        self, log_parameters: Floats, data: TrainingData
    ) -> tuple[float, Floats]:
        """The objective of `fit` and its gradient, both times `_OBJECTIVE_SCALE`."""
        likelihood_term, likelihood_gradient = self._negative_log_likelihood(log_parameters, data)
        departure = log_parameters - self._prior_mean
        prior_gradient = self._prior_precision @ departure
        prior_term = 0.5 * prior_gradient @ departure
        objective = _OBJECTIVE_SCALE * (likelihood_term + prior_term)
        return float(objective), _OBJECTIVE_SCALE * (likelihood_gradient + prior_gradient)

    def _negative_log_likelihood(
        self, log_parameters: Floats, data: TrainingData
    ) -> tuple[float, Floats]:
        """The negative log-likelihood, and its gradient in the log parameters."""
        variance, nugget = _variance_and_nugget(log_parameters)
        lens = _lens(log_parameters)
        in_foci = (data.points - self._centre) / lens.focus
        warped = lens.gain * np.arcsinh(in_foci)
        correlation, radial_slope = _matern(warped, warped)
        np.fill_diagonal(correlation, 1 + _JITTER)
        field = variance * correlation + np.diag(nugget * data.roughness)
        cholesky, trend, weights = condition(field, data.values, data.noise)
        objective = np.log(cholesky.diagonal()).sum() + 0.5 * (data.values - trend) @ weights

        # The chain rule, where by_x is the objective's derivative in x. `by_entry` is twice that in
        # each entry of C. ℓ and r act only through the warped points u, and ∂u/∂log ℓ = −u.
        by_entry = sensitivity(cholesky, weights)
        by_log_variance = 0.5 * variance * (by_entry * correlation).sum()
        by_log_nugget = 0.5 * nugget * by_entry.diagonal() @ data.roughness
        # The correlation of points i and j has the slope `radial_slope` × (u_i − u_j) in u_i.
        pair_weights = variance * by_entry * radial_slope
        by_warped = pair_weights.sum(axis=1)[:, None] * warped - pair_weights @ warped
        by_log_length = -(by_warped * warped).sum(axis=0)
        by_log_focus = (by_warped * _warp_slope_in_log_focus(lens, in_foci, warped)).sum(axis=0)
        return objective, np.r_[by_log_variance, by_log_nugget, by_log_length, by_log_focus]

    def _prior_covariance(self, warped: Floats) -> Floats:
        correlation, _ = _matern(warped, warped)
        np.fill_diagonal(correlation, 1 + _JITTER)
        return np.asarray(self._variance * correlation)

    def _covariance_with_data(self, points: Floats) -> Floats:
        """The prior covariance, with a row for each fitted point and a column for each of these."""
        correlation, _ = _matern(self._warped_data, self.warped(points))
        return np.asarray(self._variance * correlation)

    def _whitened(self, cross_covariance: Floats) -> Floats:
        """The matrix, multiplied from the left by the inverse of C's lower Cholesky triangle."""
        return linalg.solve_triangular(
            self._cholesky, cross_covariance, lower=True, check_finite=False
        )


def _variance_and_nugget(log_parameters: Floats) -> tuple[float, float]:
    variance, nugget = np.exp(log_parameters[:2])
    return variance, nugget


def _lens(log_parameters: Floats) -> _Lens:
    length, focus = np.exp(log_parameters[2:]).reshape(2, -1)
    gain = 0.5 / (np.arcsinh(0.5 / focus) * length)
    return _Lens(length, focus, gain)


def _warp_slope_in_log_focus(lens: _Lens, in_foci: Floats, warped: Floats) -> Floats:
    """∂u/∂log r, where `in_foci` is (x − c) / r and `warped` is u."""
    half_cube = 0.5 / lens.focus
    through_gain = warped * half_cube / np.hypot(1, half_cube) / np.arcsinh(half_cube)
    through_argument = lens.gain * in_foci / np.hypot(1, in_foci)
    return np.asarray(through_gain - through_argument)


def _matern(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The Matérn 5/2 correlation k(ρ) of each pair at the distance ρ, and k′(ρ) / ρ.

    With s = √5 ρ, these are (1 + s + s²/3) exp(−s) and −5/3 (1 + s) exp(−s).
    """
    # The limit on s keeps exp(−s) clear of subnormal numbers, which are slow.
    scaled_distance = np.minimum(np.sqrt(5) * cdist(left, right), LARGEST_EXPONENT)
    decay = np.exp(-scaled_distance)
    linear_part = (1 + scaled_distance) * decay
    correlation = linear_part + scaled_distance**2 / 3 * decay
    radial_slope = -5 / 3 * linear_part
    return correlation, radial_slope
