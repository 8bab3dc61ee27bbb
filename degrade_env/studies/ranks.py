"""Mean ranks, which compare optimizers over problems whose regrets have unlike sizes.

The optimizers are ranked by regret within each *contest*: a system and repeat that all have run.
The least regret has the rank 1, and ties share their mean rank. A *run* here is one optimizer's
search in one contest, and *scoring* is finding the true cost of its answer, often by simulation.

The 95% interval is from a two-stage percentile bootstrap, of the systems and then of their repeats,
so it speaks of other systems like these. Each resample also draws the errors of scoring anew.
"""

import math

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from degrade_env.studies.regret import RESAMPLES, with_scoring_errors
from degrade_env.support.arrays import Floats


def mean_ranks(runs: pd.DataFrame, loadings: Floats | None = None) -> pd.DataFrame:
    """Each optimizer's mean rank. Each system weighs the same, and a failed run comes last.

    Args:
        runs: a study's table of runs.
        loadings: a row for each run. Its regret is itself simulated, and the error of that is the
            row times a vector of standard normals, which all the runs on a system share.
    """
    # A run that failed has no regret.
    regrets = runs["regret"].astype(float).fillna(math.inf).to_numpy()
    contests = _contests(runs)
    if contests.empty:
        return pd.DataFrame(columns=["optimizer", "rank", "low", "high"])
    # The seed is fixed, so that the same study always reports the same intervals.
    rng = np.random.default_rng(0)
    system_means = []
    resampled_means = []
    for system_number, (_, on_system) in enumerate(contests.groupby("system")):
        # Row numbers in `runs`, as [repeat, optimizer].
        rows = on_system.to_numpy(np.int64)
        ranks = rankdata(regrets[rows], axis=1)
        system_means.append(ranks.mean(axis=0))
        if loadings is not None and loadings[rows].any():
            # This is [resample, run]. The stream gives each system its own independent errors.
            rescored = with_scoring_errors(
                regrets[rows.ravel()], loadings[rows.ravel()], stream=system_number
            )
            drawn_ranks = rankdata(rescored.reshape(RESAMPLES, *rows.shape), axis=2)
        else:
            # The regrets are exact, so one set of ranks serves every resample.
            drawn_ranks = ranks[None]
        resampled_means.append(_resample_repeats(drawn_ranks, rng))
    draws = _resample_systems(np.array(resampled_means), rng)
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    means = np.mean(system_means, axis=0)
    table = pd.DataFrame({"optimizer": contests.columns, "rank": means, "low": low, "high": high})
    if len(contests) == 1:
        # One contest has nothing to resample, and so no interval.
        table[["low", "high"]] = math.nan
    return table.sort_values("rank", kind="stable", ignore_index=True)


def _contests(runs: pd.DataFrame) -> pd.DataFrame:
    """The row numbers of the runs, with a row for each contest and a column for each optimizer."""
    rows = runs.reset_index().pivot(index=["system", "repeat"], columns="optimizer", values="index")
    return rows.reindex(columns=runs["optimizer"].unique()).dropna()


def _resample_repeats(ranks: Floats, rng: np.random.Generator) -> Floats:
    """One system's means as [resample, optimizer], from ranks as [resample, repeat, optimizer]."""
    repeats = ranks.shape[1]
    # Drawing the repeats with replacement is weighting each by a multinomial count.
    times_drawn = rng.multinomial(repeats, np.full(repeats, 1 / repeats), RESAMPLES)
    totals = (times_drawn[:, None] @ ranks)[:, 0]
    return np.asarray(totals / repeats)


def _resample_systems(means: Floats, rng: np.random.Generator) -> Floats:
    """Overall means as [resample, optimizer], from means as [system, resample, optimizer]."""
    shape = len(means), RESAMPLES
    systems = rng.integers(len(means), size=shape)
    # Each drawn system takes one of its resamples at random, so that two draws of it differ.
    resamples = rng.integers(RESAMPLES, size=shape)
    return np.asarray(means[systems, resamples].mean(axis=0))
