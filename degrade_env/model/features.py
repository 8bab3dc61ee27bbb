"""The features that a system can have, and which of them a method of computing supports.

A system with no features has independent Wiener wear at known rates, which is read exactly and for
free. Its parts are alike, do not age, can go in any slot, are all needed and are renewed together.

A method lists what it supports, never what it refuses. So a new feature is refused everywhere
until someone has thought about it, and a new field of `System` or `Costs` is an error until it is
named here. The methods themselves are in `methods.py`.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any, Protocol

from degrade_env.support.checks import InputError


class Feature(Enum):
    """A feature, whose value names the field that turns it on by differing from its default."""

    CORRELATION = "correlation"
    SKEWED_LAW = "law"
    GROUPS = "groups"
    HIDDEN_RATES = "rate_uncertainty"
    READING_ERROR = "reading_error"
    AGEING = "ageing"
    PART_VARIATION = "part_variation"
    SINGLE_RENEWALS = "renewal"
    SETS = "sets"
    # The system works as long as `needed` of its parts do.
    REDUNDANCY = "needed"
    PAID_INSPECTION = "costs.inspect"
    # This replaces PAID_INSPECTION if the parts are renewed together. Every slot is then read and
    # paid for, whatever the policy. The value is no field's name, as each member's must differ.
    INSPECTION_PRICE = "costs.inspect of every slot"


# The fields that turn no feature on. Every method allows for them, or has no use for them, as with
# the slots' names (`slots`) and how much of a log the numbers were fitted to (`evidence`).
_BASIC_FIELDS = {
    "rates",
    "volatilities",
    "failure_level",
    "interval",
    "costs.reallocate",
    "costs.preventive",
    "costs.corrective",
    "costs.setup",
    "slots",
    "gauge",
    "units",
    "evidence",
}


def features_in(system: Any) -> frozenset[Feature]:
    """The features that a `System` uses. A field that is not named above raises ValueError."""
    used = set()
    for name, value, default in (*_fields(system, ""), *_fields(system.costs, "costs.")):
        if name != "costs" and name not in _BASIC_FIELDS:
            feature = Feature(name)
            if value != default:
                used.add(feature)
    if Feature.PAID_INSPECTION in used and Feature.SINGLE_RENEWALS not in used:
        used.remove(Feature.PAID_INSPECTION)
        used.add(Feature.INSPECTION_PRICE)
    return frozenset(used)


def _fields(instance: Any, prefix: str) -> Iterator[tuple[str, Any, Any]]:
    """The name, the value and the default of each field of a dataclass."""
    for field in dataclasses.fields(instance):
        yield prefix + field.name, getattr(instance, field.name), field.default


def fields_of(features: Iterable[Feature]) -> list[str]:
    """The names of the features' fields, in the order of `Feature`."""
    wanted = set(features)
    return [feature.value for feature in Feature if feature in wanted]


class HasFeatures(Protocol):
    """What a method must know of a `System`: its number of slots, and its `features_in`."""

    @property
    def size(self) -> int: ...
    @property
    def features(self) -> frozenset[Feature]: ...


@dataclass(frozen=True)
class Method:
    """A way to compute something, and the systems that it is right for.

    Attributes:
        name: what a refusal calls it, as the subject of its sentence.
        calls: how a user asks for it, which is quoted when it is offered `instead` of another.
        supports: the features that it allows for.
        sets_aside: the features that it accepts but ignores. Its result then says so.
        needs: the features without which it has nothing to do.
        slots: the numbers of slots that it takes, or None for any number.
        instead: a method for the systems that this one refuses.
    """

    name: str
    calls: str
    supports: set[Feature]
    sets_aside: set[Feature] = dataclasses.field(default_factory=set)
    needs: set[Feature] = dataclasses.field(default_factory=set)
    slots: tuple[int, ...] | None = None
    instead: "Method | None" = None

    def takes(self, system: HasFeatures) -> bool:
        return self._refusal(system) is None

    def is_right_for(self, system: HasFeatures) -> bool:
        """Whether the method takes the system and sets nothing of it aside."""
        return self.takes(system) and not system.features & self.sets_aside

    def require(self, system: HasFeatures) -> None:
        """Raise an `InputError` that says why, unless the method takes the system."""
        reason = self._refusal(system)
        if reason is None:
            return
        if self.instead is not None and self.instead.takes(system):
            reason += f". Use {self.instead.name}: {self.instead.calls}"
        raise InputError(f"{self.name} {reason}")

    def _refusal(self, system: HasFeatures) -> str | None:
        features = system.features
        if unsupported := features - self.supports - self.sets_aside:
            return f"cannot allow for {' or '.join(fields_of(unsupported))}"
        if missing := self.needs - features:
            return f"needs a system with {' and '.join(fields_of(missing))}"
        if self.slots is not None and system.size not in self.slots:
            counts = "two" if self.slots == (2,) else " or ".join(map(str, self.slots))
            return f"needs {counts} slots, not {system.size}"
        return None
