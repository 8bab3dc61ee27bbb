"""The stages of paid inspection, where a Kalman filter follows each part between its readings."""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import REPLACE
from degrade_env.model.wear.exposure import Parts, coming
from degrade_env.model.wear.kalman import Track, predict, survived, update
from degrade_env.simulation.stages.parts import has_failed
from degrade_env.simulation.stages.visits import Visit
from degrade_env.simulation.tally import READINGS
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import Struct

# The filter's columns in a block's parts. The factor's are counted from those of a new part.
DEVIATION, _FACTOR, _FACTOR_VARIANCE, _COVARIANCE = range(2, 6)


@dataclass(frozen=True, eq=False)
class Inspecting(Struct):
    visit: Visit
    parts: Parts


@stage
def ask_for_every_reading(visit: Visit) -> None:
    """For a policy of three actions. An action that renews a slot's part cannot also read it."""
    block = visit.block
    for slot in range(block.size):
        for copy in range(block.copies):
            is_new = (block.actions[copy] == REPLACE) | (block.failed[copy] != 0)
            visit.inspecting[slot, copy] = not is_new


@stage
def inspect(inspecting: Inspecting) -> None:
    block, asked, parts = inspecting.visit.block, inspecting.visit.inspecting, inspecting.parts
    columns, prior = block.parts, parts.variation**2
    for slot in range(block.size):
        error = block.reading_error[slot]
        for copy in range(block.copies):
            wear, drift = block.wear[slot, copy], block.drift[slot, copy]
            age = block.ages[slot, copy] - drift if len(block.ages) else 0.0
            mean, spread = coming(parts, age, drift, block.spread[slot])
            track = Track(
                block.readings[slot, copy],
                1 + columns[_FACTOR, slot, copy],
                columns[DEVIATION, slot, copy] ** 2,
                prior + columns[_FACTOR_VARIANCE, slot, copy],
                columns[_COVARIANCE, slot, copy],
            )
            track = predict(track, mean, spread * spread, mean)
            if asked[slot, copy]:
                noise = error * block.normals[block.size + slot, copy] if error else 0.0
                track = update(track, wear + noise, error)
                block.tally[READINGS, copy] += 1
            track = survived(track, block.failure_level)
            deviation = math.sqrt(abs(track.wear_variance))
            block.readings[slot, copy] = track.wear
            columns[DEVIATION, slot, copy] = 0.0 if has_failed(block, wear) else deviation
            columns[_FACTOR, slot, copy] = track.factor - 1
            columns[_FACTOR_VARIANCE, slot, copy] = track.factor_variance - prior
            columns[_COVARIANCE, slot, copy] = track.covariance
