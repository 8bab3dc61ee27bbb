"""Advice for a whole fleet, in words and tables: the totals, and then a line for each vehicle.

A `FleetAdvice` has, by name, each vehicle's system, latest visit and advice. Its `refused` has the
reason for each other vehicle that got no advice. Its `parts` counts the new parts that are called
for, and its `price` is that of all the work to be done now.

`reports/advice.py` words the advice for one vehicle.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.model.units import Wording, format_number
from degrade_env.reports import advice as one_vehicle
from degrade_env.reports.blocks import Block, Table, listed

# A total price above this is given without its decimals.
_LARGE_PRICE = 1_000
# A headline and a warning name at most so many vehicles in a list, and only count the rest.
_NAMES_IN_HEADLINE = 3
_NAMES_IN_WARNING = 4


def fields(fleet: "de.FleetAdvice") -> dict[str, Any]:
    """The advice as plain data, for JSON. The total of vehicles counts those with work."""
    return {
        "vehicles": [
            {"vehicle": name, **one_vehicle.fields(vehicle.system, vehicle.advice, vehicle.visit)}
            for name, vehicle in fleet.vehicles.items()
        ],
        "refused": [{"vehicle": name, "reason": why} for name, why in fleet.refused.items()],
        "totals": {"vehicles": len(_with_work(fleet)), "parts": fleet.parts, "price": fleet.price},
    }


def headline(fleet: "de.FleetAdvice") -> str:
    """How many vehicles to bring in and at what price, and whose advice is in doubt."""
    with_work = _with_work(fleet)
    total = len(fleet.vehicles)
    if with_work:
        parts = "part" if fleet.parts == 1 else "parts"
        price = round(fleet.price) if fleet.price > _LARGE_PRICE else fleet.price
        sentence = (
            f"Bring in {len(with_work):,} of the {total:,} vehicles: {fleet.parts:,} new {parts}, "
            f"and {format_number(price)} in all."
        )
    else:
        sentence = f"None of the {total:,} vehicles needs work now."
    vehicles = fleet.vehicles.items()
    # If a failure's price is unknown, several are tried, and they may call for different work.
    undecided = [name for name, vehicle in vehicles if one_vehicle.depends_on_price(vehicle.advice)]
    if undecided:
        names = listed(undecided, _NAMES_IN_HEADLINE)
        sentence += f" For {names} it depends on what a failure costs."
    # These vehicles' logged wear is not what the system's model of wear predicts.
    contradicted = [name for name, vehicle in vehicles if vehicle.visit.contradicts]
    if contradicted:
        names = listed(contradicted, _NAMES_IN_HEADLINE)
        sentence += f" The log contradicts the system for {names}."
    if fleet.refused:
        names = listed(list(fleet.refused), _NAMES_IN_HEADLINE)
        sentence += f" There is no advice for {names}."
    return sentence


def worklist(fleet: "de.FleetAdvice") -> Table:
    """A row for each vehicle: first those with work, and then by the risk of doing nothing."""

    def urgency(name: str) -> tuple[bool, float]:
        advice = fleet.vehicles[name].advice
        return not _has_work(advice), -_risk_of_waiting(advice)

    rows = []
    for name in sorted(fleet.vehicles, key=urgency):
        system, visit, advice = fleet.vehicles[name]
        # `source` is the visit's time in words, followed by the vehicle's name.
        last_read = visit.source.removesuffix(f", {name}")
        risk = one_vehicle.as_percent(_risk_of_waiting(advice))
        rows.append([name, last_read, one_vehicle.instruction(system, advice), risk])
    # The vehicles' systems may differ in their slots, but share their units and their interval.
    system = next(iter(fleet.vehicles.values())).system
    within = Wording(system.units).time(system.interval)
    header = ["vehicle", "last read", "advice", "if nothing is done"]
    return Table(f"Each vehicle, with its chance of a failure within {within}", header, rows)


def steps(fleet: "de.FleetAdvice") -> Iterator[Block]:
    """The steps of the work, vehicle by vehicle: where each part goes."""
    for name in _with_work(fleet):
        system, visit, advice = fleet.vehicles[name]
        if lines := one_vehicle.steps(system, advice, visit):
            yield Table(name, None, [[line] for line in lines])


def warnings(fleet: "de.FleetAdvice") -> list[str]:
    """Every warning once, with the vehicles that it is about unless it is about all."""
    names_by_warning = defaultdict(list)
    for name, vehicle in fleet.vehicles.items():
        for warning in vehicle.advice.warnings:
            names_by_warning[warning].append(name)
    sentences = [f"{name} has no advice, as {why}." for name, why in fleet.refused.items()]
    for warning, names in names_by_warning.items():
        is_about_all = len(names) == len(fleet.vehicles)
        sentences.append(
            warning if is_about_all else f"{listed(names, _NAMES_IN_WARNING)}: {warning}"
        )
    return sentences


def _with_work(fleet: "de.FleetAdvice") -> list[str]:
    return [name for name, vehicle in fleet.vehicles.items() if _has_work(vehicle.advice)]


def _has_work(advice: "de.Advice") -> bool:
    """Whether any part is to be renewed, or moved to another slot."""
    return bool(advice.renew or advice.moves)


def _risk_of_waiting(advice: "de.Advice") -> float:
    """The chance of a failure before the next inspection, if nothing is done now."""
    return advice.failure_probability[de.Action.NOTHING]
