"""The built-in families of policies. An entry here is all that the library needs of a new rule.

`optimize`, `compare` and the command line know a family by its name. `solve`, `advise` and
`benchmark` tune those that suit the system. A saved policy is stored under the name of the first
family of its class.

The families' parameters are:

    L   the gap above which to reallocate
    M   the wear that calls for a renewal
    O   the wear from which a part is renewed too, at a visit that is made anyway
    k   the least margin that counts as safe, in standard deviations
    H   the intervals for which a visit must leave the parts safe
    F   how many of the fastest slots are idle: their parts are left to fail, as not all are needed
    p   the chance of a breakdown in the next interval above which to act
    m   the most failures that a visit may leave to be expected within H intervals

Where each reading is paid for, these decide when a slot is read:

    S   it is read if the standard deviation of its estimated wear is above this
    R   in a family that has R, the part's margin must also be about to fall under this
    V   it is read, whatever the margin, if that standard deviation is above this
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from degrade_env.model.features import Feature
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.policies.compiler.rule import Rule, RulePolicy
from degrade_env.policies.rules.breakdown_risk import BreakdownRiskPolicy
from degrade_env.policies.rules.component import ComponentReplacement
from degrade_env.policies.rules.filtered import FilteredPolicy
from degrade_env.policies.rules.opportunistic import OpportunisticPolicy
from degrade_env.policies.rules.renewing import RenewingPolicy
from degrade_env.policies.rules.slot_aware import SlotAwarePolicy
from degrade_env.policies.rules.threshold import IMBALANCES, SystemReplacement, ThresholdPolicy
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import load_object
from degrade_env.tuning import ranges
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.ranges import Range

# L ranges up to the failure level. This many times that is a gap that is never seen, so as a limit
# it means "never reallocate".
_NO_GAP = 1_000


def _whole_family(family: PolicyFamily, system: System) -> list[PolicyFamily]:
    return [family]


@dataclass(frozen=True)
class Entry:
    """One family of policies, for any system.

    Attributes:
        policy: the class of its members, or a `rule`.
        bounds: for each parameter, a function that gives its (low, high) on a system. They are in
            the order that `build` takes them.
        reading_bounds: those of further parameters, under paid inspection.
        build: makes a member, if `policy` does not from these very parameters.
        ordered: pairs of parameters (a, b) that must have a ≤ b.
        integers, logarithmic: the parameters that are whole, and those searched on a log scale.
        plateaus: cuts the family into pieces that are worth a search each. In this module the
            pieces are themselves called plateaus.
        needs: the features of a system without which it is not worth tuning. `SINGLE_RENEWALS` is
            that parts can be renewed one at a time, and `REDUNDANCY` that not all must work.
        improves_on: families that it contains or refines, which advice then need not tune.
        is_rival: whether it competes when the best family for a system is sought.
    """

    policy: Any
    bounds: Mapping[str, Callable[[System], Range]]
    reading_bounds: Mapping[str, Callable[[System], Range]] = field(default_factory=dict)
    build: Callable[..., BuiltInPolicy] | None = None
    ordered: tuple[tuple[str, str], ...] = ()
    integers: tuple[str, ...] = ()
    logarithmic: tuple[str, ...] = ()
    plateaus: Callable[[PolicyFamily, System], list[PolicyFamily]] = _whole_family
    needs: set[Feature] = field(default_factory=set)
    improves_on: tuple[str, ...] = ()
    is_rival: bool = True

    def family(self, system: System) -> PolicyFamily:
        in_use = {**self.bounds, **self.reading_bounds} if system.pays_to_inspect else self.bounds
        bounds = {name: range_on(system) for name, range_on in in_use.items()}
        build = self.build or self.policy
        return PolicyFamily(build, bounds, self.ordered, self.integers, self.logarithmic)


def narrowed(family: PolicyFamily, **bounds: Range) -> PolicyFamily:
    return dataclasses.replace(family, bounds={**family.bounds, **bounds})


def without_moves(family: PolicyFamily) -> PolicyFamily:
    """The members whose gap limit L is never reached. No other parameter may depend on L."""
    never = _NO_GAP * family.bounds["L"][1]
    return narrowed(family, L=(never, never))


def _few_or_all(family: PolicyFamily, name: str, middle: float) -> list[PolicyFamily]:
    """Cut the family where the parameter `name` is `middle`, and add its members without moves.

    At a low O or a high H, every visit renews every part. The cost is flat there, so a search may
    never learn that renewing a few is better. It is also flat where L is too high to be reached.
    """
    low, high = family.bounds[name]
    pieces = [family]
    if low < middle < high:
        pieces = [narrowed(family, **{name: ends}) for ends in ((low, middle), (middle, high))]
    # If L is fixed already, there is no separate plateau without moves.
    may_move = family.bounds["L"][0] < family.bounds["L"][1]
    return [*pieces, without_moves(family)] if may_move else pieces


def _opportunistic_plateaus(family: PolicyFamily, system: System) -> list[PolicyFamily]:
    return _few_or_all(family, "O", system.failure_level / 2)


def _renewing_plateaus(family: PolicyFamily, system: System) -> list[PolicyFamily]:
    # The cut is half a life above the least H, which is 1.
    return _few_or_all(family, "H", 1 + system.life / 2)


def _idling(idle: float, margin: float, steps: float, *reading: Any) -> RenewingPolicy:
    """The renewing rule with idle slots. A reallocation would fill them, so it makes none."""
    # `reading` is S, R and V, or empty. An F that is not whole is passed on for the policy to
    # refuse. `LARGEST`, the library's limit on any number, is an L that is never reached.
    count: Any = int(idle) if float(idle).is_integer() else idle
    return dataclasses.replace(RenewingPolicy(checks.LARGEST, margin, steps, *reading), idle=count)


def _single_threshold(replace_at: float) -> OpportunisticPolicy:
    """Renew each part when its own wear reaches the threshold, and never reallocate."""
    return OpportunisticPolicy(checks.LARGEST, replace_at, replace_at)


_WHEN_TO_READ = {"S": ranges.of_deviation, "R": ranges.of_margin, "V": ranges.of_deviation}

CATALOGUE = {
    "system-replacement": Entry(SystemReplacement, {"M": ranges.of_wear}),
    "threshold": Entry(
        ThresholdPolicy,
        {"L": ranges.of_wear, "M": ranges.of_wear},
        ordered=(("L", "M"),),
        improves_on=("system-replacement",),
    ),
    # It takes readings as true, so the range of its k is wider, to cover their error.
    "slot-aware": Entry(SlotAwarePolicy, {"L": ranges.of_wear, "k": ranges.of_margin_on_readings}),
    "filtered": Entry(
        FilteredPolicy,
        {"L": ranges.of_wear, "k": ranges.of_margin},
        needs={Feature.READING_ERROR},
        improves_on=("slot-aware",),
    ),
    # It prices failures part by part, as the paper does, so its cost does not compare with others'.
    "component-replacement": Entry(ComponentReplacement, {"M": ranges.of_wear}, is_rival=False),
    "opportunistic": Entry(
        OpportunisticPolicy,
        {"L": ranges.of_wear, "M": ranges.of_visit_limit, "O": ranges.of_wear},
        reading_bounds={"S": ranges.of_deviation},
        ordered=(("O", "M"),),
        plateaus=_opportunistic_plateaus,
        needs={Feature.SINGLE_RENEWALS},
        improves_on=("threshold",),
    ),
    "renewing": Entry(
        RenewingPolicy,
        {"L": ranges.of_wear, "k": ranges.of_margin, "H": ranges.of_look_ahead},
        reading_bounds=_WHEN_TO_READ,
        logarithmic=("H",),
        plateaus=_renewing_plateaus,
        needs={Feature.SINGLE_RENEWALS},
        improves_on=("slot-aware", "filtered"),
    ),
    "idling": Entry(
        RenewingPolicy,
        {
            # `tolerated` is how many parts can have failed without a breakdown.
            "F": lambda system: (0.0, system.tolerated),
            "k": ranges.of_margin,
            "H": ranges.of_look_ahead,
        },
        reading_bounds=_WHEN_TO_READ,
        build=_idling,
        integers=("F",),
        logarithmic=("H",),
        needs={Feature.SINGLE_RENEWALS, Feature.REDUNDANCY},
    ),
    "breakdown-risk": Entry(
        BreakdownRiskPolicy,
        {"p": ranges.of_breakdown_chance, "H": ranges.of_look_ahead, "m": ranges.of_failure_count},
        reading_bounds=_WHEN_TO_READ,
        logarithmic=("p", "H", "m"),
        needs={Feature.SINGLE_RENEWALS, Feature.REDUNDANCY},
    ),
    # The field's usual baseline. It is a special case of "opportunistic", and so never the best.
    "single-threshold": Entry(
        OpportunisticPolicy,
        {"M": ranges.of_visit_limit},
        build=_single_threshold,
        needs={Feature.SINGLE_RENEWALS},
        is_rival=False,
    ),
}


def families_for(system: System) -> list[str]:
    """The names of the families that are worth tuning on this system."""
    features = system.features
    return [name for name, entry in CATALOGUE.items() if entry.is_rival and entry.needs <= features]


def strongest_of(names: list[str]) -> list[str]:
    """The families in `names` on which none of the others improves."""
    outdone = {other for name in names for other in CATALOGUE[name].improves_on}
    return [name for name in names if name not in outdone]


def load_family(
    family: str | PolicyFamily | Rule, system: System, imbalance: str = "max-gap"
) -> PolicyFamily:
    """The family on this system. `imbalance` says whether L limits the largest or the mean gap."""
    if checks.one_of("imbalance", imbalance, IMBALANCES) != "max-gap" and family != "threshold":
        raise InputError("imbalance is a setting of the threshold family alone")
    if isinstance(family, PolicyFamily):
        return family
    if isinstance(family, Rule):
        raise InputError(
            f"the rule {family!r} needs bounds for its numbers, from a PolicyFamily or --bounds"
        )
    # A name with a colon is `module:name`, which points to a user's family.
    if isinstance(family, str) and ":" in family:
        if isinstance(found := load_object("policy family", family), PolicyFamily | Rule):
            return load_family(found, system)
        raise InputError(f"{family} is no PolicyFamily, but {found!r}")
    entry = CATALOGUE[checks.one_of("policy family", family, CATALOGUE)]
    if Feature.SINGLE_RENEWALS in entry.needs and not system.renews_parts:
        raise InputError(
            f"this system has no action that replaces one part, which the family {family} needs. "
            'Give it renewal = "parts" and costs.setup'
        )
    members = entry.family(system)
    if family != "threshold":
        return members
    return dataclasses.replace(
        members, build=functools.partial(ThresholdPolicy, imbalance=imbalance)
    )


def bounded_family(
    family: str | PolicyFamily | Rule,
    system: System,
    imbalance: str,
    bounds: Mapping[str, Range] | None,
) -> tuple[PolicyFamily, list[PolicyFamily]]:
    """The family within a user's `bounds` for some of its parameters, and its plateaus there."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f'bounds must be by name, as in {{"M": (8, 12)}}; not {bounds!r}')
    given = {name: _checked_range(name, ends) for name, ends in (bounds or {}).items()}
    if given and isinstance(family, Rule):
        family = PolicyFamily(family, given)
    members = load_family(family, system, imbalance)
    for name in given:
        checks.one_of("parameter in bounds", name, members.bounds)
    if given:
        members = narrowed(members, **given)
        for lesser, greater in members.ordered:
            if members.bounds[lesser][0] > members.bounds[greater][1]:
                raise InputError(f"the bounds leave no policy with {lesser} ≤ {greater}")
    if given and isinstance(family, str) and family in CATALOGUE:
        # A number that the policy refuses should show now, and not in the midst of the search.
        # Two corners are tried: all the lower bounds, and all the upper ones.
        for corner in zip(*members.bounds.values(), strict=True):
            members.policy_at(np.array(corner))
    plateaus = plateaus_of(family, members, system)
    return members, [plateau for plateau in plateaus if _is_allowed(plateau, given)]


