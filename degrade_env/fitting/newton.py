"""Newton's method in a trust region, for a log-likelihood that is a sum over slots.

With g and H the gradient and the Hessian of minus the log-likelihood, each step s minimises
gᵀs + sᵀHs / 2 within a radius. At the maximum, H⁻¹ is the covariance of the estimates.

A point is an array [row, slot]. In its first two rows each slot has a parameter of its own: the
logarithms of its rate and of its volatility. A third row, if there is one, repeats one parameter
that all the slots share, which stands for the reading error. No slot's term depends on another
slot's parameters, so shifting a whole row gives every slot's central difference at once.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from degrade_env.support.arrays import Floats, Integers

# From a point to each slot's log-likelihood.
LogLikelihoods = Callable[[Floats], Floats]

# The rows in which each slot has its own parameter.
_ROWS_BY_SLOT = 2
# A limit on the time, by judgement. The search usually ends by its tolerance.
_MOST_ITERATIONS = 25
# The longest step moves the parameters by this much, in root mean square. It is a choice: they are
# logarithms, so this is already a ratio of e², or about 7.
_LONGEST_STEP = 2
# A flat or wrongly curved direction is given this curvature, and so a huge but finite variance.
_LEAST_CURVATURE = 1e-6


class Tolerances(NamedTuple):
    """The step of the finite differences, and the gain in log-likelihood not worth an iteration."""

    step: float
    least_gain: float


class Maximum(NamedTuple):
    """The best point, and the standard errors from the curvature there, both as [row, slot].

    Both are on the scale of the search, so a rate's standard error is that of its logarithm.
    """

    point: Floats
    log_likelihood: float
    stderr: Floats


class _Expansion(NamedTuple):
    """Minus the log-likelihood, with its derivatives by the distinct parameters."""

    loss: float
    gradient: Floats
    hessian: Floats


def maximise(log_likelihoods: LogLikelihoods, start: Floats, tolerances: Tolerances) -> Maximum:
    # For each entry of a point, its place in the vector of distinct parameters. The entries of the
    # first two rows are numbered in turn, and all those of a third row get the one next place.
    shared_place = _ROWS_BY_SLOT * start.shape[1]
    places = np.minimum(np.arange(start.size), shared_place).reshape(start.shape)
    size = int(places.max()) + 1

    # SciPy asks separately for the loss, the gradient and the Hessian at a vector. The cache works
    # them out once, and needs the vector as a tuple.
    @functools.lru_cache(maxsize=_MOST_ITERATIONS)
    def expansion(vector: tuple[float, ...]) -> _Expansion:
        return _expand(log_likelihoods, np.array(vector), places, tolerances.step)

    def covariance(vector: Floats) -> Floats:
        eigenvalues, eigenvectors = np.linalg.eigh(expansion(tuple(vector)).hessian)
        return np.asarray((eigenvectors / eigenvalues.clip(_LEAST_CURVATURE)) @ eigenvectors.T)

    def stop_at_the_top(vector: Floats) -> None:
        """SciPy calls this after each iteration, and ends the search if it raises StopIteration."""
        gradient = expansion(tuple(vector)).gradient
        # What a full Newton step would gain, if the log-likelihood were quadratic.
        expected_gain = gradient @ covariance(vector) @ gradient / 2
        if expected_gain < tolerances.least_gain:
            raise StopIteration

    # SciPy's stubs lack the options of this method.
    minimize: Any = optimize.minimize
    result = minimize(
        lambda vector: expansion(tuple(vector)).loss,
        start.ravel()[:size],
        jac=lambda vector: expansion(tuple(vector)).gradient,
        hess=lambda vector: expansion(tuple(vector)).hessian,
        method="trust-exact",
        callback=stop_at_the_top,
        options={"maxiter": _MOST_ITERATIONS, "max_trust_radius": _LONGEST_STEP * np.sqrt(size)},
    )
    stderr = np.sqrt(covariance(result.x).diagonal())
    return Maximum(result.x[places], -float(result.fun), stderr[places])


def _expand(
    log_likelihoods: LogLikelihoods, vector: Floats, places: Integers, step: float
) -> _Expansion:
    """The second-order expansion about a vector of parameters, by central differences.

    `places` is [row, slot], with the index in `vector` of each entry of a point.
    """
    point = vector[places]
    rows = len(point)
    at_point = log_likelihoods(point)

    def change(shift: Floats) -> Floats:
        return log_likelihoods(point + shift) - at_point

    # Shift i adds the step to the whole of row i.
    shifts = step * np.eye(rows)[:, :, None]
    up = [change(shift) for shift in shifts]
    down = [change(-shift) for shift in shifts]
    gradient = np.zeros(len(vector))
    # The upper triangle of the Hessian with half of its diagonal, to which the transpose is added.
    triangle = np.zeros((len(vector), len(vector)))
    for i, j in itertools.combinations_with_replacement(range(rows), 2):
        if i == j:
            # `add.at` sums over repeated indices, so the shared parameter gets every slot's term.
            np.add.at(gradient, places[i], (up[i] - down[i]) / (2 * step))
            # The half is for the diagonal, which the transpose doubles.
            second_difference = (up[i] + down[i]) / 2
        else:
            # Shifting both rows at once changes the sum by each row's own curvature, which is
            # subtracted, and by twice the mixed derivative times step².
            diagonal_shift = shifts[i] + shifts[j]
            both_ways = change(diagonal_shift) + change(-diagonal_shift)
            second_difference = (both_ways - up[i] - up[j] - down[i] - down[j]) / 2
        np.add.at(triangle, (places[i], places[j]), second_difference / step**2)
    return _Expansion(-float(at_point.sum()), -gradient, -(triangle + triangle.T))
