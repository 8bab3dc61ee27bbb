"""Ranks, which compare optimizers over problems whose regrets have unlike sizes."""

import math

import numpy as np
import pandas as pd

_RESAMPLES = 2_000


def mean_ranks(runs: pd.DataFrame) -> pd.DataFrame:
    """Rank by regret within each system and repeat that all have run; a failed run comes last.

    Each system weighs the same. The interval resamples the systems and then their repeats, so it
    speaks of other systems like these.
    """
    columns = ["optimizer", "rank", "low", "high"]
    regret = runs.assign(regret=runs["regret"].astype(float).fillna(math.inf))
    contests = regret.pivot(index=["system", "repeat"], columns="optimizer", values="regret")
    ranks = contests[runs["optimizer"].unique()].dropna().rank(axis=1)
    if ranks.empty:
        return pd.DataFrame(columns=columns)
    rng = np.random.default_rng(0)
    tables = [group.to_numpy() for _, group in ranks.groupby("system")]
    resampled = np.array([_resampled_means(table, rng) for table in tables])
    shape = len(tables), _RESAMPLES
    draws = resampled[rng.integers(len(tables), size=shape), rng.integers(_RESAMPLES, size=shape)]
    ends = np.quantile(draws.mean(axis=0), [0.025, 0.975], axis=0)
    means = np.mean([table.mean(axis=0) for table in tables], axis=0)
    values = ranks.columns, means, *(ends if len(ranks) > 1 else math.nan * ends)
    table = pd.DataFrame(dict(zip(columns, values, strict=True)))
    return table.sort_values("rank", kind="stable", ignore_index=True)


def _resampled_means(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    counts = rng.multinomial(len(table), np.full(len(table), 1 / len(table)), _RESAMPLES)
    return np.asarray(counts @ table / len(table))
