"""The stages for parts that are renewed singly, or that can fail without a breakdown.

Within a step they run in the order below, with other modules' stages between them:

    take_part_actions   first, if parts are renewed singly
    stop_failed_parts   before the increments are added to the wear, if failed parts are tolerated
    announce_failures   after the readings are taken, in either case

With single renewals, `block.renewing` is [slot, copy], and starts with the policy's request for
each slot: RENEW, READ (after the coming interval) or neither. `take_part_actions` turns those into
flags of the parts to renew. Otherwise the parts *go together*: all are renewed at once, and
`block.renewing` has just one row of flags.

By copy, `block.actions` is to do nothing, REALLOCATE or REPLACE every part, and `block.failed` says
whether the last interval ended in a breakdown.

A sum over the slots is written `(total if slot else 0) + ...`, which clears it at the first slot.
"""

from dataclasses import dataclass

from degrade_env.model.acting.renewal import READ, RENEW, Renewal, join_sets, make_renewal
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.simulation.block import Block
from degrade_env.simulation.stages.parts import has_failed
from degrade_env.simulation.tally import (
    FAILED_PARTS,
    FAILURES,
    REALLOCATIONS,
    RENEWED_PARTS,
    REPLACEMENTS,
    STEPS,
)
from degrade_env.support.native.compiling import stage
from degrade_env.support.native.structs import IntMatrix, IntVector, Struct, zeros


@dataclass(frozen=True, eq=False)
class Visit(Struct):
    """A block with what single renewals and redundancy need beside it.

    Attributes:
        renewal: the sets, how many failed parts are `tolerated`, and what a failed part reads.
        counts: by copy, how many parts the action renewed, and later how many have failed.
        inspecting: [slot, copy], the slots to read. Empty unless inspection is paid for.
        idle: [slot, copy], the parts that had failed before the interval, from which the belief
            about hidden rates must not learn. Empty if no failed part is tolerated.
    """

    block: Block
    renewal: Renewal
    counts: IntVector
    inspecting: IntMatrix
    idle: IntMatrix


def make_visit(block: Block, system: System) -> Visit:
    return Visit(
        block=block,
        renewal=make_renewal(system),
        counts=zeros(block.copies, kind=int),
        inspecting=zeros(block.size if system.pays_to_inspect else 0, block.copies, kind=int),
        idle=zeros(block.size if system.tolerated else 0, block.copies, kind=int),
    )


@stage
def take_part_actions(visit: Visit) -> None:
    """Turn what was asked for each slot into the parts to renew, and count them.

    After a breakdown, the failed parts are renewed unasked. Renewing a part renews its whole set.
    """
    block = visit.block
    counts = visit.counts
    tally = visit.block.tally
    for slot in range(len(visit.inspecting)):
        for copy in range(block.copies):
            visit.inspecting[slot, copy] = block.renewing[slot, copy] == READ
    for slot in range(block.size):
        marks = block.renewing[slot]
        wear = block.wear[slot]
        for copy in range(block.copies):
            forced = (block.failed[copy] != 0) & has_failed(block, wear[copy])
            marks[copy] = (marks[copy] == RENEW) | (block.actions[copy] == REPLACE) | forced
    join_sets(visit.renewal, block.renewing, block.copies)
    for slot in range(block.size):
        marks = block.renewing[slot]
        for copy in range(block.copies):
            counts[copy] = (counts[copy] if slot else 0) + marks[copy]
    for copy in range(block.copies):
        tally[RENEWED_PARTS, copy] += counts[copy]
        # With single renewals, REPLACEMENTS counts the visits and FAILURES the breakdowns.
        tally[REPLACEMENTS, copy] += counts[copy] > 0
        tally[REALLOCATIONS, copy] += block.actions[copy] == REALLOCATE


@stage
def stop_failed_parts(visit: Visit) -> None:
    """Note the parts that had failed before the interval, and set their increments to 0."""
    block = visit.block
    for slot in range(block.size):
        idle = visit.idle[slot]
        wear = block.wear[slot]
        gained = block.gained[slot]
        for copy in range(block.copies):
            stopped = has_failed(block, wear[copy])
            idle[copy] = stopped
            gained[copy] = 0.0 if stopped else gained[copy]


@stage
def announce_failures(visit: Visit) -> None:
    """Show and count the failed parts, and note a breakdown where there are too many.

    If the parts go together, a breakdown marks them all for renewal.
    """
    block = visit.block
    counts = visit.counts
    tally = visit.block.tally
    shown = visit.renewal.failed_reading
    tolerated = visit.renewal.tolerated
    for slot in range(block.size):
        wear = block.wear[slot]
        readings = block.readings[slot]
        # A failed part is counted again at every step until it is renewed.
        for copy in range(block.copies):
            counts[copy] = (counts[copy] if slot else 0) + has_failed(block, wear[copy])
        # `wear_column` is 0 where readings are exact. `wear` and `readings` are then one array, and
        # the cap on the wear below makes a failed part read D. Otherwise it is made to read
        # `shown`: D, or with noisy readings a value so high that no working part gives it.
        if block.wear_column:
            for copy in range(block.copies):
                readings[copy] = shown if has_failed(block, wear[copy]) else readings[copy]
        for copy in range(block.copies):
            wear[copy] = min(wear[copy], block.failure_level)
    for copy in range(block.copies):
        is_down = counts[copy] > tolerated
        block.failed[copy] = is_down
        tally[FAILURES, copy] += is_down
        tally[FAILED_PARTS, copy] += counts[copy]
        tally[STEPS, copy] += 1
    if len(block.renewing) == 1:
        for copy in range(block.copies):
            block.renewing[0, copy] = block.failed[copy]
