"""Opportunistic maintenance: a visit for one part renews the others that are well worn.

This is the control-limit policy (L, M, O). At each inspection:

1. A visit is due if any reading has reached M, or if the system has broken down.
2. A visit renews every failed part and every part that reads O or more, each with its set.
3. The parts are reallocated if the largest gap that is then left exceeds L.
4. Under paid inspection, a part that is kept is read if the standard deviation of its estimated
   wear has reached S.

The functions work on a `Frame`, a block of copies of the system. Its `numbers` are
[parameter, copy], and its `readings` are [slot, copy]. They answer in `frame.actions`, with NOTHING
or REALLOCATE for each copy, and in `frame.marking.marks`, with KEEP (0), RENEW (1) or READ for each
slot and copy. Of `marking.renewal`, `tolerated` is how many parts can fail without a breakdown, and
a reading from `failed_from` on shows a failure. That is D, or more if readings have errors.

Under paid inspection, a "reading" here is the filter's estimate of the wear. A slot that is marked
READ is measured after the coming interval, in time for the next decision.
"""

from dataclasses import dataclass
from typing import Any

from degrade_env.model.acting.renewal import KEEP, READ, join_sets
from degrade_env.model.dynamics import NOTHING, REALLOCATE
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import LARGEST_GAP, Frame
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.rules.gaps import find_gaps
from degrade_env.support import checks
from degrade_env.support.native.compiling import helper, stage

# Where L, M, O and S are among the policy's numbers.
_GAP_LIMIT, _REPLACE_AT, _RENEW_ABOVE, _READ_ABOVE = range(4)


@helper
def _mark_renewals(frame: Frame) -> None:
    """Steps 1 and 2: mark the parts to renew, in the copies where a visit is due."""
    # `marking` is None only for policies that mark no slots. `Any` spares a check for that.
    marking: Any = frame.marking
    renewal = marking.renewal
    size = len(frame.readings)
    copies = frame.copies
    replace_at = frame.numbers[_REPLACE_AT]
    renew_above = frame.numbers[_RENEW_ABOVE]
    failed_from = renewal.failed_from
    # One sum tests for both causes of a visit: a failed part adds 1 to the urgency, and a part at M
    # adds as many as make a breakdown. The sum borrows `frame.actions`, which step 3 overwrites.
    urgency = frame.actions
    failures_in_breakdown = renewal.tolerated + 1
    for slot in range(size):
        readings = frame.readings[slot]
        for copy in range(copies):
            has_failed = readings[copy] >= failed_from
            weight = failures_in_breakdown if readings[copy] >= replace_at[copy] else has_failed
            # The sum starts from 0 at the first slot.
            urgency[copy] = (urgency[copy] if slot else 0) + weight
    for slot in range(size):
        readings = frame.readings[slot]
        marked = marking.marks[slot]
        for copy in range(copies):
            is_visit_due = urgency[copy] >= failures_in_breakdown
            is_worn = readings[copy] >= min(renew_above[copy], failed_from)
            marked[copy] = is_visit_due & is_worn
    # This spreads each mark to the rest of its set.
    join_sets(renewal, marking.marks, copies)


@helper
def _choose_reallocations(frame: Frame) -> None:
    """Step 3: fill the actions, by the gaps that are left once the marked parts are new."""
    marking: Any = frame.marking
    for slot in range(len(frame.readings)):
        readings = frame.readings[slot]
        marked = marking.marks[slot]
        # `marking.left` is scratch, for the readings that the renewals leave.
        left = marking.left[slot]
        for copy in range(frame.copies):
            left[copy] = 0.0 if marked[copy] else readings[copy]
    # This puts each copy's largest gap in a row of the scratch array `frame.work`. It is the
    # largest over all pairs of slots in one group, and at least 0.
    find_gaps(frame, marking.left)
    gap = frame.work[LARGEST_GAP]
    gap_limit = frame.numbers[_GAP_LIMIT]
    for copy in range(frame.copies):
        frame.actions[copy] = REALLOCATE if gap[copy] > gap_limit[copy] else NOTHING


@helper
def _mark_readings(frame: Frame) -> None:
    """Step 4: mark the slots to read, among those with a working part that is kept."""
    marking: Any = frame.marking
    failed_from = marking.renewal.failed_from
    read_above = frame.numbers[_READ_ABOVE]
    for slot in range(len(frame.readings)):
        readings = frame.readings[slot]
        marked = marking.marks[slot]
        # Under paid inspection, these rows of the observation hold the wear's standard deviations.
        standard_deviations = frame.estimates[slot]
        for copy in range(frame.copies):
            is_kept = (readings[copy] < failed_from) & (marked[copy] == KEEP)
            is_wanted = is_kept & (standard_deviations[copy] >= read_above[copy])
            marked[copy] = READ if is_wanted else marked[copy]


@stage
def opportunistic(frame: Frame) -> None:
    """The policy for a whole block."""
    marking: Any = frame.marking
    _mark_renewals(frame)
    _choose_reallocations(frame)
    # `marking.reading` is the mark that asks for a reading. It is KEEP where all of them come free.
    is_inspection_paid = marking.reading == READ
    if is_inspection_paid:
        _mark_readings(frame)


# A `Code` is a stage with what it needs in its frame. `marks` asks for a `frame.marking`. With
# `wear_only`, `frame.estimates` is left empty, which will do unless step 4 is taken.
_WITH_FREE_READINGS = Code(opportunistic, marks=True, wear_only=True)
_WITH_PAID_READINGS = Code(opportunistic, marks=True, wear_only=False)


@dataclass(frozen=True)
class OpportunisticPolicy(CompiledPolicy):
    """The policy (L, M, O), for a system with `renewal="parts"`.

    When any wear reaches M, or on a breakdown, renew every failed part and every part worn to O or
    more. Then reallocate if the largest gap that is left exceeds L.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        replace_at: M, the wear that calls for a visit. A failed part has the wear D.
        renew_above: O, the wear from which a part is renewed at a visit.
        read_above: S. Under paid inspection, a slot is read when the standard deviation of its
            part's estimated wear has reached this. With 0, each working part that is kept is read.

    Examples:
        The answer has a 1 for each slot to renew, and then a last entry that is 1 to reallocate.
        >>> system = de.load_system("tire").replace(renewal="parts")
        >>> de.OpportunisticPolicy(99, 11.77, 7).bind(system)([12.0, 3.0])
        array([1, 0, 0])
    """

    reallocate_above: float
    replace_at: float
    renew_above: float
    read_above: float = 0.0

    def __post_init__(self) -> None:
        set_frozen_fields(
            self,
            reallocate_above=checks.number("reallocate_above (L)", self.reallocate_above),
            replace_at=checks.number("replace_at (M)", self.replace_at),
            renew_above=checks.number("renew_above (O)", self.renew_above),
            read_above=checks.number("read_above (S)", self.read_above),
        )

    @property
    def renews_parts(self) -> bool:
        return True

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        # Each copy's column of `frame.numbers` is filled from these.
        numbers = self.reallocate_above, self.replace_at, self.renew_above, self.read_above
        code = _WITH_PAID_READINGS if system.pays_to_inspect else _WITH_FREE_READINGS
        return code, numbers
