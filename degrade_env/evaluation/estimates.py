"""From runs to a long-run cost, with its uncertainty.

A run that ends on a renewal holds whole cycles only, so by Wald's identity its mean cost over
its mean time is the long-run cost, whatever the horizon. Runs are independent, which gives that
ratio a standard error. With hidden rates each run has its own long-run cost, so the runs'
ratios are averaged instead, and the spread between them includes that of the rates.

A run's *noise* is the random part of its slots' increments, summed over its steps. It has the mean
0, and explains much of the variance of the run's totals. With known rates, regression removes that.

These are the regenerative ratio estimator, the delta method and control variates. Of `Runs`, this
module uses each run's `time`, its `costs` by kind, its counts of events, and its `noise`, which has
a column for each control. A cycle ends in one of the planned `replacements` or of the `failures`,
and both may be sums of chances and not counts. `cycles` is a total over all the runs.

`rates_are_drawn` means that the rates are hidden. `method` is only a label for the result.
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
    """An evaluation, with what a paired comparison needs, and whether to simulate more.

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
    # `costs` is [run, kind of cost]. These four are per unit of time, and add up to the whole.
    reallocation, preventive, corrective, inspection = (
        (adjusted.costs.T / time).mean(axis=1).tolist()
    )
    cost_contributions = _per_time(adjusted.costs.sum(axis=1), adjusted, rates_are_drawn)
    cost, stderr, interval = mean_with_interval(cost_contributions)
    failure_rate, rate_stderr, student_interval = mean_with_interval(
        _per_time(adjusted.failures, adjusted, rates_are_drawn)
    )
    # Student's interval is too narrow if failures are very rare, and is then widened.
    rate_interval = failure_rate_interval(runs, student_interval, rate_stderr)
    # There is a warning if the cost of failures rests on too few of them, and could matter.
    warnings = about_failures(runs, cost, stderr)
    wants_more_runs = bool(warnings)
    # This is None, or how much lower and higher the long-run cost may be than such short runs show.
    shortfall = shortfall_of(runs, cost, stderr)
    if shortfall:
        warnings = (shortfall.warning, *warnings)
        interval = max(0.0, interval[0] - shortfall.lower), interval[1] + shortfall.higher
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
        failure_rate=max(0.0, failure_rate),
        failure_rate_interval=rate_interval,
    )
    return Sample(evaluation, cost_contributions, shortfall is not None, wants_more_runs)


def contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """A value for each run, whose mean is the estimate and whose spread is its uncertainty."""
    adjusted = runs if rates_are_drawn else _with_control_variates(runs)
    return _per_time(adjusted.costs.sum(axis=1), adjusted, rates_are_drawn)


def failure_contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """The same as `contributions` for the rate of failures, but without control variates."""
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
    rate_interval: tuple[float, float], cost: float, cost_interval: tuple[float, float], runs: Runs
) -> tuple[float, float]:
    """The interval of the rate of failures, widened for runs that are too short.

    Each end is multiplied by the same end of the cost's widened interval, over the cost. The upper
    end also allows for a failure in each run that was cut off before its last cycle ended.
    """
    low, high = (end / cost for end in cost_interval) if cost > 0 else (0.0, 1.0)
    cut_off_rate = float(runs.cut_off.sum() / runs.time.sum())
    return rate_interval[0] * low, rate_interval[1] * high + cut_off_rate


def _about_ratios(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    """A warning, if the runs are so short that their own ratios of cost to time are biased.

    The bias is taken to be the difference between their mean, `cost`, and the pooled ratio.
    """
    bias = abs(runs.costs.sum() / runs.time.sum() - cost)
    # A bias passes if it is too small a share of the standard error to spoil the interval, or so
    # small a share of the cost that it is within the simulation's numerical accuracy.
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
