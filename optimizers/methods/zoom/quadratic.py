"""A quadratic through the latest generations, which speeds CMA-ES up where it predicts well.

The idea is that of lq-CMA-ES (Hansen, 2019). Here each generation has a level of its own, since its
points share their noise.
"""

from collections.abc import Sequence

import numpy as np

from optimizers.protocol import Batch, Floats

# With fewer points than this for each term, it has no cross terms.
_FEWEST_POINTS = 1.1


class Quadratic:
    """
    Args:
        generations: the oldest first.
        centre: the strategy's mean.
        whitening: turns offsets from there into *steps*, in the strategy's own deviations.
        points_per_term: the most that it takes, of the latest.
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
        dimension = generations[0].points.shape[1]
        # A generation's level takes up one of its points.
        each = len(generations[0].points) - 1
        rows, columns = np.triu_indices(dimension)
        if each * len(generations) < _FEWEST_POINTS * (dimension + len(rows)):
            rows = columns = np.arange(dimension)
        used = int(np.ceil(points_per_term * (dimension + len(rows)) / each))

        terms = []
        targets = []
        for generation in generations[-used:]:
            steps = (generation.points - centre) @ whitening
            own_terms = np.hstack([steps, steps[:, rows] * steps[:, columns]])
            weights = np.sqrt(generation.values.shape[1]) / (1 + (steps**2).mean(axis=1))
            shares = weights**2 / (weights**2).sum()
            terms.append((own_terms - shares @ own_terms) * weights[:, None])
            targets.append((generation.means - shares @ generation.means) * weights)
        coefficients = np.linalg.lstsq(np.vstack(terms), np.concatenate(targets))[0]
        self._slope = coefficients[:dimension]
        upper = np.zeros((dimension, dimension))
        upper[rows, columns] = coefficients[dimension:]
        self._curvature = upper + upper.T

    def predict(self, points: Floats) -> Floats:
        """But for a level."""
        steps = (points - self._centre) @ self._whitening
        return np.asarray(steps @ self._slope + ((steps @ self._curvature) * steps).sum(axis=1) / 2)

    def newton_step(self, longest: float) -> Floats:
        """Downhill, and no longer than `longest` along any of its principal axes."""
        curvatures, axes = np.linalg.eigh(self._curvature)
        slopes = axes.T @ self._slope
        damped = np.maximum(np.abs(curvatures), np.abs(slopes) / longest)
        return np.asarray(axes @ (-slopes / np.where(damped > 0, damped, 1)))
