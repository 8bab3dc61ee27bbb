"""A last phase of `Zoom`: finite-difference stochastic approximation, on common random numbers.

`Zoom` is this project's optimizer. It starts a descent from the lowest point of its surrogate, if
the *test of smoothness* has shown there that each replication is a smooth function of the point.
The descent minimises, in the search space scaled to the unit cube.

The *centre* is the current iterate. Each round observes it and a point beside it on each axis, with
fresh common random numbers, which gives the slope (Kiefer and Wolfowitz, 1952). Some rounds take
both sides, for the curvature. The step on an axis is

    −slope / (curvature × damping + root mean square slope / radius).

That is Newton's where the curvature is known, and RMSProp's where it is not. It is linear in the
slope, so a rare large one counts in full. The radius grows while an axis's slopes agree, and the
damping with each change of their sign (Kesten, 1958). The answer is the mean of the last centres
(Polyak and Juditsky, 1992).

An axis's *radius* is the length of a typical step where there is no curvature, and its *span* is
how far from the centre the finite differences reach. A descent gives up at a *cliff*, which is a
jump in the values, and when its answer does worse than the point that it started from.

The constants are round numbers chosen by judgement. benchmarks/bbob.py and
benchmarks/family_regret.py check them together, not one by one.
"""

import numpy as np

from optimizers.methods.zoom import smoothness
from optimizers.protocol import Floats

# A descent is not started for fewer rounds.
_FEWEST_ROUNDS = 12
# A point gets one more replication each time that the budget would pay for so many more rounds.
_ROUNDS_PER_REPLICATION = 150
# One round in so many takes both sides of the centre, which costs nearly twice as much.
_ROUNDS_PER_CURVATURE = 4

# An axis's radius, and the span of its differences, start at _FIRST_LENGTH in the unit cube. They
# stay from _SHORTEST_LENGTH to _LONGEST_RADIUS and _LONGEST_SPAN.
_FIRST_LENGTH = 0.1
_SHORTEST_LENGTH = 1e-9
_LONGEST_RADIUS = 0.25
_LONGEST_SPAN = _LONGEST_RADIUS / 2
# The latest round's weight in the running means of the slope and the curvature.
_LATEST_WEIGHT = 0.3
# Its weight in the running mean of the squared slope.
_LATEST_SQUARE_WEIGHT = 0.15
# In a round, log(radius) grows by _RADIUS_GROWTH × (|mean slope| / rms slope − _STEADY_SHARE).
_RADIUS_GROWTH = 0.5
_STEADY_SHARE = 0.3
# The radius is left alone for this many steps, as it takes a few slopes to tell whether they agree.
_STEPS_AT_FIRST_RADIUS = 2
# The damping is 1, and this much more for each change of the slope's sign.
_DAMPING_PER_SIGN_CHANGE = 0.5
# The answer averages this share of the centres. More removes more noise, but lags behind.
_AVERAGED_SHARE = 0.3
# A difference spans this share of the distance at which the curvature outweighs the slope's noise.
_SPAN_SHARE = 0.2
# In one round, a span changes by at most this share.
_MOST_SPAN_CHANGE = 0.3
# Many objectives are steep at a bound, so a step or a difference goes only this share of the way.
_SHARE_TO_BOUND = 0.6
# A side with room for less than this share of the span is given up for the other side.
_LEAST_ROOM_SHARE = 1 / 8

# A difference that is this many times as steep as any before it has crossed a cliff.
_CLIFF_STEEPNESS = 15
# After each of these shares of the budget, the answer is checked against the start.
_CHECK_SHARES = (0.15, 0.4)
# The answer fails a check if it is worse than the start by this many standard errors.
_CHECK_STDERRS = 2.5

# Added to a divisor that may be 0.
_TINY = 1e-150


def can_afford(dimension: int, budget: int) -> bool:
    """Whether the budget pays for the test of smoothness and then a worthwhile descent."""
    after_test = budget - smoothness.POINTS * smoothness.REPLICATIONS
    return _rounds_afforded(dimension, after_test) >= _FEWEST_ROUNDS


