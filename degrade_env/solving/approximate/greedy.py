"""The policy that is greedy for a fitted value network.

With g the long-run cost of a step, starting an interval with the wear y is worth

    Q(y) = (c_c − c_p) p(y) − g + H(y)

more than replacing now. Only H is learnt, so the policy is as wary of failure as its price asks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, rank_slots
from degrade_env.model.system import System
from degrade_env.model.wear.belief import make_learner
from degrade_env.model.wear.increments import LawTable, make_table
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.sight import read_observations
from degrade_env.solving.approximate.setting import (
    Setting,
    make_setting,
    mean_drift,
    price_of_risk,
    reallocated,
)
from degrade_env.solving.approximate.value_network import (
    Activity,
    Network,
    look_ahead,
    make_activity,
)
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled

# A posterior mean can be 0 or less, which no law of wear allows.
_LEAST_DRIFT = 1e-6


@dataclass(frozen=True, eq=False)
class FittedPolicy(BuiltInPolicy):
    """`draws` are fixed normals of the slots, which make the estimate of p a function of y."""

    system: System
    network: Network
    draws: Floats

    def __repr__(self) -> str:
        return f"FittedPolicy(slots={self.system.size})"

    def controller(self, system: System) -> Controller:
        own = self.system
        setting = make_setting(own)
        table = make_table(own, make_learner(own))
        fixed = self.network, setting, table, self.draws, make_activity(self.network, own.size)
        moved = np.empty(own.size)
        least = _LEAST_DRIFT * own.drift.mean()

        def control(observations: Any) -> Integers:
            wear, drift = read_observations(system, observations)
            actions = np.empty(len(wear), np.int64)
            _decide_all(*fixed, wear, drift.clip(least), moved, actions)
            return actions

        return control


@compiled
def value_of(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    activity: Activity,
    wear: Floats,
    moved: Floats,
) -> tuple[float, float]:
    """Q(wear), and the price of the risk in it."""
    risk = price_of_risk(setting, table, wear, draws, activity.scratch)[0]
    ahead = look_ahead(network, setting, wear, moved, activity)
    return risk - network.rate * mean_drift(setting) + ahead, risk


@compiled
def cheapest(setting: Setting, waiting: float, moving: float) -> tuple[int, float]:
    """The best action and its value, from Q of the wear as it is and as reallocated."""
    moving += setting.reallocation
    if min(waiting, moving) > 0:
        return REPLACE, 0.0
    return (NOTHING, waiting) if waiting <= moving else (REALLOCATE, moving)


@compiled
def _decide_all(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    activity: Activity,
    wear: Floats,
    drift: Floats,
    moved: Floats,
    actions: Integers,
) -> None:
    for row in range(len(wear)):
        for slot in range(len(moved)):
            setting.drift[slot] = drift[row, slot]
        rank_slots(setting.drift, setting.order, setting.group_ends)
        waiting = moving = np.inf
        for option in range(1 + reallocated(setting, wear[row], moved)):
            start = moved if option else wear[row]
            value = value_of(network, setting, table, draws, activity, start, moved)[0]
            waiting, moving = (waiting, value) if option else (value, moving)
        actions[row] = cheapest(setting, waiting, moving)[0]
