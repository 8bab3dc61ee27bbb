"""Opportunistic maintenance: a visit for one part renews the others that are well worn."""

from dataclasses import dataclass
from typing import Any

from degrade_env.model.acting.renewal import join_sets
from degrade_env.model.dynamics import NOTHING, REALLOCATE
from degrade_env.model.system import System, store
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Frame
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.rules.gaps import find_gaps
from degrade_env.support import checks
from degrade_env.support.native.compiling import stage


@stage
def opportunistic(frame: Frame) -> None:
    marking: Any = frame.marking
    marks = marking.marks
    renewal = marking.renewal
    size = len(frame.spread)
    copies = frame.copies
    gap_limit = frame.numbers[0]
    replace_at = frame.numbers[1]
    renew_above = frame.numbers[2]
    read_above = frame.numbers[3]
    failed_from = renewal.failed_from
    # One part at M weighs as much as the failed parts that make a breakdown.
    urgency = frame.actions
    enough = renewal.tolerated + 1
    for slot in range(size):
        readings = frame.readings[slot]
        for copy in range(copies):
            has_failed = readings[copy] >= failed_from
            own = enough if readings[copy] >= replace_at[copy] else has_failed
            urgency[copy] = (urgency[copy] if slot else 0) + own
    for slot in range(size):
        readings = frame.readings[slot]
        marked = marks[slot]
        for copy in range(copies):
            is_worn = readings[copy] >= min(renew_above[copy], failed_from)
            marked[copy] = (urgency[copy] >= enough) & is_worn
    join_sets(renewal, marks, copies)
    for slot in range(size):
        readings = frame.readings[slot]
        marked = marks[slot]
        left = marking.left[slot]
        for copy in range(copies):
            left[copy] = 0.0 if marked[copy] else readings[copy]
    find_gaps(frame, marking.left)
    for copy in range(copies):
        frame.actions[copy] = REALLOCATE if frame.work[0, copy] > gap_limit[copy] else NOTHING
    for slot in range(size if marking.reading else 0):
        readings = frame.readings[slot]
        marked = marks[slot]
        deviations = frame.estimates[slot]
        for copy in range(copies):
            is_kept = (readings[copy] < failed_from) & (marked[copy] == 0)
            is_wanted = is_kept & (deviations[copy] >= read_above[copy])
            marked[copy] = marking.reading if is_wanted else marked[copy]


_CODES = [Code(opportunistic, marks=True, wear_only=not paid) for paid in (False, True)]


@dataclass(frozen=True)
class OpportunisticPolicy(CompiledPolicy):
    """The policy (L, M, O), for a system with `renewal="parts"`.

    When any wear reaches M, or on a breakdown, renew every failed part and every part worn to O or
    more. Then reallocate if the largest gap that is left exceeds L.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        replace_at: M, the wear that calls for a visit. A failed part has the wear D.
        renew_above: O, the wear from which a part is renewed at a visit.
        read_above: S. Under paid inspection, a slot is read when the deviation of its part's wear
            has reached this. With 0, each is read whenever it is not renewed.

    Examples:
        >>> system = de.load_system("tire").replace(renewal="parts")
        >>> de.OpportunisticPolicy(99, 11.77, 7).bind(system)([12.0, 3.0])
        array([1, 0, 0])
    """

    reallocate_above: float
    replace_at: float
    renew_above: float
    read_above: float = 0.0

    def __post_init__(self) -> None:
        store(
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
        numbers = self.reallocate_above, self.replace_at, self.renew_above, self.read_above
        return _CODES[system.pays_to_inspect], numbers
