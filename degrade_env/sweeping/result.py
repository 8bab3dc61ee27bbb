"""What `sweep` returns, and which value it names as the best.

A sweep gives one field of a system, such as "costs.preventive", each of several values, and
evaluates a policy at each. The field "interval" is δ, the time between inspections, whereas an
evaluation's `interval` is the 95% confidence interval of its cost per unit of time.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from degrade_env.evaluation.result import Evaluation, cost_columns, failure_columns
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.support.files.spreadsheets import write_csv
from degrade_env.support.files.storage import PathLike

# A failure is priced once, however long it lay unnoticed, and that flatters long intervals.
# An interval cannot be named the best if at least this share of its cycles end in a failure.
_MOSTLY_FAILING = 0.5
# The best interval gets a warning if at least this share do. It is chosen by judgement.
_OFTEN_FAILING = 0.05


@dataclass(frozen=True, eq=False)
class Sweep:
    """The cost at each value of one of a system's numbers.

    Attributes:
        field: the number that was varied.
        table: a row for each `value`: `cost`, `cost_low`, `cost_high`; any tuned parameters;
            `failure_rate` with its `_low` and `_high`; `failure_probability`; and `eligible`,
            which says whether it may be named the best.
        best: the cheapest eligible value, or None if there is none.
        tied: other eligible values whose cost cannot be told from the best one's.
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
        columns = list(self.table.columns)
        return columns[columns.index("cost_high") + 1 : columns.index("failure_rate")]

    def to_csv(self, path: PathLike) -> None:
        """Write the table.

        Args:
            path: the file, which is replaced whole or not at all.
        """
        write_csv(self.table, path)


class SweptValue(NamedTuple):
    """The result at one value of the field.

    Attributes:
        policy: the one that was tuned there, or held fixed.
        parameters: the tuned ones by name. A fixed policy has none.
        evaluation: its `cost` per unit of time with a 95% `interval`, and its
            `failure_probability`, which is the share of cycles that end in a failure.
        warnings: from the tuning or the evaluation.
        meets_cap: False if there is a cap on the rate of failures, and the policy misses it.
    """

    policy: Policy
    parameters: dict[str, float]
    evaluation: Evaluation
    warnings: tuple[str, ...]
    meets_cap: bool = True


def sum_up(
    system: System, field: str, values: Sequence[float], results: Sequence[SweptValue]
) -> Sweep:
    """The sweep that has these results at these values, with the best value picked."""
    by_value = dict(zip(values, results, strict=True))
    mostly_failing = []
    if field == "interval":
        mostly_failing = [
            value
            for value, result in by_value.items()
            if result.evaluation.failure_probability >= _MOSTLY_FAILING
        ]
    eligible = {
        value: result.evaluation
        for value, result in by_value.items()
        if result.meets_cap and value not in mostly_failing
    }
    best = min(eligible, key=lambda value: eligible[value].cost, default=None)

    warnings = []
    if mostly_failing:
        warnings.append(_about_hidden_failures(mostly_failing))
    for value, result in by_value.items():
        warnings += [f"at {field} = {value:g}, {warning}" for warning in result.warnings]
    if field == "interval" and best is not None:
        warnings += _about_the_best(best, eligible[best])
    # The costs are guessed if the user gave c_c as "unknown", which stands for 10 c_p.
    if field == "costs.preventive" and system.costs.is_guessed:
        warnings.append("a failure's price is unknown, so it varies too, as ten replacements.")

    rows = [_row(value, result, value in eligible) for value, result in by_value.items()]
    return Sweep(
        field=field,
        table=pd.DataFrame(rows),
        best=best,
        tied=() if best is None else _tied_with(best, eligible),
        policies=tuple(result.policy for result in results),
        evaluations=tuple(result.evaluation for result in results),
        warnings=tuple(warnings),
    )


def _tied_with(best: float, evaluations: Mapping[float, Evaluation]) -> tuple[float, ...]:
    """The other values whose cost is within the 95% error of its difference from the best one's.

    The two half-widths are added in quadrature, as if independent. The values in fact share their
    random numbers, so this overstates the error, and leans toward a tie.
    """
    cheapest = evaluations[best]
    tied = []
    for value, evaluation in evaluations.items():
        error = math.hypot(_half_width(evaluation), _half_width(cheapest))
        if value != best and abs(evaluation.cost - cheapest.cost) <= error:
            tied.append(value)
    return tuple(tied)


def _half_width(evaluation: Evaluation) -> float:
    low, high = evaluation.interval
    return (high - low) / 2


def _about_hidden_failures(intervals: Sequence[float]) -> str:
    return (
        f"at an interval of {', '.join(f'{value:g}' for value in intervals)}, most cycles end in a "
        "failure. A failure is priced once however long it lay unnoticed, so such an interval "
        "looks cheaper than it is, and is never named the best."
    )


def _about_the_best(interval: float, result: Evaluation) -> list[str]:
    if result.failure_probability < _OFTEN_FAILING:
        return []
    return [
        f"even at {interval:g}, {result.failure_probability:.0%} of the cycles end in a failure, "
        "and the time that those lie unnoticed is not priced. If it matters, inspect more often."
    ]


def _row(value: float, result: SweptValue, is_eligible: bool) -> dict[str, float]:
    """One row of the table: the value and its cost, any tuned parameters, and then the failures."""
    evaluation = result.evaluation
    leading = {"value": value, **cost_columns(evaluation)}
    trailing = {
        **failure_columns(evaluation),
        "failure_probability": evaluation.failure_probability,
        "eligible": is_eligible,
    }
    parameters = {}
    for name, number in result.parameters.items():
        # A user's parameter may have a column's name.
        is_taken = name in leading or name in trailing
        parameters[f"parameter {name}" if is_taken else name] = number
    return leading | parameters | trailing
