"""What `solve` found, in words and as JSON.

A solution has a policy, its `cost`, and `bounds` between which the optimum lies. The optimum is the
least cost in the class of policies that `covers` describes. `width` is the upper bound over the
lower, less 1.

An exact solution comes from value iteration on a grid of wear. Any other is a bracket from
simulation: `interval` is the 95% interval of its cost, and `bound_interval` that of its estimated
lower `bound`. Its `bounds` lie three standard errors outside those two estimates, and not under 0.
"""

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

# Significant digits.
_COST_DIGITS = 6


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
    """The report on the system called `name`: a table without a header, and then sentences."""
    yield Table(f"{name}: {solution.policy_name}", None, list(_rows(solution)))
    yield from solution.assumptions
    yield from solution.warnings
    if not system.renews_parts:
        yield 'Renewing single parts can cost less. To allow it, set renewal = "parts".'


def titled_policies(
    solution: "de.Solution", rival: "de.ThresholdPolicy", rival_cost: float
) -> dict[str, Any]:
    """The solution's policy and its rival, the best threshold policy, by their titles in a plot."""
    kind = "optimal" if solution.interval is None else "approximate"
    thresholds = f"(L, M) = ({rival.reallocate_above:.3g}, {rival.replace_at:.3g})"
    return {
        f"{kind}: cost {solution.cost:.4g}": solution.policy,
        f"{thresholds}: cost {rival_cost:.4g}": rival,
    }


def _rows(solution: "de.Solution") -> Iterator[tuple[str, str]]:
    yield "cost per unit of time", format_value(solution.cost, _COST_DIGITS)
    if solution.interval is None or solution.bound_interval is None:
        # An exact solution has no sampling error.
        yield "bounds", format_interval(*solution.bounds, _COST_DIGITS)
        yield "optimum over", solution.covers
        yield "grid", f"{solution.nodes} nodes an axis, {solution.iterations} iterations"
        return
    yield "its 95% interval", format_interval(*solution.interval)
    # No cost is negative, so a lower bound of 0 would say nothing.
    if solution.bound:
        yield "lower bound", format_value(solution.bound, _COST_DIGITS)
        yield "it holds for", solution.covers
        yield "its 95% interval", format_interval(*solution.bound_interval)
        yield "bounds on the optimum", format_interval(*solution.bounds)
        yield "width", f"{solution.width:.2%}"
