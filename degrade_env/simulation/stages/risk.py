"""The stages of the conditional estimator: they count each step's chance of failure.

This is conditional Monte Carlo: a step is charged the chance that its increments cause a breakdown,
given the wear before it. A part's *margin* is the normal score at which its increment would fail
it. `model/wear/risk.py` turns the margins into that chance.

Under Wiener's law few parts are ever near enough to fail, so `count_risk` lists the copies that
have one. A skewed law puts most parts at some risk. Their margins are then looked up for all the
copies, a slot at a time. For independent slots, `count_independent_risk` looks up the chances.

A part's *room* is the wear that it has left under the failure level. A skewed law has a `table` of
margins, and of the logarithms of their chances (`log_tails`), at even nodes of log(room / mean
increment). A part's *rung* is its row. Where `table.rows` is empty, the rows are a *ladder* of
variations, and the rungs differ from copy to copy. Q, or `upper_tail`, is the normal upper tail.

Each step adds to three rows of the tally: the chance of a breakdown to RISK, its square to
SQUARED_RISK, and the sum of the working parts' own chances of failing to PART_RISK.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import uint64

from degrade_env.model.wear.increments import HIGHEST, LawTable, margin, nodes_of_margins, score_of
from degrade_env.model.wear.risk import RiskModel, chance_of_any, chance_of_several, upper_tail
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import moments
from degrade_env.simulation.stages.increments import IncrementLaw
from degrade_env.simulation.stages.lookups import look_up
from degrade_env.simulation.stages.parts import has_failed
from degrade_env.simulation.tally import NOISE, NOISE_SUMS, PART_RISK, RISK, SQUARED_RISK, STEPS
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import IntVector, Matrix, Struct, Vector, zeros
from degrade_env.support.native.vector_math import exp, log

# A step's chances are not worked out if together they stay under this share of the run's mean risk
# a step. Under a heavy tail, most do. The share bounds the bias, and was chosen by judgement.
_NEGLIGIBLE_SHARE = 1e-5
# The cutoff that this gives is revised once in so many steps, as it takes a logarithm.
_STEPS_BETWEEN_CUTOFFS = 32
# The share of D by which rounding may put a part on the wrong side of the cutoff.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Redundancy(Struct):
    """How many failed parts are `tolerated`, and scratch for `chance_of_several`.

    `counts` takes the chances of 0, 1, … failures, up to the `tolerated` + 1 of a breakdown.
    """

    tolerated: int
    counts: Vector


@dataclass(frozen=True, eq=False)
class Risk(Struct):
    """What the stages that count the risk work with.

    Attributes:
        correlation: the slots' matrix, or an empty one if they are independent.
        far: the margin beyond which a part always counts as safe.
        cutoffs: by copy, the margin beyond which a chance of failure is not computed.
        all_margins: [slot, copy], the z at which each part fails, or for independent slots its
            chance. Empty under Wiener's law.
        rooms, places: by copy, what `_look_up_by_room` leaves of the slot in hand.
        tails: [count, copy], scratch for the chance that more than so many parts have failed.
        near: scratch for a list of copies.
        margins, chances, scores: scratch for one copy's numbers by slot.
    """

    block: Block
    law: IncrementLaw
    redundancy: Redundancy | None
    correlation: Matrix
    far: float
    cutoffs: Vector
    all_margins: Matrix
    rooms: Vector
    places: Vector
    tails: Matrix
    near: IntVector
    margins: Vector
    chances: Vector
    scores: Vector


def counting_risk(law: IncrementLaw, model: RiskModel, tolerated: int) -> list[Call]:
    """The stages that add the coming step's chances of failure to the tally."""
    block = law.block
    margins, chances, scores = zeros(3, block.size)
    risk = Risk(
        block=block,
        law=law,
        redundancy=Redundancy(tolerated, zeros(tolerated + 2)) if tolerated else None,
        correlation=model.correlation,
        far=model.far,
        cutoffs=zeros(block.copies),
        all_margins=zeros(*law.rungs.shape),
        rooms=zeros(block.copies),
        places=zeros(block.copies),
        tails=zeros(tolerated + 1, block.copies),
        near=zeros(block.copies, kind=np.int64),
        margins=margins,
        chances=chances,
        scores=scores,
    )
    if law.table is None:
        return [(count_risk, risk)]
    if len(model.correlation):
        return [(look_up_margins, risk), (count_risk, risk)]
    return [(count_independent_risk, risk)]


