"""The plain space that an optimizer is handed, and the translation to and from the user's.

A plain space has only continuous axes, and fills a fair share of its box. Fixed, whole and
logarithmic parameters are relaxed (`relaxation.py`). A thin polytope gets the least box around it,
and one that is also long and slanted is first turned onto its principal axes.
"""

import numpy as np

from optimizers.polytope import Polytope, least_box
from optimizers.protocol import Floats
from optimizers.space import Space

# Longer than this for its width, a slanted polytope defeats steps along the box's axes. It is a
# round number by judgement: turning has a price too, as the axes are then no longer the parameters.
_MOST_ELONGATION = 100


class View:
    """The user's space as an optimizer sees it.

    Attributes:
        space: the plain space. It is the user's own, if that is plain already.
    """

    def __init__(self, given: Space) -> None:
        self._given = given
        region = given.region
        self._frame: Floats | None = None
        if region.is_thin and _elongation(region) > _MOST_ELONGATION:
            self._frame = region.frame
            self.space = _on_principal_axes(region)
        elif region.is_thin or given.relaxation is not None:
            self.space = _plain(region.lower, region.upper, region.coefficients, region.limits)
        else:
            self.space = given

    def to_user(self, points: Floats) -> Floats:
        """The user's points for the optimizer's."""
        given = self._given
        if self._frame is not None:
            points = given.region.centre + points @ self._frame
        points = points.clip(given.region.lower, given.region.upper)
        if given.relaxation is not None:
            points = given.relaxation.realise(points)
        return points

    def from_user(self, points: Floats) -> Floats:
        """The optimizer's points for the user's."""
        given = self._given
        if given.relaxation is not None:
            points = given.relaxation.relax(points)
        if self._frame is not None:
            points = np.asarray((points - given.region.centre) @ np.linalg.inv(self._frame))
        return points.clip(self.space.lower, self.space.upper)


def _elongation(region: Polytope) -> float:
    """The longest principal axis over the shortest, in the unit cube."""
    return float(np.linalg.cond(region.frame / (region.upper - region.lower)))


def _on_principal_axes(region: Polytope) -> Space:
    """The region in the coordinates z of x = centre + z frame. Its bounds become constraints."""
    dimension = len(region.lower)
    axes = np.eye(dimension)
    coefficients = np.vstack([region.coefficients, axes, -axes])
    limits = np.r_[region.limits, region.upper, -region.lower]
    turned_coefficients = coefficients @ region.frame.T
    turned_limits = limits - coefficients @ region.centre
    # A convex body reaches at most d + 1 standard deviations from its centre. Those here are only
    # estimates, so the box starts three times as wide.
    half_width = np.full(dimension, 3.0 * (dimension + 1))
    lower, upper = least_box(-half_width, half_width, turned_coefficients, turned_limits)
    return _plain(lower, upper, turned_coefficients, turned_limits)


def _plain(lower: Floats, upper: Floats, coefficients: Floats, limits: Floats) -> Space:
    return Space(lower, upper, list(zip(coefficients, limits, strict=True)))
