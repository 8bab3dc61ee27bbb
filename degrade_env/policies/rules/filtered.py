"""The slot-aware rule on a Kalman estimate of each part's wear, for readings that err.

With x̂ and V the predicted mean and variance of a part's wear after the next interval, its slot is
unsafe when x̂ + k√V > D. The gaps are those of the estimated wear too.
"""

from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.outlook import screen_calm_copies
from degrade_env.policies.rules.slot_aware import SlotAwarePolicy, on_estimates
from degrade_env.policies.tracking import Recall

# `on_estimates` chooses between reallocating and replacing. It is called only for the copies in
# which the screen finds an unsafe slot or too large a gap. `recall` runs the Kalman filter over all
# past readings, so the rule needs no `memory` of its own, and of an observation just the wear.
filtered = Rule(
    on_estimates, wear_only=True, memory=0, recall=Recall.EVERY_READING, screen=screen_calm_copies
)


@dataclass(frozen=True)
class FilteredPolicy(SlotAwarePolicy):
    """`SlotAwarePolicy` on an estimate of each part's wear, whose variance widens the margin.

    It has memory, and follows each part through the reallocations that it orders. So a bound
    copy must see every inspection of an episode, and its actions must be taken.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        safety_margin: k, in standard deviations of the wear predicted for the next inspection.
    """

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        """A `rule` and its numbers, which act as this policy does."""
        return filtered, (self.reallocate_above, self.safety_margin)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        return filtered.code, (self.reallocate_above, self.safety_margin)

    @property
    def has_memory(self) -> bool:
        return True