@helper
def _look_up_by_room(risk: Risk, slot: int, values: Floats) -> None:
    """Fill the slot's row of `all_margins` from `values`, by the room that each part has left.

    `values` is the table's margins or its `log_tails`, as [rung, node]. `rooms` is left with
    log(room / the mean increment), and `places` with where that lies in the table, counted in nodes
    from the first. A negative place is before the table's start, and the caller must redo it.
    """
    block = risk.block
    law = risk.law
    table: Any = law.table
    wear = block.wear[slot]
    drift = block.drift[slot]
    rungs = law.rungs[slot]
    rooms = risk.rooms
    places = risk.places
    results = risk.all_margins[slot]
    for copy in range(block.copies):
        # `moments` gives the increment's mean and deviation, from the `exposure` if parts age or
        # differ. Only the mean is needed here, so any spread will do.
        mean, _ = moments(law.exposure, drift[copy], 0.0, slot, copy)
        room = block.failure_level - wear[copy]
        rooms[copy] = log(room / mean) if room > 0 else -math.inf
    is_ladder = len(table.rows) == 0
    # `nodes_of_margins` gives the logarithm at a rung's first node, and the cell between two nodes.
    if is_ladder:
        # `places` and `results` are not yet filled, so they serve as scratch for those two.
        lowest_logs = places
        cells = results
        for copy in range(block.copies):
            lowest_logs[copy], cells[copy] = nodes_of_margins(table, rungs[copy])
        for copy in range(block.copies):
            places[copy] = (rooms[copy] - lowest_logs[copy]) / cells[copy]
    else:
        # All the copies have the same rung in this slot.
        lowest, cell = nodes_of_margins(table, rungs[0])
        for copy in range(block.copies):
            places[copy] = (rooms[copy] - lowest) * (1 / cell)
    last = values.shape[1] - 1.0
    for copy in range(block.copies):
        results[copy] = places[copy] if places[copy] < last else last
    # This replaces each place in `results` with the value there, by cubic interpolation.
    look_up(law.lookup, values, rungs, is_ladder, results)


@helper
def _margin_off_the_table(risk: Risk, slot: int, copy: int) -> float:
    """The margin of a part that has no noise or no room, or lies before the table's start."""
    table: Any = risk.law.table
    # Without noise the increment is its mean, and a positive logarithm says that the mean fits.
    if risk.block.spread[slot] == 0 or risk.rooms[copy] == -math.inf:
        return math.inf if risk.rooms[copy] > 0 else -math.inf
    return score_of(table, risk.law.rungs[slot, copy], risk.rooms[copy])


@stage
def look_up_margins(risk: Risk) -> None:
    """Fill `all_margins`, under a law with a table."""
    block = risk.block
    table: Any = risk.law.table
    for slot in range(block.size):
        _look_up_by_room(risk, slot, table.margins)
        margins = risk.all_margins[slot]
        is_steady = block.spread[slot] == 0
        for copy in range(block.copies):
            if is_steady or risk.places[copy] < 0:
                margins[copy] = _margin_off_the_table(risk, slot, copy)


@helper
def _look_up_chances(risk: Risk, slot: int) -> None:
    """Fill the slot's row of `all_margins` with each part's chance of failing."""
    block = risk.block
    table: Any = risk.law.table
    _look_up_by_room(risk, slot, table.log_tails)
    chances = risk.all_margins[slot]
    is_steady = block.spread[slot] == 0
    # A part beyond the table's end reads its last margin, HIGHEST. Stopping a little short of that
    # makes sure that its chance counts as 0.
    least_chance = upper_tail(min(risk.far, HIGHEST - 0.1))
    any_off_the_table = is_steady
    for copy in range(block.copies):
        chance = exp(chances[copy])
        chance = chance if chance > least_chance else 0.0
        has_room = risk.rooms[copy] > -math.inf
        chances[copy] = chance if has_room & (chance < 1) else 1.0
        any_off_the_table |= has_room & (risk.places[copy] < 0)
    if any_off_the_table:
        for copy in range(block.copies):
            if is_steady or risk.places[copy] < 0:
                chances[copy] = upper_tail(_margin_off_the_table(risk, slot, copy))


@helper
def _sum_noise(block: Block, slot: int) -> None:
    """Add the slot's noise, whose mean is 0, to a sum in the tally that is a control variate.

    `block.scores` are the standard normals behind the coming increments. Each sum's weight must be
    estimated, so there are only NOISE_SUMS of them, and slots may share one.
    """
    noise = block.tally[NOISE + slot % NOISE_SUMS]
    scores = block.scores[slot]
    spread = block.spread[slot]
    for copy in range(block.copies):
        noise[copy] += spread * scores[copy]


@stage
def count_independent_risk(risk: Risk) -> None:
    """Count the risk of independent slots, by the recursion for the Poisson binomial tail.

    With t_k the chance that more than k of the slots so far fail, a slot with the chance p makes
    t_k ← t_k + p (t_(k−1) − t_k), where t_(−1) = 1. A part that has failed already has p = 1.
    """
    block = risk.block
    tails = risk.tails
    tally = risk.block.tally
    for count in range(len(tails)):
        for copy in range(block.copies):
            tails[count, copy] = 0.0
    for slot in range(block.size):
        _sum_noise(block, slot)
        _look_up_chances(risk, slot)
        chances = risk.all_margins[slot]
        wear = block.wear[slot]
        for count in range(len(tails) - 1, 0, -1):
            more = tails[count]
            fewer = tails[count - 1]
            for copy in range(block.copies):
                more[copy] += chances[copy] * (fewer[copy] - more[copy])
        any_failed = tails[0]
        part_risk = tally[PART_RISK]
        for copy in range(block.copies):
            any_failed[copy] += chances[copy] * (1 - any_failed[copy])
            part_risk[copy] += 0.0 if has_failed(block, wear[copy]) else chances[copy]
    breakdown = tails[len(tails) - 1]
    for copy in range(block.copies):
        tally[RISK, copy] += breakdown[copy]
        tally[SQUARED_RISK, copy] += breakdown[copy] * breakdown[copy]


