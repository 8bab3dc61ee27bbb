"""The stage of the conditional estimator: it counts each step's chance of failure."""

import math
from dataclasses import dataclass
from typing import Any

from numpy import uint64

from degrade_env.model.wear.increments import LawTable, increment, margin
from degrade_env.model.wear.risk import RiskModel, chance_of_any, chance_of_several
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import Exposure, moments
from degrade_env.simulation.stages.parts import has_failed
from degrade_env.simulation.tally import NOISE, NOISE_SUMS, PART_RISK, RISK, SQUARED_RISK, STEPS
from degrade_env.support.native.compiling import helper, stage
from degrade_env.support.native.structs import Matrix, Struct, Vector, zeros

# Chances that together stay under this share of a run's risk so far are not worked out. Under a
# heavy tail, that is most of them. The cutoff is revised once in so many steps.
_NEGLIGIBLE_SHARE, _STEPS_BETWEEN_CUTOFFS = 1e-5, 32
# The share of D by which rounding may put a part on the wrong side of the cutoff.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Redundancy(Struct):
    """`counts` is room for `chance_of_several`."""

    tolerated: int
    counts: Vector


@dataclass(frozen=True, eq=False)
class Risk(Struct):
    """
    Attributes:
        correlation, far: as in `RiskModel`.
        cutoffs: by copy, the z-score beyond which a chance of failure is not computed.
        safe_wear: [slot, copy], the wear under which the chance of failure is negligible.
        margins, chances, scores: room for one copy's numbers by slot.
    """

    block: Block
    table: LawTable | None
    exposure: Exposure | None
    redundancy: Redundancy | None
    correlation: Matrix
    far: float
    cutoffs: Vector
    safe_wear: Matrix
    margins: Vector
    chances: Vector
    scores: Vector


def make_risk(
    block: Block,
    table: LawTable | None,
    exposure: Exposure | None,
    model: RiskModel,
    tolerated: int,
) -> Risk:
    by_copy = zeros(block.copies), zeros(block.size, block.copies)
    redundancy = Redundancy(tolerated, zeros(tolerated + 2)) if tolerated else None
    return Risk(block, table, exposure, redundancy, *model, *by_copy, *zeros(3, block.size))


@helper
def _chances(redundancy: Redundancy | None, risk: Risk, copy: Any) -> tuple[float, float]:
    """That of a breakdown, and the sum of the parts' own, from the margins."""
    if redundancy is None:
        return chance_of_any(risk.correlation, risk.margins, risk.chances, risk.scores)
    least = redundancy.tolerated + 1
    for slot in range(risk.block.size):
        if has_failed(risk.block, risk.block.wear[slot, copy]):
            risk.margins[slot], least = math.inf, least - 1
    chance, parts = chance_of_any(risk.correlation, risk.margins, risk.chances, risk.scores)
    if least > 1 and parts > 0:
        chance = chance_of_several(
            least, risk.correlation, risk.margins, risk.chances, risk.scores, redundancy.counts
        )
    return chance, parts


@stage
def count_risk(risk: Risk) -> None:
    block, table, tally, chosen = risk.block, risk.table, risk.block.tally, risk.block.chosen
    steps = tally[STEPS, 0]
    is_due = steps % _STEPS_BETWEEN_CUTOFFS == 0
    # A part that ages has another law at every step.
    for copy in range(block.copies if is_due or len(block.ages) else 0):
        if is_due:
            negligible = _NEGLIGIBLE_SHARE * tally[RISK, copy] / ((steps + 1) * block.size)
            far = math.sqrt(-2 * math.log(negligible))
            risk.cutoffs[copy] = far if far < risk.far else risk.far
        for slot in range(block.size):
            drift, spread = block.drift[slot, copy], block.spread[slot]
            drift, spread = moments(risk.exposure, drift, spread, slot, copy)
            jump = increment(table, slot, drift, spread, risk.cutoffs[copy])
            risk.safe_wear[slot, copy] = block.failure_level * (1 - _ROUNDING) - jump
    for slot in range(block.size):
        wear, safe, scores = block.wear[slot], risk.safe_wear[slot], block.scores[slot]
        noise, spread = tally[NOISE + slot % NOISE_SUMS], block.spread[slot]
        for copy in range(block.copies):
            chosen[copy] = (chosen[copy] if slot else 0) | (wear[copy] >= safe[copy])
            noise[copy] += spread * scores[copy]
    count = uint64(0)
    for copy in range(block.copies):
        at_risk, chosen[count] = chosen[copy], copy
        count += uint64(at_risk)
    for index in range(count):
        near = uint64(chosen[index])
        for slot in range(block.size):
            risk.margins[slot], risk.scores[slot] = math.inf, block.scores[slot, near]
            if block.wear[slot, near] >= risk.safe_wear[slot, near]:
                drift, room = block.drift[slot, near], block.failure_level - block.wear[slot, near]
                drift, spread = moments(risk.exposure, drift, block.spread[slot], slot, near)
                risk.margins[slot] = margin(table, slot, drift, spread, room, risk.far)
        chance, parts = _chances(risk.redundancy, risk, near)
        tally[RISK, near] += chance
        tally[PART_RISK, near] += parts
        tally[SQUARED_RISK, near] += chance * chance
