"""Policies side by side, in words and as JSON, for a command that evaluates several at once.

Costs, and failure rates of breakdowns, are per unit of time. A difference is a policy's cost less
the first's. Its interval is a paired t interval, with Bonferroni's correction for all the pairs.
`comparison.best` names the policies that no other is surely cheaper than, from the cheapest.
"""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports import evaluations
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    cautions,
    format_interval,
    format_value,
    listed,
)


def fields(comparison: "de.PolicyComparison") -> dict[str, Any]:
    """The JSON object. Its top level has the first policy's keys, as if that were evaluated alone.

    `pairs` has the difference of every two policies, and not only those from the first.
    """
    first = next(iter(comparison.evaluations.values()))
    return evaluations.fields(first) | {
        "table": comparison.table.reset_index(),
        **attributes_as_json(comparison, "pairs", "best", "warnings"),
    }


def details(system_name: str, comparison: "de.PolicyComparison") -> Iterator[Block]:
    """The report in words, as lines of text and a table."""
    yield _verdict(comparison)
    yield from cautions(comparison.warnings)
    yield ""
    header = "policy", "cost", "95% interval", "less the first's", "interval", "failure rate"
    # The 3s below are significant digits.
    rows = []
    for index, (name, row) in enumerate(comparison.table.to_dict("index").items()):
        if index == 0:
            difference = ["", ""]
        else:
            interval = format_interval(row["difference_low"], row["difference_high"], 3)
            difference = [f"{row['difference']:+.3g}", interval]
        cost = [row["cost"], format_interval(row["cost_low"], row["cost_high"])]
        rows.append([name, *cost, *difference, format_value(row["failure_rate"], 3)])
    yield Table(f"{system_name}: per unit of time, on common random numbers", header, rows)
    yield "The intervals of the differences hold for all the pairs at once, with 95% confidence."


def _verdict(comparison: "de.PolicyComparison") -> str:
    best = [f"[{name}]" for name in comparison.best]
    # A warning about any one policy's estimate puts the whole ranking in doubt.
    if any(result.warnings for result in comparison.evaluations.values()):
        return f"These runs cannot be trusted to name the cheapest. They favour {listed(best)}."
    if len(best) == 1:
        return f"The cheapest is {best[0]}."
    return f"These runs cannot tell which of {listed(best)} is the cheapest."
