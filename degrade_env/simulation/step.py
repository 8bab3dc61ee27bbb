"""One step of one lane: act, wear, inspect, learn. Every environment and estimator runs on it.

Numba drops a branch on None only where that is an argument. So each stage that has an optional
part of the plant takes it apart from the plant.
"""

import math
from typing import Any

import numpy as np

from degrade_env.model.belief import Learner, draw_drift, learn, posterior_variances
from degrade_env.model.dynamics import REALLOCATE, REPLACE, rank_slots, reallocate
from degrade_env.model.increments import increment, margin
from degrade_env.model.noise import mix
from degrade_env.model.risk import Hazard, chance_of_any
from degrade_env.simulation.plant import Plant, State
from degrade_env.simulation.tally import (
    FAILED_PARTS,
    FAILURES,
    NOISE,
    NOISE_SUMS,
    PART_RISK,
    REPLACEMENTS,
    RISK,
    SLIGHT,
    SQUARED_RISK,
    STEPS,
    WORN_PARTS,
    count_action,
)
from degrade_env.support.arrays import Floats
from degrade_env.support.compiling import inlined, stage

# The rows of a state's scratch.
_CORRELATED, _MARGINS, _CHANCES = range(3)
_GAINED = _MARGINS
# Chances that together stay under this share of a run's risk so far are not worked out. Under a
# heavy tail, that is most of them.
_SLIGHT_SHARE, _STEPS_BETWEEN_CUTS = 1e-5, 32


@stage
def step(
    plant: Plant, lane: State, action: int, normals: Floats, number: int, tally: Floats
) -> bool:
    """Take an episode's step `number`, counting from 1. Say whether it ended in a renewal."""
    count_action(tally, action)
    if action == REALLOCATE:
        _reallocate(plant.errors, plant, lane)
    elif action == REPLACE:
        _renew(plant.errors, plant, lane)
    mix(plant.mixer, normals, lane.scratch[_CORRELATED])
    _count_risk(plant.hazard, plant, lane, tally)
    failed = _wear(plant, lane) >= plant.failure_level
    _read(plant.errors, plant, lane, normals)
    _learn(plant.learner, plant, lane, number)
    tally[STEPS] += 1
    return _repair(plant.part_limit, plant, lane, failed, tally)


@stage
def start(rng: np.random.Generator, plant: Plant, lane: State) -> None:
    """Begin an episode: new parts, nothing learnt, and a fresh draw of any hidden rates."""
    _renew(plant.errors, plant, lane)
    _forget(plant.learner, rng, plant, lane)


@stage
def observe(
    plant: Plant, lane: State, steps: int, limits: tuple[float, float, float], seen: Any
) -> None:
    """The readings; then, if `seen` has room, the rates' posterior means and deviations.

    `limits` are the lowest and the highest reading to show, and the largest rate.
    """
    readings = _readings(plant.errors, lane)
    for slot in range(len(plant.drift)):
        seen[slot] = min(max(readings[slot], limits[0]), limits[1])
    _observe_rates(plant.learner, plant, lane, steps, limits[2], seen)


@inlined
def _readings(errors: Floats | None, lane: State) -> Floats:
    return lane.wear if errors is None else lane.readings


@stage
def _reallocate(errors: Floats | None, plant: Plant, lane: State) -> None:
    if errors is None:
        reallocate(lane.wear, lane.order, plant.group_ends, None)
    else:
        reallocate(lane.readings, lane.order, plant.group_ends, lane.wear)


@stage
def _renew(errors: Floats | None, plant: Plant, lane: State) -> None:
    for slot in range(len(plant.drift)):
        lane.wear[slot] = _readings(errors, lane)[slot] = 0.0


@stage
def _true_drift(learner: Learner | None, plant: Plant, lane: State, slot: int) -> float:
    return float(plant.drift[slot] if learner is None else lane.drift[slot])


