"""What an evaluation returns."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Evaluation:
    """The long-run cost of a policy, per unit of time.

    For a policy that renews single parts, a cycle is the time from one visit to the next. Its new
    parts count as preventive even after a breakdown, whose own price is c_c − c_p.

    Attributes:
        cost: the sum of the kinds of cost below.
        stderr: the standard error of `cost`; 0 if nothing was simulated.
        interval: a 95% confidence interval; for an exact cost, the cost ± its grid error.
        reallocation_cost: the part of `cost` that reallocations make.
        preventive_cost: the part that planned replacements make.
        corrective_cost: the part that failures make.
        failure_probability: the share of cycles that end in a failure. Cycles differ between
            policies, so compare `failure_rate` instead.
        cycle_length: the mean time between renewals, in the system's unit of time.
        reallocations_per_cycle: their mean number between two renewals.
        method: "simulate", "horizon" or "exact".
        cycles: how many were simulated. The figures per cycle are NaN if none ended.
        inspection_cost: the part of `cost` that paid readings make.
        warnings: why the interval cannot be trusted, and what to do; empty if it can.
        failure_rate: breakdowns per unit of time.
        failure_rate_interval: 95%. Where the runs met too little risk to estimate so low a rate, it
            reaches up to what their count of breakdowns allows.
    """

    cost: float
    stderr: float
    interval: tuple[float, float]
    reallocation_cost: float
    preventive_cost: float
    corrective_cost: float
    failure_probability: float
    cycle_length: float
    reallocations_per_cycle: float
    method: str
    cycles: int
    inspection_cost: float = field(default=0.0, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    failure_rate: float = field(default=math.nan, kw_only=True)
    failure_rate_interval: tuple[float, float] = field(default=(math.nan, math.nan), kw_only=True)


def cost_columns(result: Evaluation) -> dict[str, float]:
    """The cost and its interval, for a row of a table."""
    low, high = result.interval
    return {"cost": result.cost, "cost_low": low, "cost_high": high}


def failure_columns(result: Evaluation) -> dict[str, float]:
    low, high = result.failure_rate_interval
    return {"failure_rate": result.failure_rate, "failure_rate_low": low, "failure_rate_high": high}
