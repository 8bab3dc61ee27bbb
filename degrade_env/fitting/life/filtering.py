"""The Kalman filter along every life, for many sets of parameters at once.

A part that is first seen when already worn is as old as its factor makes that wear. So its factor
moves its age too, and the filter is told how much by following a second part, a little faster.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.forms import AGES, OLDEST, SEEN
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.tracker import new_part, observe, predict, start, wander
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# How much faster the second part is.
NUDGE = 0.1
# The standard deviation of the factor of a part whose pace has changed.
_ANY_PACE = 3.0
# What `ends` holds of each life: an `Estimate`, and the age of the second part.
AGE = Estimate._fields.index("age")
FASTER_AGE, END_SIZE = range(len(Estimate._fields), len(Estimate._fields) + 2)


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
        curve = given.curves[each]
        error = given.errors[each]
        life = -1
        part = new_part(0.0)
        # The second part's age, and the mean wear of the two parts.
        faster_age = mean_wear = faster_wear = 0.0
        for at in range(len(readings.slot)):
            slot = readings.slot[at]
            level = readings.level[at]
            speed = given.speeds[each, slot]
            innovation = 0.0
            variance = 1.0
            if readings.starts[at]:
                life += 1
                head_start = speed * readings.head_start[at]
                age = head_start + _age_at(curve, readings.wear[at])
                faster_age = hurry * head_start + _age_at(curve, readings.wear[at] / scale)
                mean_wear = _wear_at(curve, age)
                faster_wear = scale * _wear_at(curve, faster_age)
                variation = _ANY_PACE if readings.has_changed[at] else given.variations[each]
                part = start(level, 0.0 if readings.is_exact[at] else error, variation, age)
            else:
                lived = speed * readings.duration[at]
                faster_age += hurry * lived
                mean = _wear_at(curve, part.age + lived) - mean_wear
                faster_mean = scale * _wear_at(curve, faster_age) - faster_wear
                mean_wear += mean
                faster_wear += faster_mean
                part = wander(part, given.wanders[each] ** 2 * lived)
                noise = given.dispersions[each, slot] * mean
                part = predict(part, mean, noise, (faster_mean - mean) / NUDGE, lived)
                innovation = level - part.wear
                variance = part.wear_variance + error**2
                part = observe(part, level, error)
            found.surprises[each, at] = innovation
            found.variances[each, at] = variance
            found.ages[each, at] = part.age
            end = found.ends[each, life]
            end[0], end[1], end[2], end[3], end[4], end[AGE] = part
            end[FASTER_AGE] = faster_age
