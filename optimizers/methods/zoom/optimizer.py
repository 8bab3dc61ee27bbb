"""Zoom: this project's optimizer, for noisy objectives at any scale. It has three phases.

1. A survey: many points spread over the space, with few replications each.
2. Rounds of Bayesian optimization on a kriging surface, which find the *valley*: the basin of the
   lowest minimum (`explorer.py`). Each round has as many replications as the noise calls for.
3. A last phase, which the noise measured so far decides (`diagnosis.py`):
   - Where each replication is a smooth function of the point (`smoothness.py`), stochastic
     approximation with finite differences, the *descent* (`descent.py`).
   - Where the noise is small or falls with the values, CMA-ES (`restarts.py`).
   - Otherwise more rounds on the surface, which averages over all that has been seen.

The descent and CMA-ES are the *local phases*, and *exploring* is phase 2 while one may still
follow. A *scout* is one point of a round that looks for another valley.

Requests use common random numbers, unless *losses* have shown: rare replications that cost far more
than their point's median, as when one meets a failure (`losses.py`).

The `Diagnosis` tells of the noise:

- `is_negligible`: it is too small to matter near the best point.
- `is_proportional`: it is large, but is smaller where the objective is lower.
- `hides_ranks`: it is proportional, and common random numbers do not cancel it.
- `cma_settings`: the settings for CMA-ES under it, or None if the budget is too small for CMA-ES.

The constants are round numbers chosen by judgement; `__init__.py` says what checks them.
"""

import functools
import math

import numpy as np

from optimizers.methods.zoom import descent, smoothness
from optimizers.methods.zoom.diagnosis import Diagnosis
from optimizers.methods.zoom.explorer import THREAD_POOLS, Explorer
from optimizers.methods.zoom.restarts import Restarts
from optimizers.protocol import Batch, Floats, Request, require_budget, whole_number_setting
from optimizers.space import Space

# Two replications are the fewest that show a point's noise.
_FEWEST_REPLICATIONS = 2

# The survey's usual share of the budget. It only has to find the valley.
_SURVEY_SHARE = 0.15
# A small budget gives the survey up to _LARGEST_SURVEY_SHARE, to reach _WANTED_SURVEY_POINTS.
_LARGEST_SURVEY_SHARE = 1 / 3
_WANTED_SURVEY_POINTS = 40
# Fewer points cannot show a surface.
_FEWEST_SURVEY_POINTS = 10
# More points make every later fit slow.
_MOST_SURVEY_POINTS = 150

# A round's points share their random numbers, so more points do not average the noise away.
_USUAL_BATCH = 6
# A slope in d dimensions needs d + 1 points, so the batch grows with the axes, to _LARGEST_BATCH.
_BATCH_PER_AXIS = 1.25
_LARGEST_BATCH = 50
# Beyond two axes, a budget this large is better spent on twice the points than on replications.
_AMPLE_BUDGET = 5_000
# A small budget does better with many small rounds than with few full ones.
_SMALLEST_BATCH = 3
# A smaller round cannot spare a point to scout for another valley.
_SMALLEST_BATCH_WITH_SCOUT = 5
# The last rounds have no scout, since they could not follow up what it finds.
_ROUNDS_WITHOUT_SCOUT = 3

