"""The threshold rule (L, M), a control-limit policy on the wear and on its imbalance φ.

    replace      if the largest wear ≥ M,
    reallocate   otherwise, if φ > L and L < M,
    do nothing   otherwise.

It is that of "the paper", Sun, Ye and Zhu (2020). `gaps.py` computes φ, over the pairs of slots
within each group. The wear is as the policy observes it, with any reading error.
"""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import LARGEST_GAP, WORST_WEAR, Frame
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.gaps import find_gaps
from degrade_env.policies.rules.threshold_rules import max_gap, mean_gap
from degrade_env.support import checks
from degrade_env.support.native.compiling import stage

# The rows of L and M in `frame.numbers`, in the order in which `as_code` gives them.
_GAP_LIMIT, _REPLACE_AT = range(2)


@stage
def max_gap_by_block(frame: Frame) -> None:
    """The rule `max_gap` for a whole block at once, since most simulation is of this policy.

    A `Frame` holds a block's `readings` as [slot, copy], and takes an action for each copy.
    `find_gaps` leaves each copy's largest gap and largest wear in two scratch rows of `frame.work`.
    `frame.numbers` is [parameter, copy], so each copy can have its own L and M.
    """
    find_gaps(frame, frame.readings)
    gap = frame.work[LARGEST_GAP]
    worst = frame.work[WORST_WEAR]
    gap_limit = frame.numbers[_GAP_LIMIT]
    replace_at = frame.numbers[_REPLACE_AT]
    for copy in range(frame.copies):
        if_kept = REALLOCATE if gap[copy] > gap_limit[copy] else NOTHING
        frame.actions[copy] = REPLACE if worst[copy] >= replace_at[copy] else if_kept


# For each measure of imbalance, the `Code` that holds the policy's stage. That of the mean gap is
# compiled from a `@rule` for one copy.
IMBALANCES = {"max-gap": Code(max_gap_by_block), "mean-gap": mean_gap.code}


@dataclass(frozen=True)
class ThresholdPolicy(CompiledPolicy):
    """The paper's (L, M) policy.

    Replace when any wear reaches `replace_at` (M). Otherwise, if L < M, reallocate when the
    imbalance φ exceeds `reallocate_above` (L). A pair of slots has the gap max(0, wear in the
    faster − wear in the slower), and φ is the largest gap or the mean one.

    Attributes:
        reallocate_above: L, the imbalance of wear above which to reallocate.
        replace_at: M, the wear at which to replace.
        imbalance: φ, which L limits: "max-gap" or "mean-gap".

    Examples:
        The action 1 is to reallocate, and 2 is to replace. The first slot is the faster.

        >>> act = de.ThresholdPolicy(5, 11).bind("tire")
        >>> act([8.0, 2.0]), act([11.0, 9.0])
        (1, 2)
    """

    reallocate_above: float
    replace_at: float
    imbalance: str = "max-gap"

    def __post_init__(self) -> None:
        checks.one_of("imbalance", self.imbalance, IMBALANCES)
        set_frozen_fields(
            self,
            reallocate_above=checks.number("reallocate_above (L)", self.reallocate_above),
            replace_at=checks.number("replace_at (M)", self.replace_at),
        )

    @property
    def gap_limit(self) -> float:
        """L, or infinity if L ≥ M turns reallocation off."""
        return self.reallocate_above if self.reallocate_above < self.replace_at else math.inf

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        """A `rule` and its numbers, which act as this policy does."""
        chosen = max_gap if self.imbalance == "max-gap" else mean_gap
        return chosen, (self.gap_limit, self.replace_at)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The code that simulation runs for this policy, and the numbers to give it."""
        return IMBALANCES[self.imbalance], (self.gap_limit, self.replace_at)


class SystemReplacement(ThresholdPolicy):
    """Never reallocate, and replace everything when any wear reaches `replace_at` (L = M).

    Args:
        replace_at: M, the wear at which to replace.
    """

    def __init__(self, replace_at: float) -> None:
        replace_at = checks.number("replace_at (M)", replace_at)
        super().__init__(replace_at, replace_at)

    def __repr__(self) -> str:
        return f"SystemReplacement(replace_at={self.replace_at})"
