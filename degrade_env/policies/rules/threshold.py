"""The paper's threshold rule (L, M)."""

import math
from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import store
from degrade_env.policies.compiled_policy import CompiledPolicy
from degrade_env.policies.frames import Slots
from degrade_env.policies.gaps import largest_gap, worst_wear
from degrade_env.policies.rule import Rule, rule
from degrade_env.policies.rules.mean_gap import mean_gap
from degrade_env.support import checks
from degrade_env.support.arrays import Floats


@rule(wear_only=True)
def max_gap(wear: Floats, gap_limit: float, replace_at: float, *, slots: Slots) -> int:
    if worst_wear(wear) >= replace_at:
        return REPLACE
    return REALLOCATE if largest_gap(wear, slots) > gap_limit else NOTHING


IMBALANCES = {"max-gap": max_gap, "mean-gap": mean_gap}


@dataclass(frozen=True)
class ThresholdPolicy(CompiledPolicy):
    """The paper's (L, M) policy.

    Replace when any wear reaches `replace_at` (M). Otherwise, if L < M, reallocate when the
    imbalance φ exceeds `reallocate_above` (L). A pair of slots has the gap max(0, wear in the
    faster − wear in the slower), and φ is the largest gap or the mean one.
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
        return IMBALANCES[self.imbalance], (self.gap_limit, self.replace_at)


class SystemReplacement(ThresholdPolicy):
    """Never reallocate, and replace everything when any wear reaches `replace_at` (L = M)."""

    def __init__(self, replace_at: float) -> None:
        replace_at = checks.number("replace_at (M)", replace_at)
        super().__init__(replace_at, replace_at)

    def __repr__(self) -> str:
        return f"SystemReplacement(replace_at={self.replace_at})"
