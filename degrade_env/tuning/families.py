"""Families of policies: named parameters, their bounds, and the policy at each point."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.policies.heuristics import (
    IMBALANCES,
    ComponentReplacement,
    SlotAwarePolicy,
    SystemReplacement,
    ThresholdPolicy,
)
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from optimizers.space import Space

FAMILIES = ("threshold", "slot-aware", "system-replacement", "component-replacement")
# Six standard deviations is a chance of failure of one in a billion.
_LARGEST_MARGIN = 6.0


@dataclass(frozen=True)
class PolicyFamily:
    """Policies to choose among.

    Attributes:
        build: makes the policy from one number for each parameter, in the order of `bounds`.
        bounds: the lowest and the highest value of each parameter, by name.
        ordered: pairs of names (a, b) that must have a ≤ b.
    """

    build: Callable[..., Policy]
    bounds: Mapping[str, tuple[float, float]]
    ordered: Sequence[tuple[str, str]] = ()

    @property
    def space(self) -> Space:
        constraints = []
        for pair in self.ordered:
            lesser, greater = (checks.one_of("parameter", name, self.bounds) for name in pair)
            constraints.append(([(n == lesser) - (n == greater) for n in self.bounds], 0.0))
        limits = self.bounds.values()
        return Space([low for low, _ in limits], [high for _, high in limits], constraints)

    def policy_at(self, point: Floats) -> Policy:
        return self.build(*point.tolist())

    def parameters_at(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.bounds, point.tolist(), strict=True))


def load_family(
    family: str | PolicyFamily, system: System, imbalance: str = "max-gap"
) -> PolicyFamily:
    if checks.one_of("imbalance", imbalance, IMBALANCES) != "max-gap" and family != "threshold":
        raise InputError("imbalance is a setting of the threshold family alone")
    if isinstance(family, PolicyFamily):
        return family
    wear = (0.0, system.failure_level)
    match checks.one_of("policy family", family, FAMILIES):
        case "threshold":
            build = functools.partial(ThresholdPolicy, imbalance=imbalance)
            return PolicyFamily(build, {"L": wear, "M": wear}, ordered=[("L", "M")])
        case "slot-aware":
            return PolicyFamily(SlotAwarePolicy, {"L": wear, "k": (0.0, _LARGEST_MARGIN)})
        case "system-replacement":
            return PolicyFamily(SystemReplacement, {"M": wear})
        case _:
            return PolicyFamily(ComponentReplacement, {"M": wear})
