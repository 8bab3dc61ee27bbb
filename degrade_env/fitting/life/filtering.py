"""An extended Kalman filter along every life, for many sets of parameters at once.

The state is a part's wear x and its factor f. Between two readings the part's age grows from a to
a′, and an average part gains the wear m = Λ(a′) − Λ(a). The filter predicts

    x ← x + m + (f − 1) ∂m/∂f,

with process noise of the variance E[f²] × dispersion × m, while f follows a random walk. It then
observes the reading, which is x plus the gauge's error. So x is on the scale of a level, and need
not be 0 for a new part.

A fit turns the innovations into a likelihood, and a forecast starts from the last estimates. The
many sets of parameters are the points that a fit tries, or draws from its posterior.

If the age is known, ∂m/∂f is just m. But a part that is first seen when already worn is as old as
its factor makes that wear, so its factor moves its age too. The sensitivity ∂m/∂f is therefore a
finite difference, from following a second part whose factor is 1 + `NUDGE`.

A factor acts in one of two ways. By default it multiplies the wear, which is then f Λ(a). If it
`hastens`, it multiplies the speed of the part's clock, and the wear is Λ(f a).
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.forms import AGES, FITTED_AGES, OLDEST_FITTED
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.tracker import new_part, observe, predict, start, wander
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# How much faster the second part is. By judgement it is of the size by which parts differ, so that
# the difference spans the factors that matter.
NUDGE = 0.1
# The standard deviation of the factor of a part whose pace has changed: so wide as to say nothing.
_VARIATION_AFTER_A_CHANGE = 3.0
# The columns of `Filtered.ends`: the fields of an `Estimate`, and then the second part's age.
_WEAR = Estimate._fields.index("wear")
FACTOR = Estimate._fields.index("factor")
_WEAR_VARIANCE = Estimate._fields.index("wear_variance")
_FACTOR_VARIANCE = Estimate._fields.index("factor_variance")
_COVARIANCE = Estimate._fields.index("covariance")
AGE = Estimate._fields.index("age")
FASTER_AGE = len(Estimate._fields)
_END_COLUMNS = FASTER_AGE + 1


class ReadingColumns(NamedTuple):
    """The readings, life after life. Times are in the log's unit.

    Wear and levels are in the model's unit, which is about the most wear in any life.

    The last four fields are used only at a life's first reading. The part's age there is told
    either by `wear` or by `head_start`. The other one is 0, and for a new part both are.

    Attributes:
        starts: the reading is the first of its life.
        slot: the number of the slot that the part has been in since its previous reading.
        duration: the time since that previous reading.
        level: the reading itself.
        wear: the wear that the part already had when its life was first read.
        head_start: the time for which the part had already run by then.
        is_exact: the level is a new part's nominal one, such as 0, and so has no reading error.
        has_changed: the life begins at a change of pace, so the part's factor may be anything.
    """

    starts: Flags
    slot: Integers
    duration: Floats
    level: Floats
    wear: Floats
    head_start: Floats
    is_exact: Flags
    has_changed: Flags


class Parameters(NamedTuple):
    """Sets of the model's parameters. Each array has a row, or an entry, for each set.

    Attributes:
        curves: Λ, an average part's wear on the grid `AGES`. The log's oldest age is about 1.
        speeds: by slot, the age gained in a unit of time.
        dispersions: by slot, the variance that a unit of wear brings.
        errors: the standard deviation of a reading.
        variations: the standard deviation of a new part's factor.
        wanders: the standard deviation of the change in a factor over a unit of age.
    """

    curves: Floats
    speeds: Floats
    dispersions: Floats
    errors: Floats
    variations: Floats
    wanders: Floats


class Filtered(NamedTuple):
    """What the filter finds under each set of parameters.

    Attributes:
        innovations: as [set, reading]. That of a life's first reading is 0.
        variances: those of the innovations, with a placeholder of 1 at a life's first reading.
        ages: the part's age at each reading.
        ends: as [set, life, column], what is known of the part at its last reading.
    """

    innovations: Floats
    variances: Floats
    ages: Floats
    ends: Floats


def filtered(readings: ReadingColumns, parameters: Parameters, hastens: bool) -> Filtered:
    """Run the filter along every life, once for each set of parameters."""
    sets = len(parameters.errors)
    innovations, variances, ages = np.empty((3, sets, len(readings.slot)))
    ends = np.empty((sets, readings.starts.sum(), _END_COLUMNS))
    result = Filtered(innovations, variances, ages, ends)
    _filter(readings, Parameters(*map(np.ascontiguousarray, parameters)), hastens, result)
    return result


@helper
def _wear_at(curve: Floats, age: float) -> float:
    """Λ(age) by linear interpolation. Beyond `OLDEST_FITTED` it goes on at its last slope."""
    # The grid's first `FITTED_AGES` ages run from 0 to `OLDEST_FITTED`, and their square roots are
    # evenly spaced. So a root finds the cell, which is the stretch between two of them.
    position = math.sqrt(min(age, OLDEST_FITTED) / OLDEST_FITTED) * (FITTED_AGES - 1)
    cell = min(int(position), FITTED_AGES - 2)
    share = (age - AGES[cell]) / (AGES[cell + 1] - AGES[cell])
    return float(curve[cell] + share * (curve[cell + 1] - curve[cell]))


@helper
def _age_at(curve: Floats, wear: float) -> float:
    """Λ⁻¹(wear), the age at which an average part has this wear."""
    cell = 0
    while cell < FITTED_AGES - 2 and curve[cell + 1] < wear:
        cell += 1
    # The tiny term keeps a flat cell from dividing by 0.
    share = (wear - curve[cell]) / (curve[cell + 1] - curve[cell] + 1e-300)
    return float(AGES[cell] + share * (AGES[cell + 1] - AGES[cell]))


@compiled
def _filter(readings: ReadingColumns, sets: Parameters, hastens: bool, result: Filtered) -> None:
    # The second part is faster either by its clock or by its wear.
    clock_factor = 1 + NUDGE if hastens else 1.0
    wear_factor = 1.0 if hastens else 1 + NUDGE
    for row in range(len(sets.errors)):
        curve = sets.curves[row]
        error = sets.errors[row]
        life = -1
        # These are placeholders, which each life's first reading replaces.
        part = new_part(0.0)
        mean_wear = 0.0
        faster_mean_wear = 0.0
        faster_age = 0.0
        for reading in range(len(readings.slot)):
            slot = readings.slot[reading]
            level = readings.level[reading]
            speed = sets.speeds[row, slot]
            innovation = 0.0
            variance = 1.0
            if readings.starts[reading]:
                life += 1
                head_start = speed * readings.head_start[reading]
                wear = readings.wear[reading]
                # At most one of the two terms is not 0. In the same time, a faster clock has made
                # the second part older. At the same wear, faster wear means that it is younger.
                age = head_start + _age_at(curve, wear)
                faster_age = clock_factor * head_start + _age_at(curve, wear / wear_factor)
                mean_wear = _wear_at(curve, age)
                faster_mean_wear = wear_factor * _wear_at(curve, faster_age)
                has_changed = readings.has_changed[reading]
                variation = _VARIATION_AFTER_A_CHANGE if has_changed else sets.variations[row]
                first_error = 0.0 if readings.is_exact[reading] else error
                # The estimate starts with x at this level and f at 1, with those two deviations.
                part = start(level, first_error, variation, age)
            else:
                age_gained = speed * readings.duration[reading]
                faster_age += clock_factor * age_gained
                gain = _wear_at(curve, part.age + age_gained) - mean_wear
                faster_gain = wear_factor * _wear_at(curve, faster_age) - faster_mean_wear
                mean_wear += gain
                faster_mean_wear += faster_gain
                sensitivity = (faster_gain - gain) / NUDGE
                gain_variance = sets.dispersions[row, slot] * gain
                # The factor takes a step of its random walk, and then the wear is predicted.
                part = wander(part, sets.wanders[row] ** 2 * age_gained)
                part = predict(part, gain, gain_variance, sensitivity, age_gained)
                innovation = level - part.wear
                variance = part.wear_variance + error**2
                part = observe(part, level, error)
            result.innovations[row, reading] = innovation
            result.variances[row, reading] = variance
            result.ages[row, reading] = part.age
            # Each reading overwrites its life's end, so that the last one stays.
            end = result.ends[row, life]
            end[_WEAR] = part.wear
            end[FACTOR] = part.factor
            end[_WEAR_VARIANCE] = part.wear_variance
            end[_FACTOR_VARIANCE] = part.factor_variance
            end[_COVARIANCE] = part.covariance
            end[AGE] = part.age
            end[FASTER_AGE] = faster_age
