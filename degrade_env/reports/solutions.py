"""What `solve` found, in words and as JSON."""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    format_interval,
    format_value,
)


def fields(solution: "de.Solution") -> dict[str, Any]:
    return attributes_as_json(
        solution,
        "cost",
        "bounds",
        "iterations",
        "nodes",
        "assumptions",
        "method",
        "policy_name",
        "interval",
        "bound",
        "bound_interval",
        "warnings",
        "covers",
        "width",
    )


def details(name: str, system: "de.System", solution: "de.Solution") -> Iterator[Block]:
    yield Table(f"{name}: {solution.policy_name}", None, list(_rows(solution)))
    yield from solution.assumptions
    yield from solution.warnings
    if not system.renews_parts:
        yield 'Renewing single parts can cost less. To allow it, set renewal = "parts".'


def titled_policies(
    solution: "de.Solution", rival: "de.ThresholdPolicy", rival_cost: float
) -> dict[str, Any]:
    """The solution's policy and a rival threshold policy, by their titles in `plot_actions`."""
    kind = "optimal" if solution.interval is None else "approximate"
    thresholds = f"(L, M) = ({rival.reallocate_above:.3g}, {rival.replace_at:.3g})"
    return {
        f"{kind}: cost {solution.cost:.4g}": solution.policy,
        f"{thresholds}: cost {rival_cost:.4g}": rival,
    }


def _rows(solution: "de.Solution") -> Iterator[tuple[str, str]]:
    yield "cost per unit of time", format_value(solution.cost, 6)
    if solution.interval is None or solution.bound_interval is None:
        # An exact solution has no sampling error.
        yield "bounds", format_interval(*solution.bounds, 6)
        yield "optimum over", solution.covers
        yield "grid", f"{solution.nodes} nodes an axis, {solution.iterations} iterations"
        return
    yield "its 95% interval", format_interval(*solution.interval)
    if solution.bound:
        yield "lower bound", format_value(solution.bound, 6)
        yield "it holds for", solution.covers
        yield "its 95% interval", format_interval(*solution.bound_interval)
        yield "bounds on the optimum", format_interval(*solution.bounds)
        yield "width", f"{solution.width:.2%}"
