"""What `sweep` returns, and which value it names as the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from degrade_env.evaluation.result import Evaluation, cost_columns, failure_columns
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.support.files.spreadsheets import write_csv
from degrade_env.support.files.storage import PathLike

# From this share of the cycles on, a failure is their usual end.
_USUAL = 0.5
# And from this one, the time that failures lie unnoticed is worth a word.
_COMMON = 0.05


@dataclass(frozen=True, eq=False)
class Sweep:
    """The cost at each value of one of a system's numbers.

    Attributes:
        field: the number that was varied.
        table: a row for each `value`: `cost`, `cost_low`, `cost_high`; any tuned parameters;
            `failure_rate` with its `_low` and `_high`; `failure_probability`; and `eligible`,
            which says whether it may be named the best.
        best: the cheapest eligible value, or None if there is none.
        tied: other eligible values whose cost cannot be told from its.
        policies: the policy at each value.
        evaluations: its evaluation there.
        warnings: why a value is not eligible or cannot be trusted, and what to do.
    """

    field: str
    table: pd.DataFrame
    best: float | None
    tied: tuple[float, ...]
    policies: tuple[Policy, ...]
    evaluations: tuple[Evaluation, ...]
    warnings: tuple[str, ...]

    @property
    def parameters(self) -> list[str]:
        """The table's columns of tuned parameters."""
        return list(self.table.loc[:, "cost_high":"failure_rate"].columns[1:-1])

    def to_csv(self, path: PathLike) -> None:
        """Write the table.

        Args:
            path: the file, which is replaced whole or not at all.
        """
        write_csv(self.table, path)


class Outcome(NamedTuple):
    """At one value."""

    policy: Policy
    parameters: dict[str, float]
    evaluation: Evaluation
    warnings: tuple[str, ...]
    meets_cap: bool = True


def sum_up(
    system: System, field: str, values: Sequence[float], outcomes: Sequence[Outcome]
) -> Sweep:
    at = dict(zip(values, outcomes, strict=True))
    unnoticed = [v for v in values if field == "interval" and _usually_fails(at[v].evaluation)]
    eligible = {v: at[v].evaluation for v in values if at[v].meets_cap and v not in unnoticed}
    best = min(eligible, key=lambda value: eligible[value].cost, default=None)
    tied: list[float] = []
    if best is not None:
        tied = [v for v in eligible if v != best and _is_tied(eligible[v], eligible[best])]
    warnings = [f"at {field} = {v:g}, {warning}" for v in values for warning in at[v].warnings]
    if unnoticed:
        warnings.insert(0, _about_unnoticed(unnoticed))
    if field == "interval" and best is not None:
        warnings += _about_the_best(best, eligible[best])
    if field == "costs.preventive" and system.costs.is_guessed:
        warnings.append("a failure's price is unknown, so it varies too, as ten replacements.")
    return Sweep(
        field=field,
        table=pd.DataFrame(_row(value, at[value], value in eligible) for value in values),
        best=best,
        tied=tuple(tied),
        policies=tuple(outcome.policy for outcome in outcomes),
        evaluations=tuple(outcome.evaluation for outcome in outcomes),
        warnings=tuple(warnings),
    )


def _usually_fails(result: Evaluation) -> bool:
    return result.failure_probability >= _USUAL


def _is_tied(one: Evaluation, other: Evaluation) -> bool:
    """The values share their noise, so to add their errors as if independent errs toward a tie."""
    half_widths = [(each.interval[1] - each.interval[0]) / 2 for each in (one, other)]
    return abs(one.cost - other.cost) <= math.hypot(*half_widths)


def _about_unnoticed(intervals: Sequence[float]) -> str:
    return (
        f"at an interval of {', '.join(f'{value:g}' for value in intervals)}, most cycles end in a "
        "failure. A failure is priced once however long it lay unnoticed, so such an interval "
        "looks cheaper than it is, and is never named the best."
    )


def _about_the_best(interval: float, result: Evaluation) -> list[str]:
    if result.failure_probability < _COMMON:
        return []
    return [
        f"even at {interval:g}, {result.failure_probability:.0%} of the cycles end in a failure, "
        "and the time that those lie unnoticed is not priced. If it matters, inspect more often."
    ]


def _row(value: float, outcome: Outcome, is_eligible: bool) -> dict[str, float]:
    result = outcome.evaluation
    first = {"value": value, **cost_columns(result)}
    last = failure_columns(result)
    last |= {"failure_probability": result.failure_probability, "eligible": is_eligible}
    # A user's parameter may have a column's name.
    parameters = {
        f"parameter {name}" if name in first | last else name: number
        for name, number in outcome.parameters.items()
    }
    return first | parameters | last