@stage
def _count_risk(hazard: Hazard | None, plant: Plant, lane: State, tally: Floats) -> None:
    if hazard is None:
        return
    correlated, margins, nearest = lane.scratch[_CORRELATED], lane.scratch[_MARGINS], math.inf
    for slot in range(len(plant.drift)):
        drift, spread = _true_drift(plant.learner, plant, lane, slot), plant.spread[slot]
        room = plant.failure_level - lane.wear[slot]
        margins[slot] = margin(plant.table, slot, drift, spread, room, hazard.far - tally[SLIGHT])
        nearest = min(nearest, margins[slot])
        tally[NOISE + slot % NOISE_SUMS] += spread * correlated[slot]
    if nearest < math.inf:
        margins, chances = margins[: len(plant.drift)], lane.scratch[_CHANCES]
        chance, parts = chance_of_any(hazard.correlation, margins, chances, correlated)
        tally[RISK] += chance
        tally[PART_RISK] += parts
        tally[SQUARED_RISK] += chance**2
    if int(tally[STEPS]) % _STEPS_BETWEEN_CUTS == _STEPS_BETWEEN_CUTS - 1:
        slight = _SLIGHT_SHARE * tally[RISK] / (tally[STEPS] * len(plant.drift))
        tally[SLIGHT] = max(0.0, hazard.far - math.sqrt(-2 * math.log(slight)))


@stage
def _wear(plant: Plant, lane: State) -> float:
    """Let one interval pass, and return the worst wear."""
    worst = -math.inf
    for slot in range(len(plant.drift)):
        drift, z = _true_drift(plant.learner, plant, lane, slot), lane.scratch[_CORRELATED, slot]
        lane.scratch[_GAINED, slot] = gained = increment(
            plant.table, slot, drift, plant.spread[slot], z
        )
        lane.wear[slot] = wear = lane.wear[slot] + gained
        worst = max(worst, wear)
    return worst


@stage
def _read(errors: Floats | None, plant: Plant, lane: State, normals: Floats) -> None:
    if errors is None:
        return
    size = len(plant.drift)
    for slot in range(size):
        reading = lane.wear[slot] + errors[slot] * normals[size + slot]
        # Learning from the true increments would give the true wear away.
        lane.scratch[_GAINED, slot] = reading - lane.readings[slot]
        lane.readings[slot] = reading


@stage
def _learn(learner: Learner | None, plant: Plant, lane: State, number: int) -> None:
    if learner is not None:
        learn(learner, lane.scratch[_GAINED], number, lane.evidence, lane.expected)
        rank_slots(lane.expected, lane.order, plant.group_ends)


@stage
def _repair(limit: float | None, plant: Plant, lane: State, failed: bool, tally: Floats) -> bool:
    if limit is None:
        if failed:
            tally[FAILURES] += 1
            _renew(plant.errors, plant, lane)
        return failed
    readings, visited = _readings(plant.errors, lane), False
    for slot in range(len(plant.drift)):
        broken = lane.wear[slot] >= plant.failure_level
        if broken or readings[slot] >= limit:
            tally[FAILED_PARTS if broken else WORN_PARTS] += 1
            lane.wear[slot] = readings[slot] = 0.0
            visited = True
    tally[FAILURES if failed else REPLACEMENTS] += visited
    return False


@stage
def _forget(learner: Learner | None, rng: np.random.Generator, plant: Plant, lane: State) -> None:
    if learner is None:
        return
    for slot in range(len(plant.drift)):
        lane.expected[slot], lane.evidence[slot] = plant.drift[slot], 0.0
    rank_slots(lane.expected, lane.order, plant.group_ends)
    draw_drift(rng, learner, lane.scratch[_CORRELATED], lane.drift)


@stage
def _observe_rates(
    learner: Learner | None, plant: Plant, lane: State, steps: int, largest: float, seen: Any
) -> None:
    if learner is None:
        return
    size, variances = len(plant.drift), lane.scratch[_CHANCES]
    if len(seen) > size:
        posterior_variances(learner, steps, variances)
        for slot in range(size):
            seen[size + slot] = min(max(lane.expected[slot] / plant.interval, -largest), largest)
            seen[2 * size + slot] = min(math.sqrt(variances[slot]) / plant.interval, largest)
