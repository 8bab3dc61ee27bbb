"""The plain space that an optimizer is handed, and the translation to and from the user's.

A plain space has only continuous axes, and fills a fair share of its box, which here means its
bounds. A space's `relaxation`, if it needs one, makes it continuous: `relax` drops the fixed axes,
lets integers take any value, and takes the logarithm of logarithmic axes. `realise` leads back to a
feasible point of the user's. Points are rows.

A space's `region` is the polytope lower ≤ x ≤ upper, coefficients x ≤ limits, on the relaxed axes.
It is *thin* if it fills too little of the user's box for rejection sampling, and its `lower` and
`upper` are then the least box around it. If it is also long and slanted, it is turned onto its
principal axes. Those are the rows of its `frame`, each as long as the standard deviation of a
uniform point along it.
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
        # An optimizer's point may lie outside, if only by the rounding of the turn.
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
    """The longest principal axis over the shortest, with the least box scaled to the unit cube.

    That scaling makes a needle along an axis round, so only a slanted one has a large ratio.
    """
    return float(np.linalg.cond(region.frame / (region.upper - region.lower)))


def _on_principal_axes(region: Polytope) -> Space:
    """The region in the coordinates z of x = centre + z frame. Its bounds become constraints."""
    dimension = len(region.lower)
    axes = np.eye(dimension)
    coefficients = np.vstack([region.coefficients, axes, -axes])
    limits = np.r_[region.limits, region.upper, -region.lower]
    turned_coefficients = coefficients @ region.frame.T
    turned_limits = limits - coefficients @ region.centre
    # z is in standard deviations, and in d dimensions a convex body reaches at most d + 1 of them
    # from its centre. The frame is only an estimate, so the box starts three times as wide.
    # `least_box` then shrinks it onto the constraints.
    half_width = np.full(dimension, 3.0 * (dimension + 1))
    lower, upper = least_box(-half_width, half_width, turned_coefficients, turned_limits)
    return _plain(lower, upper, turned_coefficients, turned_limits)


def _plain(lower: Floats, upper: Floats, coefficients: Floats, limits: Floats) -> Space:
    return Space(lower, upper, list(zip(coefficients, limits, strict=True)))
