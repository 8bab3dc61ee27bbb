"""Policies with one or two thresholds. They run in the compiled kernel."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import fastest_first
from degrade_env.model.system import System, store
from degrade_env.policies import rules
from degrade_env.policies.base import BuiltInPolicy, Controller, read_observations
from degrade_env.policies.rules import Rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError

IMBALANCES = {"max-gap": rules.MAX_GAP, "mean-gap": rules.MEAN_GAP}


class RulePolicy(BuiltInPolicy):
    @abstractmethod
    def _rule(self) -> Rule: ...

    def controller(self, system: System) -> Controller:
        return lambda seen: self._decide(system, *read_observations(system, seen))

    def _decide(self, system: System, wear: Floats, drift: Floats) -> Integers:
        order, scratch = fastest_first(drift), np.empty(system.size)
        actions = np.empty(len(wear), np.int64)
        rules.decide_all(
            self._rule(), wear, order, drift, system.spread, system.failure_level, scratch, actions
        )
        return actions


@dataclass(frozen=True)
class ThresholdPolicy(RulePolicy):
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
        return self.reallocate_above if self.reallocate_above < self.replace_at else np.inf

    def _rule(self) -> Rule:
        return Rule(IMBALANCES[self.imbalance], self.gap_limit, self.replace_at)


class SystemReplacement(ThresholdPolicy):
    """Never reallocate, and replace everything when any wear reaches `replace_at` (L = M)."""

    def __init__(self, replace_at: float) -> None:
        replace_at = checks.number("replace_at (M)", replace_at)
        super().__init__(replace_at, replace_at)

    def __repr__(self) -> str:
        return f"SystemReplacement(replace_at={self.replace_at})"


@dataclass(frozen=True)
class SlotAwarePolicy(RulePolicy):
    """Act on the risk in each slot, so that a worn component can finish its life in a slow one.

    A slot is unsafe when its wear + μδ + kσ√δ > D, where k is `safety_margin`. If a slot is
    unsafe or the largest gap exceeds `reallocate_above` (L): replace if a slot would be unsafe
    even after reallocating, and otherwise reallocate.
    """

    reallocate_above: float
    safety_margin: float

    def __post_init__(self) -> None:
        store(
            self,
            reallocate_above=checks.number("reallocate_above (L)", self.reallocate_above),
            safety_margin=checks.number("safety_margin (k)", self.safety_margin),
        )

    def _rule(self) -> Rule:
        return Rule(rules.SLOT_AWARE, self.reallocate_above, self.safety_margin)


@dataclass(frozen=True)
class ComponentReplacement(BuiltInPolicy):
    """Never reallocate, and replace each component alone when its wear reaches `replace_at`.

    A visit costs the setup c_s once, plus (c_p − c_s)/N for each worn component and
    (c_c − c_s)/N for each failed one.
    """

    replace_at: float

    def __post_init__(self) -> None:
        store(self, replace_at=checks.number("replace_at (M)", self.replace_at))

    def controller(self, system: System) -> Controller:
        raise InputError(
            "an environment has no action that replaces one component; "
            "give ComponentReplacement to evaluate() or optimize()"
        )
