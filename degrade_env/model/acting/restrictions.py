"""Adapting a system to its owner's options: moves within groups, a spare, and single renewals.

With *single renewals*, some parts can be renewed without the others. A *spare* is a slot in which a
part does not wear. A system whose `groups` are None lets a part move to any slot.

The `costs` are `reallocate` (c_a), `preventive` (c_p), `corrective` (c_c) and `setup` (c_s), so
each of N parts costs (c_p − c_s) / N. `is_guessed` says that c_c was given as "unknown", and is
worked out from c_p.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import casefolded, match_name

# A slot can be a spare if its rate is within this many times its `rate_uncertainty` of 0. That is
# the standard deviation of what is known of the rate.
_SPARE_DEVIATIONS = 4
# It can also be one if it wears at under this share of the fastest rate. Chosen by judgement.
_SPARE_SHARE = 0.05


def restricted(system: System, groups: Sequence[Sequence[str]] | None, spare: str | None) -> System:
    """The system with a slot `spare` that does not wear, and with `groups` in place of its own."""
    if spare is not None:
        if not isinstance(spare, str) or not spare.strip():
            raise InputError(f"spare must be a name for its slot, not {spare!r}")
        is_a_slot = casefolded(spare) in map(casefolded, system.slot_names)
        system = _at_rest(system, spare) if is_a_slot else _with_slot(system, spare.strip())
    if groups is not None:
        system = system.replace(groups=_as_spelt("groups", groups, system))
    if spare is not None and system.groups is not None:
        name = match_name("spare", spare.strip(), system.slot_names)
        # A spare is of use only in a group with another slot.
        if not any(name in group and len(group) > 1 for group in system.groups):
            first_group = system.groups[0] if system.groups else system.slot_names
            example = ",".join([*first_group[:2], name])
            raise InputError(f"say which slots {name!r} can serve, as in --group {quoted(example)}")
    return system


def renewed_singly(
    system: System, setup_cost: float | None, sets: Sequence[Sequence[str]] | None
) -> System:
    """The system with single renewals, if a setup cost or sets are given, and else as it is."""
    if setup_cost is None and sets is None:
        return system
    if setup_cost is None and system.costs.setup is None:
        raise InputError("renewing sets needs the price of a visit, which may be 0: --setup-cost")
    setup = system.costs.setup if setup_cost is None else setup_cost
    return system.replace(
        renewal="parts",
        costs=dataclasses.replace(system.costs, setup=setup),
        sets=system.sets if sets is None else _as_spelt("sets", sets, system),
    )


def with_only(system: System, names: Sequence[str]) -> System:
    """The system of a vehicle that has just these slots.

    The prices of the parts and of a reallocation fall in proportion to the number of slots.
    """
    kept = [slot for slot, name in enumerate(system.slot_names) if name in names]
    if len(kept) == system.size:
        return system
    costs = system.costs
    share = len(kept) / system.size
    all_parts_price = costs.preventive - (costs.setup or 0.0)
    saving = _rounded(all_parts_price * (1 - share))
    # A failure's price includes the new parts, so it falls too. An unknown one stays unknown.
    corrective: Any = "unknown" if costs.is_guessed else max(costs.corrective - saving, 0.0)

    def for_kept_slots(values: Any) -> Any:
        # A tuple has an entry for each slot. Anything else, such as None, holds for them all.
        return [values[slot] for slot in kept] if isinstance(values, tuple) else values

    def within(lists: Sequence[Sequence[str]] | None) -> list[list[str]] | None:
        if lists is None:
            return None
        shortened = [[name for name in members if name in names] for members in lists]
        return [members for members in shortened if members]

    return system.replace(
        slots=for_kept_slots(system.slot_names),
        rates=for_kept_slots(system.rates),
        volatilities=for_kept_slots(system.volatilities),
        rate_uncertainty=for_kept_slots(system.rate_uncertainty),
        reading_error=for_kept_slots(system.reading_error),
        correlation=system.correlation_matrix[np.ix_(kept, kept)].tolist(),
        groups=within(system.groups),
        sets=within(system.sets),
        costs=dataclasses.replace(
            costs,
            reallocate=_rounded(costs.reallocate * share),
            preventive=costs.preventive - saving,
            corrective=corrective,
        ),
    )


def _rounded(price: float) -> float:
    """The price to four significant digits."""
    return float(f"{price:.4g}")


def _as_spelt(field: str, lists: Sequence[Sequence[str]], system: System) -> list[list[str]]:
    """Lists of slot names, each name as the system spells it."""
    if not isinstance(lists, list | tuple) or not all(isinstance(g, list | tuple) for g in lists):
        raise InputError(f"{field} must be lists of slot names, not {lists!r}")
    return [[match_name(f"slot in {field}", name, system.slot_names) for name in g] for g in lists]


def _at_rest(system: System, spare: str) -> System:
    """The system in which the slot `spare` does not wear at all."""
    name = match_name("spare", spare, system.slot_names)
    slot = system.slot_names.index(name)
    uncertainty = system.rate_uncertainty
    deviation = uncertainty[slot] if uncertainty else 0
    highest_spare_rate = max(_SPARE_DEVIATIONS * deviation, _SPARE_SHARE * max(system.rates))
    if system.rates[slot] > highest_spare_rate:
        raise InputError(f"{name!r} wears, at the rate {system.rates[slot]:.3g}, so it is no spare")
    is_spare = np.arange(system.size) == slot
    return system.replace(
        rates=np.where(is_spare, 0.0, system.rates),
        volatilities=np.where(is_spare, 0.0, system.volatilities),
        rate_uncertainty=np.where(is_spare, 0.0, uncertainty) if uncertainty else None,
    )


def _with_slot(system: System, name: str) -> System:
    """The system with one more slot, which does not wear."""
    error = system.reading_error
    if not isinstance(error, float):
        # Each slot has its own reading error, so the new one gets their mean.
        error = [*np.ravel(error), float(np.mean(error))]
    correlation = system.correlation
    # One shared correlation stays one, which is the quicker to simulate. A negative one may not be
    # valid for one more slot, so it becomes a matrix in which the new slot is independent.
    if not isinstance(correlation, float) or correlation < 0:
        matrix = np.eye(system.size + 1)
        matrix[:-1, :-1] = system.correlation_matrix
        correlation = matrix.tolist()
    costs = system.costs
    if system.renews_parts:
        # A part keeps its price, so renewing them all costs one part more. Without single renewals
        # the prices are for the system as a whole, and are left as they are.
        _, part_price = costs.visit_and_part(system.size)
        corrective = costs.corrective if costs.is_guessed else costs.corrective + part_price
        costs = dataclasses.replace(
            costs, preventive=costs.preventive + part_price, corrective=corrective
        )
    return system.replace(
        costs=costs,
        slots=[*system.slot_names, name],
        rates=[*system.rates, 0.0],
        volatilities=[*system.volatilities, 0.0],
        correlation=correlation,
        rate_uncertainty=[*system.rate_uncertainty, 0.0] if system.rate_uncertainty else None,
        reading_error=error,
    )
