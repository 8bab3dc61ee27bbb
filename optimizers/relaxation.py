"""Fixed, whole and logarithmic parameters, as a plain polytope and a map back from it.

This is a continuous relaxation, so that an optimizer needs to know only of real axes. A `Polytope`
is the points with lower ≤ x ≤ upper and `coefficients` x ≤ `limits`. A point counts as inside if it
is out by no more than `SLACK`, a tiny share of the box. An axis is *fixed* if its bounds are equal.

A point has three forms:

- The user's, with every axis.
- *Real*, with the fixed axes dropped. A whole axis is continuous, and widened by a half at each
  end, so that rounding gives each value an equal share.
- *Relaxed*, which is the real point with each logarithmic axis replaced by its logarithm.

A linear constraint may be *curved* on the relaxed axes. The relaxed polytope leaves it out, and a
point that breaks it is moved inside on its way back to the user.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from optimizers.polytope import SLACK, Polytope, unit_faces
from optimizers.protocol import Floats, SettingError

Mask = NDArray[np.bool_]

# Bisection finds a curved boundary to 2⁻⁵⁰ of the distance, which is about a float's precision.
_BISECTIONS = 50
# The integer solver's tolerance is absolute, about 1e-6. Magnified by this, it is within the slack.
_MAGNIFICATION = 1e4


class Relaxation:
    """The translation between the user's points and relaxed ones.

    Args:
        lower, upper, coefficients, limits: the user's box and constraints, as for a `Polytope`.
        whole: which axes take whole numbers.
        logarithmic: which axes are searched in their logarithm.

    Attributes:
        region: the polytope of relaxed points, which is where to search.
    """

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        coefficients: Floats,
        limits: Floats,
        whole: Mask,
        logarithmic: Mask,
    ) -> None:
        # A study's stored fingerprint hashes these attributes, so keep their names and their order.
        self._lower = lower
        self._upper = upper
        self._free = lower < upper
        coefficients, limits = _without_fixed_axes(~self._free, lower, coefficients, limits)
        if not self._free.any():
            # An optimizer needs an axis, so it gets one that does nothing.
            self.region = Polytope(np.zeros(1), np.ones(1), np.empty((0, 1)), limits)
            return
        # From here on, only the free axes count.
        self._whole = whole[self._free]
        self._logarithmic = logarithmic[self._free]
        margin = np.where(self._whole, 0.5, 0.0)
        real_lower = lower[self._free] - margin
        real_upper = upper[self._free] + margin
        self._real = Polytope(real_lower, real_upper, coefficients, limits)
        region = self._relaxed_polytope()
        self._is_curved = len(region.limits) < len(limits)
        self.region = region
        if self._whole.any() and len(limits):
            # This raises if no feasible point has whole numbers.
            self._nearest_whole(self._real.lower)

    def contains(self, points: Floats) -> Mask:
        """Whether each of the user's points is feasible."""
        clipped = points.clip(self._lower, self._upper)
        in_box = np.isclose(points, clipped, rtol=SLACK, atol=0).all(axis=-1)
        if not self._free.any():
            return np.asarray(in_box)
        real = points[..., self._free]
        whole_axes = real[..., self._whole]
        are_whole = (whole_axes == whole_axes.round()).all(axis=-1)
        return np.asarray(in_box & are_whole & self._real.contains(real))

    def relax(self, points: Floats) -> Floats:
        """The relaxed form of the user's points."""
        if not self._free.any():
            return np.zeros((len(points), 1))
        real = points.clip(self._lower, self._upper)[:, self._free]
        return self._to_relaxed(real)

    def realise(self, relaxed: Floats) -> Floats:
        """A feasible point of the user's for each relaxed one."""
        points = np.tile(self._lower, (len(relaxed), 1))
        if not self._free.any():
            return points
        if self._is_curved:
            relaxed = self._within_curved_constraints(relaxed)
        real = self._to_real(relaxed)
        # Adding zero turns -0 into 0.
        rounded = np.where(self._whole, real.round() + 0.0, real)
        rounded = rounded.clip(self._lower[self._free], self._upper[self._free])
        # Rounding may have broken a constraint.
        for row in np.flatnonzero(~self._real.contains(rounded)):
            rounded[row] = self._nearest_whole(real[row])
        points[:, self._free] = rounded
        return points

    def _to_relaxed(self, real: Floats) -> Floats:
        return np.asarray(np.log(real, out=real.copy(), where=self._logarithmic))

    def _to_real(self, relaxed: Floats) -> Floats:
        return np.asarray(np.exp(relaxed, out=relaxed.copy(), where=self._logarithmic))

    def _relaxed_polytope(self) -> Polytope:
        """The real polytope on the relaxed axes, without the constraints that are curved there."""
        real = self._real
        translated = [
            _in_logarithms(row, limit, self._logarithmic)
            for row, limit in zip(real.coefficients, real.limits, strict=True)
        ]
        linear = [constraint for constraint in translated if constraint is not None]
        return Polytope(
            self._to_relaxed(real.lower),
            self._to_relaxed(real.upper),
            np.array([row for row, _ in linear]).reshape(-1, len(real.lower)),
            np.array([limit for _, limit in linear]),
        )

    def _within_curved_constraints(self, relaxed: Floats) -> Floats:
        """The points, with each infeasible one moved toward the centre, to the boundary."""
        # The centre is the real polytope's centre of mass, so it is feasible.
        centre = self._to_relaxed(self._real.centre)
        inside = np.tile(centre, (len(relaxed), 1))
        outside = relaxed
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_inside = self._real.contains(self._to_real(middle), slack=0)[:, None]
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
        was_feasible = self._real.contains(self._to_real(relaxed))[:, None]
        return np.where(was_feasible, relaxed, inside)

    def _nearest_whole(self, target: Floats) -> Floats:
        """The feasible real point with whole numbers that is nearest to the target.

        A mixed-integer linear program minimises the sum of the distances on the axes, each as a
        share of the box. Its unknowns are each axis's count of steps, and then each one's distance.
        A step is 1 on a whole axis. On any other it is the whole width, and the count a fraction.
        """
        real = self._real
        dimension = len(target)
        lower = self._lower[self._free]
        upper = self._upper[self._free]
        width = real.upper - real.lower
        # The point is origin + step_size × steps, so that whole steps give whole numbers.
        origin = np.where(self._whole, lower, real.lower)
        step_size = np.where(self._whole, 1, width)
        steps_to_unit = np.diag(step_size / width)
        unit_target = (target - origin) / width

        # With the box scaled to the unit cube, the constraints are normals · x ≤ offsets.
        normals, offsets = unit_faces(origin, origin + width, real.coefficients, real.limits)
        faces = _MAGNIFICATION * normals @ steps_to_unit
        identity = np.eye(dimension)
        # The point is within the faces, and each distance is at least ±(point − target).
        rows = np.block(
            [
                [faces, np.zeros_like(faces)],
                [steps_to_unit, -identity],
                [-steps_to_unit, -identity],
            ]
        )
        row_limits = np.r_[_MAGNIFICATION * offsets, unit_target, -unit_target]
        most_steps = (upper - origin) / step_size
        answer = optimize.milp(
            np.r_[np.zeros(dimension), np.ones(dimension)],
            constraints=optimize.LinearConstraint(rows, ub=row_limits),
            integrality=np.r_[self._whole, np.zeros(dimension)],
            bounds=optimize.Bounds(0, np.r_[most_steps, np.full(dimension, np.inf)]),
        )
        if answer.x is None:
            raise SettingError("the constraints leave no feasible points with whole numbers")
        steps = answer.x[:dimension]
        steps = np.where(self._whole, steps.round(), steps)
        return np.asarray((origin + step_size * steps).clip(lower, upper))


