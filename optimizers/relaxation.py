"""Fixed, whole and logarithmic parameters, as a plain polytope and a map back from it.

A fixed axis is dropped. A whole axis is widened by a half at each end, so that rounding gives
each value an equal share. A logarithmic axis is replaced by its logarithm.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from optimizers.polytope import SLACK, Polytope, unit_faces
from optimizers.protocol import Floats, SettingError

Mask = NDArray[np.bool_]

_HALVINGS = 50
# The solver's tolerance is absolute, about 1e-6. Magnified by this, it is within the slack.
_MAGNIFICATION = 1e4


class Relaxation:
    """`region` is where to search, and `realise` turns its points into the user's."""

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        coefficients: Floats,
        limits: Floats,
        whole: Mask,
        logarithmic: Mask,
    ) -> None:
        self._lower = lower
        self._upper = upper
        self._free = lower < upper
        rows, room = _without(~self._free, lower, coefficients, limits)
        if not self._free.any():
            # An optimizer needs an axis, so it gets one that does nothing.
            self.region = Polytope(np.zeros(1), np.ones(1), np.empty((0, 1)), room)
            return
        self._whole, self._logarithmic = whole[self._free], logarithmic[self._free]
        margin = self._whole / 2
        self._real = Polytope(lower[self._free] - margin, upper[self._free] + margin, rows, room)
        flat = [_in_logarithms(*row, self._logarithmic) for row in zip(rows, room, strict=True)]
        kept = [row for row in flat if row is not None]
        self._is_curved = len(kept) < len(flat)
        self.region = Polytope(
            self._logged(self._real.lower),
            self._logged(self._real.upper),
            np.array([a for a, _ in kept]).reshape(-1, len(margin)),
            np.array([b for _, b in kept]),
        )
        if self._whole.any() and len(rows):
            self._nearest_whole(self._real.lower)

    def contains(self, points: Floats) -> Mask:
        close = np.isclose(points, points.clip(self._lower, self._upper), rtol=SLACK, atol=0)
        if not self._free.any():
            return np.asarray(close.all(axis=-1))
        free = points[..., self._free]
        are_whole = ((free == free.round()) | ~self._whole).all(axis=-1)
        return np.asarray(close.all(axis=-1) & are_whole & self._real.contains(free))

    def relax(self, points: Floats) -> Floats:
        if not self._free.any():
            return np.zeros((len(points), 1))
        return self._logged(points.clip(self._lower, self._upper)[:, self._free])

    def realise(self, relaxed: Floats) -> Floats:
        points = np.tile(self._lower, (len(relaxed), 1))
        if not self._free.any():
            return points
        real = self._unlogged(self._drawn_in(relaxed) if self._is_curved else relaxed)
        # Adding zero turns -0 into 0.
        rounded = np.where(self._whole, real.round() + 0.0, real)
        rounded = rounded.clip(self._lower[self._free], self._upper[self._free])
        for row in np.flatnonzero(~self._real.contains(rounded)):
            rounded[row] = self._nearest_whole(real[row])
        points[:, self._free] = rounded
        return points

    def _logged(self, real: Floats) -> Floats:
        return np.asarray(np.log(real, out=real.copy(), where=self._logarithmic))

    def _unlogged(self, relaxed: Floats) -> Floats:
        return np.asarray(np.exp(relaxed, out=relaxed.copy(), where=self._logarithmic))

    def _drawn_in(self, relaxed: Floats) -> Floats:
        """Points that break a constraint which logarithms bend, moved toward the centre."""
        centre = self._logged(self._real.centre)
        inside = np.tile(centre, (len(relaxed), 1))
        outside = relaxed
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            holds = self._real.contains(self._unlogged(middle), slack=0)[:, None]
            inside = np.where(holds, middle, inside)
            outside = np.where(holds, outside, middle)
        return np.where(self._real.contains(self._unlogged(relaxed))[:, None], relaxed, inside)

    def _nearest_whole(self, target: Floats) -> Floats:
        """The feasible point nearest to one that rounding would take outside."""
        real = self._real
        size = len(target)
        lower, upper = self._lower[self._free], self._upper[self._free]
        width = real.upper - real.lower
        # The unknowns are the steps from `origin` in `unit`s, and then their distances to target.
        origin = np.where(self._whole, lower, real.lower)
        unit = np.where(self._whole, 1, width)
        normals, offsets = unit_faces(origin, origin + width, real.coefficients, real.limits)
        scale = np.diag(unit / width)
        axes = np.eye(size)
        aim = (target - origin) / width
        faces = _MAGNIFICATION * normals @ scale
        answer = optimize.milp(
            np.repeat([0.0, 1.0], size),
            constraints=optimize.LinearConstraint(
                np.block([[faces, 0 * faces], [scale, -axes], [-scale, -axes]]),
                ub=np.r_[_MAGNIFICATION * offsets, aim, -aim],
            ),
            integrality=np.r_[self._whole, np.zeros(size)],
            bounds=optimize.Bounds(0, np.r_[(upper - origin) / unit, np.full(size, np.inf)]),
        )
        if answer.x is None:
            raise SettingError("the constraints leave no feasible points with whole numbers")
        steps = np.where(self._whole, answer.x[:size].round(), answer.x[:size])
        return np.asarray((origin + unit * steps).clip(lower, upper))


def _without(
    fixed: Mask, values: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The constraints on the other axes."""
    terms = coefficients[:, fixed] * values[fixed]
    rows = coefficients[:, ~fixed]
    room = limits - terms.sum(axis=1)
    settled = ~rows.any(axis=1)
    if (room < -SLACK * np.abs(terms).sum(axis=1))[settled].any():
        raise SettingError("the fixed parameters break a constraint, so no feasible points remain")
    return rows[~settled], room[~settled]


def _in_logarithms(row: Floats, limit: float, logarithmic: Mask) -> tuple[Floats, float] | None:
    """The same constraint on the relaxed axes, if it is linear there."""
    used = row != 0
    if not logarithmic[used].any():
        return row, limit
    signs = np.sign(row)
    terms = row[used]
    if len(terms) == 1 and limit / terms[0] > 0:
        return signs, float(signs.sum() * np.log(limit / terms[0]))
    if len(terms) == 2 and logarithmic[used].all() and signs.sum() == limit == 0:
        return signs, float(np.log(-terms.min() / terms.max()))
    return None
