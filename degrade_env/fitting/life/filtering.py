"""The Kalman filter along every life, for many sets of parameters at once.

A part that is first seen when already worn is as old as its factor makes that wear. So its factor
moves its age too, and the filter is told how much by following a second part, a little faster.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.forms import AGES, OLDEST, SEEN
from degrade_env.model.wear.kalman import Track, predict, update
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# How much faster the second part is.
NUDGE = 0.1
# The variance of the factor of a part whose pace has changed.
_ANY_PACE = 9.0
# What `ends` holds of each life: a `Track`, its age, and that of the second part.
AGE, FASTER_AGE, END_SIZE = range(len(Track._fields), len(Track._fields) + 3)


class Readings(NamedTuple):
    """The columns of `Lives`, with wear in the model's unit."""

    starts: Flags
    slot: Integers
    duration: Floats
    level: Floats
    wear: Floats
    head_start: Floats
    is_exact: Flags
    has_changed: Flags


class Parameters(NamedTuple):
    """A row, or an entry, for each set.

    Attributes:
        curves: an average part's wear at the `AGES`.
        speeds: by slot, the age gained in a unit of time.
        dispersions: by slot, the variance that a unit of wear brings.
        wanders: the standard deviation of the change in a factor over a unit of age.
    """

    curves: Floats
    speeds: Floats
    dispersions: Floats
    errors: Floats
    variations: Floats
    wanders: Floats


class Filtered(NamedTuple):
    """By set and reading: its surprise, the variance of that, and the age then. By life: `ends`."""

    surprises: Floats
    variances: Floats
    ages: Floats
    ends: Floats


def filtered(readings: Readings, parameters: Parameters, hastens: bool) -> Filtered:
    """With `hastens`, a factor speeds up a part's clock rather than multiplying its wear."""
    sets = len(parameters.errors)
    surprises, variances, ages = np.empty((3, sets, len(readings.slot)))
    found = Filtered(surprises, variances, ages, np.empty((sets, readings.starts.sum(), END_SIZE)))
    _filter(readings, Parameters(*map(np.ascontiguousarray, parameters)), hastens, found)
    return found


@helper
def _wear_at(curve: Floats, age: float) -> float:
    cell = min(int(math.sqrt(min(age, OLDEST) / OLDEST) * (SEEN - 1)), SEEN - 2)
    share = (age - AGES[cell]) / (AGES[cell + 1] - AGES[cell])
    return float(curve[cell] + share * (curve[cell + 1] - curve[cell]))


@helper
def _age_at(curve: Floats, wear: float) -> float:
    cell = 0
    while cell < SEEN - 2 and curve[cell + 1] < wear:
        cell += 1
    share = (wear - curve[cell]) / (curve[cell + 1] - curve[cell] + 1e-300)
    return float(AGES[cell] + share * (AGES[cell + 1] - AGES[cell]))


@compiled
def _filter(readings: Readings, given: Parameters, hastens: bool, found: Filtered) -> None:
    hurry, scale = (1 + NUDGE, 1.0) if hastens else (1.0, 1 + NUDGE)
    for each in range(len(given.errors)):
        curve, error, life = given.curves[each], given.errors[each], -1
        track, age, faster, due, more = Track(0.0, 1.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0, 0.0
        for at in range(len(readings.slot)):
            slot, level = readings.slot[at], readings.level[at]
            speed, surprise, variance = given.speeds[each, slot], 0.0, 1.0
            if readings.starts[at]:
                life, ahead, worn = life + 1, speed * readings.head_start[at], readings.wear[at]
                age, faster = (
                    ahead + _age_at(curve, worn),
                    hurry * ahead + _age_at(curve, worn / scale),
                )
                due, more = _wear_at(curve, age), scale * _wear_at(curve, faster)
                of_factor = _ANY_PACE if readings.has_changed[at] else given.variations[each] ** 2
                track = Track(
                    level, 1.0, 0.0 if readings.is_exact[at] else error**2, of_factor, 0.0
                )
            else:
                lived, before, apart = speed * readings.duration[at], due, more - due
                age, faster = age + lived, faster + hurry * lived
                due, more = _wear_at(curve, age), scale * _wear_at(curve, faster)
                of_factor = track.factor_variance + given.wanders[each] ** 2 * lived
                track = Track(
                    track.wear, track.factor, track.wear_variance, of_factor, track.covariance
                )
                noise = given.dispersions[each, slot] * (due - before)
                track = predict(track, due - before, noise, (more - due - apart) / NUDGE)
                surprise, variance = level - track.wear, track.wear_variance + error**2
                track = update(track, level, error)
            found.surprises[each, at], found.variances[each, at] = surprise, variance
            found.ages[each, at], end = age, found.ends[each, life]
            end[0], end[1], end[2], end[3], end[4] = track
            end[AGE], end[FASTER_AGE] = age, faster
