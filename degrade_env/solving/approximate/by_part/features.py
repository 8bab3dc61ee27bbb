"""The state that each option leads to, as a network's inputs and a chance of a breakdown.

Saved policies depend on every constant here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.system import System
from degrade_env.model.wear.belief import make_learner
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.model.wear.increments import HIGHEST, LawTable, make_table, margin
from degrade_env.model.wear.risk import chance_of_several, upper_tail
from degrade_env.solving.approximate.by_part.tracking import Known
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# A part is due when its wear is this many standard deviations short of D.
_DUE_MARGIN = 2.0
# A part's columns. LEFT is the age that it can gain until it is due. In a slot of the drift d its
# mean increment is d (SLOPE + d CURVE), and the error of its factor adds LEVER times that.
WEAR, DEVIATION, LEFT, SLOPE, CURVE, LEVER, FACTOR, AGE, FAILED, READING = range(10)
# The inputs: some about the whole, three histograms, and a few for each bin of slots. Beyond
# `_MOST_BINS` slots, neighbours in speed share a bin.
_OVERALL = 11
_KNOTS = 10
_BY_BIN = 9
_MOST_BINS = 10
_DUE_AT, _LEFT_AT, _READ_AT, _BINS_AT = (_OVERALL + _KNOTS * index for index in range(4))
# Times are cut off at this many lives.
_LONGEST = 4.0


class Scene(NamedTuple):
    """A batch at an inspection. The arrays are by episode, and then by slot.

    Attributes:
        parts: the columns above. A last part, beyond the slots, is a new one.
        order, ranked: group by group, the slots by falling drift and by rising reading.
    """

    parts: Floats
    drift: Floats
    spread: Floats
    order: Integers
    ranked: Integers
    group_ends: Integers
    level: float
    life: float
    tolerated: int


class Outcomes(NamedTuple):
    """By episode and option. `urgency` is, for each slot, how much a reading could tell."""

    inputs: Any
    risk: Floats
    urgency: Floats


class _Room(NamedTuple):
    placed: Integers
    chances: Floats
    counts: Floats
    soonest: Floats
    independent: Floats


def input_count(system: System) -> int:
    return _BINS_AT + _BY_BIN * min(system.size, _MOST_BINS)


class Describer:
    def __init__(self, system: System) -> None:
        self._system = system
        self._table = make_table(system, make_learner(system))
        self._ends = group_ends(system)
        self._labels = system.group_labels
        self._life = system.life
        self._new = np.array(at_face_value(system, np.zeros(1)))[:, None]
        size = system.size
        kept = system.tolerated + 2
        rows = np.zeros(size), np.zeros(kept), np.zeros((2, kept)), np.zeros((0, 0))
        self._room = _Room(np.zeros((2, size), np.int64), *rows)

    def scene(self, known: Known) -> Scene:
        system = self._system
        count = len(known.readings)
        parts = Estimate(*np.concatenate([known.parts, self._new.repeat(count, 1)], axis=2))
        level = system.failure_level
        curve = system.curve
        factor = parts.factor.clip(0.05)
        step = float(system.drift.max())
        variance = parts.wear_variance.clip(0)
        now, half, whole = (curve.wear_at(parts.age + step * share) for share in (0, 0.5, 1))
        room = level - parts.wear - _DUE_MARGIN * np.sqrt(variance + (system.spread**2).mean())
        left = curve.age_at((now + room / factor).clip(0)) - parts.age
        columns = [
            parts.wear,
            np.sqrt(variance),
            left if system.ageing != 1 else room / factor,
            factor * (4 * half - whole - 3 * now) / step,
            factor * 2 * (whole - 2 * half + now) / step**2,
            np.sqrt(parts.factor_variance.clip(0)) / factor,
            factor,
            parts.age,
            *(np.pad(column, [(0, 0), (0, 1)]) for column in (known.failed, known.readings)),
        ]
        ranked = np.lexsort((known.readings, np.broadcast_to(self._labels, known.drift.shape)))
        slots = known.drift, known.spread, slot_order(system, known.drift), ranked, self._ends
        return Scene(np.stack(columns, axis=-1), *slots, level, self._life, system.tolerated)

    def outcomes(self, scene: Scene, options: Decision) -> Outcomes:
        shape = options.moves.shape
        inputs = np.zeros((*shape, input_count(self._system)), np.float32)
        found = Outcomes(inputs, np.empty(shape), np.empty(options.read.shape))
        _describe_all(
            scene, self._table, Decision(*map(np.ascontiguousarray, options)), self._room, found
        )
        return found


@compiled
def _describe_all(
    scene: Scene, table: LawTable | None, options: Decision, room: _Room, found: Outcomes
) -> None:
    for row in range(len(options.moves)):
        for option in range(options.moves.shape[1]):
            _place(scene, row, options.renewed[row, option], room.placed)
            placed = room.placed[int(options.moves[row, option])]
            inputs = found.inputs[row, option]
            urgency = found.urgency[row, option]
            _describe(scene, row, placed, options.read[row, option], room, inputs, urgency)
            found.risk[row, option] = risk = _risk(scene, table, row, placed, room)
            inputs[0] = math.sqrt(math.sqrt(risk))


@helper
def _place(scene: Scene, row: int, renewed: Flags, placed: Integers) -> None:
    """The part in each slot after these renewals: as they stand, and reallocated."""
    size = len(renewed)
    order = scene.order[row]
    ranked = scene.ranked[row]
    first = 0
    for slot in range(size):
        placed[0, slot] = size if renewed[slot] else slot
        placed[1, slot] = size
    for end in scene.group_ends:
        # Parts that read under 0 go before the new ones, and the others after them.
        ahead = first
        behind = end - 1
        for rank in range(first, end):
            low, high = ranked[rank], ranked[first + end - 1 - rank]
            if not renewed[low] and scene.parts[row, low, READING] < 0:
                placed[1, order[ahead]], ahead = low, ahead + 1
            if not renewed[high] and scene.parts[row, high, READING] >= 0:
                placed[1, order[behind]], behind = high, behind - 1
        first = end


@helper
def _describe(
    scene: Scene, row: int, placed: Integers, read: Flags, room: _Room, inputs: Any, urgency: Floats
) -> None:
    size = len(placed)
    longest = _LONGEST * scene.life
    level = scene.level
    bins = min(size, _MOST_BINS)
    pace = 0.0
    for slot in range(size):
        pace += scene.drift[row, slot] / size
    room.soonest[:], scale = longest, 1 / math.sqrt(longest + 1)
    for rank in range(size):
        slot = scene.order[row, rank]
        part = scene.parts[row, placed[slot]]
        other = scene.parts[row, room.placed[1, slot]]
        drift = scene.drift[row, slot] + 1e-9 * pace
        due = _due(part, drift, longest)
        due_if_moved = _due(other, drift, longest)
        _keep_least(room.soonest[0], due)
        _keep_least(room.soonest[1], due_if_moved)
        when = math.sqrt(due + 1) * scale
        deviation = part[DEVIATION] / level
        urgency[slot] = (
            (1 - part[FAILED]) * (deviation + scene.spread[row, slot] / level) / (2 + due)
        )
        _count(inputs[_DUE_AT:], when, 1.0)
        _count(inputs[_LEFT_AT:], math.sqrt(_due(part, pace, longest) + 1) * scale, 1.0)
        if read[slot]:
            _count(inputs[_READ_AT:], when, deviation + scene.spread[row, slot] / level)
        own = inputs[_BINS_AT + _BY_BIN * (rank * bins // size) :]
        own[0] += part[WEAR] / level
        own[1] += 1 / (2 + due)
        own[2] += other[WEAR] / level
        own[3] += deviation
        own[4] += part[FAILED]
        own[5] += part[FACTOR]
        own[6] += part[AGE] / level
        own[7] += read[slot] * urgency[slot]
        own[8] += drift / pace
        inputs[1] += urgency[slot] * (1 - read[slot])
    for which in range(2):
        soonest = room.soonest[which]
        own = inputs[3 + 4 * which :]
        breakdown = soonest[scene.tolerated]
        own[0], own[1], own[2] = 1 / (2 + breakdown), breakdown / longest, soonest[0] / longest
        own[3] = soonest[-1] / longest
    inputs[2] = pace * scene.life / level


@helper
def _due(part: Floats, drift: float, longest: float) -> float:
    return -1.0 if part[FAILED] else min(max(float(part[LEFT]) / drift, -1.0), longest)


@helper
def _keep_least(least: Floats, value: float) -> None:
    place = len(least)
    while place > 0 and least[place - 1] > value:
        if place < len(least):
            least[place] = least[place - 1]
        place -= 1
        least[place] = value


@helper
def _count(histogram: Any, share: float, weight: float) -> None:
    """Shared between the two nearest knots, so that the inputs change smoothly."""
    place = min(share, 0.999999) * (_KNOTS - 1)
    knot = int(place)
    histogram[knot] += weight * (knot + 1 - place)
    histogram[knot + 1] += weight * (place - knot)


@helper
def _risk(scene: Scene, table: LawTable | None, row: int, placed: Integers, room: _Room) -> float:
    """As if the slots were independent, and what is unknown of a part were normal."""
    for slot in range(len(placed)):
        part = scene.parts[row, placed[slot]]
        drift = scene.drift[row, slot]
        pace = max(0.0, part[SLOPE] + drift * part[CURVE]) if drift > 0 else 1.0
        mean = drift * pace
        spread = scene.spread[row, slot] * math.sqrt(pace * part[FACTOR])
        free = scene.level - part[WEAR]
        unknown = part[DEVIATION] + mean * part[LEVER]
        z = margin(table, slot, mean, spread, free, HIGHEST)
        if unknown > 0:
            # The spread of a normal increment that would give this chance.
            like = abs((free - mean) / z) if 1 < z < math.inf else spread
            z = (free - mean) / math.sqrt(like * like + unknown * unknown)
        room.chances[slot] = 1.0 if part[FAILED] else upper_tail(z) if z < HIGHEST else 0.0
    least = scene.tolerated + 1
    chances = room.chances
    return chance_of_several(least, room.independent, chances, chances, chances, room.counts)
