"""A box cut by linear constraints, and uniform points in it however little of the box is left.

Where enough is left, points are drawn in the box and those outside are dropped. Otherwise they
come from hit-and-run: a point jumps to a uniform place on a chord through it, which keeps the
uniform law. Chords follow the axes of a frame in which the polytope is round, so that a needle
mixes as fast as a ball.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from optimizers.protocol import Floats, SettingError

# How far outside a point may be, as a share of the box, and still count as inside.
SLACK = 1e-9
# Under this share of the box, dropping points takes seconds for a few thousand.
_THIN_SHARE = 7e-5
# The share is counted in lots of draws, until this many hits give it to about a tenth.
_LOT = 4_096
_ENOUGH_HITS = 70
# So many draws without a hit all but rule out a share that is not thin.
_HOPELESS_DRAWS = 130_000
# Each pass can narrow the box a millionfold, which is as far as the solver's answer is trusted.
_PASSES = 6
_PADDING = 1e-6
_SOLVER = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# In a round frame, a point forgets its start in a few sweeps through the axes.
_SWEEPS = 12
_WALKERS_PER_AXIS = 30
_FEWEST_WALKERS = 600
# The frame is round once a walk changes the walkers' spread by less than this factor.
_ROUND = 1.5
_MOST_ROUNDINGS = 60


class Polytope:
    """The points with lower ≤ x ≤ upper and `coefficients` x ≤ `limits`. It has an interior.

    Attributes:
        share: roughly how much of the given box it fills; 0 if too little to count.
        is_thin: whether that is too little to sample by dropping points.
        lower, upper: the given box, or if it is thin the least box around it.
    """

    def __init__(self, lower: Floats, upper: Floats, coefficients: Floats, limits: Floats) -> None:
        self.coefficients = coefficients
        self.limits = limits
        self.share = _share(*unit_faces(lower, upper, coefficients, limits))
        self.is_thin = self.share < _THIN_SHARE
        if self.is_thin:
            lower, upper = least_box(lower, upper, coefficients, limits)
        self.lower, self.upper = lower, upper
        self._normals, self._offsets = unit_faces(lower, upper, coefficients, limits)
        if self.is_thin:
            self._deepest = _deepest_point(*self._all_faces())

    def contains(self, points: Floats, slack: float = SLACK) -> NDArray[np.bool_]:
        unit = (points - self.lower) / (self.upper - self.lower)
        in_box = ((unit >= -slack) & (unit <= 1 + slack)).all(axis=-1)
        return np.asarray(in_box & (unit @ self._normals.T <= self._offsets + slack).all(axis=-1))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.is_thin:
            walkers, frame = self._walkers
            starts = walkers[rng.integers(len(walkers), size=count)]
            return self._from_unit(_walk(starts, frame, *self._all_faces(), rng))
        kept = np.empty((0, len(self.lower)))
        drawn = 0
        while len(kept) < count:
            points = self._from_unit(rng.random((max(count, drawn // 4), len(self.lower))))
            kept = np.vstack([kept, points[self.contains(points)]])
            drawn = drawn + len(points)
        return kept[:count]

    @functools.cached_property
    def centre(self) -> Floats:
        """About the centre of mass."""
        if self.is_thin:
            return self._from_unit(self._walkers[0].mean(axis=0))
        return np.asarray(self.sample(_ENOUGH_HITS, np.random.default_rng(0)).mean(axis=0))

    @property
    def frame(self) -> Floats:
        """A thin polytope's principal axes, a row each, as long as its deviation along them."""
        return np.asarray(self._walkers[1] * (self.upper - self.lower))

    @functools.cached_property
    def _walkers(self) -> tuple[Floats, Floats]:
        """Well-mixed points and their principal axes, in the unit cube. The same every time."""
        rng = np.random.default_rng(0)
        dimension = len(self.lower)
        walkers = np.tile(self._deepest, (max(_FEWEST_WALKERS, _WALKERS_PER_AXIS * dimension), 1))
        frame = np.eye(dimension)
        for _ in range(_MOST_ROUNDINGS):
            walkers = _walk(walkers, frame, *self._all_faces(), rng)
            former = frame
            frame = principal_axes(walkers)
            change = np.linalg.svd(frame @ np.linalg.inv(former), compute_uv=False)
            if change.min() > 1 / _ROUND and change.max() < _ROUND:
                break
        return walkers, frame

    def _all_faces(self) -> tuple[Floats, Floats]:
        axes = np.eye(len(self.lower))
        ones = np.ones(len(self.lower))
        return np.vstack([self._normals, axes, -axes]), np.r_[self._offsets, ones, 0 * ones]

    def _from_unit(self, unit: Floats) -> Floats:
        return (self.lower + unit * (self.upper - self.lower)).clip(self.lower, self.upper)


