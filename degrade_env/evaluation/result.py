"""What an evaluation returns."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Evaluation:
    """The long-run cost of a policy, per unit of time.

    Attributes:
        cost: the sum of the three kinds of cost below.
        stderr: the standard error of `cost`; 0 if nothing was simulated.
        interval: a 95% confidence interval; for an exact cost, the cost ± its grid error.
        reallocation_cost: the part of `cost` that reallocations make.
        preventive_cost: the part that planned replacements make.
        corrective_cost: the part that failures make.
        failure_probability: the share of cycles that end in a failure.
        cycle_length: the mean time between renewals, in the system's unit of time.
        reallocations_per_cycle: their mean number between two renewals.
        method: "simulate", "horizon" or "exact".
        cycles: how many were simulated. The figures per cycle are NaN if none ended.
        warnings: why the interval cannot be trusted, and what to do; empty if it can.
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
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
