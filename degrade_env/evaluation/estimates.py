"""From runs to a long-run cost, with its uncertainty.

A run that ends on a renewal holds whole cycles only, so by Wald's identity its mean cost over
its mean time is the long-run cost, whatever the horizon. Runs are independent, which gives that
ratio a standard error. With hidden rates each run has its own long-run cost, so the runs'
ratios are averaged instead, and the spread between them includes that of the rates.

A run's summed noise has the mean 0, and explains much of its variance. Regression takes that out.
"""

import math

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.trust import warnings_for
from degrade_env.simulation.runs import Runs
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# With fewer runs for each control variate, fitting their weights costs more than it saves.
_RUNS_PER_CONTROL = 20


def summarize(runs: Runs, rates_are_drawn: bool, method: str) -> Evaluation:
    steady = runs if rates_are_drawn else _controlled(runs)
    time = steady.time if rates_are_drawn else steady.time.mean()
    by_kind = (steady.costs.T / time).mean(axis=1).tolist()
    cost, stderr, interval = mean_with_interval(_linearized(steady, rates_are_drawn))
    ended = float(steady.replacements.sum() + steady.failures.sum()) if runs.cycles else math.nan
    return Evaluation(
        cost=cost,
        stderr=stderr,
        interval=interval,
        reallocation_cost=by_kind[0],
        preventive_cost=by_kind[1],
        corrective_cost=by_kind[2],
        inspection_cost=by_kind[3],
        failure_probability=float(steady.failures.sum() / ended),
        cycle_length=float(steady.time.sum() / ended),
        reallocations_per_cycle=float(steady.reallocations.sum() / ended),
        method=method,
        cycles=runs.cycles,
        warnings=warnings_for(runs, cost, stderr, rates_are_drawn),
    )


def contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """A value for each run, whose mean is the estimate and whose spread is its uncertainty."""
    return _linearized(runs if rates_are_drawn else _controlled(runs), rates_are_drawn)


def mean_with_interval(values: Floats) -> tuple[float, float, tuple[float, float]]:
    """The mean of independent values, its standard error, and Student's 95% interval."""
    mean, stderr = float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
    half_width = student_quantile(len(values) - 1, 0.975) * stderr
    return mean, stderr, (mean - half_width, mean + half_width)


def _linearized(runs: Runs, rates_are_drawn: bool) -> Floats:
    if rates_are_drawn:
        return runs.cost_rates
    spent = runs.costs.sum(axis=1)
    ratio = spent.sum() / runs.time.sum()
    return np.asarray(ratio + (spent - ratio * runs.time) / runs.time.mean())


def _controlled(runs: Runs) -> Runs:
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