def _rounds_afforded(dimension: int, budget: int) -> float:
    """The rounds that the budget pays for, at one replication a point."""
    # A round has the centre, a point on each axis, and now and then a second point on each.
    points_per_round = 1 + dimension * (1 + 1 / _ROUNDS_PER_CURVATURE)
    return budget / points_per_round


class Descent:
    """One descent in the unit cube, by ask and tell.

    Args:
        start: the first centre.
        budget: in replications.
        start_slopes: the slope at the start along one random direction, in each replication of the
            test of smoothness that comes before a descent.

    Attributes:
        has_given_up: whether it has met a cliff or failed a check against the start. `Zoom` then
            turns to another method. Otherwise it asks until the budget is spent.
    """

    def __init__(self, start: Floats, budget: int, start_slopes: Floats) -> None:
        dimension = len(start)
        rounds = _rounds_afforded(dimension, budget)
        self._replications = max(1, int(rounds / _ROUNDS_PER_REPLICATION))
        self._centres = [start]
        self._spent = 0

        # Each of these has an entry for each axis.
        self._span = np.full(dimension, _FIRST_LENGTH)
        self._radius = np.full(dimension, _FIRST_LENGTH)
        self._mean_slope = np.zeros(dimension)
        self._mean_square_slope = np.zeros(dimension)
        self._mean_curvature = np.zeros(dimension)
        self._sign_changes = np.zeros(dimension)
        self._two_sided_rounds = 0

        # Along one random direction, a slope is about 1/√d of the gradient's length, with d axes.
        self._steepest_slope = np.abs(start_slopes).max() * dimension**0.5
        self._slope_deviation = start_slopes.std()
        self._checks_due_at = [share * budget for share in _CHECK_SHARES]
        self._met_cliff = False
        self.has_given_up = False

    @property
    def best(self) -> Floats:
        """The answer: the mean of the last centres."""
        count = max(1, round(_AVERAGED_SHARE * self._steps_taken))
        return np.asarray(np.mean(self._centres[-count:], axis=0))

    def ask(self) -> tuple[Floats, int]:
        """The points to observe, and the replications of each."""
        if self._is_checking:
            # A check has as many replications as the test of smoothness had.
            return np.array([self._centres[0], self.best]), smoothness.REPLICATIONS
        centre = self._centres[-1]
        sides = [centre + np.diag(offset) for offset in self._offsets()]
        return np.vstack([centre, *sides]), self._replications

    def tell(self, values: Floats) -> None:
        """Take in the values at the points of the last `ask`, as [point, replication]."""
        if self._is_checking:
            self._checks_due_at = self._checks_due_at[1:]
            self.has_given_up = self._met_cliff or self._is_worse_than_start(values)
        else:
            self._take_round(values)
        self._spent += values.size

    @property
    def _steps_taken(self) -> int:
        return len(self._centres) - 1

    @property
    def _is_checking(self) -> bool:
        """Whether the next request compares the answer with the start, in place of a round."""
        # After a cliff the verdict is known, but `Zoom` adds the two points to its surrogate.
        if self._met_cliff:
            return True
        return len(self._checks_due_at) > 0 and self._spent >= self._checks_due_at[0]

    def _is_worse_than_start(self, values: Floats) -> bool:
        """A one-sided test on the paired differences."""
        at_start, at_answer = values
        differences = at_answer - at_start
        # A replication's slope may change abruptly at a random point, as at a max(). A few can all
        # fall on one side of such a kink, and then show no noise. So the standard deviation is at
        # least that of the start's slopes, times the distance moved.
        least_deviation = self._slope_deviation * np.linalg.norm(self.best - self._centres[0])
        deviation = max(differences.std(ddof=1), least_deviation)
        return bool(differences.mean() > _CHECK_STDERRS * deviation / len(differences) ** 0.5)

    def _take_round(self, values: Floats) -> None:
        offsets = self._offsets()
        means = values.mean(axis=1)
        at_centre = means[0]
        at_sides = means[1:].reshape(len(offsets), -1)
        quotients = (at_sides - at_centre) / offsets
        steepest = np.abs(quotients).max()
        self._met_cliff = steepest > _CLIFF_STEEPNESS * self._steepest_slope
        self._steepest_slope = max(self._steepest_slope, steepest)
        if self._met_cliff:
            return
        is_two_sided = len(offsets) == 2
        # Over an offset h, a difference quotient is the slope plus curvature × h / 2. Two quotients
        # thus give the curvature, and taking its term out of the first leaves the slope.
        if is_two_sided:
            curvature = 2 * (quotients[1] - quotients[0]) / (offsets[1] - offsets[0])
            self._average_curvature(curvature)
        else:
            curvature = self._mean_curvature
        self._step(quotients[0] - curvature * offsets[0] / 2)

    def _step(self, slope: Floats) -> None:
        self._average_slope(slope)
        rms_slope = np.sqrt(self._mean_square_slope) + _TINY
        curvature = self._mean_curvature.clip(0)
        if self._steps_taken >= _STEPS_AT_FIRST_RADIUS:
            self._adapt_radius(rms_slope)
        damping = 1 + _DAMPING_PER_SIGN_CHANGE * self._sign_changes
        step = -slope / (curvature * damping + rms_slope / self._radius)
        room_below, room_above = self._room()
        self._centres.append(self._centres[-1] + step.clip(-room_below, room_above))
        self._adapt_span(rms_slope, curvature)

    def _average_slope(self, slope: Floats) -> None:
        self._sign_changes[slope * self._mean_slope < 0] += 1
        count = self._steps_taken + 1
        self._mean_slope = _running_mean(self._mean_slope, slope, count, _LATEST_WEIGHT)
        self._mean_square_slope = _running_mean(
            self._mean_square_slope, slope**2, count, _LATEST_SQUARE_WEIGHT
        )

    def _average_curvature(self, curvature: Floats) -> None:
        self._two_sided_rounds += 1
        self._mean_curvature = _running_mean(
            self._mean_curvature, curvature, self._two_sided_rounds, _LATEST_WEIGHT
        )

    def _adapt_radius(self, rms_slope: Floats) -> None:
        agreement = np.abs(self._mean_slope) / rms_slope
        growth = np.exp(_RADIUS_GROWTH * (agreement - _STEADY_SHARE))
        self._radius = (self._radius * growth).clip(_SHORTEST_LENGTH, _LONGEST_RADIUS)

    def _adapt_span(self, rms_slope: Floats, curvature: Floats) -> None:
        # Near the minimum a slope is mostly noise, so rms slope × √replications is the noise of one
        # replication's slope. Over the curvature, it is the distance that _SPAN_SHARE refers to.
        wanted = _SPAN_SHARE * rms_slope * np.sqrt(self._replications) / (curvature + _TINY)
        shortest = (1 - _MOST_SPAN_CHANGE) * self._span
        longest = (1 + _MOST_SPAN_CHANGE) * self._span
        self._span = wanted.clip(shortest, longest).clip(_SHORTEST_LENGTH, _LONGEST_SPAN)

    def _room(self) -> tuple[Floats, Floats]:
        """How far a step or a difference may go below and above the centre, on each axis."""
        centre = self._centres[-1]
        return _SHARE_TO_BOUND * centre, _SHARE_TO_BOUND * (1 - centre)

    def _offsets(self) -> Floats:
        """The round's offsets from the centre: a row for each side, a column for each axis.

        In rounds with one side, below and above take turns. A side with no room is moved across
        the centre, to half the span so that it differs from the other side.
        """
        span = self._span
        room_below, room_above = self._room()
        least_room = _LEAST_ROOM_SHARE * span
        below = np.where(room_below < least_room, span / 2, -np.minimum(span, room_below))
        above = np.where(room_above < least_room, -span / 2, np.minimum(span, room_above))
        if self._steps_taken % _ROUNDS_PER_CURVATURE == 0:
            return np.array([below, above])
        return np.array([below if self._steps_taken % 2 == 0 else above])


def _running_mean(mean: Floats, latest: Floats, count: int, least_weight: float) -> Floats:
    """The plain mean of the first few of `count` values, and later an exponential one."""
    return mean + max(least_weight, 1 / count) * (latest - mean)