# Exploring ends once this share of the budget is spent, the survey included. With d > _FEW_AXES
# axes it is multiplied by √(_FEW_AXES / d), since a surface in many dimensions learns little.
_EXPLORING_BUDGET_SHARE = 0.35
_FEW_AXES = 4
# Exploring also ends after this share of the rounds.
_EXPLORING_ROUND_SHARE = 0.5
# Without noise, CMA-ES makes better use of the budget, and takes over sooner.
_NOISELESS_ROUND_SHARE = 0.25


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

    # Raised with each change of behaviour, so that stored results of the old search can be told.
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
        self._budget = budget
        self._budget_left = budget
        self._rounds = whole_number_setting("rounds", rounds, maximum=50)
        self._rounds_left = self._rounds
        if batch_size is None:
            batch_size = _default_batch_size(space.dimension, budget)
        self._batch_size = whole_number_setting("batch_size", batch_size, maximum=_LARGEST_BATCH)
        require_budget(budget, _FEWEST_SURVEY_POINTS, _FEWEST_REPLICATIONS)
        self._explorer = Explorer(space, rng)
        self._local_phase: descent.Descent | Restarts | None = None
        self._has_surveyed = False
        # While exploring, the rounds save budget for a local phase that may follow.
        self._is_exploring = descend
        self._is_testing_smoothness = False
        self._request_shares_noise = True

    def ask(self) -> Request | None:
        if self._budget_left < _FEWEST_REPLICATIONS:
            return None
        # The matrices are so small that BLAS is quickest on one thread.
        with THREAD_POOLS.limit(limits=1):
            proposal = self._next_points()
        if proposal is None:
            return None
        points, replications = proposal
        if len(points) * replications > self._budget_left:
            return None
        # Rare losses are counted better on as many different random numbers as there can be.
        self._request_shares_noise = not self._explorer.has_met_losses
        return Request(self._space.from_unit(points), replications, self._request_shares_noise)

    def tell(self, batch: Batch) -> None:
        self._budget_left -= batch.values.size
        if self._is_testing_smoothness:
            self._is_testing_smoothness = False
            self._local_phase = self._phase_after_smoothness_test(batch.values)
        elif self._local_phase is None:
            self._tell_explorer(batch)
        else:
            with THREAD_POOLS.limit(limits=1):
                self._local_phase.tell(batch.values)
            if isinstance(self._local_phase, descent.Descent) and self._local_phase.has_given_up:
                # It met a jump in the values, or did worse than its start, the surface's best
                # point. Its last request compared the two, which the surface can learn from.
                self._tell_explorer(batch)
                self._local_phase = self._restarts_if_affordable()

    def recommend(self) -> Floats:
        if self._local_phase is None:
            return self._space.from_unit(self._explorer.fitted_surface().best)
        return self._space.from_unit(self._local_phase.best)

    @functools.cached_property
    def _diagnosis(self) -> Diagnosis:
        """The diagnosis of the noise, made on first use, which is right after the survey."""
        return Diagnosis(self._explorer, self._budget)

    def _tell_explorer(self, batch: Batch) -> None:
        in_unit_cube = Batch(self._space.to_unit(batch.points), batch.values)
        self._explorer.add(in_unit_cube, self._request_shares_noise)

    def _next_points(self) -> tuple[Floats, int] | None:
        """The next points in the unit cube and the replications of each, or None at the end."""
        if not self._has_surveyed:
            self._has_surveyed = True
            count, replications = self._survey_size()
            # Observations that the caller told before the first `ask` may stand in for the survey.
            if self._explorer.point_count < count:
                return self._explorer.survey(count), replications
        if not self._diagnosis.is_proportional and self._explorer.has_met_losses:
            # A local phase, with its few replications, would be blind to rare losses, so the rounds
            # get all the budget. Proportional noise is the exception: there, stepping to lower and
            # so quieter points gains more than replicating does.
            self._is_exploring = False
        if self._is_exploring and self._has_explored_enough():
            self._is_exploring = False
            if self._may_gain_by_descent():
                self._is_testing_smoothness = True
                best = self._explorer.fitted_surface().best
                return smoothness.probe_points(best, self._rng), smoothness.REPLICATIONS
            self._local_phase = self._restarts_if_affordable()
        if self._local_phase is not None:
            return self._local_phase.ask()
        return self._next_round() if self._rounds_left else None

    def _survey_size(self) -> tuple[int, int]:
        """The number of points in the survey, and the replications of each."""
        left = self._budget_left
        wanted = min(_LARGEST_SURVEY_SHARE * left, _WANTED_SURVEY_POINTS * _FEWEST_REPLICATIONS)
        allowance = max(_SURVEY_SHARE * left, wanted)
        allowed_count = allowance // _FEWEST_REPLICATIONS
        count = int(np.clip(allowed_count, _FEWEST_SURVEY_POINTS, _MOST_SURVEY_POINTS))
        replications = max(_FEWEST_REPLICATIONS, int(allowance // count))
        affordable_count = left // _FEWEST_REPLICATIONS
        return min(count, affordable_count), replications

    def _next_round(self) -> tuple[Floats, int]:
        """A round's points and replications, within an even share of the budget that is left."""
        cheapest_round = _FEWEST_REPLICATIONS * min(_SMALLEST_BATCH, self._batch_size)
        affordable_rounds = self._budget_left // cheapest_round
        allowance = self._budget_left // max(1, min(self._rounds_left, affordable_rounds))
        count = min(self._batch_size, allowance // _FEWEST_REPLICATIONS)
        replications = allowance // count
        if self._is_exploring:
            # Take no more than the noise calls for, which saves the rest for a local phase.
            wanted = self._diagnosis.replications_for_a_round()
            replications = max(_FEWEST_REPLICATIONS, math.ceil(min(wanted, replications)))
        self._rounds_left -= 1
        can_follow_up = self._rounds_left >= _ROUNDS_WITHOUT_SCOUT
        with_scout = can_follow_up and count >= _SMALLEST_BATCH_WITH_SCOUT
        return self._explorer.round(count, replications, with_scout), replications

    def _has_explored_enough(self) -> bool:
        diagnosis = self._diagnosis
        # Noise that hides the points' order goes straight to CMA-ES, if that can be paid for.
        if diagnosis.hides_ranks and diagnosis.cma_settings(self._budget_left) is not None:
            return True
        budget_share = _EXPLORING_BUDGET_SHARE * min(1, _FEW_AXES / self._space.dimension) ** 0.5
        round_share = _NOISELESS_ROUND_SHARE if diagnosis.is_negligible else _EXPLORING_ROUND_SHARE
        spent = self._budget - self._budget_left
        rounds_done = self._rounds - self._rounds_left
        has_spent_share = spent >= budget_share * self._budget
        return has_spent_share or rounds_done >= int(round_share * self._rounds)

    def _may_gain_by_descent(self) -> bool:
        """Whether a descent is possible and promising enough to pay for the test of smoothness."""
        dimension = self._space.dimension
        surface = self._explorer.fitted_surface()
        # `limits` has an entry for each linear constraint. A descent can only keep to bounds.
        is_box = len(self._space.limits) == 0
        can_afford = descent.can_afford(dimension, self._budget_left)
        # If all points meet the very same noise, their differences are exact. On a few axes the
        # surface is then as good as a descent, and better beside a cliff (a jump in the values).
        surface_suffices = dimension < _FEW_AXES and surface.noise_cancels
        # Finite differences are of use only where common random numbers have been seen to correlate
        # the points' noise, which is what `surface.shares_noise` says.
        return is_box and surface.shares_noise and can_afford and not surface_suffices

    def _phase_after_smoothness_test(self, values: Floats) -> descent.Descent | Restarts | None:
        start = self._explorer.fitted_surface().best
        if smoothness.is_smooth(values):
            # `far_slopes` are each replication's slope from `start` to the test's furthest point.
            return descent.Descent(start, self._budget_left, smoothness.far_slopes(values))
        return self._restarts_if_affordable()

    def _restarts_if_affordable(self) -> Restarts | None:
        """CMA-ES with restarts, or None, in which case the rounds on the surface go on."""
        settings = self._diagnosis.cma_settings(self._budget_left)
        if settings is None:
            return None
        surface = self._explorer.fitted_surface()
        return Restarts(self._space, surface, self._budget_left, settings, self._rng)


def _default_batch_size(dimension: int, budget: int) -> int:
    is_ample = dimension > 2 and budget >= _AMPLE_BUDGET
    usual = 2 * _USUAL_BATCH if is_ample else _USUAL_BATCH
    for_a_slope = round(_BATCH_PER_AXIS * dimension)
    return min(max(usual, for_a_slope), _LARGEST_BATCH)