@helper
def _is_near(table: LawTable | None, risk: Risk, slot: int, copy: Any) -> bool:
    """Whether a part's margin is under its copy's cutoff.

    `table` is `risk.law.table`. As an argument, it lets Numba drop the first branch if it is None.
    """
    if table is not None:
        return bool(risk.all_margins[slot, copy] < risk.cutoffs[copy])
    block = risk.block
    drift = block.drift[slot, copy]
    spread = block.spread[slot]
    mean, deviation = moments(risk.law.exposure, drift, spread, slot, copy)
    reach = block.wear[slot, copy] + mean + deviation * risk.cutoffs[copy]
    return bool(reach >= block.failure_level * (1 - _ROUNDING))


@helper
def _margin(table: LawTable | None, risk: Risk, slot: int, copy: Any) -> float:
    """A part's margin: from `all_margins`, or worked out under Wiener's law."""
    if table is not None:
        return float(risk.all_margins[slot, copy])
    block = risk.block
    drift = block.drift[slot, copy]
    spread = block.spread[slot]
    mean, deviation = moments(risk.law.exposure, drift, spread, slot, copy)
    room = block.failure_level - block.wear[slot, copy]
    # With no table this is (room − mean) / deviation, or infinity beyond `far`.
    return margin(None, slot, mean, deviation, room, risk.far)


@helper
def _chances(redundancy: Redundancy | None, risk: Risk, copy: Any) -> tuple[float, float]:
    """The chance of a breakdown, and the sum of the parts' chances, from one copy's margins."""
    if redundancy is None:
        return chance_of_any(risk.correlation, risk.margins, risk.chances, risk.scores)
    # `least` is how many more parts must fail for a breakdown. A failed one cannot fail again.
    least = redundancy.tolerated + 1
    for slot in range(risk.block.size):
        if has_failed(risk.block, risk.block.wear[slot, copy]):
            risk.margins[slot] = math.inf
            least -= 1
    chance, part_risk = chance_of_any(risk.correlation, risk.margins, risk.chances, risk.scores)
    if least > 1 and part_risk > 0:
        chance = chance_of_several(
            least, risk.correlation, risk.margins, risk.chances, risk.scores, redundancy.counts
        )
    return chance, part_risk


@helper
def _revise_cutoffs(risk: Risk, steps: float) -> None:
    """Set each copy's cutoff where a part's chance is a negligible share of the mean so far."""
    block = risk.block
    for copy in range(block.copies):
        negligible = _NEGLIGIBLE_SHARE * block.tally[RISK, copy] / ((steps + 1) * block.size)
        # Q(z) < exp(−z²/2), which is solved for z. With no risk so far, z is infinite.
        cutoff = math.sqrt(-2 * math.log(negligible))
        risk.cutoffs[copy] = cutoff if cutoff < risk.far else risk.far


@stage
def count_risk(risk: Risk) -> None:
    """Count the risk of the copies that have a part near failure, one copy at a time."""
    block = risk.block
    table = risk.law.table
    tally = block.tally
    near = risk.near
    steps = tally[STEPS, 0]
    if steps % _STEPS_BETWEEN_CUTOFFS == 0:
        _revise_cutoffs(risk, steps)

    # Flag those copies in `near`, and then turn the flags into a list, in place.
    for slot in range(block.size):
        _sum_noise(block, slot)
        for copy in range(block.copies):
            near[copy] = (near[copy] if slot else 0) | _is_near(table, risk, slot, copy)
    # An unsigned index spares Numba's check for one that counts from the end.
    count = uint64(0)
    for copy in range(block.copies):
        at_risk = near[copy]
        near[count] = copy
        count += uint64(at_risk)

    for index in range(count):
        chosen = uint64(near[index])
        for slot in range(block.size):
            # With correlated slots, the chance may be estimated from this one draw of the normals.
            risk.scores[slot] = block.scores[slot, chosen]
            risk.margins[slot] = math.inf
            if _is_near(table, risk, slot, chosen):
                risk.margins[slot] = _margin(table, risk, slot, chosen)
        chance, part_risk = _chances(risk.redundancy, risk, chosen)
        tally[RISK, chosen] += chance
        tally[PART_RISK, chosen] += part_risk
        tally[SQUARED_RISK, chosen] += chance * chance
