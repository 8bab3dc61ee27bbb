"""Families of policies: named parameters, their bounds, and the policy at each point."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.increments import HIGHEST, increment, make_table
from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.component import ComponentReplacement
from degrade_env.policies.rules.filtered import FilteredPolicy
from degrade_env.policies.rules.opportunistic import OpportunisticPolicy
from degrade_env.policies.rules.renewing import RenewingPolicy
from degrade_env.policies.rules.slot_aware import SlotAwarePolicy
from degrade_env.policies.rules.threshold import IMBALANCES, SystemReplacement, ThresholdPolicy
from degrade_env.simulation.stages.window import slowest_life
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.quantiles import normal_quantile
from degrade_env.support.users_code import load_object

if TYPE_CHECKING:
    from optimizers.space import Space


def _idling(idle: float, margin: float, steps: float, *reading: Any) -> RenewingPolicy:
    """A reallocation would put working parts in the idle slots, so it makes none."""
    count: Any = int(idle) if float(idle).is_integer() else idle
    return dataclasses.replace(RenewingPolicy(checks.LARGEST, margin, steps, *reading), idle=count)


# Each built-in family's policy, and its parameters in order. L, M and O are wear, k is a margin, H
# a number of intervals, and F one of slots. S, R and V say when to pay for a reading.
FAMILIES: dict[str, tuple[Callable[..., Policy], str]] = {
    "threshold": (ThresholdPolicy, "LM"),
    "slot-aware": (SlotAwarePolicy, "Lk"),
    "filtered": (FilteredPolicy, "Lk"),
    "system-replacement": (SystemReplacement, "M"),
    "component-replacement": (ComponentReplacement, "M"),
    "opportunistic": (OpportunisticPolicy, "LMOS"),
    "renewing": (RenewingPolicy, "LkHSRV"),
    "idling": (_idling, "FkHSRV"),
}
# Six standard deviations is a chance of failure of one in a billion.
_LARGEST_MARGIN = 6.0
# The margin's range reaches the risk of a step that is worth this share of a replacement.
_NEGLIGIBLE_PRICE = 1e-4
# In lives; and in failure levels, a gap that no readings show.
_LONGEST_LOOK_AHEAD, _NO_GAP = 10, 1_000


@dataclass(frozen=True)
class PolicyFamily:
    """Policies to choose among.

    Attributes:
        build: makes the policy from one number for each parameter, in the order of `bounds`. A
            `rule` gets them by name, if they have its parameters' names.
        bounds: the lowest and the highest value of each parameter, by name.
        ordered: pairs of names (a, b) that must have a ≤ b.
        integers: the parameters that are whole numbers. A rule's `int` ones always are.
        logarithmic: those that are searched on a log scale.

    A parameter whose bounds are equal is fixed.
    """

    build: Callable[..., Policy]
    bounds: Mapping[str, tuple[float, float]]
    ordered: Sequence[tuple[str, str]] = ()
    integers: Sequence[str] = ()
    logarithmic: Sequence[str] = ()

    @functools.cached_property
    def space(self) -> "Space":
        # It brings in SciPy's optimizers, which evaluating one policy should not wait for.
        import degrade_env.support.own_optimizers  # noqa: F401
        from optimizers.space import Space

        constraints = []
        for pair in self.ordered:
            lesser, greater = (checks.one_of("parameter", name, self.bounds) for name in pair)
            constraints.append(([(n == lesser) - (n == greater) for n in self.bounds], 0.0))
        limits = self.bounds.values()
        return Space(
            [low for low, _ in limits],
            [high for _, high in limits],
            constraints,
            integers=self._axes(self._whole),
            logarithmic=self._axes(self.logarithmic),
        )

    def policy_at(self, point: Floats) -> Policy:
        parameters = self.parameters_at(point)
        return self.build(**parameters) if self._by_name else self.build(*parameters.values())

    def parameters_at(self, point: Floats) -> dict[str, float]:
        pairs = zip(self.bounds, point.tolist(), strict=True)
        return {name: round(value) if name in self._whole else value for name, value in pairs}

    @functools.cached_property
    def _by_name(self) -> bool:
        return isinstance(self.build, Rule) and self.bounds.keys() <= set(self.build.parameters)

    @functools.cached_property
    def _whole(self) -> list[str]:
        whole = [self.integers] if isinstance(self.integers, str) else list(self.integers)
        if isinstance(self.build, Rule):
            names = self.build.parameters if self._by_name else self.bounds
            annotated = itertools.compress(names, self.build.form.whole)
            whole += [name for name in annotated if name in self.bounds and name not in whole]
        return whole

    def _axes(self, names: Sequence[str]) -> list[int]:
        known, names = list(self.bounds), [names] if isinstance(names, str) else names
        return [known.index(checks.one_of("parameter", name, known)) for name in names]


def load_family(
    family: str | PolicyFamily | Rule, system: System, imbalance: str = "max-gap"
) -> PolicyFamily:
    if checks.one_of("imbalance", imbalance, IMBALANCES) != "max-gap" and family != "threshold":
        raise InputError("imbalance is a setting of the threshold family alone")
    if isinstance(family, PolicyFamily):
        return family
    if isinstance(family, Rule):
        raise InputError(
            f"the rule {family!r} needs bounds for its numbers, from a PolicyFamily or --bounds"
        )
    if isinstance(family, str) and ":" in family:
        if isinstance(found := load_object("policy family", family), PolicyFamily | Rule):
            return load_family(found, system)
        raise InputError(f"{family} is no PolicyFamily, but {found!r}")
    build, names = FAMILIES[checks.one_of("policy family", family, FAMILIES)]
    wear, margin = system.failure_level, _largest_margin(system) if "k" in names else 0.0
    if family == "slot-aware" and (spread := float(system.spread.max())):
        # Its margin counts in σ√δ alone, and has to cover the reading error too.
        margin *= math.hypot(spread, system.reading_errors.max()) / spread
    # The rules take a part's factor for normal, and its tail is longer.
    margin *= 1 + 2 * system.part_variation
    bounds = dict.fromkeys(names, (0.0, wear))
    if "k" in names:
        bounds["k"] = 0.0, margin
    if "H" in names:
        bounds["H"] = 1.0, 1 + min(slowest_life(system), _LONGEST_LOOK_AHEAD * system.life)
    if "S" in names:
        widest = _widest_deviation(system)
        reading = {"S": (0.0, widest), "R": (0.0, margin), "V": (0.0, widest)}
        for name in reading.keys() & names:
            bounds[name] = reading[name]
            if not system.pays_to_inspect:
                del bounds[name]
    if family == "idling":
        bounds["F"] = 0.0, system.tolerated
        return PolicyFamily(build, bounds, integers=["F"], logarithmic=["H"])
    if family == "opportunistic":
        # Past a failed part's reading, only a breakdown calls for a visit.
        bounds["M"] = 0.0, 1.05 * system.failed_reading if system.tolerated else wear
        return PolicyFamily(build, bounds, [("O", "M")])
    if family != "threshold":
        return PolicyFamily(build, bounds, logarithmic=["H"] * ("H" in names))
    return PolicyFamily(functools.partial(build, imbalance=imbalance), bounds, [("L", "M")])


def without_moves(family: PolicyFamily) -> PolicyFamily:
    """The members of "opportunistic" or "renewing" that never reallocate."""
    never = _NO_GAP * family.bounds["L"][1]
    return dataclasses.replace(family, bounds={**family.bounds, "L": (never, never)})


def regimes(family: PolicyFamily, system: System) -> list[PolicyFamily]:
    """The family cut into pieces that are worth a search each.

    Renewing all the parts at a visit is a plateau, on which a search may never learn that renewing
    a few is better. Likewise for never reallocating.
    """
    if family.build not in (OpportunisticPolicy, RenewingPolicy):
        return [family]
    name = "H" if family.build is RenewingPolicy else "O"
    low, high = family.bounds[name]
    middle = min(high, 1 + system.life / 2) if name == "H" else (low + high) / 2
    pieces = [
        dataclasses.replace(family, bounds={**family.bounds, name: ends})
        for ends in ((low, middle), (middle, high))
    ]
    may_move = family.bounds["L"][0] < family.bounds["L"][1]
    return pieces + [without_moves(family)] * may_move


def _widest_deviation(system: System) -> float:
    """A little more than a part's wear has by the end of its life, if it is never read."""
    level, dispersion = system.failure_level, (system.spread**2).sum() / system.drift.sum()
    return 1.2 * math.sqrt(dispersion * level + (system.part_variation * level) ** 2) or level


def _largest_margin(system: System) -> float:
    """A dear failure or a heavy tail calls for more standard deviations than usual."""
    costs, varies = system.costs, system.spread > 0
    if not (costs.corrective > costs.preventive > 0 and varies.any()):
        return _LARGEST_MARGIN
    chance = _NEGLIGIBLE_PRICE * costs.preventive / costs.corrective
    z = min(HIGHEST, -float(normal_quantile(chance)))
    if (table := make_table(system)) is None:
        return max(_LARGEST_MARGIN, z)
    drift, spread = system.drift, system.spread
    jumps = [increment(table, slot, drift[slot], spread[slot], z) for slot in range(system.size)]
    beyond = np.minimum(jumps, system.failure_level) - drift
    return max(_LARGEST_MARGIN, float((beyond[varies] / spread[varies]).max()))
