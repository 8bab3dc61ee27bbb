"""The stages of a step that change the parts: act, wear, read and repair."""

from numpy import uint64

from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.simulation.block import Block
from degrade_env.simulation.tally import FAILURES, REALLOCATIONS, REPLACEMENTS, STEPS
from degrade_env.support.native.compiling import inlined, stage


@inlined
def has_failed(block: Block, wear: float) -> bool:
    return wear >= block.failure_level


@stage
def take_actions(block: Block) -> None:
    """The three actions as the general one: to replace is to renew every part."""
    for copy in range(block.copies):
        action = block.actions[copy]
        block.renewing[0, copy] = action == REPLACE
        block.tally[REPLACEMENTS, copy] += action == REPLACE
        block.tally[REALLOCATIONS, copy] += action == REALLOCATE


@stage
def renew(block: Block) -> None:
    for column in range(len(block.parts)):
        for slot in range(block.size):
            parts = block.parts[column, slot]
            marked = block.renewing[slot if len(block.renewing) > 1 else 0]
            for copy in range(block.copies):
                parts[copy] = 0.0 if marked[copy] else parts[copy]


@stage
def reallocate_parts(block: Block) -> None:
    """The copies that reallocate are lined up, sorted side by side, and put back."""
    count, chosen, ranked = uint64(0), block.chosen, block.ranked
    for copy in range(block.copies):
        # Writing every copy down, and keeping some, spares a branch that is hard to guess.
        chosen[count] = copy
        count += uint64(block.actions[copy] == REALLOCATE)
    if count == 0:
        return
    by_copy = len(block.order) > 1
    for is_sorted in range(2):
        for column in range(len(ranked)):
            for rank in range(block.size):
                parts, row, usual = block.parts[column], ranked[column, rank], block.order[0, rank]
                for index in range(count):
                    moving = uint64(chosen[index])
                    slot = uint64(block.order[moving, rank] if by_copy else usual)
                    if is_sorted:
                        parts[slot, moving] = row[index]
                    else:
                        row[index] = parts[slot, moving]
        for pair in range(0 if is_sorted else len(block.exchanges)):
            faster, slower = uint64(block.exchanges[pair, 0]), uint64(block.exchanges[pair, 1])
            for column in range(1, len(ranked)):
                for index in range(count):
                    swaps = ranked[0, faster, index] > ranked[0, slower, index]
                    one, other = ranked[column, faster, index], ranked[column, slower, index]
                    ranked[column, faster, index] = other if swaps else one
                    ranked[column, slower, index] = one if swaps else other
            for index in range(count):
                one, other = ranked[0, faster, index], ranked[0, slower, index]
                ranked[0, faster, index] = other if other < one else one
                ranked[0, slower, index] = one if one > other else other


@stage
def wear_out(block: Block) -> None:
    """Add the increments, and note the copies in which a part has failed."""
    failed = block.failed
    for slot in range(block.size):
        wear, gained = block.wear[slot], block.gained[slot]
        for copy in range(block.copies):
            wear[copy] = worn = wear[copy] + gained[copy]
            failed[copy] = (failed[copy] if slot else 0) | has_failed(block, worn)


@stage
def read(block: Block) -> None:
    for slot in range(block.size):
        wear, readings, gained = block.wear[slot], block.readings[slot], block.gained[slot]
        error, normals = block.reading_error[slot], block.normals[block.size + slot]
        for copy in range(block.copies):
            reading = wear[copy] + error * normals[copy]
            # Learning from the true increments would give the true wear away.
            gained[copy], readings[copy] = reading - readings[copy], reading


@stage
def mark_failures(block: Block) -> None:
    """A failure renews every part."""
    steps, failures, renewing = block.tally[STEPS], block.tally[FAILURES], block.renewing[0]
    for copy in range(block.copies):
        renewing[copy] = failed = block.failed[copy]
        failures[copy] += failed != 0
        steps[copy] += 1
