"""Where to search: a box, cut by linear constraints."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizers.protocol import Floats, SettingError

_SLACK = 1e-9
_MAX_DRAWS = 20_000_000


class Space:
    """The points with lower ≤ x ≤ upper and a·x ≤ b for each constraint (a, b).

    The triangle 0 ≤ x₀ ≤ x₁ ≤ 15 is `Space([0, 0], [15, 15], [([1, -1], 0)])`.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        constraints: Sequence[tuple[ArrayLike, float]] = (),
    ) -> None:
        self.lower, self.upper = np.array(lower, np.float64), np.array(upper, np.float64)
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise SettingError("lower and upper must be lists of the same length")
        if not (np.isfinite([self.lower, self.upper]).all() and (self.lower < self.upper).all()):
            raise SettingError("each bound must be finite, with lower below upper")
        if any(np.shape(a) != self.lower.shape for a, _ in constraints):
            raise SettingError(f"each constraint needs {self.dimension} coefficients")
        self.coefficients = np.array([a for a, _ in constraints], np.float64)
        self.coefficients = self.coefficients.reshape(-1, self.dimension)
        self.limits = np.array([b for _, b in constraints], np.float64)
        # In the unit cube and with unit normals, one slack suits every scale.
        normals = self.coefficients * (self.upper - self.lower)
        lengths = np.linalg.norm(normals, axis=1)
        if not (np.isfinite([lengths, self.limits]).all() and (lengths > 0).all()):
            raise SettingError("each constraint must be finite, with a coefficient that is not 0")
        self._normals = normals / lengths[:, None]
        self._offsets = (self.limits - self.coefficients @ self.lower) / lengths

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.lower) / (self.upper - self.lower)

    def from_unit(self, points: Floats) -> Floats:
        return (self.lower + points * (self.upper - self.lower)).clip(self.lower, self.upper)

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        unit = self.to_unit(points)
        in_box = ((unit >= -_SLACK) & (unit <= 1 + _SLACK)).all(axis=-1)
        return np.asarray(in_box & (unit @ self._normals.T <= self._offsets + _SLACK).all(axis=-1))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, uniform over the feasible region."""
        kept, drawn = np.empty((0, self.dimension)), 0
        while len(kept) < count:
            if drawn > _MAX_DRAWS + 10 * count:
                raise SettingError("the constraints leave (almost) no feasible points in the box")
            points = self.from_unit(rng.random((max(count, drawn // 4), self.dimension)))
            kept, drawn = np.vstack([kept, points[self.contains(points)]]), drawn + len(points)
        return kept[:count]

    def fold(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Bring points inside by mirroring them in the constraints that they break.

        For x₀ ≤ x₁ that swaps the two. A point that mirrors do not mend is drawn afresh.
        """
        unit = self.to_unit(points).clip(0, 1)
        for _ in range(4 * len(self._normals)):
            for normal, offset in zip(self._normals, self._offsets, strict=True):
                excess = np.maximum(0, unit @ normal - offset)
                unit = (unit - 2 * np.outer(excess, normal)).clip(0, 1)
        folded = self.from_unit(unit)
        outside = ~self.contains(folded)
        folded[outside] = self.sample(int(outside.sum()), rng)
        return folded
