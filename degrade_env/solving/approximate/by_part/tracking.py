"""What the observations of a batch of episodes say about each part, for a value network.

The estimates come from the same Kalman filter that the built-in rules use: `policies/tracking.py`.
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
# of the slots' mean.
_LEAST_DRIFT = 1e-6


class TrackedState(NamedTuple):
    """What is known at an inspection, by episode and slot.

    With hidden rates, `drift` is the posterior mean and `spread` allows for its error.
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
        start: what is known to begin with, as the last two arguments of
            `BuiltInPolicy.controller_from`. The default is new parts.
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
        if not system.part_fields:
            # The network has an input for the age, even where that tells no more than the wear.
            tracking.ages[:] = tracking.readings.clip(0)
        if len(observed.rate_deviations):
            self._allow_for_hidden_rates()
        for stage, struct in tracking.taking_in():
            stage(struct)
        # The tracker's arrays are by slot and then by episode.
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
            tracking.marks[:] = decision.renewed.T
        else:
            tracking.carried.actions[decision.renewed[:, 0]] = REPLACE
        for stage, struct in tracking.following():
            stage(struct)

    def _allow_for_hidden_rates(self) -> None:
        """Keep the drifts positive, and add their error to the spreads."""
        system = self._system
        tracking = self._tracking
        least_drift = _LEAST_DRIFT * system.drift.mean()
        wears = system.drift[:, None] > 0
        tracking.drift[:] = np.where(wears, tracking.drift.clip(least_drift), 0.0)
        drift_deviations = self._observed.rate_deviations * system.interval
        tracking.spread[:] = np.hypot(system.spread[:, None], drift_deviations)

    def _begin(self, shape: tuple[int, ...]) -> None:
        """Start afresh, for observations of this shape."""
        system = self._system
        self._shape = shape
        self._observed = Observed(system, shape, marks=system.renews_parts)
        sight = self._observed.sight._replace(ages_are_guessed=False)
        if not system.part_fields:
            sight = sight._replace(ages=np.empty_like(sight.readings))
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
        """Take these actions, and not its own, to be what followed the last observations."""
        if self._pending is None:
            return
        if len(done) != len(self._pending.moves):
            raise InputError(
                f"previous_action needs {len(self._pending.moves)} actions, not {len(done)}"
            )
        rows = as_rows(self._system, done)
        renewed = rows[:, :-1] == RENEW
        reallocated = rows[:, -1] > 0
        self._pending = Decision.to_renew(renewed, reallocated)
