"""The stages in which a Kalman filter follows each part. `model/wear/tracker.py` has its steps.

Under paid inspection only some slots are read, and the filter's estimates are what is observed.
Elsewhere it may run unseen, so that a planner can draw from its posterior.

`block.parts` is [column, slot, copy]. The estimates are its columns from `filter_column` on, where
`load_estimate` and `store_estimate` reach them. After each interval's wear there are three steps:

- `predict` takes an average part's mean increment and its variance, that increment's slope in the
  factor (the mean again), and the age gained (the drift).
- `observe` takes in a reading, if there is one.
- `note_survival` takes in that the part still works, by truncating at the failure level.

`exposure` holds the moments of each part's increment at its age. It is None unless parts age or
differ.
"""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import REPLACE
from degrade_env.model.wear.tracker import (
    WEAR,
    WEAR_VARIANCE,
    load_estimate,
    note_survival,
    observe,
    predict,
    store_estimate,
)
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import Exposure
from degrade_env.simulation.stages.parts import has_failed
from degrade_env.simulation.stages.visits import Visit
from degrade_env.simulation.tally import READINGS
from degrade_env.support.native.compiling import helper, stage
from degrade_env.support.native.structs import Matrix, Struct


@dataclass(frozen=True, eq=False)
class Inspecting(Struct):
    """The argument of the filter under paid inspection.

    Attributes:
        visit: the block, with `visit.inspecting`: [slot, copy] flags of the slots to be read.
        variation: that of the parts' factors.
        deviations: [slot, copy], the estimated wear's standard deviations, for an observation.
    """

    visit: Visit
    exposure: Exposure | None
    variation: float
    deviations: Matrix


@dataclass(frozen=True, eq=False)
class Following(Struct):
    """The argument of a filter that runs unseen. `variation` is that of the parts' factors."""

    block: Block
    exposure: Exposure | None
    variation: float


@stage
def ask_for_every_reading(visit: Visit) -> None:
    """Have every slot read, for a policy that only does nothing, reallocates or replaces.

    Parts that have just been renewed are not read, since a slot's action is one or the other.
    """
    block = visit.block
    for slot in range(block.size):
        for copy in range(block.copies):
            # `failed` marks a copy that has just broken down, which renews all its parts too.
            is_new = (block.actions[copy] == REPLACE) | (block.failed[copy] != 0)
            visit.inspecting[slot, copy] = not is_new


@helper
def _average_increment(
    exposure: Exposure | None, drift: float, variance: float, slot: int, copy: int
) -> tuple[float, float]:
    """The mean and the variance of the increment of a part of this age with the factor 1."""
    if exposure is None:
        return drift, variance
    return exposure.average_mean[slot, copy], exposure.average_variance[slot, copy]


@stage
def inspect(inspecting: Inspecting) -> None:
    """Read the slots that were asked for, and show every part's estimate as its reading."""
    block = inspecting.visit.block
    variation = inspecting.variation
    table = block.parts
    first = block.filter_column
    for slot in range(block.size):
        wear = block.wear[slot]
        asked = inspecting.visit.inspecting[slot]
        error = block.reading_error[slot]
        # The normals for the readings follow those for the wear. Without a reading error there
        # may be none, and the wear's stand in, to be multiplied by 0.
        normals = block.normals[block.size + slot if error else slot]
        readings = block.readings[slot]
        slot_variance = block.spread[slot] ** 2
        # Every copy gets a reading here, but only those that were asked for are counted and used.
        for copy in range(block.copies):
            readings[copy] = wear[copy] + error * normals[copy]
            block.tally[READINGS, copy] += asked[copy] != 0
        for copy in range(block.copies):
            drift = block.drift[slot, copy]
            mean, variance = _average_increment(
                inspecting.exposure, drift, slot_variance, slot, copy
            )
            estimate = predict(
                load_estimate(table, first, slot, copy, variation), mean, variance, mean, drift
            )
            read = observe(estimate, readings[copy], error)
            store_estimate(table, first, slot, copy, variation, read if asked[copy] else estimate)
        note_survival(table, first, slot, block.copies, variation, block.failure_level)
        variances = table[first + WEAR_VARIANCE, slot]
        for copy in range(block.copies):
            readings[copy] = table[first + WEAR, slot, copy]
            # A failure is announced, so a failed part's wear is known.
            variances[copy] = 0.0 if has_failed(block, wear[copy]) else variances[copy]


@stage
def follow(following: Following) -> None:
    """Take every slot's reading into its part's filter."""
    block = following.block
    variation = following.variation
    table = block.parts
    first = block.filter_column
    for slot in range(block.size):
        slot_variance = block.spread[slot] ** 2
        for copy in range(block.copies):
            drift = block.drift[slot, copy]
            mean, variance = _average_increment(
                following.exposure, drift, slot_variance, slot, copy
            )
            estimate = predict(
                load_estimate(table, first, slot, copy, variation), mean, variance, mean, drift
            )
            estimate = observe(estimate, block.readings[slot, copy], block.reading_error[slot])
            store_estimate(table, first, slot, copy, variation, estimate)
        note_survival(table, first, slot, block.copies, variation, block.failure_level)


@stage
def show_deviations(inspecting: Inspecting) -> None:
    """Fill `inspecting.deviations` from the filter's variances."""
    block = inspecting.visit.block
    for slot in range(block.size):
        variances = block.parts[block.filter_column + WEAR_VARIANCE, slot]
        for copy in range(block.copies):
            # `abs` keeps the root real even if rounding has left a variance slightly negative.
            inspecting.deviations[slot, copy] = math.sqrt(abs(variances[copy]))
