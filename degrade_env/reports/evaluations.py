"""A policy's cost, in words and as JSON."""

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
    settings = [f"{key} = {value:g}" for key, value in parameters.items()]
    return ", ".join([policy_name, *settings])


def details(title: str, result: "de.Evaluation") -> Iterator[Block]:
    # The warnings come first, for whoever reads no further than the cost.
    yield from cautions(result.warnings)
    yield Table(title, None, list(_rows(result)))
    yield from getattr(result, "assumptions", ())


def _is_exact(result: "de.Evaluation") -> bool:
    # Naming the class would load the exact solvers, which a simulation should not wait for.
    return hasattr(result, "error")


def _rows(result: Any) -> Iterator[tuple[str, Any]]:
    yield "cost per unit of time", format_value(result.cost, 6)
    if _is_exact(result):
        yield "numerical error", format_value(result.error, 1)
    else:
        yield "standard error", format_value(result.stderr, 2)
        yield "95% interval", format_interval(*result.interval)
    yield "cost of reallocations", result.reallocation_cost
    yield "cost of replacements", result.preventive_cost
    yield "cost of failures", result.corrective_cost
    if result.inspection_cost > 0:
        yield "cost of readings", result.inspection_cost
    low, high = result.failure_rate_interval
    rates = format_interval(low, high, 3)
    yield "failures per unit of time", f"{format_value(result.failure_rate, 3)} ({rates})"
    yield "failures per cycle", format_value(result.failure_probability, 3)
    yield "mean cycle length", result.cycle_length
    yield "reallocations per cycle", result.reallocations_per_cycle
    if _is_exact(result):
        counts = enumerate(result.reallocation_counts)
        likely = [f"{count}: {chance:.2%}" for count, chance in counts if chance >= _RAREST_SHOWN]
        yield "cycles by reallocations", ", ".join(likely)
    cycles = f", {result.cycles:,} cycles" if result.cycles else ""
    yield "method", f"{result.method}{cycles}"
