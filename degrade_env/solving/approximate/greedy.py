"""The policy that is greedy for a fitted value network: one-step lookahead.

Let g be the long-run cost of a step, p(y) the chance of a failure in an interval that starts with
the wear y, and H(y) the network's continuation value. Starting that interval costs

    Q(y) = (c_c − c_p) p(y) − g + H(y)

more than replacing now. Every cycle ends with new parts, so a failure adds only c_c − c_p. On
seeing the wear x the policy takes the least of Q(x) for waiting, c_a + Q(x reallocated) for
reallocating, and 0 for replacing. Only H is learnt. The chance p comes from the law of wear, so
even failures that are too rare to be met in training are priced in full.

A `Setting` holds the system's numbers for compiled code, such as its prices and its slots' drifts.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, rank_slots
from degrade_env.model.system import System
from degrade_env.model.wear.belief import make_learner
from degrade_env.model.wear.increments import LawTable, make_table
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.sight import read_observations
from degrade_env.solving.approximate.setting import (
    Setting,
    fill_reallocated,
    make_setting,
    mean_drift,
    price_of_risk,
)
from degrade_env.solving.approximate.value_network import (
    Network,
    NetworkWorkspace,
    continuation_value,
    make_workspace,
)
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# A posterior mean can be 0 or less, which no law of wear allows. So a drift is at least this share
# of the slots' mean. Any tiny share would do.
_LEAST_DRIFT = 1e-6


@dataclass(frozen=True, eq=False)
class FittedPolicy(BuiltInPolicy):
    """The greedy policy for `network`.

    Attributes:
        system: the nominal system, which gives the prices and the law of wear.
        network: H. Its `rate` is the long-run cost of a unit of mean wear: g over the mean drift.
        draws: rows of normals with the slots' correlation, for a Monte Carlo estimate of p. They
            are fixed, so that the same wear always gets the same action.
    """

    system: System
    network: Network
    draws: Floats

    def __repr__(self) -> str:
        return f"FittedPolicy(slots={self.system.size})"

    def controller(self, system: System) -> Controller:
        """`system` is the one being played. It supplies only the observed wear and the drifts."""
        setting = make_setting(self.system)
        # These are the quantiles of the law of wear, or None for Wiener's.
        table = make_table(self.system, make_learner(self.system))
        # The network's scratch arrays, which keep its layers' outputs from the last evaluation.
        workspace = make_workspace(self.network, self.system.size)
        reallocated = np.empty(self.system.size)
        least_drift = _LEAST_DRIFT * self.system.drift.mean()
        arguments = self.network, setting, table, self.draws, workspace, reallocated

        def control(observations: Any) -> Integers:
            wear, drift = read_observations(system, observations)
            actions = np.empty(len(wear), np.int64)
            _decide_all(*arguments, wear, drift.clip(least_drift), actions)
            return actions

        return control


class ActionValues(NamedTuple):
    """Q of the wear as it is and as reallocated, and the price of the risk within each.

    Attributes:
        waiting: Q(x).
        reallocating: Q(x reallocated), without c_a. It is infinite if no part would move.
        waiting_risk, reallocating_risk: the term (c_c − c_p) p of each, which a rollout charges.
    """

    waiting: float
    reallocating: float
    waiting_risk: float
    reallocating_risk: float


@helper
def action_values(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    workspaces: tuple[NetworkWorkspace, NetworkWorkspace],
    wear: Floats,
    reallocated: Floats,
) -> ActionValues:
    """The values at `wear`. This also fills `reallocated`, and the workspace of each action."""
    waiting = waiting_risk = np.inf
    reallocating = reallocating_risk = np.inf
    moves_parts = fill_reallocated(setting, wear, reallocated)
    last_action = REALLOCATE if moves_parts else NOTHING
    # NOTHING is 0 and REALLOCATE is 1.
    # This is a loop, since the network's code is inlined at each call and is slow to compile.
    for action in range(NOTHING, last_action + 1):
        start = wear if action == NOTHING else reallocated
        workspace = workspaces[action]
        # The second result is how many of the draws were used.
        risk, _ = price_of_risk(setting, table, start, draws, workspace.risk_scratch)
        # The network's inputs describe both `start` and what a reallocation would make of it.
        # Reallocating twice changes nothing more, so `reallocated` serves for both actions.
        continuation = continuation_value(network, setting, start, reallocated, workspace)
        value = risk - network.rate * mean_drift(setting) + continuation
        if action == NOTHING:
            waiting = value
            waiting_risk = risk
        else:
            reallocating = value
            reallocating_risk = risk
    return ActionValues(waiting, reallocating, waiting_risk, reallocating_risk)


@helper
def cheapest(setting: Setting, waiting: float, reallocating: float) -> tuple[int, float]:
    """The best action and its value, from Q of the wear as it is and as reallocated."""
    reallocating += setting.reallocation_price
    if min(waiting, reallocating) > 0:
        return REPLACE, 0.0
    if waiting <= reallocating:
        return NOTHING, waiting
    return REALLOCATE, reallocating


@compiled
def _decide_all(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    workspace: NetworkWorkspace,
    reallocated: Floats,
    wear: Floats,
    drift: Floats,
    actions: Integers,
) -> None:
    """Fill `actions`, one for each row of `wear` and `drift`."""
    # Nothing is read from a workspace afterwards, so both actions can share one.
    workspaces = workspace, workspace
    for row in range(len(wear)):
        # With hidden rates each row has its own drifts, and so its own order of the slots. Both
        # are written into `setting`, where `order` lists each group's slots, fastest first.
        for slot in range(len(reallocated)):
            setting.drift[slot] = drift[row, slot]
        rank_slots(setting.drift, setting.order, setting.group_ends)
        values = action_values(network, setting, table, draws, workspaces, wear[row], reallocated)
        actions[row], _ = cheapest(setting, values.waiting, values.reallocating)
