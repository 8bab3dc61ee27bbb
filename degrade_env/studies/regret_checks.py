"""Warnings that a study's regrets may mislead: a wrong optimum, no unit, or noisy scores.

A *run* here is one search by one optimizer. Its *score* is the true value of the point that it
recommends, found afterwards and often by simulation.
"""

from collections.abc import Iterator

import pandas as pd

from degrade_env.studies.regret import Yardstick

# The limits below are chosen by judgement. Each trades a missed fault against a false alarm.
# A run counts as beating the optimum only by more than this many standard errors. It is so many
# because every run is tested, and any one could raise a false alarm.
_STANDARD_ERRORS = 5
# It must also beat it by this share of the scale, since a stated optimum is often rounded.
_ROUNDING_SHARE = 1e-4
# In percent: an error of scoring that is worth a warning, if it is also over half the median
# regret of the best optimizer.
_NOTABLE_STDERR = 0.25


def regret_warnings(
    name: str, runs: pd.DataFrame, yardstick: Yardstick, sign: int
) -> Iterator[str]:
    """The warnings about one problem's scored runs.

    Args:
        runs: each has its score as `cost` with a `stderr`, and its `regret` in percent with a
            `regret_stderr`. The errors are from the simulation that scored the answer.
        yardstick: has the best `cost`, and the excess `scale` that is a regret of 100%. `against`
            says where that cost comes from: the user's `optimum`, the user's `best_point`, or the
            study's best point. For a system it is "best known", and only the noise is checked.
        sign: -1 if the problem is to be maximised, and otherwise 1. The runs' `cost` has the
            problem's own sign, but the yardstick's is always one to minimise.
    """
    if yardstick.against == "optimum":
        lowest_upper_limit = (sign * runs["cost"] + _STANDARD_ERRORS * runs["stderr"]).min()
        if lowest_upper_limit < yardstick.cost - _ROUNDING_SHARE * yardstick.scale:
            side = "below" if sign > 0 else "above"
            stated = sign * yardstick.cost
            yield f"a run on {name} is {side} its stated optimum of {stated:g}; check that optimum"
    elif yardstick.against == "best point given":
        lowest_upper_limit = (runs["regret"] + _STANDARD_ERRORS * runs["regret_stderr"]).min()
        if lowest_upper_limit < -100 * _ROUNDING_SHARE:
            yield f"a run on {name} is better than its best_point; check that point"
    elif yardstick.against == "best point found" and not yardstick.scale > 0:
        # Unless it is given, the scale is the median cost over the space less the best cost found.
        yield f"no run on {name} beats the median point, so regret has no unit; give a scale"

    stderr = runs["regret_stderr"].median()
    lowest_median_regret = runs.groupby("optimizer")["regret"].median().min()
    if stderr > max(_NOTABLE_STDERR, lowest_median_regret / 2):
        remedy = "more scoring_replications"
        if yardstick.against == "optimum":
            # Scores could then be paired with that point's, on common random numbers.
            remedy += ", or its best_point"
        # The ± is two standard errors, which is about a 95% interval.
        yield (
            f"scoring leaves the regret on {name} uncertain by ±{2 * stderr:.2g}. For less, "
            f"give it {remedy}"
        )
