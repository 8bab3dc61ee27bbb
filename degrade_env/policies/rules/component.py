"""The component-level baseline: no action on the whole, and a standing order for single parts."""

from dataclasses import dataclass

from degrade_env.model.dynamics import NOTHING
from degrade_env.model.system import System, store
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats


@rule(wear_only=True)
def leave_alone(wear: Floats) -> int:
    return NOTHING


@dataclass(frozen=True)
class ComponentReplacement(CompiledPolicy):
    """Never reallocate, and replace each component alone when its wear reaches `replace_at`.

    A visit costs the setup c_s once, plus (c_p − c_s)/N for each worn component and
    (c_c − c_s)/N for each failed one.

    Attributes:
        replace_at: M, the wear at which to replace.
    """

    replace_at: float

    def __post_init__(self) -> None:
        store(self, replace_at=checks.number("replace_at (M)", self.replace_at))

    @property
    def part_limit(self) -> float:
        return self.replace_at

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        return leave_alone.code, ()
