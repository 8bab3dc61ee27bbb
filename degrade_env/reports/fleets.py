"""Advice for a whole fleet: the totals, and then a line for each vehicle."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.model.units import Wording, amount
from degrade_env.reports import advice as wording
from degrade_env.reports.blocks import Block, Table, listed


def fields(fleet: "de.FleetAdvice") -> dict[str, Any]:
    return {
        "vehicles": [
            {"vehicle": name, **wording.fields(own.system, own.advice, own.visit)}
            for name, own in fleet.vehicles.items()
        ],
        "refused": [{"vehicle": name, "reason": why} for name, why in fleet.refused.items()],
        "totals": {"vehicles": len(_with_work(fleet)), "parts": fleet.parts, "price": fleet.price},
    }


def headline(fleet: "de.FleetAdvice") -> str:
    busy = _with_work(fleet)
    total = len(fleet.vehicles)
    sentence = f"None of the {total:,} vehicles needs work now."
    if busy:
        parts = f"{fleet.parts:,} new part{'' if fleet.parts == 1 else 's'}"
        sentence = (
            f"Bring in {len(busy):,} of the {total:,} vehicles: {parts}, and "
            f"{amount(round(fleet.price) if fleet.price > 1_000 else fleet.price)} in all."
        )
    if unsure := [n for n, own in fleet.vehicles.items() if wording.assumed_price(own.advice)]:
        sentence += f" For {listed(unsure, 3)} it depends on what a failure costs."
    if odd := [name for name, own in fleet.vehicles.items() if own.visit.contradicts]:
        sentence += f" The log contradicts the system for {listed(odd, 3)}."
    if fleet.refused:
        sentence += f" There is no advice for {listed(list(fleet.refused), 3)}."
    return sentence


def worklist(fleet: "de.FleetAdvice") -> Table:
    """Those with work first, and the greatest risk of doing nothing before the lesser."""

    def urgency(name: str) -> tuple[bool, float]:
        advice = fleet.vehicles[name].advice
        return not (advice.renew or advice.moves), -advice.failure_probability[de.Action.NOTHING]

    rows = []
    for name in sorted(fleet.vehicles, key=urgency):
        system, visit, advice = fleet.vehicles[name]
        idle = wording.chance(advice.failure_probability[de.Action.NOTHING])
        rows.append(
            [name, visit.source.removesuffix(f", {name}"), wording.doing(system, advice), idle]
        )
    system = next(iter(fleet.vehicles.values())).system
    within = Wording(system.units).time(system.interval)
    header = ["vehicle", "last read", "advice", "if nothing is done"]
    return Table(f"Each vehicle, with its chance of a failure within {within}", header, rows)


def steps(fleet: "de.FleetAdvice") -> Iterator[Block]:
    for name in _with_work(fleet):
        own = fleet.vehicles[name]
        if lines := wording.steps(own.system, own.advice, own.visit):
            yield Table(name, None, [[line] for line in lines])


def warnings(fleet: "de.FleetAdvice") -> list[str]:
    """Each once, with the vehicles that it is about unless it is about all."""
    about = defaultdict(list)
    for name, own in fleet.vehicles.items():
        for warning in own.advice.warnings:
            about[warning].append(name)
    return [
        *(f"{name} has no advice, as {why}." for name, why in fleet.refused.items()),
        *(
            warning if len(names) == len(fleet.vehicles) else f"{listed(names, 4)}: {warning}"
            for warning, names in about.items()
        ),
    ]


def _with_work(fleet: "de.FleetAdvice") -> list[str]:
    return [name for name, own in fleet.vehicles.items() if own.advice.renew or own.advice.moves]
