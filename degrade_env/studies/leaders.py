"""Which optimizers did best in a study, by Tukey's test for a randomised block design.

Each repeat on each system is a block, in which every optimizer has one run. Regrets are skewed, so
the test is on y = arcsinh(regret / unit), which is about their logarithm but allows 0 and less.
With b blocks and k optimizers, one is shown to be worse if its mean y exceeds the lowest by over

    q(95%; k, (b − 1)(k − 1)) × √(MSE / b + mean(e²) / systems),

where q is the quantile of the studentised range, MSE is the residual mean square of the two-way
analysis of variance, and e is the standard error that scoring leaves in a y. Scoring is the
simulation that finds the true cost of a run's answer. The table `study.runs` has a row for each
run, with its `regret` and the standard error that scoring leaves in that, `regret_stderr`.
"""

import numpy as np
import pandas as pd
from scipy.stats import studentized_range

from degrade_env.studies.tables import Study
from degrade_env.support.arrays import Floats

# With fewer blocks, any test leans wholly on the distribution that it assumes, so no optimizer is
# shown to be worse. Chosen by judgement.
_FEWEST_BLOCKS = 4
# The unit is this quantile of the sizes of a system's regrets, other than 0, so that most lie where
# arcsinh is like a logarithm. Chosen by judgement.
_UNIT_QUANTILE = 0.25


def leaders_of(study: Study) -> list[str]:
    """The optimizers that are not shown to be worse than another, by their mean rank in regret."""
    names = list(study.ranks["optimizer"])
    by_system = [_transformed_regrets(runs, names) for _, runs in study.runs.groupby("system")]
    responses = np.vstack([values for values, _ in by_system])
    scoring_stderrs = np.vstack([stderrs for _, stderrs in by_system])
    blocks = len(responses)
    if blocks < _FEWEST_BLOCKS:
        return names
    means = responses.mean(axis=0)
    block_means = responses.mean(axis=1, keepdims=True)
    residuals = responses - means - block_means + responses.mean()
    degrees_of_freedom = (blocks - 1) * (len(names) - 1)
    mean_square = (residuals**2).sum() / degrees_of_freedom
    # A system's runs are all scored on the same random numbers. So the error of scoring averages
    # out over the systems, but not over the repeats.
    scoring_variance = (scoring_stderrs**2).mean() / len(by_system)
    stderr = np.sqrt(mean_square / blocks + scoring_variance)
    least_difference = studentized_range.ppf(0.95, len(names), degrees_of_freedom) * stderr
    cutoff = means.min() + least_difference
    return [name for name, mean in zip(names, means, strict=True) if mean <= cutoff]


def _transformed_regrets(runs: pd.DataFrame, names: list[str]) -> tuple[Floats, Floats]:
    """One system's y and e, as [repeat, optimizer], for the repeats that no optimizer lacks."""
    is_in_full_block = runs.groupby("repeat")["optimizer"].transform("size") == len(names)
    runs = runs[is_in_full_block]

    def by_repeat(column: str) -> Floats:
        table = runs.pivot(index="repeat", columns="optimizer", values=column)
        return table.reindex(columns=names).to_numpy(np.float64)

    regrets = by_repeat("regret")
    is_scored = np.isfinite(regrets)
    regrets = np.where(is_scored, regrets, 0.0)
    stderrs = np.where(is_scored, by_repeat("regret_stderr"), 0.0)
    unit = np.quantile(np.abs(regrets[regrets != 0]), _UNIT_QUANTILE) if regrets.any() else 1.0
    responses = np.arcsinh(regrets / unit)
    # A run that ended in an error has no regret, and is made the worst. Adding 1 is a choice, which
    # stands for about 2.7 times the worst regret.
    responses[~is_scored] = responses.max(initial=0.0) + 1
    # By the delta method: the slope of arcsinh(r / unit) is 1 / √(unit² + r²).
    return responses, stderrs / np.hypot(unit, regrets)
