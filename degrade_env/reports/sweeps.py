"""A sweep, in words and as JSON, for the command line.

A *sweep* finds the cost at each of several values of one of a system's numbers, its `field`, such
as "interval" or "costs.preventive". If the policy is tuned anew at each value, `parameters` names
the table's columns that hold the tuned numbers.

The `best` value is the cheapest `eligible` one. A value is not eligible if its policy misses the
cap, or if it is an interval so long that most cycles end in a failure. `tied` lists the other
eligible values whose costs cannot be told from the best one's.
"""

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
    """The report's paragraphs and its table, each of which is a `Block`."""
    yield " ".join(_verdict(system, sweep))
    yield from cautions(sweep.warnings)
    yield ""
    header = [sweep.field, "cost", "95% interval", *sweep.parameters]
    # "per cycle" is the chance that a cycle ends in a failure. The last column holds a remark.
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
    """The sentences of the opening paragraph, in pieces that are joined by spaces."""
    if sweep.best is None:
        yield f"None of these values of {sweep.field} can be named the best."
        return
    values = sweep.table["value"].tolist()
    all_are_tied = len(values) > 1 and len(sweep.tied) == len(values) - 1
    if all_are_tied:
        yield f"These runs show no effect of {sweep.field} on the cost."
        return
    at_best = sweep.evaluations[values.index(sweep.best)]
    among = "" if sweep.table["eligible"].all() else " that can be named"
    yield f"Of the values{among}, {sweep.field} = {sweep.best:g} is the cheapest,"
    yield f"at {format_value(at_best.cost)} per unit of time."
    if sweep.tied:
        tied = [f"{value:g}" for value in sweep.tied]
        yield f"It cannot be told from {listed(tied)}."
    if at_best.warnings:
        yield "That cost cannot be trusted."
    if sweep.field != "interval":
        return
    # The rest is advice on choosing the interval, which weighs the price of inspecting more often.
    if not system.costs.inspect:
        yield "Inspections are free here: set costs.inspect to weigh their price."
    elif len(values) > 1 and sweep.best in (min(values), max(values)):
        yield "It is at an end of the range, so one beyond may be cheaper."
