"""Stochastic kriging (Ankenman, Nelson and Staum, 2010).

It is a surrogate for a noisy cost. The caller scales its points x to the unit cube, with a row for
each point and a column for each coordinate d, and gives the mean of the replications at each.

These sample means ȳ are a constant β, plus a Gaussian field with covariance
τ² exp(−Σ_d θ_d (x_d − x'_d)²), plus noise whose diagonal covariance V is given.
With C = τ²R + V, the best β is 1ᵀC⁻¹ȳ / 1ᵀC⁻¹1, and with r = ȳ − β
the negative log-likelihood is ½ log|C| + ½ rᵀC⁻¹r. Its derivative along any change dC is
½ tr((C⁻¹ − wwᵀ) dC), where w = C⁻¹r; β drops out as it is already optimal. The prediction at x
is β + τ² R(x, ·) w.

R is the field's correlation matrix at the points, and R(x, ·) holds x's correlations with them. In
the code, `field` is τ²R and `noise` is V. The constants are round numbers chosen by judgement.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from optimizers.protocol import Floats

# Added to R's diagonal, so that exact values at nearly equal points still factorise.
NUGGET = 1e-8
# A correlation falls no lower than exp(−50). That changes nothing that can be seen, and keeps slow
# subnormal numbers out of LAPACK.
LARGEST_EXPONENT = 50.0
# _VARIANCE_BOUNDS and _THETA_BOUNDS are for values of unit variance at points in the unit cube.
_VARIANCE_BOUNDS = (1e-4, 1e3)
_THETA_BOUNDS = (1e-2, 1e4)
# The likelihood can have several maxima. More starts miss the highest less often, and take longer.
_THETA_STARTS = (1.0, 10.0, 100.0)
# The surrogate is fitted again as a search adds points. Beyond this many, the new ones barely move
# the maximum, so only the previous fit's parameters serve as a start.
_RESTART_UP_TO = 200
# L-BFGS-B stops when a step gains less than the share _OBJECTIVE_TOLERANCE, or no slope is over
# _GRADIENT_TOLERANCE. Tighter ones give more digits, in more time.
_OBJECTIVE_TOLERANCE = 1e-6
_GRADIENT_TOLERANCE = 1e-4


class StochasticKriging:
    """After `fit`, `trend` is β, `variance` is τ² and `theta` is θ.

    The fit standardises the means, but β and τ² are given in the means' own units.
    """

    def __init__(self) -> None:
        self._log_parameters: Floats | None = None

    def fit(self, points: Floats, means: Floats, variances: Floats) -> None:
        """Fit by maximum likelihood. `variances` are those of the means: the diagonal of V."""
        centre = means.mean()
        deviation = means.std()
        scale = deviation if deviation > 0 else 1.0
        values = (means - centre) / scale
        noise = np.diag(variances) / scale**2
        self._log_parameters = self._maximise_likelihood(points, values, noise)
        variance = np.exp(self._log_parameters[0])
        self.theta = np.exp(self._log_parameters[1:])
        field = _field_covariance(points, variance, self.theta)
        _, trend, weights = condition(field, values, noise)
        self.trend = float(centre + scale * trend)
        self.variance = float(variance * scale**2)
        self._points = points
        self._weights = weights / scale

    def predict(self, points: Floats) -> Floats:
        correlations = correlation(points, self._points, self.theta)
        return np.asarray(self.trend + self.variance * (correlations @ self._weights))

    def _maximise_likelihood(self, points: Floats, values: Floats, noise: Floats) -> Floats:
        """The best (log τ², log θ) that local searches find, from the last fit and fixed starts."""
        dimension = points.shape[1]
        starts = [] if self._log_parameters is None else [self._log_parameters]
        if not starts or len(points) <= _RESTART_UP_TO:
            # The values are standardised, so τ² starts at 1.
            starts += [np.log([1.0] + [theta] * dimension) for theta in _THETA_STARTS]
        searches = [
            optimize.minimize(
                negative_log_likelihood,
                start,
                args=(points, values, noise),
                jac=True,
                method="L-BFGS-B",
                bounds=np.log([_VARIANCE_BOUNDS] + [_THETA_BOUNDS] * dimension).tolist(),
                options={"ftol": _OBJECTIVE_TOLERANCE, "gtol": _GRADIENT_TOLERANCE},
            )
            for start in starts
        ]
        best_search = min(searches, key=lambda search: float(search.fun))
        return np.asarray(best_search.x)


def correlation(left: Floats, right: Floats, theta: Floats) -> Floats:
    """R, with a row for each point of `left` and a column for each of `right`."""
    distances = cdist(left * np.sqrt(theta), right * np.sqrt(theta), "sqeuclidean")
    return np.asarray(np.exp(-np.minimum(distances, LARGEST_EXPONENT)))


def negative_log_likelihood(
    log_parameters: Floats, points: Floats, values: Floats, noise: Floats
) -> tuple[float, Floats]:
    """The negative log-likelihood per point, and its gradient in (log τ², log θ).

    Per point, one tolerance on the gradient suits any number of points.
    """
    variance = np.exp(log_parameters[0])
    theta = np.exp(log_parameters[1:])
    field = _field_covariance(points, variance, theta)
    cholesky, trend, weights = condition(field, values, noise)
    # ½ log|C| is the sum of the logarithms on the diagonal of C's Cholesky triangle.
    objective = np.log(cholesky.diagonal()).sum() + 0.5 * (values - trend) @ weights

    # `by_entry` is S = (C⁻¹ − wwᵀ) times τ²R, entry by entry. The derivative is ½ Σ_ij S_ij in
    # log τ², and −½ θ_d Σ_ij S_ij (x_id − x_jd)² in log θ_d.
    by_entry = sensitivity(cholesky, weights) * field
    row_sums = by_entry.sum(axis=1)
    # Σ_ij S_ij (x_i − x_j)², expanded so that no n × n array is needed for each dimension.
    by_distance = 2 * (row_sums @ points**2 - (points * (by_entry @ points)).sum(axis=0))
    gradient = 0.5 * np.concatenate([[row_sums.sum()], -theta * by_distance])
    return float(objective) / len(points), gradient / len(points)


def _field_covariance(points: Floats, variance: float, theta: Floats) -> Floats:
    field = variance * correlation(points, points, theta)
    np.fill_diagonal(field, variance * (1 + NUGGET))
    return field


def condition(field: Floats, values: Floats, noise: Floats) -> tuple[Floats, float, Floats]:
    """The lower Cholesky triangle of C = `field` + `noise`, the trend β, and the weights w."""
    cholesky = linalg.cholesky(field + noise, lower=True, check_finite=False)
    right_sides = np.column_stack([values, np.ones(len(values))])
    # These are C⁻¹ȳ and C⁻¹1.
    for_values, for_ones = linalg.cho_solve((cholesky, True), right_sides, check_finite=False).T
    trend = float(for_values.sum() / for_ones.sum())
    return np.asarray(cholesky), trend, for_values - trend * for_ones


def sensitivity(cholesky: Floats, weights: Floats) -> Floats:
    """C⁻¹ − wwᵀ: twice the slope of the negative log-likelihood in each entry of C."""
    inverse = linalg.lapack.dpotri(cholesky, lower=1)[0]
    # LAPACK fills in only the lower triangle.
    inverse += np.tril(inverse, -1).T
    return np.asarray(inverse - np.outer(weights, weights))
