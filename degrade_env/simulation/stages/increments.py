"""The stages that turn independent normals into the interval's increments."""

from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable, increment
from degrade_env.model.wear.noise import correlation_root, shared_correlation, shared_root
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.ageing import Exposure, moments
from degrade_env.support.native.compiling import Stage, stage
from degrade_env.support.native.structs import Matrix, Struct


@dataclass(frozen=True, eq=False)
class Mixing(Struct):
    block: Block
    root: Matrix


@dataclass(frozen=True, eq=False)
class Law(Struct):
    block: Block
    table: LawTable | None
    exposure: Exposure | None = None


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
        normals, scores = block.normals[slot], block.scores[slot]
        diagonal, below = mixing.root[0, slot], mixing.root[1, slot]
        for copy in range(block.copies):
            normal, earlier = normals[copy], shared[copy] if slot else 0.0
            scores[copy], shared[copy] = diagonal * normal + earlier, earlier + below * normal


@stage
def mix_by_matrix(mixing: Mixing) -> None:
    block = mixing.block
    for slot in range(block.size):
        for source in range(slot + 1):
            normals, scores = block.normals[source], block.scores[slot]
            weight = mixing.root[slot, source]
            for copy in range(block.copies):
                scores[copy] = (scores[copy] if source else 0.0) + weight * normals[copy]


@stage
def gain(law: Law) -> None:
    block, table = law.block, law.table
    for slot in range(block.size):
        drift, scores, gained = block.drift[slot], block.scores[slot], block.gained[slot]
        spread = block.spread[slot]
        for copy in range(block.copies):
            mean, deviation = moments(law.exposure, drift[copy], spread, slot, copy)
            gained[copy] = increment(table, slot, mean, deviation, scores[copy])
