"""A block: copies of one system, side by side.

The copy is the last index of every array, so that a stage's inner loop runs over the copies and
compiles to vector instructions. This module only lays the arrays out, and the stages fill them.
"""

from dataclasses import dataclass

import numpy as np

from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.system import System
from degrade_env.model.wear import tracker
from degrade_env.simulation.tally import tally_size
from degrade_env.support.native.structs import (
    Cube,
    IntMatrix,
    IntVector,
    Matrix,
    Struct,
    Vector,
    zeros,
)

# Where parts age or differ, these are the last three columns of `Block.parts`.
_TRUE_AGE = -3
_MEAN_WEAR = -2
_FACTOR = -1


@dataclass(frozen=True, eq=False)
class Block(Struct):
    """The state of the copies, and the arrays that one stage hands to the next.

    Attributes:
        parts: [column, slot, copy]. All that belongs to a part, which moves with it and is 0 when
            it is new. The first column is its reading, or under paid inspection its filtered wear.
            Then come its true wear, if that is another number, and the columns of any filter. Where
            parts age or differ, the last are its true age, Λ of that, and its factor.
        wear_column, filter_column, age_column: the columns of the true wear, of the filter's first
            entry, and of the age that a policy is shown. That age is the filter's if there is a
            filter, and otherwise the true one.
        spread, reading_error: by slot.
        drift: [slot, copy], the true μδ.
        order: the slots ranked for reallocation, one group after another and the fastest first. It
            has one row, or with hidden rates one for each copy.
        group_ends: where each group of slots ends in `order`.
        actions: by copy, 0 to do nothing, 1 to reallocate, or 2 to replace every part.
        renewing: [slot, copy], 1 for a part that this step renews, before any reallocation. A
            stage works that out, from the failures and any marks (keep, renew or read) that the
            policy left here. Where parts are only renewed all together, one row serves every slot.
        normals: [draw, copy], independent: one for each slot's wear, then any for its reading,
            and last any for a new part's factor.
        scores: [slot, copy], the wear's normals with the slots' correlation.
        gained: [slot, copy], the interval's increments.
        failed: by copy, whether the last interval ended in a breakdown.
        tally: [entry, copy], what has been counted.
    """

    size: int
    copies: int
    failure_level: float
    spread: Vector
    reading_error: Vector
    parts: Cube
    wear_column: int
    filter_column: int
    age_column: int
    drift: Matrix
    order: IntMatrix
    group_ends: IntVector
    actions: IntVector
    renewing: IntMatrix
    normals: Matrix
    scores: Matrix
    gained: Matrix
    failed: IntVector
    tally: Matrix

    @property
    def readings(self) -> Matrix:
        return self.parts[0, ...]

    @property
    def wear(self) -> Matrix:
        return self.parts[self.wear_column, ...]

    @property
    def ages(self) -> Matrix:
        """The ages as they are shown. Empty unless parts age or differ, like the next three."""
        column = self.age_column
        # `drift[:0]` is just an empty array of the right type.
        return self.parts[column, ...] if column < len(self.parts) else self.drift[:0]

    @property
    def true_ages(self) -> Matrix:
        return self.parts[_TRUE_AGE, ...] if len(self.ages) else self.ages

    @property
    def mean_wear(self) -> Matrix:
        """Λ of each part's true age."""
        return self.parts[_MEAN_WEAR, ...] if len(self.ages) else self.ages

    @property
    def factors(self) -> Matrix:
        """The parts' hidden factors. A new part's is 0 until it is drawn."""
        return self.parts[_FACTOR, ...] if len(self.ages) else self.ages


def draws_per_slot(system: System) -> int:
    """A slot's normals in a step: for its wear, any reading error, and any new part's factor."""
    draws = 1
    if system.reading_error:
        draws += 1
    if system.part_variation:
        draws += 1
    return draws


def make_block(
    system: System,
    copies: int,
    *,
    hidden_rates: bool = False,
    singly: bool = False,
    filter_columns: int = 0,
) -> Block:
    """A block of new parts at the nominal rates.

    Args:
        singly: whether parts can be renewed one at a time.
        filter_columns: how many columns of `parts` a filter needs, or 0 without one. They start
            with a tracker's estimate, which has the part's age at `tracker.AGE`.
    """
    size = system.size
    # Where every reading is exact, column 0 serves as both the reading and the true wear.
    wear_column = 1 if system.reading_error or system.pays_to_inspect else 0
    filter_column = wear_column + 1
    columns = filter_column + filter_columns
    # The true age goes in this column, if it is added below. Otherwise the index lies past the last
    # column, which tells `Block.ages` that there are no ages.
    age_column = columns
    # `part_fields` is empty unless parts age or differ.
    if system.part_fields:
        columns += len((_TRUE_AGE, _MEAN_WEAR, _FACTOR))
        if filter_columns:
            age_column = filter_column + tracker.AGE
    drift, scores, gained = zeros(3, size, copies)
    drift[:] = system.drift[:, None]
    actions, failed = zeros(2, copies, kind=np.int64)
    return Block(
        size=size,
        copies=copies,
        failure_level=system.failure_level,
        spread=system.spread,
        reading_error=system.reading_errors,
        parts=zeros(columns, size, copies),
        wear_column=wear_column,
        filter_column=filter_column,
        age_column=age_column,
        drift=drift,
        order=np.tile(slot_order(system, system.drift), (copies if hidden_rates else 1, 1)),
        group_ends=group_ends(system),
        actions=actions,
        renewing=zeros(size if singly else 1, copies, kind=np.int64),
        normals=zeros(draws_per_slot(system) * size, copies),
        scores=scores,
        gained=gained,
        failed=failed,
        tally=zeros(tally_size(system), copies),
    )
