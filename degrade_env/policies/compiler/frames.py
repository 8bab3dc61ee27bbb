"""What a compiled policy works on: a frame for a block of copies, and `Slots` for one of them."""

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
# The rows of `Frame.work`. `find_gaps` fills the first two, and works in the others.
LARGEST_GAP, WORST_WEAR, MOST_WORN_AHEAD, RANKED_WEAR, WORK_ROWS = range(5)

# A rule that wrote to these would corrupt the simulation.
_Constants = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
_Indices = Annotated[Integers, types.Array(types.int64, 1, "C", readonly=True)]
_IndexRows = Annotated[Integers, types.Array(types.int64, 2, "C", readonly=True)]


@dataclass(frozen=True, eq=False)
class Marking(Struct):
    """What a policy needs to ask for single parts.

    Attributes:
        renewal: the system's sets, and how a failed part shows.
        marks: [slot, copy], for it to fill with what it asks: `KEEP`, `RENEW` or `READ`.
        reading: the mark that asks for a reading, which is `KEEP` where all come free.
        renew, read: room for one copy's flags, which a rule sets through `Slots`.
        left: [slot, copy], room for the readings that renewal leaves.
    """

    renewal: Renewal
    marks: IntMatrix
    reading: int
    renew: FlagVector
    read: FlagVector
    left: Matrix


class Slots(NamedTuple):
    """What a rule is told of the system, if it has the keyword-only parameter `slots`.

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

    Attributes:
        readings, estimates, ages: [row, copy], the pieces of an observation. The estimates are the
            wear's standard deviations, or the posterior of hidden rates. The last two may be empty.
        estimates_from, ages_from: where those two start in `seen`.
        order, expected: the slots' ranks by copy, and their expected drift as [slot, copy]. With
            known rates, `order` has one row for all and `expected` is empty.
        memory: [row, copy], what the rule keeps from step to step.
        tracking: the policy's own Kalman filter of the parts, if it has one.
        numbers: [parameter, copy], so that one block can play many members of a family.
        steps_left: the driver's, to make 0 if the rule gives no action.
        seen, kept: room for one copy's observation, and for its memory.
        drift, age, scratch, sources: room for one copy's fields of `Slots`.
        work: [row, copy], room for the rows that are named above.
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
