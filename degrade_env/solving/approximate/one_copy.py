"""The engine's step of wear and inspection, for a solver that follows one history at a time.

A block's arrays are by slot and copy, so the copy here is always 0. The stage `wear_out` adds the
block's `gained` to its `wear`, and sets `failed`. Compiled code calls a stage by its address.
"""

from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.simulation.block import Block, make_block
from degrade_env.simulation.stages.parts import wear_out
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import call, helper
from degrade_env.support.native.structs import Struct


@dataclass(frozen=True, eq=False)
class OneCopy(Struct):
    """A block of one copy, with its own address and that of the stage that wears it."""

    block: Block
    block_address: int
    stage_address: int


def make_one_copy(system: System) -> OneCopy:
    block = make_block(system, 1)
    return OneCopy(block, block.address, wear_out.address_for(block))


@helper
def wear_and_inspect(one_copy: OneCopy, start: Floats, increments: Floats, end: Floats) -> bool:
    """Fill `end` with the wear an interval after `start`, and say whether the system has failed."""
    for slot in range(len(start)):
        one_copy.block.wear[slot, 0] = start[slot]
        one_copy.block.gained[slot, 0] = increments[slot]
    call(one_copy.stage_address, one_copy.block_address)
    for slot in range(len(start)):
        end[slot] = one_copy.block.wear[slot, 0]
    return bool(one_copy.block.failed[0])
