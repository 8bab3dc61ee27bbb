"""Starting a search from a policy, which its answer then has to beat.

A *point* has a value for each of a family's parameters, in the order of its `bounds`. A `Batch`
holds some points and their simulated costs. The `plateaus` are the pieces of the family that each
get a search, and each is itself a family.
"""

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
from degrade_env.tuning.plateaus import is_on_any, search_plateaus
from degrade_env.tuning.racing import RACE_SHARE, race_of, settled_by_race
from optimizers.protocol import Batch, SettingError
from optimizers.registry import Factory
from optimizers.result import Result

# So many of a family's policies are built to find which attribute holds which parameter. By
# judgement: enough that no attribute matches a parameter by chance.
_PROBES = 8
# The start's replications before the search: as many as the paper gives each point of its design.
_START_REPLICATIONS = 10
# A round number that leaves something to search with, and to race the start and the answer on 2
# replications each.
_LEAST_BUDGET = 50


def split_start(
    start: Any, family: PolicyFamily, plateaus: Sequence[PolicyFamily]
) -> tuple[list[Batch], Floats | None]:
    """The `start` of `optimize`, as earlier observations or else as the point of a policy.

    A user gives one or more batches, or a policy, or its parameters by name.
    """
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
    """A search that is told of any starting `point` first, and whose answer races it at the end.

    `point` and `batches` come from `split_start`, so there are batches only if there is no point.
    """
    if point is None:
        return search_plateaus(box, plateaus, optimizer, budget, seed, progress, batches)
    if budget < _LEAST_BUDGET:
        raise SettingError(f"a search from a start needs a budget of {_LEAST_BUDGET}, not {budget}")
    # The race takes a tenth of the budget. The start and the search's answer each get half of that.
    race_replications = int(RACE_SHARE * budget / 2)
    search_budget = budget - 2 * race_replications
    # A race of one point just simulates it. The search counts that batch toward its budget.
    at_start = race_of(box, [point], _START_REPLICATIONS, [seed])
    search = search_plateaus(box, plateaus, optimizer, search_budget, seed, progress, [at_start])
    # This is the search's result, with the race added and its winner as the answer.
    return settled_by_race(box, [search], [point, search.point], race_replications, seed)


def _point_of(
    start: Policy | Mapping[str, float], family: PolicyFamily, plateaus: Sequence[PolicyFamily]
) -> Floats:
    """The start as a point, which must lie in the family's bounds or on one of its plateaus."""
    given = start if isinstance(start, Mapping) else _parameters_of(start, family)
    for name in given:
        checks.one_of("parameter in start", name, family.bounds)
    fixed = {name: low for name, (low, high) in family.bounds.items() if low == high}
    parameters = {**fixed, **given}
    if missing := [name for name in family.bounds if name not in parameters]:
        raise InputError(f"start needs a value for {' and '.join(missing)} too")
    # By default `checks.number` refuses a negative number, and a parameter may be one.
    coordinates = [
        checks.number(f"start's {name}", parameters[name], minimum=-checks.LARGEST)
        for name in family.bounds
    ]
    point = np.array(coordinates)
    if not is_on_any([family, *plateaus], point):
        shown = ", ".join(f"{name} = {parameters[name]:g}" for name in family.bounds)
        raise InputError(f"start ({shown}) lies outside the search, which has {_limits_of(family)}")
    return point


def _limits_of(family: PolicyFamily) -> str:
    """The family's bounds and constraints, in words."""
    limits = [f"{low:g} ≤ {name} ≤ {high:g}" for name, (low, high) in family.bounds.items()]
    limits += [f"{lesser} ≤ {greater}" for lesser, greater in family.ordered]
    limits += [f"a whole {name}" for name in family.integers]
    return ", ".join(limits)


def _parameters_of(policy: Policy, family: PolicyFamily) -> dict[str, float]:
    """The parameters from which the family builds this policy.

    A family only maps parameters to policies. To go back, it builds some random ones, the *probes*,
    to see which of their attributes holds each parameter. The policy is then built again, as a
    check.
    """
    probe_points = family.space.sample(_PROBES, np.random.default_rng(0))
    probes = [family.policy_at(point) for point in probe_points]
    probe_attributes = [_attributes(probe) for probe in probes]
    attributes = _attributes(policy)

    parameters: dict[str, float] = {}
    for name, probe_values in zip(family.bounds, probe_points.T, strict=True):
        for key, value in attributes.items():
            # An attribute holds a parameter if it has that parameter's value in every probe.
            if [held.get(key) for held in probe_attributes] == probe_values.tolist():
                parameters[name] = value
                break

    if len(parameters) == len(family.bounds) and isinstance(policy, type(probes[0])):
        rebuilt = family.policy_at(np.array(list(parameters.values())))
        if _attributes(rebuilt) == attributes:
            return parameters
    example = ", ".join(f'"{name}": ...' for name in family.bounds)
    raise InputError(
        f"start is not known for a member of this family: {policy!r}. Give one that is, or its "
        f"numbers by name, as in {{{example}}}"
    )


def _attributes(policy: Any) -> dict[Any, Any]:
    """The attributes by which policies are compared: numbers, texts, and any `@rule` function.

    A tuple, such as the values of a rule's parameters, counts entry by entry.
    """
    attributes: dict[Any, Any] = {}
    for name, value in getattr(policy, "__dict__", {}).items():
        if isinstance(value, tuple):
            attributes |= {(name, index): entry for index, entry in enumerate(value)}
        elif isinstance(value, int | float | str | Rule):
            attributes[name] = value
    return attributes
