"""What the observations of a batch of episodes say about each part, for a value network.

The estimates come from the same Kalman filter that the built-in rules use: `policies/tracking.py`.
Its `Tracking` holds arrays by slot and then by episode. It is run as a list of compiled stages,
each with the struct that it works on: `taking_in` for new readings, and `following` for a decision.

Both are fed through shared arrays. `Observed.fill` unpacks observations into a *sight*, whose
readings, ages and posterior drifts the filter reads. A decision is written in the filter's
`carried.actions`, one for each episode, and its `marks`, one for each slot and episode.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.actions import as_rows
from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.renewal import RENEW, shows_failure
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.sight import Observed
from degrade_env.policies.tracking import Recall, make_tracking
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.checks import InputError

# A posterior mean can be 0 or less, which no law of wear allows. So a drift is at least this share
# of the slots' mean. Any tiny share would do.
_LEAST_DRIFT = 1e-6


class TrackedState(NamedTuple):
    """What is known at an inspection, by episode and slot.

    Attributes:
        parts: the filter's estimates of the parts.
        readings: the wear as it is shown.
        failed: whether the part shows as failed.
        drift, spread: the slots' own. With hidden rates, they are the posterior mean, and a spread
            that includes its error.
    """

    parts: Estimate
    readings: Floats
    failed: Flags
    drift: Floats
    spread: Floats

    def of_episodes(self, episodes: slice) -> "TrackedState":
        return TrackedState(
            parts=Estimate(*(field[episodes] for field in self.parts)),
            readings=self.readings[episodes],
            failed=self.failed[episodes],
            drift=self.drift[episodes],
            spread=self.spread[episodes],
        )


def needs_memory(system: System) -> bool:
    """Whether readings must be filtered. Under paid inspection, they come filtered already."""
    return bool(system.reading_error) and not system.pays_to_inspect


class EpisodeTracker:
    """A tracker of the parts in a batch of episodes. Where readings err, it needs every decision.

    Args:
        start: the estimates of one vehicle's parts, which every episode begins with, and whether
            they have already taken in the first observations. Without it, the parts are estimated
            from the first observations alone.
    """

    def __init__(self, system: System, start: tuple[Estimate, bool] | None = None) -> None:
        self._system = system
        self._start = start
        self._shape: tuple[int, ...] = ()

    def take_in(self, observations: Any) -> TrackedState:
        """Update the estimates with a row of observations for each episode."""
        seen = np.asarray(observations)
        if seen.shape != self._shape:
            self._begin(seen.shape)
        system = self._system
        observed = self._observed
        tracking = self._tracking
        observed.fill(seen)
        parts_age_or_differ = system.part_fields
        if not parts_age_or_differ:
            # Such parts show no ages. The network still has an input for the age, so the wear
            # stands in for it.
            tracking.ages[:] = tracking.readings.clip(0)
        shows_hidden_rates = len(observed.rate_deviations) > 0
        if shows_hidden_rates:
            self._allow_for_hidden_rates()
        for stage, struct in tracking.taking_in():
            stage(struct)
        readings = tracking.readings.T.copy()
        return TrackedState(
            parts=tracking.estimates(),
            readings=readings,
            failed=shows_failure(system, readings),
            drift=tracking.drift.T.copy(),
            spread=tracking.spread.T.copy(),
        )

    def follow(self, decision: Decision) -> None:
        """Carry out a decision for each episode on the estimates."""
        tracking = self._tracking
        tracking.carried.actions[:] = np.where(decision.moves, REALLOCATE, NOTHING)
        if self._system.renews_parts:
            # A mark of 1 asks for that slot's part to be renewed.
            tracking.marks[:] = decision.renewed.T
        else:
            # All the parts go together, so the first slot's flag speaks for them all.
            tracking.carried.actions[decision.renewed[:, 0]] = REPLACE
        for stage, struct in tracking.following():
            stage(struct)

    def _allow_for_hidden_rates(self) -> None:
        """Keep the drifts positive, and add their error to the spreads."""
        system = self._system
        tracking = self._tracking
        least_drift = _LEAST_DRIFT * system.drift.mean()
        slot_wears = system.drift[:, None] > 0
        tracking.drift[:] = np.where(slot_wears, tracking.drift.clip(least_drift), 0.0)
        # `rate_deviations` are the posterior standard deviations of the rates.
        drift_errors = self._observed.rate_deviations * system.interval
        tracking.spread[:] = np.hypot(system.spread[:, None], drift_errors)

    def _begin(self, shape: tuple[int, ...]) -> None:
        """Start afresh, for observations of this shape."""
        system = self._system
        self._shape = shape
        self._observed = Observed(system, shape, marks=system.renews_parts)
        # If the observations leave out the ages, the sight guesses them from the wear. With this
        # flag off, the filter takes those guesses, and does not count the ages itself.
        sight = self._observed.sight._replace(ages_are_guessed=False)
        if not system.part_fields:
            # This is room for the stand-in ages of `take_in`.
            sight = sight._replace(ages=np.empty_like(sight.readings))
        # Without memory, each reading is taken for the wear itself.
        recall = Recall.LATEST_READING
        errors = np.zeros(system.size)
        if needs_memory(system):
            recall = Recall.EVERY_READING
            errors = system.reading_errors
        actions = np.zeros(shape[0], np.int64)
        self._tracking = make_tracking(system, sight, actions, recall, errors)
        if self._start is not None:
            self._tracking.resume(*self._start)


class TrackingController:
    """A controller that tracks the parts, and leaves the decisions to `decide`.

    A decision is carried out on the estimates only once the next observation comes, so that it can
    be overruled until then.
    """

    def __init__(
        self, episodes: EpisodeTracker, system: System, decide: Callable[[TrackedState], Decision]
    ) -> None:
        self._episodes = episodes
        self._system = system
        self._decide = decide
        self._pending: Decision | None = None

    def __call__(self, observations: Any) -> Integers:
        if self._pending is not None:
            self._episodes.follow(self._pending)
        self._pending = self._decide(self._episodes.take_in(observations))
        return self._pending.as_actions(self._system)

    def overrule(self, done: Integers) -> None:
        """Take these actions, and not its own, to be what followed the last observations.

        They are the `previous_action` that a user gives the policy, on not following its advice.
        """
        if self._pending is None:
            return
        if len(done) != len(self._pending.moves):
            raise InputError(
                f"previous_action needs {len(self._pending.moves)} actions, not {len(done)}"
            )
        # A row has a mark for each slot, and then whether to reallocate.
        rows = as_rows(self._system, done)
        renewed = rows[:, :-1] == RENEW
        reallocated = rows[:, -1] > 0
        self._pending = Decision.to_renew(renewed, reallocated)
