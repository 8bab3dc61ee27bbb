"""Which optimizers did best in a study, as far as its repeats can tell."""

import numpy as np
import pandas as pd

from degrade_env.studies.tables import Study
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# With fewer pairs of runs, any test leans wholly on the shape that it assumes.
_FEWEST_PAIRS = 4


def leaders_of(study: Study) -> list[str]:
    """The first by mean rank, and then all that it has not been shown to beat."""
    first, *others = study.ranks["optimizer"]
    return [first, *(other for other in others if not _beats(study.runs, first, other))]


def _beats(runs: pd.DataFrame, one: str, other: str) -> bool:
    """By Student's paired test at 95%, over all systems and repeats."""
    leads = np.concatenate([_leads(own, one, other) for _, own in runs.groupby("system")])
    if len(leads) < _FEWEST_PAIRS:
        return False
    stderr = leads.std(ddof=1) / np.sqrt(len(leads))
    return bool(leads.mean() > student_quantile(len(leads) - 1, 0.975) * stderr)


def _leads(runs: pd.DataFrame, one: str, other: str) -> Floats:
    """In each repeat on one system. Regrets are skewed, so they count about as their logarithms."""
    own, rival = (runs[runs["optimizer"] == name].set_index("repeat") for name in (one, other))
    own, rival = own.align(rival, join="inner", axis=0)
    regrets = np.array([own["regret"], rival["regret"]], np.float64)
    errors = np.array([own["regret_stderr"], rival["regret_stderr"]], np.float64)
    is_scored = np.isfinite(regrets)
    sizes = np.abs(regrets[is_scored])
    unit = np.quantile(sizes[sizes > 0], 0.25) if sizes.any() else 1.0
    scores = np.arcsinh(np.where(is_scored, regrets, 0.0) / unit)
    # A failed run is worse than any other.
    scores[~is_scored] = scores.max(initial=0.0) + 1
    with np.errstate(invalid="ignore"):
        is_within_scoring = np.abs(regrets[1] - regrets[0]) <= 2 * np.hypot(*errors)
    return np.where(is_within_scoring, 0.0, scores[1] - scores[0])
