"""Zoom: this project's optimizer, for noisy objectives at any scale.

It surveys the space with many barely replicated points, and finds the valley in rounds on a surface
(`explorer.py`), each with as many replications as the noise calls for. Requests use common
random numbers, unless rare losses have shown (`losses.py`). The noise that it has measured then
decides how it finishes (`diagnosis.py`):

- Where each replication is a smooth function of the point, by steps down the slope (`descent.py`).
- Where the noise is small or falls with the values, by CMA-ES (`restarts.py`).
- Otherwise by more rounds on the surface, which averages over all that has been seen.
"""

import functools
import math

import numpy as np

from optimizers.methods.zoom import descent
from optimizers.methods.zoom.diagnosis import Diagnosis
from optimizers.methods.zoom.explorer import THREADS, Explorer
from optimizers.methods.zoom.restarts import Restarts
from optimizers.protocol import Batch, Floats, Request, require_budget, whole
from optimizers.space import Space

# Two replications are the fewest that show a point's noise.
_FEWEST_REPLICATIONS = 2
# The survey only has to find the valley. A small budget gives it up to a third, for 40 points.
_SURVEY_SHARE = 0.15
_LARGEST_SURVEY_SHARE = 1 / 3
_WANTED_SURVEYED = 40
# Fewer points cannot show a surface, and more make every later fit slow.
_FEWEST_SURVEYED = 10
_MOST_SURVEYED = 150
# A round's points share their noise, so a few tell as much as many; but a slope needs d + 1.
_USUAL_BATCH = 6
_BATCH_PER_AXIS = 1.25
_LARGEST_BATCH = 50
# Beyond two axes, a budget this large does better with twice the points than with more of each.
_AMPLE_BUDGET = 5_000
# A small budget does better with many small rounds than with few full ones.
_SMALLEST_BATCH = 3
# A small round cannot spare a scout, and the last ones could not follow it up.
_FEWEST_WITH_SCOUT = 5
_SETTLING_ROUNDS = 3
# The share of the budget that finds the valley, up to so many axes. It falls as their root after
# that, since a surface in many dimensions learns little. Then the share of the rounds.
_EXPLORING_SHARE = 0.35
_FEW_AXES = 4
_EXPLORING_ROUNDS = 0.5
# Without noise, CMA-ES makes better use of the budget, and takes over sooner.
_NOISELESS_ROUNDS = 0.25