def _without_fixed_axes(
    is_fixed: Mask, values: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The constraints' coefficients and limits on the free axes, with the others at `values`."""
    fixed_terms = coefficients[:, is_fixed] * values[is_fixed]
    free_coefficients = coefficients[:, ~is_fixed]
    free_limits = limits - fixed_terms.sum(axis=1)
    has_free_axis = free_coefficients.any(axis=1)
    slack = SLACK * np.abs(fixed_terms).sum(axis=1)
    is_broken = ~has_free_axis & (free_limits < -slack)
    if is_broken.any():
        raise SettingError("the fixed parameters break a constraint, so no feasible points remain")
    return free_coefficients[has_free_axis], free_limits[has_free_axis]


def _in_logarithms(row: Floats, limit: float, logarithmic: Mask) -> tuple[Floats, float] | None:
    """The constraint row·x ≤ limit on the relaxed axes, or None if it is curved there."""
    is_used = row != 0
    if not logarithmic[is_used].any():
        return row, limit
    signs = np.sign(row)
    terms = row[is_used]
    # a x ≤ b is ±log x ≤ ±log(b / a), with the sign of a.
    if len(terms) == 1 and limit / terms[0] > 0:
        return signs, float(signs.sum() * np.log(limit / terms[0]))
    # a x − b y ≤ 0, with a and b above 0, is log x − log y ≤ log(b / a).
    is_ratio = len(terms) == 2 and signs.sum() == 0 and limit == 0
    if is_ratio and logarithmic[is_used].all():
        return signs, float(np.log(-terms.min() / terms.max()))
    return None
