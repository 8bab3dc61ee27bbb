"""The least that each step of a path can cost, whatever a planner does with the parts.

Reallocation keeps a group's total wear. So if the group's mean wear and the mean of its slots'
increments at the normal score z add up to D, some slot fails at that score: p ≥ Q(z).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from degrade_env.model.wear.increments import LawTable, increment
from degrade_env.solving.approximate.paths import SLACK
from degrade_env.solving.approximate.setting import Setting
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled

_SCORES = np.arange(-4.0, 8.5, 1 / 8)
# The penalty in a cycle's last steps comes too late to matter, and charging for it would only give
# the planner something to pick from. They are this many steps, and this share of the wear.
_LAST_STEPS = 2
_LAST_SHARE = 0.1


class StepBounds(NamedTuple):
    """By path and step.

    Attributes:
        penalty: what the noise that all slots share adds to the cost to come. Its mean is 0.
        costs: the least price of the step's risk, less that penalty.
        ends: by path, the step at which some group's mean wear reaches D.
    """

    penalty: Floats
    costs: Floats
    ends: Integers


def make_step_bounds(
    setting: Setting, table: LawTable | None, gained: Floats, rate: float
) -> StepBounds:
    """`rate` is about the long-run cost for each unit of mean wear."""
    worn = gained.cumsum(axis=1)
    jumps = np.empty((len(_SCORES), len(setting.drift)))
    _at_scores(setting, table, _SCORES, jumps)
    lowest = np.full(gained.shape[:2], len(_SCORES))
    over = np.zeros(gained.shape[:2], bool)
    for group in np.split(setting.order, setting.group_ends[:-1]):
        after = worn[:, :, group].mean(axis=2)
        room = setting.level * (1 + SLACK) - np.pad(after[:, :-1], [(0, 0), (1, 0)])
        lowest = np.minimum(lowest, np.searchsorted(jumps[:, group].mean(axis=1), room, "right"))
        over |= after >= setting.level * (1 + SLACK)
    # With correlation, the planner is charged an estimate of p, which can be as low as p / N.
    least_share = 1 / len(setting.drift) if len(setting.correlation) > 2 else 1.0
    risk = setting.surcharge * least_share * np.append(ndtr(-_SCORES), 0)[lowest]
    pace = setting.drift.mean()
    mean_gain = gained.mean(axis=2)
    before = mean_gain.cumsum(axis=1) - mean_gain
    is_early = before < (1 - _LAST_SHARE) * setting.level - _LAST_STEPS * pace
    penalty = rate * (mean_gain - pace) * is_early
    return StepBounds(penalty, risk - penalty, over.argmax(axis=1) + 1)


@compiled
def _at_scores(setting: Setting, table: LawTable | None, scores: Floats, jumps: Floats) -> None:
    for row in range(len(scores)):
        for slot in range(len(setting.drift)):
            drift = setting.drift[slot]
            spread = setting.spread[slot]
            jumps[row, slot] = increment(table, slot, drift, spread, scores[row])
