"""Where to search: a box, cut by linear constraints."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizers.polytope import Polytope, unit_faces
from optimizers.protocol import Floats, SettingError, whole
from optimizers.relaxation import Relaxation

_MIRRORINGS_PER_CONSTRAINT = 4


class Space:
    """The points with lower ≤ x ≤ upper and a·x ≤ b for each constraint (a, b).

    The triangle 0 ≤ x₀ ≤ x₁ ≤ 15 is `Space([0, 0], [15, 15], [([1, -1], 0)])`.

    Equal bounds fix a parameter. The axes in `integers` take whole numbers, and those in
    `logarithmic` are searched evenly in their logarithm. Optimizers never meet any of the three:
    they are handed a plain space, and their points are translated.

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
        self.lower, self.upper = np.array(lower, np.float64), np.array(upper, np.float64)
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise SettingError("lower and upper must be lists of the same length")
        if not (np.isfinite([self.lower, self.upper]).all() and (self.lower <= self.upper).all()):
            raise SettingError("each bound must be finite, with lower at most upper")
        if any(np.shape(a) != self.lower.shape for a, _ in constraints):
            raise SettingError(f"each constraint needs {self.dimension} coefficients")
        self.coefficients = np.array([a for a, _ in constraints], np.float64)
        self.coefficients = self.coefficients.reshape(-1, self.dimension)
        self.limits = np.array([b for _, b in constraints], np.float64)
        finite = np.isfinite(self.coefficients).all() and np.isfinite(self.limits).all()
        if not (finite and self.coefficients.any(axis=1).all()):
            raise SettingError("each constraint must be finite, with a coefficient that is not 0")
        self.integers = self._axes("integers", integers)
        self.logarithmic = self._axes("logarithmic", logarithmic)
        for axis in self.integers:
            self.lower[axis], self.upper[axis] = -(-self.lower[axis] // 1), self.upper[axis] // 1
            if self.lower[axis] > self.upper[axis]:
                raise SettingError(f"the bounds of axis {axis} hold no whole number; widen them")
        for axis in self.logarithmic:
            if self.lower[axis] <= 0:
                raise SettingError(f"axis {axis} is logarithmic, so give it a lower bound above 0")

        shape = self.lower, self.upper, self.coefficients, self.limits
        self.relaxation: Relaxation | None = None
        if self.integers or self.logarithmic or (self.lower == self.upper).any():
            axes = np.arange(self.dimension)
            kinds = np.isin(axes, self.integers), np.isin(axes, self.logarithmic)
            self.relaxation = Relaxation(*shape, *kinds)
        self.region = self.relaxation.region if self.relaxation else Polytope(*shape)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.lower) / np.where(self.lower < self.upper, self.upper - self.lower, 1)

    def from_unit(self, points: Floats) -> Floats:
        return (self.lower + points * (self.upper - self.lower)).clip(self.lower, self.upper)

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        return (self.relaxation or self.region).contains(np.asarray(points, np.float64))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, uniform over the feasible region, in the logarithm where asked."""
        points = self.region.sample(count, rng)
        return self.relaxation.realise(points) if self.relaxation else points

    def fold(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Bring points inside by mirroring them in the constraints that they break.

        For x₀ ≤ x₁ that swaps the two. A point that mirrors do not mend is drawn afresh.
        """
        if self.relaxation:
            return self.relaxation.realise(_fold(self.region, self.relaxation.relax(points), rng))
        return _fold(self.region, points, rng)

    def _axes(self, name: str, axes: Iterable[int]) -> tuple[int, ...]:
        if not isinstance(axes, Iterable):
            raise SettingError(f"{name} must be a list of axes, such as [0], not {axes!r}")
        last = self.dimension - 1
        return tuple(sorted({whole(f"an axis in {name}", axis, 0, last) for axis in axes}))


def _fold(region: Polytope, points: Floats, rng: np.random.Generator) -> Floats:
    lower, upper = region.lower, region.upper
    normals, offsets = unit_faces(lower, upper, region.coefficients, region.limits)
    unit = ((points - lower) / (upper - lower)).clip(0, 1)
    for _ in range(_MIRRORINGS_PER_CONSTRAINT * len(normals)):
        if (unit @ normals.T <= offsets).all():
            break
        for normal, offset in zip(normals, offsets, strict=True):
            excess = np.maximum(0, unit @ normal - offset)
            unit = (unit - 2 * np.outer(excess, normal)).clip(0, 1)
    folded = (lower + unit * (upper - lower)).clip(lower, upper)
    if (outside := ~region.contains(folded)).any():
        folded[outside] = region.sample(int(outside.sum()), rng)
    return np.asarray(folded)
