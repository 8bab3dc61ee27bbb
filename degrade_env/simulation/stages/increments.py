"""The stages that turn independent normals into the interval's increments."""

from dataclasses import dataclass
from typing import Any

from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable, place_of_score, rung_of
from degrade_env.model.wear.noise import correlation_root, shared_correlation, shared_root
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import Exposure, moments
from degrade_env.simulation.stages.lookups import Lookup, look_up, make_lookup
from degrade_env.support.native.compiling import Call, Stage, stage
from degrade_env.support.native.structs import Matrix, Struct, zeros
from degrade_env.support.native.vector_math import exp


@dataclass(frozen=True, eq=False)
class Mixing(Struct):
    block: Block
    root: Matrix


@dataclass(frozen=True, eq=False)
class Law(Struct):
    """`rungs` is [slot, copy]: each increment's row of the table. Wiener's law has neither."""

    block: Block
    table: LawTable | None
    exposure: Exposure | None
    rungs: Matrix
    lookup: Lookup


def make_law(block: Block, table: LawTable | None, exposure: Exposure | None = None) -> Law:
    rungs = zeros(0 if table is None else block.size, block.copies)
    if table is not None and len(table.rows):
        rungs[:] = table.rows[:, None]
    return Law(block, table, exposure, rungs, make_lookup(block.copies))


def finding_rungs(law: Law) -> list[Call]:
    """The stage that finds them, if they change from step to step."""
    return [] if law.table is None or len(law.table.rows) else [(find_rungs, law)]


def gaining(law: Law) -> Call:
    return gain_normally if law.table is None else gain_by_table, law


def correlating(system: System) -> tuple[Stage[Mixing], Matrix]:
    if (correlation := shared_correlation(system)) is None:
        return mix_by_matrix, correlation_root(system)
    return mix_by_running_sum, shared_root(system, correlation)


@stage
def mix_by_running_sum(mixing: Mixing) -> None:
    block = mixing.block
    # The increments are not known yet, so their first row is free.
    shared = block.gained[0]
    for slot in range(block.size):
        normals = block.normals[slot]
        scores = block.scores[slot]
        diagonal = mixing.root[0, slot]
        below = mixing.root[1, slot]
        for copy in range(block.copies):
            normal = normals[copy]
            earlier = shared[copy] if slot else 0.0
            scores[copy] = diagonal * normal + earlier
            shared[copy] = earlier + below * normal


@stage
def mix_by_matrix(mixing: Mixing) -> None:
    block = mixing.block
    for slot in range(block.size):
        for source in range(slot + 1):
            normals = block.normals[source]
            scores = block.scores[slot]
            weight = mixing.root[slot, source]
            for copy in range(block.copies):
                scores[copy] = (scores[copy] if source else 0.0) + weight * normals[copy]


@stage
def gain_normally(law: Law) -> None:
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
def find_rungs(law: Law) -> None:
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
def gain_by_table(law: Law) -> None:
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
        look_up(law.lookup, table.logs, rungs, len(table.rows) == 0, gained)
        for copy in range(block.copies):
            mean, _ = moments(law.exposure, drift[copy], spread, slot, copy)
            gained[copy] = mean * exp(gained[copy]) if spread else mean
