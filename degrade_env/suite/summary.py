"""Summing up several training seeds and tasks, after Agarwal et al. (2021).

A *task* is one of the benchmark's problems. A *run* here is one agent, trained from one seed and
then scored on the task's episodes. Its *gap* is how far its long-run cost lies above the task's
*limit*, the optimum or a lower bound on it, in percent.

The interquartile mean (IQM) is the mean of the middle half of the runs' gaps. Its half-width is
√(a² + b²), from two sources of error:

- The training seeds give a, by a bootstrap that draws them anew within each task. With a handful of
  seeds a percentile interval is too narrow, so the bootstrap's variance goes into Student's.
- The episodes give b. It does not average out over the runs, as all play the same episodes.

An argument `seed` is the bootstrap's, and not a training seed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.suite.score import BenchmarkScore
from degrade_env.support.arrays import Floats

# This many put a bootstrap's standard deviation within 1%.
_RESAMPLES = 5_000
# With fewer seeds for each task, their spread is hardly known.
_ENOUGH_SEEDS = 5


@dataclass(frozen=True, eq=False)
class BenchmarkSummary:
    """One agent over its training seeds and tasks. Gaps are in percent, and intervals are 95%.

    Attributes:
        scores: by task, a `BenchmarkScore` for each seed.
        gap: the IQM of the gaps over all tasks and seeds; NaN ends mean too few seeds.
        gap_interval: it allows for the seeds, the episodes and the error of the limit.
        by_task: the IQM of the cost and of the gap for each task.
        profile: the share of runs whose gap is at most `gap`, each task weighing the same.
            Its band allows for the seeds alone.
        warnings: why the result may not be trusted, and what to do.
    """

    scores: dict[str, tuple[BenchmarkScore, ...]]
    gap: float
    gap_interval: tuple[float, float]
    by_task: pd.DataFrame
    profile: pd.DataFrame
    warnings: tuple[str, ...]


def sum_up(scores: Mapping[str, Sequence[BenchmarkScore]], seed: int) -> BenchmarkSummary:
    gaps = [np.array([score.gap for score in runs]) for runs in scores.values()]
    rows = []
    for task, runs in scores.items():
        costs = [(score.evaluation.cost, *score.evaluation.interval) for score in runs]
        figures = [*iqm_with_interval([costs], seed), *iqm_with_interval([_gaps(runs)], seed)]
        # `limit` says only which kind the task has: "optimum" or "lower bound".
        rows.append([task, len(runs), runs[0].limit, *figures])
    figure_names = ["cost", "cost_low", "cost_high", "gap", "gap_low", "gap_high"]
    # The performance profile is a step function, with a step at each gap that occurred.
    distinct_gaps = np.unique(np.concatenate(gaps))

    def share_within(*samples: Floats, axis: int) -> Any:
        """For each gap that occurred, the tasks' mean share of runs at or under it.

        `axis` is always −1, the runs. The comparison adds the gaps after it, so the runs are then
        at `axis - 1`. The transpose puts any resamples last, as SciPy wants them.
        """
        return np.mean(
            [np.less_equal.outer(s, distinct_gaps).mean(axis - 1).T for s in samples], axis=0
        )

    profile = dict(zip(["share", "low", "high"], _bootstrap(gaps, share_within, seed), strict=True))
    gap, low, high = iqm_with_interval([_gaps(runs) for runs in scores.values()], seed)
    warnings = []
    if min(map(len, gaps)) < _ENOUGH_SEEDS:
        warnings.append(
            f"with under {_ENOUGH_SEEDS} training seeds for a task, the intervals are wide and "
            "rough, and with one there are none."
        )
    if len(set(map(len, gaps))) > 1:
        warnings.append(
            "the tasks have unequal numbers of seeds, and so unequal weight in the IQM."
        )
    # A bound is loose if even the best known policy costs well over it.
    if loose := [task for task, runs in scores.items() if runs[0].is_loose]:
        warnings.append(
            f"on {', '.join(loose)} the lower bound is loose, and most of the gap is its own "
            "slack. Report the cost, or each score's gap to the best known policy."
        )
    # Add the runs' own warnings, each once.
    warnings += dict.fromkeys(w for runs in scores.values() for s in runs for w in s.warnings)
    return BenchmarkSummary(
        scores={task: tuple(runs) for task, runs in scores.items()},
        gap=gap,
        gap_interval=(low, high),
        by_task=pd.DataFrame(rows, columns=["task", "seeds", "limit", *figure_names]),
        profile=pd.DataFrame({"gap": distinct_gaps, **profile}),
        warnings=tuple(warnings),
    )


def iqm_with_interval(
    tasks: Sequence[Sequence[tuple[float, float, float]]], seed: int
) -> tuple[float, float, float]:
    """The IQM and its interval. Each of a task's runs is a value and its interval's ends."""
    samples = [np.array(runs)[:, 0] for runs in tasks]
    values, lows, highs = np.concatenate(tasks).T
    value = float(_iqm(values, axis=0))
    if min(map(len, samples)) < 2 or not math.isfinite(value):
        return value, math.nan, math.nan
    quarter = len(values) // 4
    middle_half = values.argsort()[quarter : len(values) - quarter]
    # The same episodes serve every run, so the middle half's mean half-width is taken whole.
    episode_error = (highs[middle_half] - lows[middle_half]).mean() / 2
    half_width = math.hypot(_training_seed_error(samples, seed), episode_error)
    return value, value - half_width, value + half_width


def _training_seed_error(samples: list[Floats], seed: int) -> float:
    """The IQM's 95% half-width from the training seeds alone. Each task has a sample of them."""
    sizes = np.array([len(sample) for sample in samples])
    rng = np.random.default_rng(seed)
    drawn = [rng.choice(sample, (_RESAMPLES, len(sample))) for sample in samples]
    fixed = [np.broadcast_to(sample, (_RESAMPLES, len(sample))) for sample in samples]
    with np.errstate(invalid="ignore"):
        # Welch and Satterthwaite's degrees of freedom, from each task's own share of the variance.
        one_drawn = (
            _iqm(*fixed[:task], drawn[task], *fixed[task + 1 :], axis=1)
            for task in range(len(samples))
        )
        # Each is the IQM's variance if only that task is resampled. 1e-100 avoids 0 / 0.
        variances = np.array([iqms.var() for iqms in one_drawn]) + 1e-100
        freedom = 1 / ((variances / variances.sum()) ** 2 / (sizes - 1)).sum()
        half_width = stats.t.ppf(0.975, freedom) * _iqm(*drawn, axis=1).std()
    # A bootstrap's variance divides by n seeds, where an unbiased one divides by n − 1. The task
    # with the fewest needs the largest correction, which is used for all.
    return float(half_width * math.sqrt(sizes.min() / (sizes.min() - 1)))


def _gaps(runs: Sequence[BenchmarkScore]) -> list[tuple[float, float, float]]:
    return [(score.gap, *score.gap_interval) for score in runs]


def _iqm(*samples: Floats, axis: int) -> Any:
    """The mean of the pooled samples, without their lowest and their highest quarter."""
    return stats.trim_mean(np.concatenate(samples, axis), 0.25, axis)


def _bootstrap(samples: list[Floats], statistic: Callable[..., Any], seed: int) -> list[Any]:
    """The statistic, and the ends of its percentile interval."""
    value = statistic(*samples, axis=-1)
    if min(map(len, samples)) < 2:
        return [value, value * math.nan, value * math.nan]
    # SciPy resamples each of several samples on its own, which is the stratified bootstrap.
    # `batch` only bounds the memory.
    result = stats.bootstrap(
        samples, statistic, n_resamples=_RESAMPLES, batch=200, method="percentile", rng=seed
    )
    return [value, *result.confidence_interval]
