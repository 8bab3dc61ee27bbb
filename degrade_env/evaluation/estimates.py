"""From runs to a long-run cost, with its uncertainty.

A run that ends on a renewal holds whole cycles only, so by Wald's identity its mean cost over
its mean time is the long-run cost, whatever the horizon. Runs are independent, which gives that
ratio a standard error. With hidden rates each run has its own long-run cost, so the runs'
ratios are averaged instead, and the spread between them includes that of the rates.

A run's summed noise has the mean 0, and explains much of its variance. Regression takes that out.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.length import NO_CHANGE, UNSEEN_ERRORS, shortfall_of
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.trust import about_failures, failure_rate_interval
from degrade_env.simulation.runs import Runs
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# With fewer runs for each control variate, fitting their weights costs more than it saves.
_RUNS_PER_CONTROL = 20


class Sample(NamedTuple):
    """An evaluation, with each run's contribution to its cost, and what would make it sounder."""

    evaluation: Evaluation
    contributions: Floats
    is_too_short: bool
    wants_more_runs: bool

    def with_warnings(self, warnings: tuple[str, ...]) -> "Sample":
        all_warnings = (*self.evaluation.warnings, *warnings)
        return self._replace(evaluation=dataclasses.replace(self.evaluation, warnings=all_warnings))


def summarize(runs: Runs, rates_are_drawn: bool, method: str) -> Evaluation:
    return sample_of(runs, rates_are_drawn, method).evaluation


def sample_of(runs: Runs, rates_are_drawn: bool, method: str) -> Sample:
    adjusted = runs if rates_are_drawn else _with_control_variates(runs)
    time = adjusted.time if rates_are_drawn else adjusted.time.mean()
    reallocation, preventive, corrective, inspection = (
        (adjusted.costs.T / time).mean(axis=1).tolist()
    )
    costs = _per_time(adjusted.costs.sum(axis=1), adjusted, rates_are_drawn)
    cost, stderr, interval = mean_with_interval(costs)
    rate, rate_stderr, usual = mean_with_interval(
        _per_time(adjusted.failures, adjusted, rates_are_drawn)
    )
    rate_interval = failure_rate_interval(runs, usual, rate_stderr)
    warnings = about_failures(runs, cost, stderr)
    wants_more_runs = bool(warnings)
    short = shortfall_of(runs, cost, stderr)
    if short:
        warnings = (short.warning, *warnings)
        interval = max(0.0, interval[0] - short.lower), interval[1] + short.higher
        rate_interval = _widened_alike(rate_interval, cost, interval, runs)
    if rates_are_drawn:
        warnings += _about_ratios(runs, cost, stderr)
    ended = (
        float(adjusted.replacements.sum() + adjusted.failures.sum()) if runs.cycles else math.nan
    )
    evaluation = Evaluation(
        cost=cost,
        stderr=stderr,
        interval=interval,
        reallocation_cost=reallocation,
        preventive_cost=preventive,
        corrective_cost=corrective,
        inspection_cost=inspection,
        failure_probability=float(adjusted.failures.sum() / ended),
        cycle_length=float(adjusted.time.sum() / ended),
        reallocations_per_cycle=float(adjusted.reallocations.sum() / ended),
        method=method,
        cycles=runs.cycles,
        warnings=warnings,
        failure_rate=max(0.0, rate),
        failure_rate_interval=rate_interval,
    )
    return Sample(evaluation, costs, short is not None, wants_more_runs)


def contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """A value for each run, whose mean is the estimate and whose spread is its uncertainty."""
    adjusted = runs if rates_are_drawn else _with_control_variates(runs)
    return _per_time(adjusted.costs.sum(axis=1), adjusted, rates_are_drawn)


def failure_contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """`contributions` to the rate of failures."""
    return _per_time(runs.failures, runs, rates_are_drawn)


def mean_with_interval(
    values: Floats, miss: float = 0.05
) -> tuple[float, float, tuple[float, float]]:
    """The mean of independent values, its standard error, and Student's interval.

    `miss` is the chance that the interval misses.
    """
    mean = float(values.mean())
    stderr = float(values.std(ddof=1) / math.sqrt(len(values)))
    half_width = student_quantile(len(values) - 1, 1 - miss / 2) * stderr
    return mean, stderr, (mean - half_width, mean + half_width)


def _per_time(totals: Floats, runs: Runs, rates_are_drawn: bool) -> Floats:
    """Each run's own ratio, or its term in the pooled ratio made linear."""
    if rates_are_drawn:
        return totals / runs.time
    ratio = totals.sum() / runs.time.sum()
    return np.asarray(ratio + (totals - ratio * runs.time) / runs.time.mean())


def _widened_alike(
    rates: tuple[float, float], cost: float, costs: tuple[float, float], runs: Runs
) -> tuple[float, float]:
    """A rate of failures, widened as much as the cost was and by a failure in each cut-off run."""
    low, high = (end / cost for end in costs) if cost > 0 else (0.0, 1.0)
    return rates[0] * low, rates[1] * high + float(runs.cut_off.sum() / runs.time.sum())


def _about_ratios(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    """Each run's own ratio is biased by about as much as their mean differs from the pooled one."""
    bias = abs(runs.costs.sum() / runs.time.sum() - cost)
    if bias <= max(UNSEEN_ERRORS * stderr, NO_CHANGE * cost):
        return ()
    return (
        f"with hidden rates, runs this short bias the cost by about {bias:.2g}, which the "
        "interval leaves out. Give a longer horizon.",
    )


def _with_control_variates(runs: Runs) -> Runs:
    """The runs' totals, less their least-squares regression on the summed noise."""
    count, controls = runs.noise.shape
    if controls == 0 or count < _RUNS_PER_CONTROL * controls:
        return runs
    noise = runs.noise[:, runs.noise.any(axis=0)]
    noise = noise / np.abs(noise).max(axis=0)
    totals = np.column_stack(
        [runs.time, runs.reallocations, runs.replacements, runs.failures, runs.costs]
    )
    centred = noise - noise.mean(axis=0)
    weights = np.linalg.lstsq(centred, totals - totals.mean(axis=0), rcond=1e-9)[0]
    totals = totals - noise @ weights
    # The fit has used up some of the runs' spread, and its own error adds about as much.
    widening = (count - 1) / (count - 1 - controls)
    totals = totals.mean(axis=0) + widening * (totals - totals.mean(axis=0))
    time, reallocations, replacements, failures = totals.T[:4]
    return runs._replace(
        time=time,
        reallocations=reallocations,
        replacements=replacements,
        failures=failures,
        costs=totals[:, 4:],
    )
