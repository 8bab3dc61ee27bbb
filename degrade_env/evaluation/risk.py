"""The chance of a failure before the next inspection."""

import numpy as np
from scipy import stats

from degrade_env.model.system import System
from degrade_env.support.arrays import Floats


def failure_chance(system: System, wear: Floats) -> float:
    """From this wear, allowing for any uncertainty in the rates."""
    doubt = np.array(system.rate_uncertainty or np.zeros(system.size)) * system.interval
    covariance = system.step_covariance + np.diag(doubt**2)
    spread, room = np.sqrt(covariance.diagonal()), system.failure_level - wear - system.drift
    margins = np.divide(room, spread, out=np.where(room > 0, np.inf, -np.inf), where=spread > 0)
    alone = stats.norm.sf(margins)
    at_risk = alone > 1e-7 * alone.max()
    if alone.max() in (0, 1) or at_risk.sum() == 1:
        return float(alone.max())
    correlation = covariance[np.ix_(at_risk, at_risk)] / np.outer(spread[at_risk], spread[at_risk])
    if np.allclose(correlation, np.eye(len(correlation))):
        return float(-np.expm1(np.log1p(-alone).sum()))
    normal = stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0)
    # The integral has an absolute error, and these bounds keep a tiny chance in proportion.
    return float(np.clip(1 - normal.cdf(margins[at_risk]), alone.max(), alone.sum()))
