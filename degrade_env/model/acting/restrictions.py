"""A system with what its owner can do: moves within groups, a spare, and single renewals."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.checks import InputError
from degrade_env.support.shell import quoted
from degrade_env.support.spelling import fold, meant


def restricted(system: System, groups: Sequence[Sequence[str]] | None, spare: str | None) -> System:
    """The system with a slot `spare` that does not wear, and with `groups` in place of its own."""
    if spare is not None:
        if not isinstance(spare, str) or not spare.strip():
            raise InputError(f"spare must be a name for its slot, not {spare!r}")
        known = fold(spare) in map(fold, system.slot_names)
        system = _at_rest(system, spare) if known else _with_slot(system, spare.strip())
    if groups is not None:
        system = system.replace(groups=_as_spelt("groups", groups, system))
    if spare is not None and system.groups is not None:
        name = meant("spare", spare.strip(), system.slot_names)
        if not any(name in group and len(group) > 1 for group in system.groups):
            example = ",".join([*(system.groups or [system.slot_names])[0][:2], name])
            raise InputError(f"say which slots {name!r} can serve, as in --group {quoted(example)}")
    return system


def renewed_singly(
    system: System, setup_cost: float | None, sets: Sequence[Sequence[str]] | None
) -> System:
    """With either of these, the system renews single parts."""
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
    """The system of a vehicle that has just these slots. Parts and moves are priced by the slot."""
    kept = [slot for slot, name in enumerate(system.slot_names) if name in names]
    if len(kept) == system.size:
        return system
    costs = system.costs
    share = len(kept) / system.size
    fewer_parts = _rounded((costs.preventive - (costs.setup or 0.0)) * (1 - share))
    corrective: Any = "unknown" if costs.is_guessed else max(costs.corrective - fewer_parts, 0.0)

    def of_kept(values: Any) -> Any:
        return [values[slot] for slot in kept] if isinstance(values, tuple) else values

    def within(lists: Sequence[Sequence[str]] | None) -> list[list[str]] | None:
        if lists is None:
            return None
        return list(filter(None, ([name for name in each if name in names] for each in lists)))

    return system.replace(
        slots=of_kept(system.slot_names),
        rates=of_kept(system.rates),
        volatilities=of_kept(system.volatilities),
        rate_uncertainty=of_kept(system.rate_uncertainty),
        reading_error=of_kept(system.reading_error),
        correlation=system.correlation_matrix[np.ix_(kept, kept)].tolist(),
        groups=within(system.groups),
        sets=within(system.sets),
        costs=dataclasses.replace(
            costs,
            reallocate=_rounded(costs.reallocate * share),
            preventive=costs.preventive - fewer_parts,
            corrective=corrective,
        ),
    )


def _rounded(price: float) -> float:
    return float(f"{price:.4g}")


def _as_spelt(field: str, lists: Sequence[Sequence[str]], system: System) -> list[list[str]]:
    if not isinstance(lists, list | tuple) or not all(isinstance(g, list | tuple) for g in lists):
        raise InputError(f"{field} must be lists of slot names, not {lists!r}")
    return [[meant(f"slot in {field}", name, system.slot_names) for name in g] for g in lists]


def _at_rest(system: System, spare: str) -> System:
    name = meant("spare", spare, system.slot_names)
    slot = system.slot_names.index(name)
    uncertainty = system.rate_uncertainty
    if system.rates[slot] > max(
        4 * uncertainty[slot] if uncertainty else 0, 0.05 * max(system.rates)
    ):
        raise InputError(f"{name!r} wears, at the rate {system.rates[slot]:.3g}, so it is no spare")
    wears = np.arange(system.size) != slot
    return system.replace(
        rates=system.rates * wears,
        volatilities=system.volatilities * wears,
        rate_uncertainty=uncertainty and uncertainty * wears,
    )


def _with_slot(system: System, name: str) -> System:
    correlation = system.correlation
    error = system.reading_error
    # One shared correlation stays one, which is the quicker to simulate, wherever it is valid.
    if not isinstance(correlation, float) or correlation < 0:
        matrix = np.eye(system.size + 1)
        matrix[:-1, :-1] = system.correlation_matrix
        correlation = matrix.tolist()
    costs = system.costs
    if system.renews_parts:
        # A part keeps its price, so renewing all of them now costs one more.
        _, part = costs.visit_and_part(system.size)
        corrective = costs.corrective if costs.is_guessed else costs.corrective + part
        costs = dataclasses.replace(
            costs, preventive=costs.preventive + part, corrective=corrective
        )
    return system.replace(
        costs=costs,
        slots=[*system.slot_names, name],
        rates=[*system.rates, 0.0],
        volatilities=[*system.volatilities, 0.0],
        correlation=correlation,
        rate_uncertainty=system.rate_uncertainty and [*system.rate_uncertainty, 0.0],
        reading_error=error
        if isinstance(error, float)
        else [*np.ravel(error), float(np.mean(error))],
    )
