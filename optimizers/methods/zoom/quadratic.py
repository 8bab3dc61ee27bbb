"""A quadratic surrogate model of the latest generations, which speeds CMA-ES up where it predicts.

CMA-ES, the covariance matrix adaptation evolution strategy, draws each *generation* of points from
a normal distribution, the *strategy*. As in lq-CMA-ES (Hansen, 2019), the mean cost of a point's
replications is modelled as

    its generation's intercept + gᵀz + ½ zᵀHz,

where z is the point's offset from the strategy's mean, in the strategy's standard deviations. Each
generation has an intercept of its own, since its points share their noise. The gradient g and the
Hessian H come from weighted least squares, in which far points count for less.

While the model ranks points well, the caller lets it stand in for the simulation of some
generations, and may add the end of Newton's step to the next one as a candidate.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from optimizers.protocol import Batch, Floats

# With fewer points than this for each coefficient, H is diagonal. At 1 the full model would just be
# determined; the margin is by judgement.
_FEWEST_POINTS_PER_TERM = 1.1


class Quadratic:
    """The model, fitted when it is made.

    Args:
        generations: the oldest first, all of one size. Their `values` are [point, replication].
        centre: the strategy's mean.
        whitening: the matrix that gives z = (points − centre) @ whitening.
        points_per_term: the points wanted for each coefficient of g and H. The fit uses the latest
            generations, as few as supply that many.
    """

    def __init__(
        self,
        generations: Sequence[Batch],
        centre: Floats,
        whitening: Floats,
        points_per_term: float,
    ) -> None:
        self._centre = centre
        self._whitening = whitening
        population_size, dimension = generations[0].points.shape
        # A generation's intercept uses up one degree of freedom, and so one of its points.
        points_per_generation = population_size - 1
        rows, columns = _hessian_entries(dimension, points_per_generation * len(generations))
        term_count = dimension + len(rows)
        generations_used = int(np.ceil(points_per_term * term_count / points_per_generation))

        coefficients = self._least_squares(generations[-generations_used:], rows, columns)
        self._gradient = coefficients[:dimension]
        upper_triangle = np.zeros((dimension, dimension))
        upper_triangle[rows, columns] = coefficients[dimension:]
        # The sum doubles the diagonal, as it must: in ½ zᵀHz the coefficient of z_i² is H_ii / 2.
        self._hessian = upper_triangle + upper_triangle.T

    def predict(self, points: Floats) -> Floats:
        """The model's value at each point, without an intercept, so it serves only to compare."""
        offsets = self._whitened(points)
        linear = offsets @ self._gradient
        quadratic = ((offsets @ self._hessian) * offsets).sum(axis=1) / 2
        return np.asarray(linear + quadratic)

    def newton_step(self, longest: float) -> Floats:
        """Newton's step in z, made downhill and at most `longest` along each eigenvector of H."""
        curvatures, axes = np.linalg.eigh(self._hessian)
        slopes = axes.T @ self._gradient
        # The absolute value turns a step toward a maximum around. The floor limits its length.
        damped_curvatures = np.maximum(np.abs(curvatures), np.abs(slopes) / longest)
        # A damped curvature of 0 comes with a slope of 0, and gives no step.
        steps = -slopes / np.where(damped_curvatures > 0, damped_curvatures, 1)
        return np.asarray(axes @ steps)

    def _whitened(self, points: Floats) -> Floats:
        return (points - self._centre) @ self._whitening

    def _least_squares(
        self, generations: Sequence[Batch], rows: NDArray[np.intp], columns: NDArray[np.intp]
    ) -> Floats:
        """The coefficients of each z, and then of each product z[row] × z[column]."""
        designs = []
        targets = []
        for generation in generations:
            offsets = self._whitened(generation.points)
            terms = np.hstack([offsets, offsets[:, rows] * offsets[:, columns]])
            replications = generation.values.shape[1]
            # A mean's precision grows with its replications. The divisor, by judgement, discounts
            # far points, where a quadratic fits worse: it quarters the weight where each z is ±1.
            root_weights = np.sqrt(replications) / (1 + (offsets**2).mean(axis=1))
            # Taking the weighted mean from both sides removes the generation's intercept.
            shares = root_weights**2 / (root_weights**2).sum()
            designs.append((terms - shares @ terms) * root_weights[:, None])
            targets.append((generation.means - shares @ generation.means) * root_weights)
        coefficients, *_ = np.linalg.lstsq(np.vstack(designs), np.concatenate(targets))
        return np.asarray(coefficients)


def _hessian_entries(dimension: int, points: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and columns of H to fit: its upper triangle, or with few points its diagonal."""
    rows, columns = np.triu_indices(dimension)
    if points < _FEWEST_POINTS_PER_TERM * (dimension + len(rows)):
        return np.arange(dimension), np.arange(dimension)
    return rows, columns
