"""Statistics of regret over a study's repeats, with their 95% intervals.

A *run* here is one optimizer's search on one system, in one repeat. `runs` has a row for each, with
its final `regret`, or the `error` that it failed with. `curves` has a row for each run at each
tenth of the budget, with the regret of what it would recommend then.

Medians and worst cases have percentile bootstrap intervals. Two optimizers are compared by the
paired t interval of their differences d in n shared repeats:

    mean(d) ± t(n − 1) × √(var(d) / n + |mean difference of their loadings|²).

The second term is the error of scoring, which is the simulation that finds each answer's true cost.
A regret's error is its row of *loadings* times a vector of standard normals. All the runs on a
system share that vector, so the error does not average out over the repeats. Each bootstrap
resample draws that vector afresh. The loadings have a row for each row of the table that they come
with, and the table's index gives the row's number.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.studies.regret import percentile_interval, resampled_regrets
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# The chance beyond each end of a 95% interval.
_TAIL = 0.025


def summary_table(runs: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    """A row for each system and optimizer."""
    rows = []
    for (system, optimizer), group in runs.groupby(["system", "optimizer"], sort=False):
        finished = group[group["error"].isna()]
        row = {
            "system": system,
            "optimizer": optimizer,
            "runs": len(finished),
            "failed": len(group) - len(finished),
        }
        for name, statistic in (("median", np.median), ("worst", np.max)):
            value, low, high = _bootstrap(finished, loadings, statistic)
            row |= {f"{name}_regret": value, f"{name}_low": low, f"{name}_high": high}
        # "flattery" is an older name for the optimism bias.
        for column in ("flattery", "optimizer_seconds", "simulation_seconds", "optimism_bias"):
            row[column] = finished[column].astype(float).median()
        # Whether the optimizer used common random numbers. Runs from an old release may not say.
        sharing = finished["common_random_numbers"].dropna()
        row["common_random_numbers"] = bool(sharing.any()) if len(sharing) else None
        rows.append(row)
    return pd.DataFrame(rows)


def progress_table(curves: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    """The median regret of each optimizer on each system, at each budget."""
    keys = ["system", "optimizer", "budget"]
    rows = [
        [*key, *_bootstrap(at_budget, loadings, np.median)]
        for key, at_budget in curves.groupby(keys, sort=False)
    ]
    return pd.DataFrame(rows, columns=[*keys, "median_regret", "low", "high"])


def _bootstrap(runs: pd.DataFrame, loadings: Floats, statistic: Any) -> tuple[float, float, float]:
    """The statistic of the regret and its percentile interval, NaN where there are too few runs."""
    regrets = runs["regret"].to_numpy(np.float64)
    if len(regrets) == 0:
        return math.nan, math.nan, math.nan
    if len(regrets) == 1:
        return regrets[0], math.nan, math.nan
    draws = statistic(resampled_regrets(regrets, loadings[runs.index]), axis=1)
    low, high = percentile_interval(draws)
    return float(statistic(regrets)), low, high


def differences_table(runs: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    """The mean paired difference in regret, for each two optimizers on each system.

    It is `optimizer` less `other`, over so many `pairs` of runs. The interval from `low` to `high`
    holds for one row, and those from `joint_low` to `joint_high` hold for all the rows at once.
    """
    rows = []
    regrets = runs["regret"].to_numpy(np.float64)
    for system, group in runs.dropna(subset="regret").groupby("system", sort=False):
        row_numbers = group.reset_index().pivot(index="repeat", columns="optimizer", values="index")
        for pair in itertools.combinations(group["optimizer"].unique(), 2):
            # The rows of the two optimizers' runs, in the repeats that both have finished.
            first, second = row_numbers[list(pair)].dropna().to_numpy(np.int64).T
            count = len(first)
            if count < 2 or not np.isfinite([regrets[first], regrets[second]]).all():
                continue
            differences = regrets[first] - regrets[second]
            sampling_variance = differences.var(ddof=1) / count
            mean_loadings = (loadings[first] - loadings[second]).mean(axis=0)
            stderr = math.sqrt(sampling_variance + mean_loadings @ mean_loadings)
            rows.append((system, *pair, count, float(differences.mean()), stderr))
    columns = ["system", "optimizer", "other", "pairs", "difference", "stderr"]
    table = pd.DataFrame(rows, columns=columns)
    # Bonferroni's correction, for the number of rows.
    joint_tail = _TAIL / max(1, len(rows))
    for prefix, tail in (("", _TAIL), ("joint_", joint_tail)):
        quantiles = np.array([student_quantile(pairs - 1, 1 - tail) for pairs in table["pairs"]])
        half_width = quantiles * table["stderr"]
        table[f"{prefix}low"] = table["difference"] - half_width
        table[f"{prefix}high"] = table["difference"] + half_width
    return table.drop(columns="stderr")
