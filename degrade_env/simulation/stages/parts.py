"""The plainest stages of a step, in their order: act, wear, read, and mark any breakdown.

Each works on a block of copies with `size` slots. Its `wear`, `gained` and `readings` are
[slot, copy], and its `tally` is [kind of event, copy]. The engine picks the stages that a system
needs, and runs others between them: those draw the increments into `gained`, reallocate the parts,
and renew the ones that are marked in `renewing`.

`take_actions` and `mark_failures` are for parts that are all renewed together. So `renewing` has
one row, with a flag for each copy.
"""

from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.simulation.block import Block
from degrade_env.simulation.tally import FAILURES, READINGS, REALLOCATIONS, REPLACEMENTS, STEPS
from degrade_env.support.native.compiling import inlined, stage


@inlined
def has_failed(block: Block, wear: float) -> bool:
    return wear >= block.failure_level


@stage
def take_actions(block: Block) -> None:
    """Count the actions, and mark every part for renewal where the action is to replace."""
    for copy in range(block.copies):
        action = block.actions[copy]
        block.renewing[0, copy] = action == REPLACE
        block.tally[REPLACEMENTS, copy] += action == REPLACE
        block.tally[REALLOCATIONS, copy] += action == REALLOCATE


@stage
def wear_out(block: Block) -> None:
    """Add the increments, and set `failed` to 1 for a copy with a failed part, and else to 0."""
    failed = block.failed
    for slot in range(block.size):
        wear = block.wear[slot]
        gained = block.gained[slot]
        for copy in range(block.copies):
            worn = wear[copy] + gained[copy]
            wear[copy] = worn
            # The first slot clears the last step's flag.
            failed[copy] = (failed[copy] if slot else 0) | has_failed(block, worn)


@stage
def count_every_reading(block: Block) -> None:
    """Count a reading of each slot, where readings have a price and no slot can be skipped."""
    for copy in range(block.copies):
        block.tally[READINGS, copy] += block.size


@stage
def read(block: Block) -> None:
    """Set each reading to the true wear plus the gauge's error. An exact gauge needs no stage."""
    for slot in range(block.size):
        wear = block.wear[slot]
        readings = block.readings[slot]
        error = block.reading_error[slot]
        # `block.normals` holds the step's independent standard normals. Its first `size` rows are
        # for the wear, and the next are for the readings.
        normals = block.normals[block.size + slot]
        for copy in range(block.copies):
            readings[copy] = wear[copy] + error * normals[copy]


@stage
def mark_failures(block: Block) -> None:
    """Count the step and any breakdown, which marks every part for renewal."""
    steps = block.tally[STEPS]
    failures = block.tally[FAILURES]
    renewing = block.renewing[0]
    for copy in range(block.copies):
        failed = block.failed[copy]
        renewing[copy] = failed
        failures[copy] += failed != 0
        steps[copy] += 1
