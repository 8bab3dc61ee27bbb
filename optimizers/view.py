"""The plain space that an optimizer is handed, and the translation to and from the user's."""

import numpy as np

from optimizers.polytope import least_box
from optimizers.protocol import Floats
from optimizers.space import Space

# Longer than this for its width, a slanted polytope defeats steps along the box's axes.
_LONGEST = 100


class View:
    """`space` is the user's own, unless that has special parameters or fills almost no box."""

    def __init__(self, given: Space) -> None:
        self._given = given
        region = given.region
        self._frame: Floats | None = None
        lower = region.lower
        upper = region.upper
        rows = region.coefficients
        limits = region.limits
        if region.is_thin and np.linalg.cond(region.frame / (upper - lower)) > _LONGEST:
            self._frame = region.frame
            axes = np.eye(len(lower))
            rows = np.vstack([rows, axes, -axes])
            limits = np.r_[limits, upper, -lower]
            rows, limits = rows @ self._frame.T, limits - rows @ region.centre
            # A convex body reaches at most d + 1 deviations from its centre; these are estimates.
            half_width = np.full(len(lower), 3.0 * (len(lower) + 1))
            lower, upper = least_box(-half_width, half_width, rows, limits)
        plain = not (given.relaxation or region.is_thin)
        self.space = given if plain else Space(lower, upper, list(zip(rows, limits, strict=True)))

    def outward(self, points: Floats) -> Floats:
        given = self._given
        if self._frame is not None:
            points = given.region.centre + points @ self._frame
        points = points.clip(given.region.lower, given.region.upper)
        return given.relaxation.realise(points) if given.relaxation else points

    def inward(self, points: Floats) -> Floats:
        given = self._given
        if given.relaxation:
            points = given.relaxation.relax(points)
        if self._frame is not None:
            points = np.asarray((points - given.region.centre) @ np.linalg.inv(self._frame))
        return points.clip(self.space.lower, self.space.upper)