def unit_faces(
    lower: Floats, upper: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The constraints in the unit cube and with unit normals, where one slack suits any scale."""
    normals = coefficients * (upper - lower)
    lengths = np.linalg.norm(normals, axis=1)
    return normals / lengths[:, None], (limits - coefficients @ lower) / lengths


def principal_axes(points: Floats) -> Floats:
    """Rows that turn standard normals into steps with the covariance of the points."""
    _, lengths, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return np.asarray(lengths[:, None] * directions / np.sqrt(len(points)))


def least_box(
    lower: Floats, upper: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    for _ in range(_PASSES):
        faces = unit_faces(lower, upper, coefficients, limits)
        width = upper - lower
        axes = np.eye(len(lower))
        least = np.array([_lowest(axis, *faces) @ axis for axis in axes]) - _PADDING
        most = np.array([_lowest(-axis, *faces) @ axis for axis in axes]) + _PADDING
        lower, upper = lower + width * least.clip(0), upper - width * (1 - most).clip(0)
        if not (lower < upper).all():
            raise _no_interior()
        if (most - least).min() > np.sqrt(_PADDING):
            break
    return lower, upper


def _share(normals: Floats, offsets: Floats) -> float:
    rng = np.random.default_rng(0)
    hits = 0
    drawn = 0
    while hits < _ENOUGH_HITS and drawn < (_ENOUGH_HITS / _THIN_SHARE if hits else _HOPELESS_DRAWS):
        hits += int((rng.random((_LOT, normals.shape[1])) @ normals.T < offsets).all(axis=1).sum())
        drawn += _LOT
    return hits / drawn


def _lowest(slope: Floats, normals: Floats, offsets: Floats) -> Floats:
    answer = optimize.linprog(slope, normals, offsets, bounds=(0, 1), options=_SOLVER)  # type: ignore[call-overload]
    if not answer.success:
        raise SettingError("the constraints leave no feasible points in the box; loosen them")
    return np.asarray(answer.x)


def _deepest_point(normals: Floats, offsets: Floats) -> Floats:
    """The centre of the largest ball inside."""
    with_radius = np.column_stack([normals, np.ones(len(normals))])
    centre = _lowest(-np.eye(with_radius.shape[1])[-1], with_radius, offsets)[:-1]
    if (offsets - normals @ centre).min() < SLACK / 10:
        raise _no_interior()
    return centre


def _no_interior() -> SettingError:
    return SettingError(
        "the constraints leave no feasible points but on a surface. To hold a parameter give it "
        "equal bounds, and for an equation leave one parameter out and compute it from the others"
    )


def _walk(
    starts: Floats, frame: Floats, normals: Floats, offsets: Floats, rng: np.random.Generator
) -> Floats:
    points = starts.copy()
    for _ in range(_SWEEPS):
        room = offsets[:, None] - normals @ points.T
        for direction in frame:
            approach = (normals @ direction)[:, None]
            nearness = approach / np.maximum(room, 1e-200)
            steps = rng.uniform(1 / nearness.min(axis=0), 1 / nearness.max(axis=0))
            points += steps[:, None] * direction
            room -= approach * steps
    return points
