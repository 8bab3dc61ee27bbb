"""A last phase of `Zoom`: stochastic approximation on differences that share their noise.

Each round observes the centre and a point on each axis, with fresh common random numbers, which
gives the slope (Kiefer and Wolfowitz, 1952). Some rounds take both sides, for the curvature. The
step on an axis is

    slope / (curvature × damping + root mean square slope / radius).

That is Newton's where the curvature is known, and RMSProp's where it is not. It is linear in the
slope, so a rare large one counts in full. The radius grows while an axis's slopes agree, and the
damping while they do not (Kesten, 1958). The answer is the mean of the last centres (Polyak and
Juditsky, 1992).

A descent gives up at a cliff, and when its answer does worse than the point that it started from.
"""

import numpy as np

from optimizers.protocol import Floats

# In the unit cube: the first radius and span, and their limits.
_FIRST = 0.1
_SHORTEST = 1e-9
_LONGEST = 0.25
# The latest round's weight in the running means: of the slope and the curvature, and of the square.
_RECENT = 0.3
_RECENT_SQUARE = 0.15
# A radius grows if the mean slope is over this share of its root mean square, and by this power.
_STEADY = 0.3
_GROWTH = 0.5
_DAMPING = 0.5
_AVERAGED = 0.3
_ROUNDS_A_CURVATURE = 4
# A difference spans this share of the distance at which the curvature outweighs the slope's noise.
_SPAN = 0.2
_SPAN_CHANGE = 0.3
# Many objectives are steep at a bound, so a step or a difference goes only this share of the way.
_TOWARD_BOUND = 0.6
_MOST_ROUNDS = 150
_FEWEST_ROUNDS = 12
# The test for smooth replications: its two distances, and how many of how many must agree.
_TEST_STEPS = np.array([0.03, 0.001])
TEST_REPLICATIONS = 8
_AGREEING = 6
_CLOSE = 0.7
# A difference that is this many times as steep as any before it has crossed a cliff.
_CLIFF = 15
# The shares of the budget after which the answer is held against the start, and the standard errors
# by which it may be worse.
_CHECKS = (0.15, 0.4)
_EXCUSED = 2.5


def rounds_afforded(dimension: int, replications: int) -> float:
    return replications / (1 + dimension * (1 + 1 / _ROUNDS_A_CURVATURE))


def can_afford(dimension: int, replications: int) -> bool:
    return rounds_afforded(dimension, replications - 3 * TEST_REPLICATIONS) >= _FEWEST_ROUNDS


def smoothness_test(centre: Floats, rng: np.random.Generator) -> Floats:
    """The centre, and two points on a line from it."""
    inward = np.where(centre < 0.5, 1, -1) * rng.uniform(0.5, 1, len(centre))
    return np.vstack([centre, centre + np.outer(_TEST_STEPS, inward / np.linalg.norm(inward))])


def is_smooth(values: Floats) -> bool:
    """Whether each replication has one slope at both distances, but for a shared curvature.

    Where replications jump, as when a threshold tips a decision, short differences miss the jumps.
    """
    far, near = (values[1:] - values[0]) / _TEST_STEPS[:, None]
    excess = far - near
    scatter = np.median(np.abs(far - np.median(far)))
    agree = np.abs(excess - np.median(excess)) <= scatter / 3 + 1e-6 * np.abs(far).max()
    # With many axes most replications cross a kink, which changes their slope only a little.
    are_close = excess.std() <= _CLOSE * far.std()
    return bool(near.any() and (agree.sum() >= _AGREEING or are_close))


