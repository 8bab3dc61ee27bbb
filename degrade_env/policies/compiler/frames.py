"""What a compiled policy works on: a frame for a block of copies, and `Slots` for one of them.

A policy's stage is given a `Frame`. For each copy in turn, it gathers the observation and the
`Slots`, calls the rule, and stores the action: 0 to do nothing, 1 to reallocate or 2 to replace.

"Room" is a scratch array. A "row" here is a matrix's, and not the glossary's kind of action.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from numba import types

from degrade_env.model.acting.renewal import Renewal
from degrade_env.model.wear.exposure import Parts
from degrade_env.policies.tracking import Tracking
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.structs import (
    FlagVector,
    IntMatrix,
    IntVector,
    Matrix,
    Struct,
    Vector,
)

# What a rule answers in place of an action if it raises or returns anything else.
BROKEN = -1
# The rows of `Frame.work`, and their number. `find_gaps` passes from the fastest slot to the
# slowest, and leaves each copy's largest gap and largest wear in the first two. On its way it keeps
# the largest wear so far in the group, and the wear of the slot that it has come to, in the others.
LARGEST_GAP, WORST_WEAR, MOST_WORN_AHEAD, RANKED_WEAR, WORK_ROWS = range(5)

# Numba is told that these arrays are read-only, as a rule that wrote to them would corrupt the run.
_Constants = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
_Indices = Annotated[Integers, types.Array(types.int64, 1, "C", readonly=True)]
_IndexRows = Annotated[Integers, types.Array(types.int64, 2, "C", readonly=True)]


@dataclass(frozen=True, eq=False)
class Marking(Struct):
    """What a policy needs in order to have single parts renewed or read.

    Attributes:
        renewal: the system's sets, and how a failed part shows.
        marks: [slot, copy], for it to fill with what it asks: `KEEP`, `RENEW` or `READ`.
        reading: the mark that asks for a reading, which is `KEEP` unless inspection is paid.
        renew, read: room for one copy's flags, which a rule sets through `Slots`.
        left: [slot, copy], room for the readings with 0 for each part that is to be renewed.
    """

    renewal: Renewal
    marks: IntMatrix
    reading: int
    renew: FlagVector
    read: FlagVector
    left: Matrix


class Slots(NamedTuple):
    """What a rule is told of the system, if it has the keyword-only parameter `slots`.

    `reading_error` is by slot. `exchanges` is a sorting network: wherever a pair has more wear in
    its faster slot, the two parts swap. `renew` and `read` are None without a `marking`.

    Only the built-in rules need the rest. `parts` has the ageing curve and the factors' variation.
    `tracking` is the policy's Kalman filter for the whole block, or None, and `copy` is this copy's
    index in it. `sources` records which slot's part a reallocation would bring to each slot.

    Attributes:
        order: the slots group by group, and in each from the fastest to the slowest.
        group_ends: where each group ends in `order`.
        drift: μδ, the mean wear in one interval; with hidden rates, its posterior mean.
        spread: σ√δ.
        reading_error: e.
        failure_level: D.
        scratch: a number for each slot to work in, which is quicker than a new array.
        memory: the numbers that the rule keeps from step to step, 0 at an episode's start.
        exchanges: pairs of places in `order`. Putting each in order, in turn, reallocates.
        age: that of the part in each slot. Empty unless parts age or differ.
        parts: how they do, for the built-in rules.
        renew: set a slot's entry to renew its part, before any reallocation.
        read: under paid inspection, set a slot's entry to have it read after the interval.
        marking, tracking: for the built-in rules, like the next two.
        copy: which of the tracking's this is.
        sources: room for a row that follows the parts through a sort.
    """

    order: Integers
    group_ends: Integers
    drift: Floats
    spread: Floats
    reading_error: Floats
    failure_level: float
    scratch: Floats
    memory: Floats
    exchanges: Integers
    age: Floats
    parts: Parts
    renew: Flags
    read: Flags
    marking: Marking
    tracking: Tracking
    copy: int
    sources: Floats


@dataclass(frozen=True, eq=False)
class Frame(Struct):
    """The argument of a policy's stage, which fills `actions`, and the marks of any `marking`.

    A field with the name of one in `Slots` means the same, unless it is described here.

    Attributes:
        readings, estimates, ages: [row, copy], the pieces of an observation. The estimates are the
            wear's standard deviations under paid inspection, or the posterior of hidden rates.
            `estimates` and `ages` may be empty.
        estimates_from, ages_from: the indices in `seen` at which the estimates and the ages start.
        order, expected: the slot of each rank as [copy, rank], and the drift's posterior mean as
            [slot, copy]. With known rates, `order` has one row for all and `expected` is empty.
        memory: [row, copy], what the rule keeps from step to step.
        tracking: the policy's own Kalman filter of the parts, if it has one.
        numbers: [parameter, copy], the rule's parameters, such as L and M. They are by copy so that
            one block can play many members of a family.
        steps_left: the driver's one counter. The stage sets it to 0, to stop, at a `BROKEN` action.
        seen, kept: room for one copy's observation, and for its memory.
        drift, age, scratch, sources: room for one copy's fields of `Slots`.
        work: [row, copy], room for `LARGEST_GAP` and the other rows that are named with it.
    """

    copies: int
    readings: Matrix
    estimates: Matrix
    ages: Matrix
    estimates_from: int
    ages_from: int
    parts: Parts
    order: _IndexRows
    expected: Matrix
    memory: Matrix
    numbers: Matrix
    group_ends: _Indices
    exchanges: _IndexRows
    spread: _Constants
    reading_error: _Constants
    failure_level: float
    actions: IntVector
    steps_left: IntVector
    seen: Vector
    drift: Vector
    age: Vector
    kept: Vector
    scratch: Vector
    work: Matrix
    sources: Matrix
    marking: Marking | None
    tracking: Tracking | None

    @property
    def fixed_drift(self) -> _Constants:
        """`drift` as a rule is given it: read-only."""
        return self.drift
