"""A box cut by linear constraints, and uniform points in it however little of the box is left.

This is the feasible region of a search, and the box is the bounds of its parameters.

Where enough is left, points come from rejection sampling: they are drawn in the box, and those
outside are dropped. Otherwise the polytope is *thin*, and they come from hit-and-run: a *walker*
jumps to a uniform place on a chord through it, which keeps the uniform law. Chords follow the axes
of a *frame* in which the polytope is round, so that a needle mixes as fast as a ball.

The work is done in the unit cube, where a point x of the box is u = (x − lower) / (upper − lower).
A *face* is a constraint n·u ≤ c there, with a unit normal n and an offset c.

The constants are round numbers chosen by judgement. They trade time against accuracy, which
tests/optimizers/test_space.py checks on polytopes whose uniform law is known.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from optimizers.protocol import Floats, SettingError

# How far outside a point may be, as a share of the box, and still count as inside.
SLACK = 1e-9

# Under this share of the box, rejection sampling takes seconds for a few thousand points.
_THIN_SHARE = 7e-5
# The share is estimated by drawing _DRAWS_AT_A_TIME points until _ENOUGH_HITS have fallen inside,
# which gives it a relative standard error of about a tenth.
_DRAWS_AT_A_TIME = 4_096
_ENOUGH_HITS = 70
# A share of _THIN_SHARE gives no hit in so many draws only once in about 9,000 tries.
_MOST_DRAWS_WITHOUT_A_HIT = 130_000

# A linear program's answer is trusted to _BOX_PADDING of the box. So each of the _BOX_PASSES can
# narrow the box a millionfold.
_BOX_PADDING = 1e-6
_BOX_PASSES = 6
# The linear programs' tolerances are tighter than SLACK, so that their answers count as inside.
_SOLVER_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

# A *walk* is this many sweeps, each with one jump along every axis of the frame. If the polytope is
# round in that frame, a walker forgets its start in a few of them.
_SWEEPS = 12
# The frame is the principal axes of a cloud of walkers: so many for each axis, with a least number.
_WALKERS_PER_AXIS = 30
_FEWEST_WALKERS = 600
# It is estimated again after each walk. It is settled once a walk changes the cloud's width by less
# than the factor _SETTLED_STRETCH in every direction, or else after _MOST_ROUNDINGS walks.
_SETTLED_STRETCH = 1.5
_MOST_ROUNDINGS = 60
# A walker's least distance from a face, which keeps a division by it finite.
_LEAST_ROOM = 1e-200


class Polytope:
    """The points with lower ≤ x ≤ upper and `coefficients` x ≤ `limits`. It has an interior.

    Attributes:
        share: roughly how much of the given box it fills; 0 if too little to count.
        is_thin: whether that is too little for rejection sampling.
        lower, upper: the given box, or if it is thin the least box around it.
    """

    def __init__(self, lower: Floats, upper: Floats, coefficients: Floats, limits: Floats) -> None:
        # The fingerprints in stored studies hash these attributes, by name and in this order. To
        # rename or reorder them would make the same problem look changed.
        self.coefficients = coefficients
        self.limits = limits
        self.share = _share_of_cube(*unit_faces(lower, upper, coefficients, limits))
        self.is_thin = self.share < _THIN_SHARE
        if self.is_thin:
            lower, upper = least_box(lower, upper, coefficients, limits)
        self.lower = lower
        self.upper = upper
        self._normals, self._offsets = unit_faces(lower, upper, coefficients, limits)
        if self.is_thin:
            # The walkers start here, in the unit cube, as far as can be from the nearest face.
            self._deepest = _chebyshev_centre(*self._all_faces())

    def contains(self, points: Floats, slack: float = SLACK) -> NDArray[np.bool_]:
        unit = (points - self.lower) / (self.upper - self.lower)
        in_box = ((unit >= -slack) & (unit <= 1 + slack)).all(axis=-1)
        meets_constraints = (unit @ self._normals.T <= self._offsets + slack).all(axis=-1)
        return np.asarray(in_box & meets_constraints)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform points, one in each row."""
        if self.is_thin:
            return self._sample_by_walking(count, rng)
        return self._sample_by_rejection(count, rng)

    @functools.cached_property
    def centre(self) -> Floats:
        """An estimate of the centre of mass, the same every time."""
        if self.is_thin:
            walkers, _ = self._walkers
            return self._from_unit(walkers.mean(axis=0))
        # So many points give it to about a tenth of the polytope's standard deviation.
        return np.asarray(self.sample(_ENOUGH_HITS, np.random.default_rng(0)).mean(axis=0))

    @property
    def frame(self) -> Floats:
        """A thin polytope's principal axes, a row each, as long as its deviation along them."""
        _, unit_frame = self._walkers
        return np.asarray(unit_frame * (self.upper - self.lower))

    def _sample_by_walking(self, count: int, rng: np.random.Generator) -> Floats:
        walkers, frame = self._walkers
        starts = walkers[rng.integers(len(walkers), size=count)]
        return self._from_unit(_hit_and_run(starts, frame, *self._all_faces(), rng))

    def _sample_by_rejection(self, count: int, rng: np.random.Generator) -> Floats:
        dimension = len(self.lower)
        accepted = np.empty((0, dimension))
        drawn = 0
        while len(accepted) < count:
            # The draws grow with those so far, so that a small share takes few passes.
            draws = max(count, drawn // 4)
            points = self._from_unit(rng.random((draws, dimension)))
            accepted = np.vstack([accepted, points[self.contains(points)]])
            drawn += draws
        return accepted[:count]

    @functools.cached_property
    def _walkers(self) -> tuple[Floats, Floats]:
        """Well-mixed points and their principal axes, in the unit cube. The same every time."""
        rng = np.random.default_rng(0)
        dimension = len(self.lower)
        count = max(_FEWEST_WALKERS, _WALKERS_PER_AXIS * dimension)
        walkers = np.tile(self._deepest, (count, 1))
        frame = np.eye(dimension)
        for _ in range(_MOST_ROUNDINGS):
            walkers = _hit_and_run(walkers, frame, *self._all_faces(), rng)
            former_frame = frame
            frame = _principal_axes(walkers)
            stretches = np.linalg.svd(frame @ np.linalg.inv(former_frame), compute_uv=False)
            if stretches.min() > 1 / _SETTLED_STRETCH and stretches.max() < _SETTLED_STRETCH:
                break
        return walkers, frame

    def _all_faces(self) -> tuple[Floats, Floats]:
        """The normals and offsets of the constraints, then of u ≤ 1, and then of −u ≤ 0."""
        dimension = len(self.lower)
        axes = np.eye(dimension)
        normals = np.vstack([self._normals, axes, -axes])
        offsets = np.r_[self._offsets, np.ones(dimension), np.zeros(dimension)]
        return normals, offsets

    def _from_unit(self, unit: Floats) -> Floats:
        return (self.lower + unit * (self.upper - self.lower)).clip(self.lower, self.upper)


def unit_faces(
    lower: Floats, upper: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The constraints' normals and offsets in the unit cube, where one slack suits any scale."""
    normals = coefficients * (upper - lower)
    offsets = limits - coefficients @ lower
    lengths = np.linalg.norm(normals, axis=1)
    return normals / lengths[:, None], offsets / lengths


def least_box(
    lower: Floats, upper: Floats, coefficients: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The bounds of the least box around the polytope, by two linear programs for each axis."""
    axes = np.eye(len(lower))
    for _ in range(_BOX_PASSES):
        faces = unit_faces(lower, upper, coefficients, limits)
        least = np.array([_minimiser(axis, *faces) @ axis for axis in axes]) - _BOX_PADDING
        most = np.array([_minimiser(-axis, *faces) @ axis for axis in axes]) + _BOX_PADDING
        width = upper - lower
        lower = lower + width * least.clip(0)
        upper = upper - width * (1 - most).clip(0)
        if not (lower < upper).all():
            raise _no_interior()
        # If the polytope spans over a thousand paddings on every axis, the box is tight enough.
        if (most - least).min() > np.sqrt(_BOX_PADDING):
            break
    return lower, upper


def _principal_axes(points: Floats) -> Floats:
    """Rows that turn standard normals into steps with the covariance of the points."""
    _, lengths, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return np.asarray(lengths[:, None] * directions / np.sqrt(len(points)))


def _share_of_cube(normals: Floats, offsets: Floats) -> float:
    """A Monte Carlo estimate of the share of the unit cube within the faces."""
    rng = np.random.default_rng(0)
    hits = 0
    drawn = 0
    while hits < _ENOUGH_HITS:
        most_draws = _ENOUGH_HITS / _THIN_SHARE if hits else _MOST_DRAWS_WITHOUT_A_HIT
        if drawn >= most_draws:
            break
        points = rng.random((_DRAWS_AT_A_TIME, normals.shape[1]))
        is_inside = (points @ normals.T < offsets).all(axis=1)
        hits += int(is_inside.sum())
        drawn += _DRAWS_AT_A_TIME
    return hits / drawn


def _minimiser(slope: Floats, normals: Floats, offsets: Floats) -> Floats:
    """The point u of the unit cube and within the faces that has the least slope·u."""
    answer = optimize.linprog(slope, normals, offsets, bounds=(0, 1), options=_SOLVER_OPTIONS)  # type: ignore[call-overload]
    if not answer.success:
        raise SettingError("the constraints leave no feasible points in the box; loosen them")
    return np.asarray(answer.x)


def _chebyshev_centre(normals: Floats, offsets: Floats) -> Floats:
    """The centre of the largest ball inside: maximise r, with n·u + r ≤ c for each face."""
    # The radius is one more unknown, after the coordinates.
    with_radius = np.column_stack([normals, np.ones(len(normals))])
    radius_axis = np.eye(with_radius.shape[1])[-1]
    # `_minimiser` also keeps the radius between 0 and 1, where it lies in any case.
    centre = _minimiser(-radius_axis, with_radius, offsets)[:-1]
    radius = (offsets - normals @ centre).min()
    # A radius this small is within the tolerance of the linear program, and may truly be 0.
    if radius < SLACK / 10:
        raise _no_interior()
    return centre


def _no_interior() -> SettingError:
    return SettingError(
        "the constraints leave no feasible points but on a surface. To hold a parameter give it "
        "equal bounds, and for an equation leave one parameter out and compute it from the others"
    )


def _hit_and_run(
    starts: Floats, frame: Floats, normals: Floats, offsets: Floats, rng: np.random.Generator
) -> Floats:
    """The walkers after some sweeps, in each of which they jump once along each row of `frame`."""
    points = starts.copy()
    for _ in range(_SWEEPS):
        # Each walker's distance from each face, with a row for each face.
        room = offsets[:, None] - normals @ points.T
        for direction in frame:
            # How much nearer to each face a unit step along the direction brings a walker.
            approach = (normals @ direction)[:, None]
            # One over the step that reaches each face. The extremes are the ends of the chord.
            inverse_steps = approach / np.maximum(room, _LEAST_ROOM)
            backward_end = 1 / inverse_steps.min(axis=0)
            forward_end = 1 / inverse_steps.max(axis=0)
            steps = rng.uniform(backward_end, forward_end)
            points += steps[:, None] * direction
            room -= approach * steps
    return points
