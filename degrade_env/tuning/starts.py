"""Starting a search from a policy, which its answer then has to beat."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.plateaus import RACE_SHARE, observed, raced, search_plateaus
from optimizers.protocol import Batch, SettingError
from optimizers.registry import Factory
from optimizers.result import Result

_PROBES = 8
# As many as the paper gives each point of its design.
_FIRST_REPLICATIONS = 10
_LEAST_BUDGET = 50


def split_start(
    start: Any, family: PolicyFamily, plateaus: Sequence[PolicyFamily]
) -> tuple[list[Batch], Floats | None]:
    """Earlier observations, or else the point of a policy."""
    if start is None:
        return [], None
    if isinstance(start, Batch):
        return [start], None
    if isinstance(start, Iterable) and not isinstance(start, Mapping):
        batches = list(start)
        if all(isinstance(batch, Batch) for batch in batches):
            return batches, None
    return [], _point_of(start, family, plateaus)


def search_from(
    point: Floats | None,
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    budget: int,
    seed: int,
    progress: Progress,
    batches: Sequence[Batch],
) -> Result:
    """The optimizer is told of any `point` first, and its answer races that point at the end."""
    if point is None:
        return search_plateaus(box, plateaus, optimizer, budget, seed, progress, batches)
    if budget < _LEAST_BUDGET:
        raise SettingError(f"a search from a start needs a budget of {_LEAST_BUDGET}, not {budget}")
    racing = int(RACE_SHARE * budget / 2)
    told = observed(box, [point], _FIRST_REPLICATIONS, [seed])
    found = search_plateaus(box, plateaus, optimizer, budget - 2 * racing, seed, progress, [told])
    return raced(box, [found], [point, found.point], racing, seed)


def _point_of(
    start: Policy | Mapping[str, float], family: PolicyFamily, plateaus: Sequence[PolicyFamily]
) -> Floats:
    """It must lie in the family's bounds, or on one of its plateaus."""
    given = start if isinstance(start, Mapping) else _parameters_of(start, family)
    for name in given:
        checks.one_of("parameter in start", name, family.bounds)
    fixed = {name: low for name, (low, high) in family.bounds.items() if low == high}
    numbers = {**fixed, **given}
    if missing := [name for name in family.bounds if name not in numbers]:
        raise InputError(f"start needs a value for {' and '.join(missing)} too")
    point = np.array(
        [checks.number(f"start's {n}", numbers[n], minimum=-checks.LARGEST) for n in family.bounds]
    )
    if not any(each.space.contains(point[None])[0] for each in (family, *plateaus)):
        limits = [f"{low:g} ≤ {name} ≤ {high:g}" for name, (low, high) in family.bounds.items()]
        limits += [f"{lesser} ≤ {greater}" for lesser, greater in family.ordered]
        limits += [f"a whole {name}" for name in family.integers]
        shown = ", ".join(f"{name} = {numbers[name]:g}" for name in family.bounds)
        raise InputError(f"start ({shown}) lies outside the search, which has {', '.join(limits)}")
    return point


def _parameters_of(policy: Policy, family: PolicyFamily) -> dict[str, float]:
    """Some members are built, to see which of their attributes holds each parameter."""
    points = family.space.sample(_PROBES, np.random.default_rng(0))
    members = [family.policy_at(point) for point in points]
    held = [_attributes(member) for member in members]
    own = _attributes(policy)
    found: dict[str, float] = {}
    for name, values in zip(family.bounds, points.T, strict=True):
        for key in own:
            if all(each.get(key) == value for each, value in zip(held, values, strict=True)):
                found.setdefault(name, own[key])
    is_whole = len(found) == len(family.bounds) and isinstance(policy, type(members[0]))
    if is_whole and _attributes(family.policy_at(np.array(list(found.values())))) == own:
        return found
    example = ", ".join(f'"{name}": ...' for name in family.bounds)
    raise InputError(
        f"start is not known for a member of this family: {policy!r}. Give one that is, or its "
        f"numbers by name, as in {{{example}}}"
    )


def _attributes(policy: Any) -> dict[Any, Any]:
    """Its plain ones, with a rule's numbers one by one."""
    found: dict[Any, Any] = {}
    for name, value in getattr(policy, "__dict__", {}).items():
        if isinstance(value, tuple):
            found |= {(name, index): entry for index, entry in enumerate(value)}
        elif isinstance(value, int | float | str | Rule):
            found[name] = value
    return found
