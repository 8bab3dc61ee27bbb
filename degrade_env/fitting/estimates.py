"""What fitting a law gives, and the closed form for a Wiener process that is read exactly.

There the rate is ΣΔx / ΣΔt, and the volatility squared is the mean of (Δx − rate·Δt)² / Δt.
Their 95% intervals are Student's and the chi-squared one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.chain import Chain
from degrade_env.support.arrays import Floats

# Twice the log-likelihood that a reading error must gain. A log without one does so once in 100.
ERROR_EVIDENCE = 5.41


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row of `table` for each slot, and the likelihood with the count of what was fitted.

    The column `blurred` says that reading error alone could explain the slot's scatter.
    """

    table: pd.DataFrame
    log_likelihood: float
    parameters: int

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy(np.float64)


def student(chain: Chain) -> Floats:
    return np.asarray(stats.t.ppf(0.975, chain.counts - 1))


def exact_wiener(chain: Chain) -> Estimates:
    count = chain.counts
    rate = chain.rate
    volatility = chain.scatter
    stderr = volatility * np.sqrt(count / (count - 1) / chain.total(chain.duration))
    half_width = student(chain) * stderr
    table = pd.DataFrame(
        {
            "increments": count,
            "rate": rate,
            "rate_stderr": stderr,
            "rate_low": rate - half_width,
            "rate_high": rate + half_width,
            "volatility": volatility,
            "volatility_low": volatility * np.sqrt(count / stats.chi2.ppf(0.975, count - 1)),
            "volatility_high": volatility * np.sqrt(count / stats.chi2.ppf(0.025, count - 1)),
            "reading_error": 0.0,
            "reading_error_low": 0.0,
            "reading_error_high": 0.0,
            "blurred": False,
        }
    )
    with np.errstate(divide="ignore"):
        logs = np.log(2 * np.pi * volatility[chain.slot] ** 2 * chain.duration)
    return Estimates(table, -float(logs.sum() + len(logs)) / 2, 2 * len(count))


def side_by_side(parts: list[Estimates]) -> Estimates:
    return Estimates(
        pd.concat([part.table for part in parts], ignore_index=True),
        sum(part.log_likelihood for part in parts),
        sum(part.parameters for part in parts),
    )
