"""A policy's cost, in words and as JSON, for the command line and for other reports.

An `Evaluation` is simulated or exact. Its `cost` is the long-run cost in a unit of time, and the
sum of the four other costs. Its `interval` is at 95%, or for an exact cost is ± the numerical
`error`. Its `failure_probability` is the share of cycles that end in a failure.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import degrade_env as de
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    cautions,
    format_interval,
    format_value,
)

# A count of reallocations that is rarer than this would print as 0.00%.
_RAREST_SHOWN = 5e-5


def fields(result: "de.Evaluation") -> dict[str, Any]:
    """The result as a JSON object."""
    content = attributes_as_json(
        result,
        "cost",
        "stderr",
        "interval",
        "reallocation_cost",
        "preventive_cost",
        "corrective_cost",
        "failure_probability",
        "cycle_length",
        "reallocations_per_cycle",
        "method",
        "cycles",
        "inspection_cost",
        "warnings",
        "failure_rate",
        "failure_rate_interval",
    )
    if _is_exact(result):
        content |= attributes_as_json(result, "error", "reallocation_counts", "assumptions")
    return content


def label_of(policy_name: str, parameters: Mapping[str, float]) -> str:
    """A policy's name with its parameters, such as "threshold, L = 5, M = 12"."""
    settings = [f"{key} = {value:g}" for key, value in parameters.items()]
    return ", ".join([policy_name, *settings])


def details(title: str, result: "de.Evaluation") -> Iterator[Block]:
    """The result in words. A `Block` here is a piece of a report: a paragraph or a table."""
    # The warnings come first, for whoever reads no further than the cost.
    yield from cautions(result.warnings)
    yield Table(title, header=None, rows=list(_rows(result)))
    # Only an exact result has these: a sentence for each thing in the system that it leaves out.
    yield from getattr(result, "assumptions", ())


def _is_exact(result: "de.Evaluation") -> bool:
    # Only an `ExactEvaluation` has an `error`. Importing that class for `isinstance` would load the
    # exact solvers, which a simulation should not wait for.
    return hasattr(result, "error")


def _rows(result: Any) -> Iterator[tuple[str, Any]]:
    """Each row's label and value. The table formats any value that is still a number."""
    yield "cost per unit of time", format_value(result.cost, digits=6)
    if _is_exact(result):
        yield "numerical error", format_value(result.error, digits=1)
    else:
        yield "standard error", format_value(result.stderr, digits=2)
        yield "95% interval", format_interval(*result.interval)
    yield "cost of reallocations", result.reallocation_cost
    yield "cost of replacements", result.preventive_cost
    yield "cost of failures", result.corrective_cost
    if result.inspection_cost > 0:
        yield "cost of readings", result.inspection_cost
    low, high = result.failure_rate_interval
    bounds = format_interval(low, high, digits=3)
    yield "failures per unit of time", f"{format_value(result.failure_rate, digits=3)} ({bounds})"
    yield "failures per cycle", format_value(result.failure_probability, digits=3)
    yield "mean cycle length", result.cycle_length
    yield "reallocations per cycle", result.reallocations_per_cycle
    if _is_exact(result):
        # These are the chances of 0, 1, 2, … reallocations in a cycle.
        counts = enumerate(result.reallocation_counts)
        likely = [f"{count}: {chance:.2%}" for count, chance in counts if chance >= _RAREST_SHOWN]
        yield "cycles by reallocations", ", ".join(likely)
    cycles = f", {result.cycles:,} cycles" if result.cycles else ""
    yield "method", f"{result.method}{cycles}"