class Zoom:
    """Kriging that shrinks its search to where the minimum may still be, and then a local phase.

    Args:
        space: where to search.
        budget: the most replications that it may use.
        rng: the source of all its randomness.
        rounds: the most rounds on the surface, after the survey.
        batch_size: the most points in a round: 6, or more with many axes or a large budget.
        descend: whether it may end with a local phase. If not, the rounds share the budget evenly.
    """

    revision = 4

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        rounds: int = 20,
        batch_size: int | None = None,
        descend: bool = True,
    ) -> None:
        self._space = space
        self._rng = rng
        self._budget = self._left = budget
        self._rounds = self._rounds_left = whole("rounds", rounds, maximum=50)
        if batch_size is None:
            by_axes = round(_BATCH_PER_AXIS * space.dimension)
            is_ample = space.dimension > 2 and budget >= _AMPLE_BUDGET
            usual = 2 * _USUAL_BATCH if is_ample else _USUAL_BATCH
            batch_size = min(max(usual, by_axes), _LARGEST_BATCH)
        self._batch_size = whole("batch_size", batch_size, maximum=_LARGEST_BATCH)
        require_budget(budget, _FEWEST_SURVEYED, _FEWEST_REPLICATIONS)
        self._explorer = Explorer(space, rng)
        self._local: descent.Descent | Restarts | None = None
        self._has_surveyed = False
        self._is_exploring = descend
        self._is_testing = False
        self._shares_noise = True

    def ask(self) -> Request | None:
        with THREADS.limit(limits=1):
            asked = self._next_points() if self._left >= _FEWEST_REPLICATIONS else None
        if asked is None:
            return None
        points, replications = asked
        if len(points) * replications > self._left:
            return None
        # Rare losses are counted better on as many different random numbers as there can be.
        self._shares_noise = not self._explorer.has_met_losses
        return Request(self._space.from_unit(points), replications, self._shares_noise)

    def tell(self, batch: Batch) -> None:
        self._left -= batch.values.size
        if self._is_testing:
            self._is_testing = False
            surface = self._explorer.fitted()
            if descent.is_smooth(batch.values):
                self._local = descent.Descent(surface.best, self._left, batch.values)
            else:
                self._local = self._restarts_if_affordable()
        elif self._local is None:
            self._explore(batch)
        else:
            with THREADS.limit(limits=1):
                self._local.tell(batch.values)
            if isinstance(self._local, descent.Descent) and self._local.has_given_up:
                # Its last request compared its answer with the surface's.
                self._explore(batch)
                self._local = self._restarts_if_affordable()

    def recommend(self) -> Floats:
        return self._space.from_unit((self._local or self._explorer.fitted()).best)

    @functools.cached_property
    def _noise(self) -> Diagnosis:
        return Diagnosis(self._explorer, self._budget)

    def _explore(self, batch: Batch) -> None:
        unit = Batch(self._space.to_unit(batch.points), batch.values)
        self._explorer.add(unit, self._shares_noise)

    def _next_points(self) -> tuple[Floats, int] | None:
        """In the unit cube, with the replications of each."""
        if not self._has_surveyed:
            self._has_surveyed = True
            count, replications = self._survey_size()
            if self._explorer.size < count:
                return self._explorer.survey(count), replications
        if not self._noise.is_proportional and self._explorer.has_met_losses:
            # A local phase, with its few replications, would be blind to them.
            self._is_exploring = False
        if self._is_exploring and self._has_explored():
            self._is_exploring = False
            self._is_testing = self._may_gain_by_descent()
            if self._is_testing:
                points = descent.smoothness_test(self._explorer.fitted().best, self._rng)
                return points, descent.TEST_REPLICATIONS
            self._local = self._restarts_if_affordable()
        if self._local is not None:
            return self._local.ask()
        return self._round() if self._rounds_left else None

    def _survey_size(self) -> tuple[int, int]:
        """Its points, and the replications of each."""
        wanted = min(_LARGEST_SURVEY_SHARE * self._left, _WANTED_SURVEYED * _FEWEST_REPLICATIONS)
        allowance = max(_SURVEY_SHARE * self._left, wanted)
        count = int(np.clip(allowance // _FEWEST_REPLICATIONS, _FEWEST_SURVEYED, _MOST_SURVEYED))
        affordable = self._left // _FEWEST_REPLICATIONS
        return min(count, affordable), max(_FEWEST_REPLICATIONS, int(allowance // count))

    def _round(self) -> tuple[Floats, int]:
        affordable = self._left // (_FEWEST_REPLICATIONS * min(_SMALLEST_BATCH, self._batch_size))
        allowance = self._left // max(1, min(self._rounds_left, affordable))
        count = min(self._batch_size, allowance // _FEWEST_REPLICATIONS)
        replications = allowance // count
        if self._is_exploring:
            wanted = self._noise.replications_for_a_round()
            replications = max(_FEWEST_REPLICATIONS, math.ceil(min(wanted, replications)))
        self._rounds_left -= 1
        with_scout = count >= _FEWEST_WITH_SCOUT and self._rounds_left >= _SETTLING_ROUNDS
        return self._explorer.round(count, replications, with_scout), replications

    def _has_explored(self) -> bool:
        if self._noise.hides_ranks and self._noise.pace(self._left) is not None:
            return True
        share = _EXPLORING_SHARE * min(1, _FEW_AXES / self._space.dimension) ** 0.5
        rounds_done = self._rounds - self._rounds_left
        is_spent = self._budget - self._left >= share * self._budget
        rounds = _NOISELESS_ROUNDS if self._noise.is_negligible else _EXPLORING_ROUNDS
        return is_spent or rounds_done >= int(rounds * self._rounds)

    def _may_gain_by_descent(self) -> bool:
        """On a few axes, a surface through exact differences is as good, and better by a cliff."""
        dimension = self._space.dimension
        surface = self._explorer.fitted()
        is_box = len(self._space.limits) == 0
        is_enough = dimension < _FEW_AXES and surface.noise_cancels
        can_afford = descent.can_afford(dimension, self._left)
        return is_box and surface.shares_noise and can_afford and not is_enough

    def _restarts_if_affordable(self) -> Restarts | None:
        if (pace := self._noise.pace(self._left)) is None:
            return None
        return Restarts(self._space, self._explorer.fitted(), self._left, pace, self._rng)
