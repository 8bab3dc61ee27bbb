"""The slot-aware rule (L, k), which looks one interval ahead in each slot.

A slot is *unsafe* when the wear x of its part has

    x + μδ + k σ√δ > D.

The rule does nothing while no slot is unsafe and the largest gap is within L. Otherwise it
reallocates if that leaves every slot safe, and else it replaces all the parts.

`gap_limit` is L, `margin` is k, and `slots` describes the system. A rule with `wear_only` is passed
just the wear of each slot, and not the rest of the observation.
"""

from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, reallocate
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.model.wear.tracker import is_unsafe
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule, rule
from degrade_env.policies.rules.gaps import largest_gap
from degrade_env.policies.rules.outlook import count_unsafe, screen_calm_copies, sort_parts
from degrade_env.policies.tracking import Recall
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper


@helper
def _any_unsafe(wear: Floats, margin: float, slots: Slots) -> bool:
    """Whether any slot is unsafe with this wear, at k = `margin`."""
    unsafe = False
    for slot in range(len(wear)):
        mean_next_wear = wear[slot] + slots.drift[slot]
        unsafe |= is_unsafe(mean_next_wear, slots.spread[slot] ** 2, margin, slots.failure_level)
    return unsafe


@rule(wear_only=True)
def slot_aware(wear: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    """The rule on the readings, for parts that neither age nor differ."""
    if not _any_unsafe(wear, margin, slots) and largest_gap(wear, slots) <= gap_limit:
        return NOTHING
    # `wear` is the rule's own copy, so this only tries the reallocation out.
    # `order` ranks the slots from the fastest, and `exchanges` is a sorting network for them.
    # Nothing but the wear is `carried` along.
    reallocate(wear, slots.order, slots.exchanges, carried=None)
    return REPLACE if _any_unsafe(wear, margin, slots) else REALLOCATE


def on_estimates(readings: Floats, gap_limit: float, margin: float, *, slots: Slots) -> int:
    """The rule on a Kalman filter's estimates, for a copy with an unsafe slot or too large a gap.

    The other copies are *calm*: `screen_calm_copies` finds them first, and they do nothing. It is
    the screen that reads `gap_limit`. The parts are placed by their readings, and not by their
    estimates, since that is how the system reallocates.
    """
    # `slots` holds the estimates. This notes there where each part would go, with none renewed,
    # and `is_moved` has each part judged in that slot.
    sort_parts(readings, slots, renewed=None)
    unsafe_after_moving = count_unsafe(readings, slots, margin, is_moved=True)
    return REPLACE if unsafe_after_moving else REALLOCATE


# The rule for parts that age or differ. It estimates each part from its latest reading and its age
# alone, and carries nothing from one inspection to the next. `Rule` compiles a function as `@rule`
# does, and its `screen` picks the copies for which that is called.
slot_aware_by_part = Rule(
    on_estimates, wear_only=True, memory=0, recall=Recall.LATEST_READING, screen=screen_calm_copies
)


@dataclass(frozen=True)
class SlotAwarePolicy(CompiledPolicy):
    """Act on the risk in each slot, so that a worn component can finish its life in a slow one.

    A slot is unsafe when its wear + μδ + kσ√δ > D, where k is `safety_margin`. If a slot is
    unsafe or the largest gap exceeds `reallocate_above` (L): replace if a slot would be unsafe
    even after reallocating, and otherwise reallocate.

    Where parts age or differ, μδ and σ√δ are those of the part itself, from its age and from the
    factor that its wear at that age points to.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        safety_margin: k, in standard deviations of one interval's wear.
    """

    reallocate_above: float
    safety_margin: float

    def __post_init__(self) -> None:
        set_frozen_fields(
            self,
            reallocate_above=checks.number("reallocate_above (L)", self.reallocate_above),
            safety_margin=checks.number("safety_margin (k)", self.safety_margin),
        )

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        """A `rule` and its (L, k), which act as this policy where parts do not age or differ."""
        return slot_aware, (self.reallocate_above, self.safety_margin)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The compiled rule that a simulation of this system runs, and its (L, k)."""
        parts_age_or_differ = bool(system.part_fields)
        chosen = slot_aware_by_part if parts_age_or_differ else slot_aware
        return chosen.code, (self.reallocate_above, self.safety_margin)
