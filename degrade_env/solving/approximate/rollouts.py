"""Playing cycles by a value network, to get the targets of its next fit: Watkins's Q(λ).

At step t, let H_t be the network's continuation value and M_t its martingale penalty. Let V_t be
the value of the best action at the inspection that follows, or 0 if the system has failed. The
target for H_t + M_t is the λ-return

    G_t = V_t + λ (G_{t+1} − H_{t+1} − M_{t+1}).

The second term is left out where the cycle ends, or the action after step t was not the best one
(Watkins, 1989). As each error has its step's penalty taken out, little noise is left in G.

An action's value is the price of its *risk* (what a failure adds to the cost, times its chance p),
less the long-run cost of a step, plus H. That cost is `network.rate` times the mean drift, so
`rate` is a cost for each unit of mean wear, and `rate` × D is about the cost of a cycle.
Values are relative to replacing at once, whose value is 0. `cheapest` adds c_a to that of
reallocating, and picks the least of the three: the *greedy* action.

A `Setting` holds the system's numbers for compiled code. `table` is the law's table of quantiles,
which Wiener's law does without. `Singles` are arrays of floats in single precision.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.wear.increments import LawTable
from degrade_env.solving.approximate.features import UNIT, Singles
from degrade_env.solving.approximate.greedy import ActionValues, action_values, cheapest
from degrade_env.solving.approximate.one_copy import OneCopy, make_one_copy, wear_and_inspect
from degrade_env.solving.approximate.paths import PathSampler
from degrade_env.solving.approximate.setting import Setting, mean_drift
from degrade_env.solving.approximate.value_network import (
    Network,
    NetworkWorkspace,
    make_workspace,
    martingale_penalty,
)
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.native.compiling import compiled, helper

# These are chosen by judgement. benchmarks/bracket.py measures the policy that they lead to.
# A return reaches 1 / (1 − λ) steps ahead, which is this share of a life. A longer reach leans less
# on the network's own errors, and has more noise.
_REACH_IN_LIVES = 0.25
# The reach is at least this many steps.
_LEAST_REACH = 3.0
# A policy must be shown what it thinks is bad, so every other cycle explores. Such a cycle
# misjudges the value of reallocating, with a standard deviation of this share of a cycle's cost.
_MISJUDGEMENT = 0.05
# It also orders about this many reallocations at random.
_RANDOM_REALLOCATIONS = 0.7


class TrainingRows(NamedTuple):
    """What the network is fitted to, with a row for each step played.

    Attributes:
        inputs: the features of the wear after the step's action.
        noise_terms: the functions of the step's increments that M is a weighted sum of.
        targets: G, in the unit of the network's outputs: the fixed share `UNIT` of a cycle's cost.
    """

    inputs: Singles
    noise_terms: Singles
    targets: Singles


class Experience(NamedTuple):
    """The steps of some cycles, and the summed cost and mean wear of those that did not explore."""

    rows: TrainingRows
    greedy_cost: float
    greedy_wear: float


class _Exploration(NamedTuple):
    """How cycles depart from the greedy policy.

    Attributes:
        misjudgements: by cycle, what is added to the value of reallocating; 0 if it is greedy.
        random_reallocations: by cycle and step, whether to reallocate in place of waiting.
    """

    misjudgements: Floats
    random_reallocations: Flags


class _CycleTrace(NamedTuple):
    """What the returns of one cycle are made from, by step.

    Attributes:
        predictions: H + M.
        next_values: V.
        stays_greedy: whether the best action was taken at the inspection after the step.
    """

    predictions: Floats
    next_values: Floats
    stays_greedy: Flags


class _RolloutWorkspace(NamedTuple):
    """The arrays that one thread plays in.

    Attributes:
        wear, reallocated: by slot, the present wear, and the same after a reallocation.
        by_action: the network's inputs and outputs for waiting, and for reallocating.
        trace: the present cycle's.
        one_copy: the engine's block, which adds the wear and finds failures.
    """

    wear: Floats
    reallocated: Floats
    by_action: tuple[NetworkWorkspace, NetworkWorkspace]
    trace: _CycleTrace
    one_copy: OneCopy


def play(
    sampler: PathSampler, network: Network, draws: Floats, cycles: int, rng: np.random.Generator
) -> Experience:
    """Play cycles from new, with one draw of any hidden rates.

    `draws` are fixed random numbers, for where p has to be estimated by Monte Carlo.
    """
    setting = sampler.setting(rng)
    # As [cycle, step, slot], with enough steps for every cycle to end in a failure at the latest.
    increments = sampler.increments(rng, setting, cycles)
    _, most_steps, size = increments.shape
    exploration = _draw_exploration(network, setting, cycles, most_steps, rng)
    workspace = _RolloutWorkspace(
        wear=np.empty(size),
        reallocated=np.empty(size),
        by_action=(make_workspace(network, size), make_workspace(network, size)),
        trace=_CycleTrace(np.empty(most_steps), np.empty(most_steps), np.empty(most_steps, bool)),
        one_copy=make_one_copy(sampler.system),
    )
    most_rows = cycles * most_steps
    # `first` and `last` are the layers' weights. The first has a row for each input, and one for
    # its biases. The last has a column for each noise term's weight in M, and one for H.
    rows = TrainingRows(
        inputs=np.empty((most_rows, len(network.first) - 1), np.float32),
        noise_terms=np.empty((most_rows, network.last.shape[1] - 1), np.float32),
        targets=np.empty(most_rows, np.float32),
    )
    filled, greedy_cost, greedy_wear = _play_cycles(
        network, setting, sampler.table, draws, increments, exploration, workspace, rows
    )
    filled_rows = TrainingRows(*(column[:filled] for column in rows))
    return Experience(filled_rows, greedy_cost, greedy_wear)


def _draw_exploration(
    network: Network, setting: Setting, cycles: int, steps: int, rng: np.random.Generator
) -> _Exploration:
    # Chance decides whether the odd or the even cycles explore.
    explores = (np.arange(cycles) + rng.integers(2)) % 2 == 1
    misjudgement_std = _MISJUDGEMENT * network.rate * setting.failure_level
    misjudgements = np.where(explores, rng.normal(0, misjudgement_std, cycles), 0.0)
    is_drawn = rng.random((cycles, steps)) < _RANDOM_REALLOCATIONS / setting.life
    return _Exploration(misjudgements, explores[:, None] & is_drawn)


@compiled
def _play_cycles(
    network: Network,
    setting: Setting,
    table: LawTable | None,
    draws: Floats,
    increments: Floats,
    exploration: _Exploration,
    workspace: _RolloutWorkspace,
    rows: TrainingRows,
) -> tuple[int, float, float]:
    """Fill `rows`. Return how many, and the cost and the mean wear of the greedy cycles."""
    wear = workspace.wear
    reallocated = workspace.reallocated
    by_action = workspace.by_action
    trace = workspace.trace
    average_drift = mean_drift(setting)
    filled = 0
    greedy_cost = 0.0
    greedy_wear = 0.0
    for cycle in range(len(increments)):
        wear[:] = 0.0
        step = 0
        # Every cycle ends with a replacement. What a failure adds is charged step by step, as risk.
        cost = setting.replacement_price
        failed = False
        while step < increments.shape[1] and not failed:
            # This also fills `reallocated` and `by_action`, whose index is the action's number.
            values = action_values(network, setting, table, draws, by_action, wear, reallocated)
            action = NOTHING
            # New parts need no decision.
            if step > 0:
                action = _exploring_action(setting, values, exploration, cycle, step)
                best_action, best_value = cheapest(setting, values.waiting, values.reallocating)
                trace.next_values[step - 1] = best_value
                trace.stays_greedy[step - 1] = action == best_action
            if action == REPLACE:
                break

            if action == REALLOCATE:
                start = reallocated
                price = setting.reallocation_price
                value = values.reallocating
                risk = values.reallocating_risk
            else:
                start = wear
                price = 0.0
                value = values.waiting
                risk = values.waiting_risk
            gained = increments[cycle, step]
            penalty = martingale_penalty(network, setting, gained, by_action[action])
            # The penalty has the mean 0, so it takes noise out of the cost and adds no bias.
            cost += price + risk - penalty
            # This undoes the sum that makes an action's value, and leaves H.
            continuation = value - risk + network.rate * average_drift
            trace.predictions[step] = continuation + penalty
            # These stand if the step turns out to be the last.
            trace.next_values[step] = 0.0
            trace.stays_greedy[step] = False
            _record_step(by_action[action], rows, filled + step)
            failed = wear_and_inspect(workspace.one_copy, start, gained, wear)
            step += 1

        _fill_returns(network, setting, trace, rows.targets[filled : filled + step])
        filled += step
        was_greedy = exploration.misjudgements[cycle] == 0
        if was_greedy:
            greedy_cost += cost
            greedy_wear += step * average_drift
    return filled, greedy_cost, greedy_wear


@helper
def _exploring_action(
    setting: Setting, values: ActionValues, exploration: _Exploration, cycle: int, step: int
) -> int:
    # A reallocation may be misjudged to be free, but not to earn money.
    misjudgement = max(exploration.misjudgements[cycle], -setting.reallocation_price)
    action, _ = cheapest(setting, values.waiting, values.reallocating + misjudgement)
    # The value of reallocating is infinite if no part would move.
    could_reallocate = action == NOTHING and values.reallocating < np.inf
    if could_reallocate and exploration.random_reallocations[cycle, step]:
        return REALLOCATE
    return action


@helper
def _record_step(workspace: NetworkWorkspace, rows: TrainingRows, row: int) -> None:
    # The last layer's inputs are a hidden layer's outputs, and then the network's own inputs.
    inputs = workspace.last_inputs[len(workspace.first_outputs) :]
    for index in range(len(inputs)):
        rows.inputs[row, index] = inputs[index]
    for index in range(len(workspace.noise_terms)):
        rows.noise_terms[row, index] = workspace.noise_terms[index]


@helper
def _fill_returns(network: Network, setting: Setting, trace: _CycleTrace, targets: Singles) -> None:
    """Fill `targets` with G for each step of a cycle, from its last step back."""
    # This is λ. `next_error` is G − H − M at the following step.
    trace_decay = 1 - 1 / max(_LEAST_REACH, _REACH_IN_LIVES * setting.life)
    cost_unit = network.rate * setting.failure_level * UNIT
    next_error = 0.0
    for step in range(len(targets) - 1, -1, -1):
        target = trace.next_values[step]
        if trace.stays_greedy[step]:
            target += trace_decay * next_error
        targets[step] = target / cost_unit
        next_error = target - trace.predictions[step]