def _checked_range(name: str, ends: Any) -> Range:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"the bounds of {name} must be a pair (low, high), not {ends!r}")
    low, high = (checks.number(f"a bound of {name}", end, minimum=-checks.LARGEST) for end in ends)
    if low > high:
        raise InputError(f"the bounds of {name} must have the lower first, not {low:g}, {high:g}")
    return low, high


def _is_allowed(plateau: PolicyFamily, limits: Mapping[str, Range]) -> bool:
    """Whether a plateau stays under the user's upper limits, and has room for its ordered pairs.

    Lower limits need no check, since only `without_moves` leaves a family's bounds, by raising L.
    """
    bounds = plateau.bounds
    is_within = all(bounds[name][1] <= high for name, (_, high) in limits.items())
    return is_within and all(bounds[a][0] <= bounds[b][1] for a, b in plateau.ordered)


def plateaus_of(name: object, family: PolicyFamily, system: System) -> list[PolicyFamily]:
    """`name` is what the family was loaded from. A user's own family is searched whole."""
    entry = CATALOGUE.get(name) if isinstance(name, str) else None
    return entry.plateaus(family, system) if entry else [family]


def natural_ends(name: object, system: System) -> Mapping[str, Range]:
    """A built-in family's own bounds, which hold every sensible policy. A user's has none."""
    entry = CATALOGUE.get(name) if isinstance(name, str) else None
    return entry.family(system).bounds if entry else {}


def as_settings(policy: Any) -> tuple[str, dict[str, Any]] | None:
    """A family's name and plain data, from which `from_settings` makes the policy again."""
    # `kinds` are what an entry's `policy` might be: this policy's `rule`, or one of its classes.
    if isinstance(policy, RulePolicy):
        kinds: Any = [policy.rule]
        settings = dict(zip(policy.rule.parameters, policy.numbers, strict=True))
    else:
        # The nearest class that is in the catalogue names the family. `SystemReplacement` is passed
        # over: it has the fields of its parent `ThresholdPolicy`, and is rebuilt as one.
        kinds = [kind for kind in type(policy).__mro__ if kind is not SystemReplacement]
        settings = dict(vars(policy))
    names = (name for kind in kinds for name, entry in CATALOGUE.items() if entry.policy is kind)
    return next(((name, settings) for name in names), None)


def from_settings(name: str, settings: Mapping[str, Any]) -> BuiltInPolicy:
    policy: BuiltInPolicy = CATALOGUE[checks.one_of("heuristic", name, CATALOGUE)].policy(
        **settings
    )
    return policy
