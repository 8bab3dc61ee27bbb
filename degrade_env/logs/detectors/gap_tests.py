"""Tests of whether the wear across a gap between visits suits its duration.

The wear is a second clock. A long gap is at odds with it if the gap's standardised residual fails a
one-sided t test, with Bonferroni's correction for the number of long gaps in the log.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import critical_residual, with_residuals

# The thresholds are round numbers, set by judgement. Looser ones would alter clean logs, and
# stricter ones miss slips. benchmarks/slips.py measures how often each happens.

# With fewer gaps on a clock, none is known to be usual.
_FEWEST_GAPS = 4
# A gap is long from this multiple of its clock's usual duration.
_LONG = 1.8
# The time and the wear are at odds if the wear due is this many times the wear seen.
_AT_ODDS = 1.8
# A ratio of the wear due to the wear seen that no change of pace explains.
WILD = 4.0
# The level of the test: the chance that any gap of a clean log is found at odds.
_FALSE_ALARM = 0.004
# The time and the wear agree within this many standard deviations.
_AGREES = 3.5


def lacks_wear(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap is long, with far too little wear, which those beside it do not make up."""
    is_long = (gaps["duration"] > _LONG * gaps["usual_duration"]) & _has_a_schedule(gaps)
    shortfall = gaps["due"] - gaps["wear"]
    beside = pd.concat([shortfall.groupby(gaps["clock"]).shift(lag) for lag in (-1, 1)], axis=1)
    is_made_up = (-beside).max(axis=1) > shortfall / 2
    # A fall is a replacement, which hides the wear.
    usual_wear = gaps["pace"] * gaps["usual_duration"]
    is_renewed = gaps["wear"] < -np.maximum(usual_wear, _AGREES * gaps["noise"])
    return is_long & (gaps["due"] > _AT_ODDS * gaps["wear"]) & ~is_made_up & ~is_renewed


def surely_lacks_wear(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap lacks wear, and either fails the t test or is blatant."""
    tests = max(1, (gaps["duration"] > _LONG * gaps["usual_duration"]).sum())
    is_significant = gaps["residual"] < -critical_residual(_FALSE_ALARM / tests, gaps["dof"])
    # With a poor gauge no test is sure, but a wild gap with a usual one's wear still is.
    usual_wear = gaps["pace"] * gaps["usual_duration"]
    is_blatant = gaps["due"] > WILD * np.maximum(gaps["wear"], _LONG * usual_wear)
    return lacks_wear(gaps) & (is_significant | is_blatant)


def is_beyond_the_log(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap is twice as long as all its clock's usual ones together."""
    count = _gaps_on_clock(gaps)
    return (gaps["duration"].abs() > 2 * count * gaps["usual_duration"]) & (count >= _FEWEST_GAPS)


def runs_backward(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap's time goes back while its wear goes on. For a late entry both go back."""
    is_far = (gaps["residual"] > _AGREES) | (-gaps["duration"] > _LONG * gaps["usual_duration"])
    goes_on = gaps["wear"] > np.maximum(gaps["due"] / WILD, -_AGREES * gaps["noise"])
    # A replacement hides the wear, but no late entry lies so far back.
    goes_on |= is_beyond_the_log(gaps)
    return _has_a_schedule(gaps) & (gaps["duration"] < 0) & is_far & goes_on


def wear_agrees(gaps: pd.DataFrame) -> bool:
    """Whether the wear across all these gaps suits their durations. A replacement says nothing."""
    gaps = with_residuals(gaps)
    is_renewed = gaps["wear"] < -np.maximum(gaps["due"], _AGREES * gaps["noise"])
    is_usual = (gaps["duration"] / gaps["usual_duration"]).between(1 / _LONG, _LONG)
    is_near = (gaps["wear"] / gaps["due"]).between(1 / 2, 2)
    suits = (gaps["residual"].abs() < _AGREES) & (is_usual | is_near)
    return bool((gaps["duration"] > 0).all() and (suits | is_renewed).all() and suits.any())


def negative_log_likelihood(gaps: pd.DataFrame) -> float:
    """The gaps' normal negative log-likelihood, with residuals capped to allow for outliers."""
    squares = (gaps["residual"] ** 2).clip(upper=_AGREES**2)
    return float((np.log(gaps["deviation"]) + squares / 2).sum())


def _has_a_schedule(gaps: pd.DataFrame) -> "pd.Series[bool]":
    return _gaps_on_clock(gaps) >= _FEWEST_GAPS


def _gaps_on_clock(gaps: pd.DataFrame) -> "pd.Series[int]":
    return gaps.groupby("clock")["wear"].transform("size")
