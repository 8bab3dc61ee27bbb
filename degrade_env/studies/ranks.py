"""Ranks, which compare optimizers over problems whose regrets have unlike sizes."""

import math

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from degrade_env.studies.regret import RESAMPLES, with_errors
from degrade_env.support.arrays import Floats


def mean_ranks(runs: pd.DataFrame, loadings: Floats | None = None) -> pd.DataFrame:
    """Rank by regret within each system and repeat that all have run; a failed run comes last.

    Each system weighs the same. The interval resamples the systems and then their repeats, so it
    speaks of other systems like these. The regrets get their errors of scoring in it.
    """
    columns = ["optimizer", "rank", "low", "high"]
    regrets = runs["regret"].astype(float).fillna(math.inf).to_numpy()
    places = runs.reset_index().pivot(
        index=["system", "repeat"], columns="optimizer", values="index"
    )
    if (contests := places[runs["optimizer"].unique()].dropna()).empty:
        return pd.DataFrame(columns=columns)
    rng = np.random.default_rng(0)
    means = []
    resampled = []
    for stream, (_, group) in enumerate(contests.groupby("system")):
        rows = group.to_numpy(np.int64)
        ranks = rankdata(regrets[rows], axis=1)[None]
        means.append(ranks[0].mean(axis=0))
        if loadings is not None and loadings[rows].any():
            drawn = with_errors(regrets[rows.ravel()], loadings[rows.ravel()], stream)
            ranks = rankdata(drawn.reshape(-1, *rows.shape), axis=2)
        counts = rng.multinomial(len(rows), np.full(len(rows), 1 / len(rows)), RESAMPLES)
        resampled.append((counts[:, None] @ ranks)[:, 0] / len(rows))
    shape = len(means), RESAMPLES
    draws = np.array(resampled)[
        rng.integers(len(means), size=shape), rng.integers(RESAMPLES, size=shape)
    ]
    ends = np.quantile(draws.mean(axis=0), [0.025, 0.975], axis=0)
    values = (
        contests.columns,
        np.mean(means, axis=0),
        *(ends if len(contests) > 1 else math.nan * ends),
    )
    table = pd.DataFrame(dict(zip(columns, values, strict=True)))
    return table.sort_values("rank", kind="stable", ignore_index=True)
