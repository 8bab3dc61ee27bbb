"""The paper's threshold rule (L, M)."""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import System, store
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Frame
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.threshold_rules import max_gap, mean_gap
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper, stage


@helper
def find_gaps(frame: Frame, readings: Floats) -> None:
    """Put each copy's largest gap and its worst wear in the first two rows of the frame's work."""
    gap, worst, most_worn_ahead, group = frame.work[0], frame.work[1], frame.work[2], 0
    for rank in range(len(frame.spread)):
        starts_group = rank == frame.group_ends[group]
        group, wear = group + starts_group, readings[frame.order[0, rank]]
        if len(frame.order) > 1:
            wear = frame.work[3]
            for copy in range(frame.copies):
                wear[copy] = readings[frame.order[copy, rank], copy]
        # A slot's largest gap is to the most worn of the faster slots in its group. Taking the
        # least of −∞ and a running maximum starts it again.
        in_all = math.inf if rank else -math.inf
        in_group = -math.inf if starts_group else in_all
        for copy in range(frame.copies):
            here = wear[copy]
            ahead = max(here, min(most_worn_ahead[copy], in_group))
            gap[copy] = max(ahead - here, min(gap[copy], in_all))
            worst[copy], most_worn_ahead[copy] = max(here, min(worst[copy], in_all)), ahead


@stage
def max_gap_by_block(frame: Frame) -> None:
    """Written for a whole block, and not as a rule, since most simulation is of this policy."""
    find_gaps(frame, frame.readings)
    gap, worst = frame.work[0], frame.work[1]
    gap_limit, replace_at = frame.numbers[0], frame.numbers[1]
    for copy in range(frame.copies):
        moves = REALLOCATE if gap[copy] > gap_limit else NOTHING
        frame.actions[copy] = REPLACE if worst[copy] >= replace_at else moves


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
        >>> act = de.ThresholdPolicy(5, 11).bind("tire")
        >>> act([8.0, 2.0]), act([11.0, 9.0])
        (1, 2)
    """

    reallocate_above: float
    replace_at: float
    imbalance: str = "max-gap"

    def __post_init__(self) -> None:
        checks.one_of("imbalance", self.imbalance, IMBALANCES)
        store(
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
