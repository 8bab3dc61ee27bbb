"""Many episodes of one system at an inspection, as a table of their parts for compiled code.

From this table, a policy works out each action's risk and the inputs of its value network.

With ageing, a part's increment is not proportional to its slot's drift. With Λ the ageing curve, a
part of age a and factor f gains f (Λ(a + d) − Λ(a)) on average in a slot of drift d. The table
holds the quadratic in d that meets this at 0, at half the largest drift and at the largest, so that
compiled code needs no curve.

The constants are chosen by judgement, and saved policies depend on them.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.solving.approximate.by_part.tracking import TrackedState
from degrade_env.support.arrays import Floats, Integers

# A part is *due* when its mean wear is this many standard deviations short of D. The standard
# deviation is that of its wear one step on: its present error, and a typical slot's spread.
_DUE_MARGIN = 2.0
# A filter's estimate of a factor can be 0 or less. It is raised to this.
_LEAST_FACTOR = 0.05

# The columns of a part.
WEAR = 0  # The filter's estimate, as are FACTOR and AGE.
WEAR_DEVIATION = 1  # The standard deviation of the error in WEAR.
AGE_LEFT = 2  # The age that the part can gain until it is due. It is negative after that.
GAIN_SLOPE = 3  # In a slot of drift d, the mean increment is d (GAIN_SLOPE + d GAIN_CURVATURE).
GAIN_CURVATURE = 4
RELATIVE_FACTOR_DEVIATION = 5  # The standard deviation of the error in FACTOR, over FACTOR.
FACTOR = 6
AGE = 7
FAILED = 8  # 1 if the part shows as failed, and otherwise 0.
READING = 9  # The wear as it is shown, by which a reallocation orders the parts.
_COLUMNS = 10


class PartsSnapshot(NamedTuple):
    """Episodes at an inspection. The arrays, but for `group_ends`, are by episode and then by slot.

    Attributes:
        parts: [episode, part, column], with the columns above. After the parts in the slots comes
            one more, a new part, which is what a renewal would put in.
        drift, spread: those that each slot is expected to have in the coming interval. They
            differ between episodes only if the rates are hidden.
        by_drift: the slots, one group after another, and within a group by falling drift.
        by_reading: the same, but within a group by rising reading.
        group_ends: where each group ends in those two orders.
        failure_level, life: the system's D, and its life in steps.
        tolerated: how many parts may have failed without a breakdown.
    """

    parts: Floats
    drift: Floats
    spread: Floats
    by_drift: Integers
    by_reading: Integers
    group_ends: Integers
    failure_level: float
    life: float
    tolerated: int


class SnapshotMaker:
    """A source of snapshots for one system, which works out only once what never changes."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._group_ends = group_ends(system)
        self._group_labels = system.group_labels
        self._life = system.life
        # The estimate of a part with no wear. Its axes are `Estimate`'s field, episode and slot.
        self._new_part = np.array(at_face_value(system, np.zeros(1)))[:, None]

    def snapshot(self, state: TrackedState) -> PartsSnapshot:
        """The snapshot of `state`, which has what a policy knows, as [episode, slot]."""
        system = self._system
        group_labels = np.broadcast_to(self._group_labels, state.drift.shape)
        return PartsSnapshot(
            parts=self._table_of_parts(state),
            drift=state.drift,
            spread=state.spread,
            by_drift=slot_order(system, state.drift),
            by_reading=np.lexsort((state.readings, group_labels)),
            group_ends=self._group_ends,
            failure_level=system.failure_level,
            life=self._life,
            tolerated=system.tolerated,
        )

    def _table_of_parts(self, state: TrackedState) -> Floats:
        system = self._system
        curve = system.curve
        new_parts = self._new_part.repeat(len(state.readings), axis=1)
        parts = Estimate(*np.concatenate([state.parts, new_parts], axis=2))
        factor = parts.factor.clip(_LEAST_FACTOR)
        wear_variance = parts.wear_variance.clip(0)

        # Λ now, after half a step in the fastest slot, and after a whole one. In a step, a part's
        # age rises by its slot's drift.
        top_drift = float(system.drift.max())
        now = curve.wear_at(parts.age)
        half = curve.wear_at(parts.age + top_drift / 2)
        whole = curve.wear_at(parts.age + top_drift)

        std_after_step = np.sqrt(wear_variance + (system.spread**2).mean())
        room = system.failure_level - parts.wear - _DUE_MARGIN * std_after_step
        # The part is due once Λ has risen by room / f. An `ageing` of 1 is none: Λ(a) = a.
        if system.ageing == 1:
            age_left = room / factor
        else:
            age_left = curve.age_at((now + room / factor).clip(0)) - parts.age

        table = np.zeros((*parts.wear.shape, _COLUMNS))
        table[..., WEAR] = parts.wear
        table[..., WEAR_DEVIATION] = np.sqrt(wear_variance)
        table[..., AGE_LEFT] = age_left
        # These are the coefficients of the quadratic through the three values of Λ.
        table[..., GAIN_SLOPE] = factor * (4 * half - whole - 3 * now) / top_drift
        table[..., GAIN_CURVATURE] = factor * 2 * (whole - 2 * half + now) / top_drift**2
        table[..., RELATIVE_FACTOR_DEVIATION] = np.sqrt(parts.factor_variance.clip(0)) / factor
        table[..., FACTOR] = factor
        table[..., AGE] = parts.age
        in_slots = table[:, : system.size]
        in_slots[..., FAILED] = state.failed
        in_slots[..., READING] = state.readings
        return table
