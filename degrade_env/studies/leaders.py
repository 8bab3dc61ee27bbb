"""Which optimizers did best in a study, as far as its repeats can tell.

It is Tukey's test at 95% for all pairs at once, with each repeat on each system as a block. Regrets
are skewed, so they count about as their logarithms.
"""

import numpy as np
import pandas as pd
from scipy.stats import studentized_range

from degrade_env.studies.tables import Study
from degrade_env.support.arrays import Floats

# With fewer blocks, any test leans wholly on the shape that it assumes.
_FEWEST_BLOCKS = 4


def leaders_of(study: Study) -> list[str]:
    """All that are not shown to be worse than another, in the order of their mean ranks."""
    names = list(study.ranks["optimizer"])
    by_system = [_scores(runs, names) for _, runs in study.runs.groupby("system")]
    scores, errors = (np.vstack(tables) for tables in zip(*by_system, strict=True))
    if len(scores) < _FEWEST_BLOCKS:
        return names
    means = scores.mean(axis=0)
    residuals = scores - means - scores.mean(axis=1, keepdims=True) + scores.mean()
    freedom = (len(scores) - 1) * (len(names) - 1)
    variance = (residuals**2).sum() / freedom / len(scores)
    # A system's runs are all scored on the same random numbers, so that error does not average out.
    variance += (errors**2).mean() / len(by_system)
    margin = studentized_range.ppf(0.95, len(names), freedom) * np.sqrt(variance)
    return [name for name, mean in zip(names, means, strict=True) if mean <= means.min() + margin]


def _scores(runs: pd.DataFrame, names: list[str]) -> tuple[Floats, Floats]:
    """On one system, with their errors of scoring: a row for each repeat that all have run."""
    runs = runs[runs.groupby("repeat")["optimizer"].transform("size") == len(names)]
    regrets, stderrs = (
        runs.pivot(index="repeat", columns="optimizer", values=column)
        .reindex(columns=names)
        .to_numpy(np.float64)
        for column in ("regret", "regret_stderr")
    )
    is_scored = np.isfinite(regrets)
    regrets = np.where(is_scored, regrets, 0.0)
    unit = np.quantile(np.abs(regrets[regrets != 0]), 0.25) if regrets.any() else 1.0
    scores = np.arcsinh(regrets / unit)
    # A failed run is worse than any other.
    scores[~is_scored] = scores.max(initial=0.0) + 1
    return scores, np.where(is_scored, stderrs, 0.0) / np.hypot(unit, regrets)
