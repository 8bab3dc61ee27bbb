"""From runs to a long-run cost, with its uncertainty.

A run that ends on a renewal holds whole cycles only, so by Wald's identity its mean cost over
its mean time is the long-run cost, whatever the horizon. Runs are independent, which gives that
ratio a standard error. With hidden rates each run has its own long-run cost, so the runs'
ratios are averaged instead, and the spread between them includes that of the rates.

A run's summed noise has the mean 0, and explains much of its variance. Regression takes that out.

These are the regenerative ratio estimator, the delta method and control variates. Of `Runs`, this
module uses each run's `time`, its `costs` by kind, its counts of events, and its `noise`, which has
a column for each control. `failures` may be a sum of chances and not a count. `cycles` is a total
over all the runs. `rates_are_drawn` means that the rates are hidden.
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
    """An evaluation, with what is needed to pair it and to make it sounder.

    Attributes:
        contributions: a value for each run. Their mean is the cost, and their scatter gives its
            standard error.
        is_too_short: the runs are too short for a long-run cost, so more of them would not help.
        wants_more_runs: the cost of failures rests on too little, which more runs would cure.
    """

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
    # `rate` is that of failures. `usual` is Student's interval, which fails if they are very rare.
    rate, rate_stderr, usual = mean_with_interval(
        _per_time(adjusted.failures, adjusted, rates_are_drawn)
    )
    rate_interval = failure_rate_interval(runs, usual, rate_stderr)
    warnings = about_failures(runs, cost, stderr)
    wants_more_runs = bool(warnings)
    # This is None, or how much lower and higher the long-run cost may be than such short runs show.
    short = shortfall_of(runs, cost, stderr)
    if short:
        warnings = (short.warning, *warnings)
        interval = max(0.0, interval[0] - short.lower), interval[1] + short.higher
        rate_interval = _widened_alike(rate_interval, cost, interval, runs)
    if rates_are_drawn:
        warnings += _about_ratios(runs, cost, stderr)
    # The cycles that ended. It is NaN if none did, and then so is each figure per cycle.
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
    """Each run's own ratio of its total Y to its time T, or its term in the pooled ratio.

    By the delta method, that term is r + (Y − r T) / mean(T), where r = ΣY / ΣT.
    """
    if rates_are_drawn:
        return totals / runs.time
    ratio = totals.sum() / runs.time.sum()
    return np.asarray(ratio + (totals - ratio * runs.time) / runs.time.mean())


def _widened_alike(
    rates: tuple[float, float], cost: float, costs: tuple[float, float], runs: Runs
) -> tuple[float, float]:
    """The interval `rates` of the rate of failures, widened for runs that are too short.

    Its ends are scaled as `costs`, the cost's widened interval, is to the `cost`. The upper end
    also allows for a failure in each run that was cut off before its last cycle ended.
    """
    low, high = (end / cost for end in costs) if cost > 0 else (0.0, 1.0)
    return rates[0] * low, rates[1] * high + float(runs.cut_off.sum() / runs.time.sum())


def _about_ratios(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    """Each run's own ratio is biased by about as much as their mean differs from the pooled one."""
    bias = abs(runs.costs.sum() / runs.time.sum() - cost)
    # A bias passes if it is small beside the standard error, or within the engine's accuracy.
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
    # Columns that are all 0 are dropped. The rest are scaled alike, so that `rcond`, a round
    # tolerance, discards only columns that repeat others.
    noise = runs.noise[:, runs.noise.any(axis=0)]
    noise = noise / np.abs(noise).max(axis=0)
    totals = np.column_stack(
        [runs.time, runs.reallocations, runs.replacements, runs.failures, runs.costs]
    )
    centred = noise - noise.mean(axis=0)
    weights = np.linalg.lstsq(centred, totals - totals.mean(axis=0), rcond=1e-9)[0]
    # The noise is not centred here: its sample mean, against the true mean 0, is the correction.
    totals = totals - noise @ weights
    # With n runs and q controls, the residuals' variance is too low by (n − 1 − q) / (n − 1). The
    # error of the fitted weights raises the mean's variance by about the inverse of that. Scaling
    # the residuals by that inverse makes up for both.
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
