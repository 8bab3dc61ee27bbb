"""A block: copies of one system, side by side.

The copy is the last index of every array, so that a stage's inner loop runs over the copies and
compiles to vector instructions.
"""

from dataclasses import dataclass

import numpy as np

from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.dynamics import sorting_network
from degrade_env.model.system import System
from degrade_env.model.wear.kalman import Track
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


@dataclass(frozen=True, eq=False)
class Block(Struct):
    """The state of the copies, and the arrays that one stage hands to the next.

    Attributes:
        parts: [column, slot, copy]. All that belongs to a part, which moves with it and is 0 when
            it is new. The first column is its reading, or under paid inspection its filtered wear.
            Then come its wear, if that is another number, and the rest of that filter. Where parts
            age or differ, the last are its age as shown, its true age if hidden rates make that
            another, and its factor.
        wear_column, age_column: where those are.
        drift: [slot, copy], the true μδ.
        order: the slots ranked for reallocation: one row, or with hidden rates one for each copy.
        exchanges: the sorting network of the groups.
        actions, renewing: a step renews the parts marked in `renewing` and then, where the action
            says so, reallocates. `renewing` has a row for each slot, or one that serves them all.
        normals: [draw, copy], independent: one for each slot's wear, then any for its reading,
            and last any for a new part's factor.
        scores: [slot, copy], the wear's normals with the slots' correlation.
        gained: [slot, copy], the interval's increments, and after a reading those of the readings.
        failed: whether the last interval ended in a breakdown.
        chosen, ranked: room for a list of copies, and their parts, for work that few of them need.
        tally: [entry, copy], what has been counted.
    """

    size: int
    copies: int
    failure_level: float
    spread: Vector
    reading_error: Vector
    parts: Cube
    wear_column: int
    age_column: int
    drift: Matrix
    order: IntMatrix
    group_ends: IntVector
    exchanges: IntMatrix
    actions: IntVector
    renewing: IntMatrix
    normals: Matrix
    scores: Matrix
    gained: Matrix
    failed: IntVector
    chosen: IntVector
    ranked: Cube
    tally: Matrix

    @property
    def readings(self) -> Matrix:
        return self.parts[0, ...]

    @property
    def wear(self) -> Matrix:
        return self.parts[self.wear_column, ...]

    @property
    def ages(self) -> Matrix:
        """Empty unless parts age or differ."""
        column = self.age_column
        return self.parts[column, ...] if column < len(self.parts) else self.drift[:0]

    @property
    def true_ages(self) -> Matrix:
        return self.parts[-2, ...] if len(self.ages) else self.ages

    @property
    def factors(self) -> Matrix:
        return self.parts[-1, ...] if len(self.ages) else self.ages


def make_block(
    system: System, copies: int, *, hidden_rates: bool = False, singly: bool = False
) -> Block:
    """New parts at the nominal rates. With `singly`, they can be renewed one at a time."""
    size, errs = system.size, bool(system.reading_error)
    age_column = 1 + len(Track._fields) if system.pays_to_inspect else 1 + errs
    columns = age_column + (2 + hidden_rates) * bool(system.part_fields)
    drift, scores, gained = zeros(3, size, copies)
    drift[:] = system.drift[:, None]
    actions, failed, chosen = zeros(3, copies, kind=np.int64)
    return Block(
        size=size,
        copies=copies,
        failure_level=system.failure_level,
        spread=system.spread,
        reading_error=system.reading_errors,
        parts=zeros(columns, size, copies),
        wear_column=int(age_column > 1),
        age_column=age_column,
        drift=drift,
        order=np.tile(slot_order(system, system.drift), (copies if hidden_rates else 1, 1)),
        group_ends=(ends := group_ends(system)),
        exchanges=sorting_network(ends),
        actions=actions,
        renewing=zeros(size if singly else 1, copies, kind=np.int64),
        normals=zeros((1 + errs + (system.part_variation > 0)) * size, copies),
        scores=scores,
        gained=gained,
        failed=failed,
        chosen=chosen,
        ranked=zeros(columns, size, copies),
        tally=zeros(tally_size(system), copies),
    )
