"""What the observations of a batch of episodes say about each part."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.actions import as_rows
from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.renewal import RENEW, shows_failure
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.sight import Observed
from degrade_env.policies.tracking import Recall, make_tracking
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.checks import InputError

# A posterior mean can be 0 or less, which no law of wear allows.
_LEAST_DRIFT = 1e-6


class Known(NamedTuple):
    """Each is [episode, slot]. `spread` allows for the error of a hidden rate."""

    parts: Estimate
    readings: Floats
    failed: Flags
    drift: Floats
    spread: Floats


def needs_memory(system: System) -> bool:
    """Under paid inspection the observations are filtered already."""
    return bool(system.reading_error) and not system.pays_to_inspect


class Episodes:
    """The rules' tracking, for a network. Where readings err, it must be told of every decision.

    Args:
        start: the last two arguments of `BuiltInPolicy.controller_from`.
    """

    def __init__(self, system: System, start: tuple[Estimate, bool] | None = None) -> None:
        self._system = system
        self._start = start
        self._shape: tuple[int, ...] = ()

    def take_in(self, observations: Any) -> Known:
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
            least = _LEAST_DRIFT * system.drift.mean()
            tracking.drift[:] = np.where(system.drift[:, None] > 0, tracking.drift.clip(least), 0.0)
            of_rates = observed.rate_deviations * system.interval
            tracking.spread[:] = np.hypot(system.spread[:, None], of_rates)
        for stage, struct in tracking.taking_in():
            stage(struct)
        readings, drift, spread = (
            rows.T.copy() for rows in (tracking.readings, tracking.drift, tracking.spread)
        )
        return Known(tracking.estimates(), readings, shows_failure(system, readings), drift, spread)

    def follow(self, decision: Decision) -> None:
        """`decision` has one for each episode."""
        tracking = self._tracking
        tracking.carried.actions[:] = np.where(decision.moves, REALLOCATE, 0)
        if self._system.renews_parts:
            tracking.marks[:] = decision.renewed.T
        else:
            tracking.carried.actions[decision.renewed[:, 0]] = REPLACE
        for stage, struct in tracking.following():
            stage(struct)

    def _begin(self, shape: tuple[int, ...]) -> None:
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
        self._tracking = make_tracking(system, sight, np.zeros(shape[0], np.int64), recall, errors)
        if self._start is not None:
            self._tracking.resume(*self._start)


class Control:
    """A decision is carried out on the estimates only once the next observation comes."""

    def __init__(
        self, episodes: Episodes, system: System, decide: Callable[[Known], Decision]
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
        self._pending = Decision.to_renew(rows[:, :-1] == RENEW, rows[:, -1] > 0)
