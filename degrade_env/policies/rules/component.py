"""Component-level replacement: each part is replaced alone, when its wear reaches M.

It is a control-limit policy for each part. Sun, Ye and Zhu (2020), "the paper", use it as a
baseline against which to measure what reallocation saves.
"""

from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING
from degrade_env.model.methods import COMPONENT_PRICES
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule, rule
from degrade_env.policies.rules.opportunistic import OpportunisticPolicy
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import LARGEST


# With `wear_only`, a rule is shown each slot's wear and none of the rest of the observation.
@rule(wear_only=True)
def leave_alone(wear: Floats) -> int:
    """The rule that never reallocates, and never replaces the whole system."""
    return NOTHING


@dataclass(frozen=True)
class ComponentReplacement(CompiledPolicy):
    """Never reallocate, and replace each component alone when its wear reaches `replace_at`.

    It acts as `OpportunisticPolicy(∞, M, M)`, which has no limit on the gap and renews no part
    early. It can be evaluated whether or not the system's `renewal` allows for single parts.
    Its failures have the paper's price: a visit costs the setup c_s once, plus (c_p − c_s)/N for
    each worn component and (c_c − c_s)/N for each failed one. Here c_p and c_c are the prices of a
    planned and of a forced replacement of all N components.

    Attributes:
        replace_at: M, the wear at which to replace.
    """

    replace_at: float

    def __post_init__(self) -> None:
        set_frozen_fields(self, replace_at=checks.number("replace_at (M)", self.replace_at))

    @property
    def renews_parts(self) -> bool:
        return True

    @property
    def part_limit(self) -> float:
        """The wear at which each part is renewed by itself."""
        return self.replace_at

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        """The `rule` for the system as a whole, and its parameters, of which it has none.

        With `part_limit`, this describes the policy to a caller. It is played by `as_code`.
        """
        return leave_alone, ()

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The compiled code that plays the policy on this system, and the numbers to give it."""
        # This refuses a system that the paper's prices do not cover, such as one with redundancy.
        COMPONENT_PRICES.require(system)
        # The arguments are the gap limit L, with `LARGEST` for ∞; the wear that calls for a visit;
        # and the wear from which a part is renewed at a visit.
        return OpportunisticPolicy(LARGEST, self.replace_at, self.replace_at).as_code(system)
