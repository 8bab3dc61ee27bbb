"""A sweep, in words and as JSON."""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    cautions,
    format_interval,
    format_value,
    listed,
)


def fields(sweep: "de.Sweep") -> dict[str, Any]:
    return attributes_as_json(sweep, "field", "table", "best", "tied", "warnings")


def details(system: "de.System", title: str, sweep: "de.Sweep") -> Iterator[Block]:
    yield " ".join(_verdict(system, sweep))
    yield from cautions(sweep.warnings)
    yield ""
    header = [sweep.field, "cost", "95% interval", *sweep.parameters]
    header += ["failures per unit of time", "per cycle", ""]
    rows = [
        [
            row["value"],
            row["cost"],
            format_interval(row["cost_low"], row["cost_high"]),
            *(format_value(row[name], 4) for name in sweep.parameters),
            format_value(row["failure_rate"], 3),
            format_value(row["failure_probability"], 3),
            "" if row["eligible"] else "cannot be the best",
        ]
        for row in sweep.table.to_dict("records")
    ]
    yield Table(title, header, rows)


def _verdict(system: "de.System", sweep: "de.Sweep") -> Iterator[str]:
    if sweep.best is None:
        yield f"None of these values of {sweep.field} can be named the best."
        return
    values = sweep.table["value"].tolist()
    all_are_tied = len(values) > 1 and len(sweep.tied) == len(values) - 1
    if all_are_tied:
        yield f"These runs show no effect of {sweep.field} on the cost."
        return
    result = sweep.evaluations[values.index(sweep.best)]
    among = "" if sweep.table["eligible"].all() else " that can be named"
    yield f"Of the values{among}, {sweep.field} = {sweep.best:g} is the cheapest,"
    yield f"at {format_value(result.cost)} per unit of time."
    if sweep.tied:
        tied = [f"{value:g}" for value in sweep.tied]
        yield f"It cannot be told from {listed(tied)}."
    if result.warnings:
        yield "That cost cannot be trusted."
    if sweep.field != "interval":
        return
    if not system.costs.inspect:
        yield "Inspections are free here: set costs.inspect to weigh their price."
    elif len(values) > 1 and sweep.best in (min(values), max(values)):
        yield "It is at an end of the range, so one beyond may be cheaper."