class Descent:
    """Points are in the unit cube.

    Args:
        budget: in replications.
        tested: the values of the `smoothness_test`.
    """

    def __init__(self, start: Floats, budget: int, tested: Floats) -> None:
        self._replications = max(1, int(rounds_afforded(len(start), budget) / _MOST_ROUNDS))
        self._centres = [start]
        self._curvatures_seen = 0
        self._span, self._radius = np.full((2, len(start)), _FIRST)
        self._slope, self._square, self._curvature, self._turns = np.zeros((4, len(start)))
        slopes = (tested[1] - tested[0]) / _TEST_STEPS[0]
        self._steepest = np.abs(slopes).max() * len(start) ** 0.5
        self._slope_noise = slopes.std()
        self._spent = 0
        self._checks = [share * budget for share in _CHECKS]
        self._met_cliff = self.has_given_up = False

    @property
    def best(self) -> Floats:
        count = max(1, round(_AVERAGED * (len(self._centres) - 1)))
        return np.asarray(np.mean(self._centres[-count:], axis=0))

    def ask(self) -> tuple[Floats, int]:
        """The points to observe, and the replications of each."""
        if self._is_checking:
            return np.array([self._centres[0], self.best]), TEST_REPLICATIONS
        centre = self._centres[-1]
        around = (centre + np.diag(offset) for offset in self._offsets())
        return np.vstack([centre, *around]), self._replications

    def tell(self, values: Floats) -> None:
        if self._is_checking:
            loss = values[1] - values[0]
            self._checks = self._checks[1:]
            # A few replications can all fall on one side of a kink, and then show no noise.
            least = self._slope_noise * np.linalg.norm(self.best - self._centres[0])
            is_worse = loss.mean() > _EXCUSED * max(loss.std(ddof=1), least) / len(loss) ** 0.5
            self.has_given_up = self._met_cliff or bool(is_worse)
        else:
            offsets = self._offsets()
            means = values.mean(axis=1)
            quotients = (means[1:].reshape(len(offsets), -1) - means[0]) / offsets
            self._met_cliff = np.abs(quotients).max() > _CLIFF * self._steepest
            self._steepest = max(self._steepest, np.abs(quotients).max())
            if not self._met_cliff:
                self._step(self._slope_from(quotients, offsets))
        self._spent += values.size

    @property
    def _is_checking(self) -> bool:
        return self._met_cliff or (bool(self._checks) and self._spent >= self._checks[0])

    def _step(self, slope: Floats) -> None:
        centre = self._centres[-1]
        rounds = len(self._centres)
        self._turns += slope * self._slope < 0
        self._slope += max(_RECENT, 1 / rounds) * (slope - self._slope)
        self._square += max(_RECENT_SQUARE, 1 / rounds) * (slope**2 - self._square)
        size = np.sqrt(self._square) + 1e-150
        curvature = self._curvature.clip(0)
        if rounds > 2:
            self._radius *= np.exp(_GROWTH * (np.abs(self._slope) / size - _STEADY))
            self._radius = self._radius.clip(_SHORTEST, _LONGEST)
        step = -slope / (curvature * (1 + _DAMPING * self._turns) + size / self._radius)
        self._centres.append(centre + step.clip(*_TOWARD_BOUND * np.array([-centre, 1 - centre])))
        wanted = _SPAN * size * np.sqrt(self._replications) / (curvature + 1e-150)
        wanted = wanted.clip((1 - _SPAN_CHANGE) * self._span, (1 + _SPAN_CHANGE) * self._span)
        self._span = wanted.clip(_SHORTEST, _LONGEST / 2)

    def _slope_from(self, quotients: Floats, offsets: Floats) -> Floats:
        curvature = self._curvature
        if len(offsets) > 1:
            self._curvatures_seen += 1
            curvature = 2 * (quotients[1] - quotients[0]) / (offsets[1] - offsets[0])
            weight = max(_RECENT, 1 / self._curvatures_seen)
            self._curvature += weight * (curvature - self._curvature)
        return np.asarray(quotients[0] - curvature * offsets[0] / 2)

    def _offsets(self) -> Floats:
        """The two sides take turns. Next to a bound, both are on the inner one."""
        centre = self._centres[-1]
        span = self._span
        done = len(self._centres) - 1
        down, up = np.minimum(span, _TOWARD_BOUND * np.array([centre, 1 - centre]))
        both = np.where([down < span / 8, up < span / 8], [span / 2, -span / 2], [-down, up])
        return both if done % _ROUNDS_A_CURVATURE == 0 else both[[done % 2]]
