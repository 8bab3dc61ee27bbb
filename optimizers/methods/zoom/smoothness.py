"""A test of whether each replication is a smooth function of the point.

The optimizer Zoom makes this test at the lowest point of its surrogate, and only if it passes goes
on to a descent by finite differences. Points are in the search space, scaled to the unit cube. A
replication is here the simulated cost as a function of the point, with its random numbers fixed.

Three points on a line are observed with common random numbers: a centre, a far point and a near
one. Each replication then gives two difference quotients. If it is smooth, they differ only by a
curvature, which all replications share. If it jumps, as when a threshold tips a decision, the
short difference misses the jumps that the long one meets.

`values` has the costs, with a row for each of the three points, and a column for each replication.

The constants are round numbers chosen by judgement. Zoom's benchmarks check them only together.
"""

import numpy as np

from optimizers.protocol import Floats

# The two points lie at _FAR_DISTANCE and _NEAR_DISTANCE from the centre, in the unit cube.
_FAR_DISTANCE = 0.03
_NEAR_DISTANCE = 0.001
# The test costs POINTS × REPLICATIONS of the budget. More would leave less for the descent.
POINTS = 3
REPLICATIONS = 8
# A replication's *change* is its far slope less its near one. It agrees if that is near the median
# change: within the far slopes' median absolute deviation divided by _SCATTER_DIVISOR. That
# deviation is the noise that a slope has in any case. The test passes if _FEWEST_AGREEING agree.
_SCATTER_DIVISOR = 3
_FEWEST_AGREEING = 6
# Slopes that differ by this share of the steepest differ only by rounding.
_ROUNDING = 1e-6
# With many axes most replications cross a kink, where the cost turns but does not jump. That alters
# their slope only a little. So the test also passes if the changes' standard deviation is within
# this share of the far slopes'.
_SMALL_CHANGE_SHARE = 0.7


def probe_points(centre: Floats, rng: np.random.Generator) -> Floats:
    """The centre, the far point and the near point, on a random line into the unit cube."""
    inward_signs = np.where(centre < 0.5, 1, -1)
    # No axis gets under half the weight of another, so that a jump along any of them can show.
    inward = inward_signs * rng.uniform(0.5, 1, len(centre))
    direction = inward / np.linalg.norm(inward)
    far = centre + _FAR_DISTANCE * direction
    near = centre + _NEAR_DISTANCE * direction
    return np.vstack([centre, far, near])


def far_slopes(values: Floats) -> Floats:
    """Each replication's slope to the far point, from the values at the `probe_points`.

    The descent is given these too, when it starts.
    """
    at_centre, at_far, _ = values
    return np.asarray((at_far - at_centre) / _FAR_DISTANCE)


def _near_slopes(values: Floats) -> Floats:
    at_centre, _, at_near = values
    return np.asarray((at_near - at_centre) / _NEAR_DISTANCE)


def is_smooth(values: Floats) -> bool:
    """Whether each replication has one slope at both distances, but for a shared curvature."""
    far = far_slopes(values)
    near = _near_slopes(values)
    # Values that do not change at all over the short distance give a descent no slope to follow.
    if not near.any():
        return False
    changes = far - near
    scatter = np.median(np.abs(far - np.median(far)))
    tolerance = scatter / _SCATTER_DIVISOR + _ROUNDING * np.abs(far).max()
    agrees = np.abs(changes - np.median(changes)) <= tolerance
    changes_are_small = changes.std() <= _SMALL_CHANGE_SHARE * far.std()
    return bool(agrees.sum() >= _FEWEST_AGREEING or changes_are_small)
