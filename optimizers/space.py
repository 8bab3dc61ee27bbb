"""Where to search: a range for each parameter, cut by linear constraints.

The *box* here is the product of those ranges. A space's `region` is the polytope in which points
are drawn and mirrored. It is the space itself, unless an axis is fixed, whole or logarithmic. Then
a `Relaxation` drops the fixed axes, makes the whole ones continuous and takes the logarithms. Its
`relax` maps the user's points into the region, and `realise` maps them back to feasible ones.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizers.polytope import Polytope, unit_faces
from optimizers.protocol import Floats, SettingError, whole_number_setting
from optimizers.relaxation import Relaxation

# Mirroring a point in one constraint can break another, so `fold` goes over them all up to this
# many times their number. By judgement: more take longer, and fewer leave more points to redraw.
_MIRRORINGS_PER_CONSTRAINT = 4


class Space:
    """The points with lower ≤ x ≤ upper and a·x ≤ b for each constraint (a, b).

    The triangle 0 ≤ x₀ ≤ x₁ ≤ 15 is `Space([0, 0], [15, 15], [([1, -1], 0)])`.

    Equal bounds fix a parameter. The axes in `integers` take whole numbers, and those in
    `logarithmic` are searched evenly in their logarithm. Optimizers never meet any of the three:
    they are handed a space with none of them, and their points are translated.

    Args:
        lower: the least value of each parameter.
        upper: the greatest.
        constraints: pairs (a, b).
        integers: positions of whole parameters.
        logarithmic: positions of those searched on a log scale.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        constraints: Sequence[tuple[ArrayLike, float]] = (),
        *,
        integers: Iterable[int] = (),
        logarithmic: Iterable[int] = (),
    ) -> None:
        # Studies fingerprint these attributes, by their names and in their order. Renaming or
        # reordering them would change the fingerprints that are stored.
        self.lower, self.upper = _checked_bounds(lower, upper)
        self.coefficients, self.limits = _checked_constraints(constraints, self.dimension)
        self.integers = self._checked_axes("integers", integers)
        self.logarithmic = self._checked_axes("logarithmic", logarithmic)
        for axis in self.integers:
            self.lower[axis] = np.ceil(self.lower[axis])
            self.upper[axis] = np.floor(self.upper[axis])
            if self.lower[axis] > self.upper[axis]:
                raise SettingError(f"the bounds of axis {axis} hold no whole number; widen them")
        for axis in self.logarithmic:
            if self.lower[axis] <= 0:
                raise SettingError(f"axis {axis} is logarithmic, so give it a lower bound above 0")

        self.relaxation = self._relaxation_if_needed()
        if self.relaxation is None:
            self.region = Polytope(self.lower, self.upper, self.coefficients, self.limits)
        else:
            self.region = self.relaxation.region

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def to_unit(self, points: Floats) -> Floats:
        """The points with the box scaled linearly to the unit cube. A fixed parameter is at 0."""
        widths = np.where(self.lower < self.upper, self.upper - self.lower, 1)
        return (points - self.lower) / widths

    def from_unit(self, points: Floats) -> Floats:
        """The points of the box for those of the unit cube, clipped to the bounds."""
        return (self.lower + points * (self.upper - self.lower)).clip(self.lower, self.upper)

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        """Whether each point is feasible."""
        points = np.asarray(points, np.float64)
        if self.relaxation is None:
            return self.region.contains(points)
        return self.relaxation.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, uniform over the feasible region, in the logarithm where asked."""
        points = self.region.sample(count, rng)
        return points if self.relaxation is None else self.relaxation.realise(points)

    def fold(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Bring points inside by mirroring them in the constraints that they break.

        For x₀ ≤ x₁ that swaps the two. A point that is still outside is drawn afresh.
        """
        if self.relaxation is None:
            return _fold(self.region, points, rng)
        relaxed = self.relaxation.relax(points)
        return self.relaxation.realise(_fold(self.region, relaxed, rng))

    def _relaxation_if_needed(self) -> Relaxation | None:
        has_fixed_axis = (self.lower == self.upper).any()
        if not (has_fixed_axis or self.integers or self.logarithmic):
            return None
        axes = np.arange(self.dimension)
        return Relaxation(
            self.lower,
            self.upper,
            self.coefficients,
            self.limits,
            whole=np.isin(axes, self.integers),
            logarithmic=np.isin(axes, self.logarithmic),
        )

    def _checked_axes(self, name: str, axes: Iterable[int]) -> tuple[int, ...]:
        if not isinstance(axes, Iterable):
            raise SettingError(f"{name} must be a list of axes, such as [0], not {axes!r}")
        last = self.dimension - 1
        return tuple(
            sorted({whole_number_setting(f"an axis in {name}", axis, 0, last) for axis in axes})
        )


def _checked_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    lower = np.array(lower, np.float64)
    upper = np.array(upper, np.float64)
    if lower.ndim != 1 or lower.shape != upper.shape or lower.size == 0:
        raise SettingError("lower and upper must be lists of the same length")
    if not (np.isfinite([lower, upper]).all() and (lower <= upper).all()):
        raise SettingError("each bound must be finite, with lower at most upper")
    return lower, upper


def _checked_constraints(
    constraints: Sequence[tuple[ArrayLike, float]], dimension: int
) -> tuple[Floats, Floats]:
    """The coefficients, with a row for each constraint, and the limits."""
    if any(np.shape(row) != (dimension,) for row, _ in constraints):
        raise SettingError(f"each constraint needs {dimension} coefficients")
    coefficients = np.array([row for row, _ in constraints], np.float64).reshape(-1, dimension)
    limits = np.array([limit for _, limit in constraints], np.float64)
    are_finite = np.isfinite(coefficients).all() and np.isfinite(limits).all()
    if not (are_finite and coefficients.any(axis=1).all()):
        raise SettingError("each constraint must be finite, with a coefficient that is not 0")
    return coefficients, limits


def _fold(region: Polytope, points: Floats, rng: np.random.Generator) -> Floats:
    """The points clipped to the region's box, and mirrored in its faces in the unit cube."""
    lower = region.lower
    upper = region.upper
    # In the unit cube each constraint is normal·x ≤ offset, with a normal of length 1. So `excess`
    # is a point's distance beyond the face, and going back by twice that mirrors it.
    normals, offsets = unit_faces(lower, upper, region.coefficients, region.limits)
    unit = ((points - lower) / (upper - lower)).clip(0, 1)
    for _ in range(_MIRRORINGS_PER_CONSTRAINT * len(normals)):
        if (unit @ normals.T <= offsets).all():
            break
        for normal, offset in zip(normals, offsets, strict=True):
            excess = np.maximum(0, unit @ normal - offset)
            unit = (unit - 2 * np.outer(excess, normal)).clip(0, 1)
    folded = (lower + unit * (upper - lower)).clip(lower, upper)
    outside = ~region.contains(folded)
    if outside.any():
        folded[outside] = region.sample(int(outside.sum()), rng)
    return np.asarray(folded)
