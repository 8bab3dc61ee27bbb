"""What an evaluation returns.

The method "simulate" is the conditional estimator, over whole cycles. "horizon" is the paper's: it
counts the failures that occur, and stops each run at the horizon. "exact" computes the cost on a
grid of wear, and its *grid error* is estimated by refining that grid. On a lattice, the method is
called "lattice".
"""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Evaluation:
    """The long-run cost of a policy, per unit of time.

    For a policy that renews single parts, a cycle is the time from one visit to the next. The
    price of all its new parts is in `preventive_cost`, even after a breakdown. Each breakdown adds
    only c_c − c_p to `corrective_cost`. The exception is `ComponentReplacement`, for which a failed
    part's renewal and its visit count as corrective, as in the paper.

    The four kinds of cost are those of reallocations, planned replacements, failures and readings.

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
        method: "simulate", "horizon", "exact" or "lattice".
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
    # A simulation that hardly comes near a failure cannot show that failures are rare. The upper
    # end is then a confidence limit from the number of breakdowns that occurred, which may be 0.
    failure_rate_interval: tuple[float, float] = field(default=(math.nan, math.nan), kw_only=True)


def cost_columns(result: Evaluation) -> dict[str, float]:
    """The cost and its interval, for a row of a table."""
    low, high = result.interval
    return {"cost": result.cost, "cost_low": low, "cost_high": high}


def failure_columns(result: Evaluation) -> dict[str, float]:
    """The rate of breakdowns and its interval, for a row of a table."""
    low, high = result.failure_rate_interval
    return {"failure_rate": result.failure_rate, "failure_rate_low": low, "failure_rate_high": high}
