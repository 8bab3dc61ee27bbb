"""What the observations of a batch of episodes say about each part."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.moves import sources
from degrade_env.model.acting.renewal import shows_failure
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.exposure import Parts, coming, make_parts, mean_wear
from degrade_env.model.wear.kalman import Track, predict, survived, update
from degrade_env.policies.base import read_observations
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.native.compiling import compiled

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


class Tracker:
    """A Kalman filter for each part. Where readings err, it must be told of every action.

    Args:
        start, is_current: as in `BuiltInPolicy.controller_from`.
    """

    def __init__(
        self, system: System, start: Estimate | None = None, is_current: bool = False
    ) -> None:
        self._system, self._parts = system, make_parts(system)
        self._start, self._is_current = start, is_current
        self._memory: Floats | None = None

    def take_in(self, observations: Any) -> Known:
        system, size = self._system, self._system.size
        seen = np.asarray(observations, np.float64)
        readings, drift = read_observations(system, seen)
        drift = np.where(system.drift > 0, drift.clip(_LEAST_DRIFT * system.drift.mean()), 0.0)
        spread, errors = np.tile(system.spread, (len(seen), 1)), system.reading_errors
        ages_from = size * (2 if system.pays_to_inspect else 3 if seen.shape[1] > 2 * size else 1)
        if ages_from == 3 * size:
            spread = np.hypot(spread, seen[:, 2 * size : ages_from] * system.interval)
        ages = seen[:, ages_from:] if seen.shape[1] > ages_from else system.curve.age_at(readings)
        ages, table = np.ascontiguousarray(ages), self._memory
        if self._start is not None:
            table = np.repeat(np.array(self._start)[:, None], len(seen), axis=1)
        has_past = table is not None and table.shape[1] == len(seen)
        table = table if table is not None and has_past else np.empty((6, *readings.shape))
        if not self._is_current:
            errors = errors * needs_memory(system)
            _filter(self._parts, table, has_past, readings, ages, drift, spread, errors)
        self._start, self._is_current = None, False
        parts, failed = Estimate(*table), shows_failure(system, readings)
        if system.pays_to_inspect:
            parts.wear_variance[:] = seen[:, size : 2 * size] ** 2
        parts.wear[failed], parts.wear_variance[failed] = system.failure_level, 0.0
        return Known(parts, readings, failed, drift, spread)

    def follow(self, known: Known, renewed: Flags, moves: Flags) -> None:
        if not needs_memory(system := self._system):
            return
        new = np.array([0.0, 1.0, 0.0, system.part_variation**2, 0.0, 0.0])
        self._memory = table = np.where(renewed, new[:, None, None], np.array(known.parts))
        if moves.any():
            left = np.where(renewed, 0.0, known.readings)[moves]
            origins = sources(system, left, known.drift[moves])
            table[:, moves] = np.take_along_axis(table[:, moves], origins[None], axis=2)


@compiled
def _filter(
    parts: Parts,
    table: Floats,
    has_past: bool,
    readings: Floats,
    ages: Floats,
    drift: Floats,
    spread: Floats,
    errors: Floats,
) -> None:
    for row in range(len(readings)):
        for slot in range(len(errors)):
            own, reading = table[:, row, slot], readings[row, slot]
            track = Track(0.0, 1.0, 0.0, parts.variation**2, 0.0)
            if has_past and reading != 0:
                mean, deviation = coming(parts, own[5], drift[row, slot], spread[row, slot])
                track = Track(own[0], own[1], own[2], own[3], own[4])
                track = update(predict(track, mean, deviation**2, mean), reading, errors[slot])
            elif reading != 0:
                # With no history, the whole of its life is one increment.
                mean = mean_wear(parts, ages[row, slot])
                track = predict(track, mean, parts.dispersion * mean, mean)
                track = update(track, reading, errors[slot])
            own[0], own[1], own[2], own[3], own[4] = survived(track, parts.level)
            own[5] = ages[row, slot]
