"""The stages that turn independent normals into the interval's increments.

First the normals are *mixed* into scores z with the slots' correlation, by its Cholesky factor.
Then each score becomes an increment: mean + deviation × z under Wiener's law, and under any other
the quantile F⁻¹(Φ(z)), from the law's table. The block holds these in turn as `normals`, `scores`
and `gained`, each as [slot, copy]. Its `drift` is by copy too, since hidden rates differ by run.

`table.logs` is log(quantile / mean), with a row for each of several variations, and a column for
each of some evenly spaced scores. If a slot's variation is fixed, `table.rows` gives its row. Under
hidden rates or ageing `table.rows` is empty, and the rows form a *ladder* of rising variations. An
increment's *rung* is its row number on the ladder, and may be a fraction, which blends two rows.
"""

from dataclasses import dataclass
from typing import Any

from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable, place_of_score, rung_of
from degrade_env.model.wear.noise import (
    BELOW,
    DIAGONAL,
    correlation_root,
    shared_correlation,
    shared_root,
)
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import Exposure, moments
from degrade_env.simulation.stages.lookups import Lookup, look_up, make_lookup
from degrade_env.support.native.compiling import Call, Stage, stage
from degrade_env.support.native.structs import Matrix, Struct, zeros
from degrade_env.support.native.vector_math import exp


@dataclass(frozen=True, eq=False)
class Mixing(Struct):
    """A block with the Cholesky factor of its correlation.

    `root` is the whole factor, unless all pairs of slots share one correlation. Each column then
    has a single value under the diagonal, so `root` has just two rows: DIAGONAL for each
    column's diagonal entry, and BELOW for that value.
    """

    block: Block
    root: Matrix


@dataclass(frozen=True, eq=False)
class IncrementLaw(Struct):
    """What turns a block's scores into increments.

    Attributes:
        table: None under Wiener's law.
        exposure: each part's own mean and deviation of its coming increment, which `moments` reads.
            It is None unless parts age or differ, and `moments` then gives the drift and spread.
        rungs: [slot, copy], each increment's row of the table. Empty without a table.
        lookup: scratch arrays for the cubic interpolation in the table.
    """

    block: Block
    table: LawTable | None
    exposure: Exposure | None
    rungs: Matrix
    lookup: Lookup


def make_law(
    block: Block, table: LawTable | None, exposure: Exposure | None = None
) -> IncrementLaw:
    rungs = zeros(0 if table is None else block.size, block.copies)
    if table is not None and len(table.rows):
        rungs[:] = table.rows[:, None]
    return IncrementLaw(block, table, exposure, rungs, make_lookup(block.copies))


def finding_rungs(law: IncrementLaw) -> list[Call]:
    """The stage that finds the increments' rungs, if those change from step to step."""
    is_ladder = law.table is not None and len(law.table.rows) == 0
    return [(find_rungs, law)] if is_ladder else []


def gaining(law: IncrementLaw) -> Call:
    """The stage that fills the block's increments."""
    gain = gain_normally if law.table is None else gain_by_table
    return gain, law


def correlating(system: System) -> tuple[Stage[Mixing], Matrix]:
    """The stage that mixes this system's normals, and the root that it needs."""
    correlation = shared_correlation(system)
    if correlation is None:
        return mix_by_matrix, correlation_root(system)
    return mix_by_running_sum, shared_root(system, correlation)


@stage
def mix_by_running_sum(mixing: Mixing) -> None:
    """Mix the normals where every pair of slots has the same correlation."""
    block = mixing.block
    # The increments are not known yet, so their first row can hold the running sum of what the
    # earlier slots' normals add to each later score.
    shared = block.gained[0]
    for slot in range(block.size):
        normals = block.normals[slot]
        scores = block.scores[slot]
        diagonal = mixing.root[DIAGONAL, slot]
        below = mixing.root[BELOW, slot]
        for copy in range(block.copies):
            normal = normals[copy]
            earlier = shared[copy] if slot else 0.0
            scores[copy] = diagonal * normal + earlier
            shared[copy] = earlier + below * normal


@stage
def mix_by_matrix(mixing: Mixing) -> None:
    """Multiply the normals by a lower-triangular root."""
    block = mixing.block
    for slot in range(block.size):
        for source in range(slot + 1):
            normals = block.normals[source]
            scores = block.scores[slot]
            weight = mixing.root[slot, source]
            for copy in range(block.copies):
                scores[copy] = (scores[copy] if source else 0.0) + weight * normals[copy]


@stage
def gain_normally(law: IncrementLaw) -> None:
    block = law.block
    for slot in range(block.size):
        drift = block.drift[slot]
        scores = block.scores[slot]
        gained = block.gained[slot]
        spread = block.spread[slot]
        for copy in range(block.copies):
            mean, deviation = moments(law.exposure, drift[copy], spread, slot, copy)
            gained[copy] = mean + deviation * scores[copy]


@stage
def find_rungs(law: IncrementLaw) -> None:
    """Place each increment on the table's ladder, by its deviation over its mean."""
    block = law.block
    table: Any = law.table
    for slot in range(block.size):
        drift = block.drift[slot]
        spread = block.spread[slot]
        rungs = law.rungs[slot]
        for copy in range(block.copies):
            mean, deviation = moments(law.exposure, drift[copy], spread, slot, copy)
            rungs[copy] = rung_of(table, mean, deviation)


@stage
def gain_by_table(law: IncrementLaw) -> None:
    """Turn each score into an increment, by the law's table.

    `gained` is overwritten three times: with the score's fractional column in the table, then by
    `look_up` with log(increment / mean), and last with the increment.
    """
    block = law.block
    table: Any = law.table
    for slot in range(block.size):
        drift = block.drift[slot]
        scores = block.scores[slot]
        gained = block.gained[slot]
        spread = block.spread[slot]
        rungs = law.rungs[slot]
        for copy in range(block.copies):
            gained[copy] = place_of_score(scores[copy])
        is_ladder = len(table.rows) == 0
        look_up(law.lookup, table.logs, rungs, is_ladder, gained)
        for copy in range(block.copies):
            mean, _ = moments(law.exposure, drift[copy], spread, slot, copy)
            # A slot without noise gains just its mean.
            gained[copy] = mean * exp(gained[copy]) if spread else mean
