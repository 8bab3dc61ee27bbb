"""What fitting a law gives, and the closed form for a Wiener process that is read exactly.

A slot has n increments, each of the wear Δx in the time Δt. By maximum likelihood,

    rate = ΣΔx / ΣΔt,    σ² = Σ[(Δx − rate·Δt)² / Δt] / n,

where σ is the volatility. Their 95% intervals are Student's and the chi-squared one.

A `Chain` holds a log's increments. Its `duration` (Δt) and `slot` are by increment, and its
`counts` (n), `rate` and `scatter` (σ) are by slot.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.chain import Chain
from degrade_env.support.arrays import Floats, Integers

# The likelihood-ratio statistic above which a reading error is accepted, at the 1% level. An error
# of 0 is on the boundary, so half of all logs without one give the statistic 0. This is therefore
# the upper 2% point of χ² with 1 degree of freedom. The fits that allow for an error apply it.
ERROR_EVIDENCE = 5.41
ERROR_COLUMNS = ["reading_error", "reading_error_low", "reading_error_high"]


@dataclass(frozen=True, eq=False)
class Estimates:
    """One law, fitted to some slots.

    Attributes:
        table: a row for each slot, with its `rate`, `volatility` and `reading_error`. Their 95%
            intervals end at `_low` and `_high`. The column `blurred` says that reading error alone
            could explain the slot's scatter.
        parameters: how many numbers were fitted.
    """

    table: pd.DataFrame
    log_likelihood: float
    parameters: int

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy(np.float64)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * (self.parameters - self.log_likelihood)


def student_factor(chain: Chain) -> Floats:
    """By slot, Student's 97.5% point: the half width of a 95% interval, in standard errors."""
    return np.asarray(stats.t.ppf(0.975, chain.counts - 1))


def volatility_interval(volatility: Floats, count: Integers) -> tuple[Floats, Floats]:
    """The chi-squared 95% interval of a volatility that was estimated from `count` increments."""
    # The estimate divides by n, so n × estimate² / σ² is χ² with n − 1 degrees of freedom.
    low = volatility * np.sqrt(count / stats.chi2.ppf(0.975, count - 1))
    high = volatility * np.sqrt(count / stats.chi2.ppf(0.025, count - 1))
    return low, high


def exact_wiener(chain: Chain) -> Estimates:
    """The closed-form fit of each slot's rate and volatility, which the `chain` has worked out."""
    count = chain.counts
    rate = chain.rate
    volatility = chain.scatter
    # The rate's variance is σ² / ΣΔt, and n / (n − 1) makes the estimate of σ² unbiased.
    stderr = volatility * np.sqrt(count / (count - 1) / chain.sum_by_slot(chain.duration))
    half_width = student_factor(chain) * stderr
    volatility_low, volatility_high = volatility_interval(volatility, count)
    table = pd.DataFrame(
        {
            "increments": count,
            "rate": rate,
            "rate_stderr": stderr,
            "rate_low": rate - half_width,
            "rate_high": rate + half_width,
            "volatility": volatility,
            "volatility_low": volatility_low,
            "volatility_high": volatility_high,
            **dict.fromkeys(ERROR_COLUMNS, 0.0),
            "blurred": False,
        }
    )
    # A slot with no scatter, such as a spare, makes the likelihood infinite.
    with np.errstate(divide="ignore"):
        log_variances = np.log(2 * np.pi * volatility[chain.slot] ** 2 * chain.duration)
    # At the estimate, the squared standardised residuals sum to their number.
    log_likelihood = -float(log_variances.sum() + len(log_variances)) / 2
    return Estimates(table, log_likelihood, parameters=2 * chain.slot_count)


def side_by_side(fits: list[Estimates]) -> Estimates:
    """Independent fits to different slots, as one."""
    return Estimates(
        pd.concat([fit.table for fit in fits], ignore_index=True),
        sum(fit.log_likelihood for fit in fits),
        sum(fit.parameters for fit in fits),
    )
