"""Tests of whether the wear across a gap between visits suits its duration.

The wear also tells how much time has passed, so `times.py` uses these tests to find slips in the
times. A long gap has too little wear if its standardised residual fails a one-sided t test, with
Bonferroni's correction for the number of long gaps in the log.

The gaps of all the log's clocks share one table. They follow the order of the visits in the file,
and have these columns:

    duration         negative where the file goes back in time
    usual_duration   the median absolute duration on the gap's `clock`
    pace             the wear in a unit of time that the baseline expects of the gap's parts
    wear, due        the mean wear that they gained, and what was expected: pace × duration
    noise            the standard deviation of the wear in the log's median gap
    deviation        the standard deviation of wear − due in this gap
    residual         (wear − due) / deviation, with `dof` degrees of freedom
"""

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import critical_residual, with_residuals

# The thresholds are round numbers, set by judgement. Looser ones would alter clean logs, and
# stricter ones miss slips. benchmarks/slips.py measures how often each happens.

# A clock has a *schedule* from this many gaps on. With fewer, no duration is known to be usual.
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
# A gap of unusual duration must also have its wear within this multiple of what was due.
_NEAR_DUE = 2
# A gap is beyond the log if it is this many times as long as its clock's usual gaps together.
_BEYOND = 2


def lacks_wear(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap is long, with far too little wear, which those beside it do not make up."""
    is_long = (gaps["duration"] > _LONG * gaps["usual_duration"]) & _has_a_schedule(gaps)
    shortfall = gaps["due"] - gaps["wear"]
    beside = pd.concat([shortfall.groupby(gaps["clock"]).shift(lag) for lag in (-1, 1)], axis=1)
    # If the gap before or after has over half of the missing wear in excess, none is truly missing.
    is_made_up = (-beside).max(axis=1) > shortfall / 2
    # A fall beyond both a usual gap's wear and the noise is a replacement, which hides the wear.
    usual_wear = gaps["pace"] * gaps["usual_duration"]
    is_renewed = gaps["wear"] < -np.maximum(usual_wear, _AGREES * gaps["noise"])
    return is_long & (gaps["due"] > _AT_ODDS * gaps["wear"]) & ~is_made_up & ~is_renewed


def surely_lacks_wear(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap lacks wear, and either fails the t test or is blatant."""
    tests = max(1, (gaps["duration"] > _LONG * gaps["usual_duration"]).sum())
    is_significant = gaps["residual"] < -critical_residual(_FALSE_ALARM / tests, gaps["dof"])
    # A poor gauge leaves the t test no power. But a gap is still sure if the wear due is WILD times
    # both the wear seen and the wear due in a gap of `_LONG` usual durations.
    usual_wear = gaps["pace"] * gaps["usual_duration"]
    is_blatant = gaps["due"] > WILD * np.maximum(gaps["wear"], _LONG * usual_wear)
    return lacks_wear(gaps) & (is_significant | is_blatant)


def is_beyond_the_log(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap is far longer than its clock's whole log would be at the usual duration."""
    count = _gaps_on_clock(gaps)
    is_beyond = gaps["duration"].abs() > _BEYOND * count * gaps["usual_duration"]
    return is_beyond & (count >= _FEWEST_GAPS)


def runs_backward(gaps: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each gap's time goes back while its wear goes on.

    A sound visit that was only entered late is no such gap, since its wear goes back too.
    """
    # Only a clear case counts: the wear is well above what is due, or the time goes far back.
    is_far = (gaps["residual"] > _AGREES) | (-gaps["duration"] > _LONG * gaps["usual_duration"])
    # The wear due is negative here. The wear goes on if it falls by only a small part of that, if
    # at all, and by no more than noise explains.
    goes_on = gaps["wear"] > np.maximum(gaps["due"] / WILD, -_AGREES * gaps["noise"])
    # After a replacement the wear falls in any case. But no late entry lies so far back in time.
    goes_on |= is_beyond_the_log(gaps)
    return _has_a_schedule(gaps) & (gaps["duration"] < 0) & is_far & goes_on


def wear_agrees(gaps: pd.DataFrame) -> bool:
    """Whether the wear across all these gaps suits their durations. A replacement says nothing."""
    # The caller may have changed the durations, so the residuals are computed anew.
    gaps = with_residuals(gaps)
    is_renewed = gaps["wear"] < -np.maximum(gaps["due"], _AGREES * gaps["noise"])
    # A very long gap has a wide standard deviation, so a small residual alone proves little.
    is_usual = (gaps["duration"] / gaps["usual_duration"]).between(1 / _LONG, _LONG)
    is_near = (gaps["wear"] / gaps["due"]).between(1 / _NEAR_DUE, _NEAR_DUE)
    suits = (gaps["residual"].abs() < _AGREES) & (is_usual | is_near)
    return bool((gaps["duration"] > 0).all() and (suits | is_renewed).all() and suits.any())


def negative_log_likelihood(gaps: pd.DataFrame) -> float:
    """The gaps' normal negative log-likelihood, with residuals capped to allow for outliers.

    It leaves out a constant, and serves to compare a log as typed with the same log corrected.
    """
    squares = (gaps["residual"] ** 2).clip(upper=_AGREES**2)
    return float((np.log(gaps["deviation"]) + squares / 2).sum())


def _has_a_schedule(gaps: pd.DataFrame) -> "pd.Series[bool]":
    return _gaps_on_clock(gaps) >= _FEWEST_GAPS


def _gaps_on_clock(gaps: pd.DataFrame) -> "pd.Series[int]":
    return gaps.groupby("clock")["wear"].transform("size")
