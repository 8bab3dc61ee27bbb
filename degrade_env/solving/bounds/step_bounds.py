"""The least that each step of a path can cost, whatever a planner does with the parts.

A *path* is all the increments of one cycle, and the *planner* of the information relaxation knows
them ahead. Each of its steps costs the *price of the risk*: the `failure_surcharge` c_c − c_p, or 0
if that is negative, times the chance p of a failure. That chance is under the law of wear, from the
wear before the step, as if the increments were not known. The planner's search uses these bounds to
rule decisions out. The `setting` holds the system's numbers, for its N slots.

Reallocation keeps a group's total wear. So if the group's mean wear and the mean of its slots'
increments at the normal score z add up to D, some slot fails at that score or any higher one. The
chance of a failure is then at least 1 − Φ(z), however the parts are placed.

The step is also credited with the *shared penalty*: the mean noise of the slots times the long-run
cost of a unit of mean wear. That is a martingale penalty which does not depend on the decisions.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from degrade_env.model.wear.increments import LawTable, increment
from degrade_env.solving.approximate.paths import ROUNDING_SLACK
from degrade_env.solving.approximate.setting import Setting
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled

# These are chosen by judgement. Any values give a true bound, and they only decide how tight it is.
# The scores z that are tried: from a chance of nearly 1 down to one of 1e-16 or less.
_SCORES = np.arange(-4.0, 8.5, 1 / 8)
# Near a cycle's end the planner could time its replacement to collect the penalty's noise, which
# would loosen the bound. So there is no penalty within `_LAST_SHARE` of D, nor in the mean wear of
# `_LAST_STEPS` steps before that.
_LAST_SHARE = 0.1
_LAST_STEPS = 2


class StepBounds(NamedTuple):
    """What holds for every sequence of decisions on some paths.

    Attributes:
        shared_penalties: by path and step. Their mean is 0.
        least_costs: by path and step, the least price of the risk, less that penalty.
        most_steps: by path, the steps until some group's mean wear reaches D.
    """

    shared_penalties: Floats
    least_costs: Floats
    most_steps: Integers


def make_step_bounds(
    setting: Setting, table: LawTable | None, increments: Floats, rate: float
) -> StepBounds:
    """The bounds for `increments` by path, step and slot.

    Each path must go on until the slots' mean wear has reached D. `rate` is no rate of wear, but an
    estimate of the long-run cost for each unit of mean wear. `table` holds the quantiles of the law
    of wear, or is None for Wiener's.
    """
    wear = increments.cumsum(axis=1)
    # Wear at this level, a hair over D, has reached D whatever the floating-point rounding.
    sure_level = setting.failure_level * (1 + ROUNDING_SLACK)
    increments_at_scores = np.empty((len(_SCORES), len(setting.drift)))
    _fill_increments_at(setting, table, _SCORES, increments_at_scores)
    # By path and step, the index in `_SCORES` of the least score that is sure to fail. The index
    # past the end means that none is, and gets the chance 0.
    failing_score = np.full(increments.shape[:2], len(_SCORES))
    has_failed = np.zeros(increments.shape[:2], bool)
    # `order` lists the slots one group after another.
    for group in np.split(setting.order, setting.group_ends[:-1]):
        wear_after = wear[:, :, group].mean(axis=2)
        wear_before = np.pad(wear_after[:, :-1], [(0, 0), (1, 0)])
        group_at_scores = increments_at_scores[:, group].mean(axis=1)
        group_score = np.searchsorted(group_at_scores, sure_level - wear_before, "right")
        failing_score = np.minimum(failing_score, group_score)
        has_failed |= wear_after >= sure_level
    least_chances = np.append(ndtr(-_SCORES), 0)[failing_score]
    # With more than two correlated slots the planner is charged an estimate of p by importance
    # sampling. That is at least the mean of the slots' own chances, and so at least p / N.
    # The correlation matrix is empty for independent slots.
    is_estimated = len(setting.correlation) > 2
    least_share = 1 / len(setting.drift) if is_estimated else 1.0
    least_risks = setting.failure_surcharge * least_share * least_chances
    penalties = _shared_penalties(setting, increments, rate)
    first_failing_step = has_failed.argmax(axis=1)
    return StepBounds(penalties, least_risks - penalties, most_steps=first_failing_step + 1)


def _shared_penalties(setting: Setting, increments: Floats, rate: float) -> Floats:
    """By path and step, `rate` times the slots' mean increment less their mean drift, or 0."""
    mean_drift = setting.drift.mean()
    mean_increments = increments.mean(axis=2)
    wear_before = mean_increments.cumsum(axis=1) - mean_increments
    is_early = wear_before < (1 - _LAST_SHARE) * setting.failure_level - _LAST_STEPS * mean_drift
    return np.where(is_early, rate * (mean_increments - mean_drift), 0.0)


@compiled
def _fill_increments_at(
    setting: Setting, table: LawTable | None, scores: Floats, increments: Floats
) -> None:
    """Fill `increments` by normal score and slot."""
    for row in range(len(scores)):
        for slot in range(len(setting.drift)):
            drift = setting.drift[slot]
            spread = setting.spread[slot]
            increments[row, slot] = increment(table, slot, drift, spread, scores[row])
