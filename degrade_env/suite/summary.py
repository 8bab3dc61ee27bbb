"""Summing up several training seeds and tasks, after Agarwal et al. (2021).

The interquartile mean (IQM) is that of the middle half of all the runs' gaps. Its interval comes
from a bootstrap that draws the seeds anew within each task.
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

_RESAMPLES = 5_000
# With fewer seeds for each task, a bootstrap's interval covers far less than it says.
_ENOUGH_SEEDS = 5


@dataclass(frozen=True, eq=False)
class BenchmarkSummary:
    """One agent over its training seeds and tasks. Gaps are in percent, and intervals are 95%.

    Attributes:
        scores: by task, a `BenchmarkScore` for each seed.
        gap: the IQM of the gaps over all tasks and seeds; NaN ends mean too few seeds.
        gap_interval: from a bootstrap over the seeds.
        by_task: the IQM of the cost and of the gap for each task.
        profile: the share of runs whose gap is at most `gap`, each task weighing the same.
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
    for (task, runs), own in zip(scores.items(), gaps, strict=True):
        costs = np.array([score.evaluation.cost for score in runs])
        figures = [x for values in (costs, own) for x in _bootstrap([values], _iqm, seed)]
        rows.append([task, len(runs), runs[0].limit, *map(float, figures)])
    ends = ["cost", "cost_low", "cost_high", "gap", "gap_low", "gap_high"]
    levels = np.unique(np.concatenate(gaps))

    def share_within(*samples: Floats, axis: int) -> Any:
        return np.mean([np.less_equal.outer(s, levels).mean(axis - 1).T for s in samples], axis=0)

    profile = dict(zip(["share", "low", "high"], _bootstrap(gaps, share_within, seed), strict=True))
    gap, low, high = map(float, _bootstrap(gaps, _iqm, seed))
    warnings = []
    if min(map(len, gaps)) < _ENOUGH_SEEDS:
        warnings.append(
            f"with under {_ENOUGH_SEEDS} training seeds for a task, the bootstrap's intervals are "
            "too narrow, and with one there are none."
        )
    if len(set(map(len, gaps))) > 1:
        warnings.append(
            "the tasks have unequal numbers of seeds, and so unequal weight in the IQM."
        )
    warnings += dict.fromkeys(w for runs in scores.values() for s in runs for w in s.warnings)
    return BenchmarkSummary(
        scores={task: tuple(runs) for task, runs in scores.items()},
        gap=gap,
        gap_interval=(low, high),
        by_task=pd.DataFrame(rows, columns=["task", "seeds", "limit", *ends]),
        profile=pd.DataFrame({"gap": levels, **profile}),
        warnings=tuple(warnings),
    )


def _iqm(*samples: Floats, axis: int) -> Any:
    return stats.trim_mean(np.concatenate(samples, axis), 0.25, axis)


def _bootstrap(samples: list[Floats], statistic: Callable[..., Any], seed: int) -> list[Any]:
    """The statistic, and the ends of its percentile interval."""
    value = statistic(*samples, axis=-1)
    if min(map(len, samples)) < 2:
        return [value, value * math.nan, value * math.nan]
    # SciPy resamples each of several samples on its own, which is the stratified bootstrap.
    result = stats.bootstrap(
        samples, statistic, n_resamples=_RESAMPLES, batch=200, method="percentile", rng=seed
    )
    return [value, *result.confidence_interval]
