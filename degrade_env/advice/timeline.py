"""When the next reallocation and the next renewal come, as quantiles over simulated futures.

Advice for one system ends with this forecast. A *future* is one simulated run from the present
inspection. `PlanRollouts` draws the parts from the filter's estimate of them, carries out the
advised plan, and from then on follows the advised policy.
"""

from dataclasses import dataclass

import numpy as np

from degrade_env.advice.rollouts import PlanRollouts
from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import MAX_LIFE, System
from degrade_env.support.arrays import Floats, Integers

# A future that outlasts this many average lives is cut short, and its renewal's time is infinite.
# By judgement: it bounds the work where parts hardly wear.
_MOST_LIVES = 20
# For that limit a life counts as this many steps longer, which gives a very short one room for its
# scatter. By judgement.
_EXTRA_STEPS = 5
# MAX_LIFE is the longest life, in steps, that a system may have. The factor is by judgement.
_MOST_STEPS = 3 * MAX_LIFE


@dataclass(frozen=True)
class Forecast:
    """When an event comes, counted from now in the system's unit of time.

    Attributes:
        chance: the chance that it comes at all with these parts. For a renewal that is taken as 1,
            and a time is infinite if it lies beyond the end of the simulation.
        median: its median time, if it does.
        interval: the times between which it comes in 95% of those futures.
    """

    chance: float
    median: float
    interval: tuple[float, float]


def forecast_visits(rollouts: PlanRollouts, plan: Decision) -> tuple[Forecast | None, Forecast]:
    """The next reallocation after a plan, and the next renewal of any part or a breakdown.

    A reallocation counts only before that renewal. If no future has one, its forecast is None.
    """
    system = rollouts.system
    # `futures_for` shares a fixed amount of work among plans. Quantiles in whole inspections need
    # few futures, so this asks for only the share that one of two plans would get.
    futures = rollouts.futures_for(plans=2)
    is_running = np.ones(futures, bool)
    reallocation_step = np.full(futures, np.inf)
    renewal_step = np.full(futures, np.inf)
    steps = range(1, _step_limit(system))
    # Step 1 is the next inspection. At each, the policy has chosen an action for every future.
    for step, (engine, chosen) in zip(steps, rollouts.play(plan, futures), strict=False):
        actions = _as_plain_actions(chosen)
        has_broken_down = engine.block.failed != 0
        ends = is_running & (has_broken_down | (actions == REPLACE))
        renewal_step[ends] = step
        is_running &= ~ends
        first_reallocates = is_running & (actions == REALLOCATE) & np.isinf(reallocation_step)
        reallocation_step[first_reallocates] = step
        if not is_running.any():
            break

    renewal = _summary(renewal_step * system.interval, chance=1.0)
    reallocations = reallocation_step[np.isfinite(reallocation_step)]
    if not len(reallocations):
        return None, renewal
    return _summary(reallocations * system.interval, chance=len(reallocations) / futures), renewal


def _step_limit(system: System) -> int:
    return min(round(_MOST_LIVES * (system.life + _EXTRA_STEPS)), _MOST_STEPS)


def _as_plain_actions(actions: Integers) -> Integers:
    """By future: do nothing, `REALLOCATE` or `REPLACE`. Renewing any part counts as replacing."""
    if actions.ndim == 1:
        return actions
    # With single renewals, each future has a row, whose entry for a slot is 0 to keep its part. Its
    # last entry is already a plain action: to reallocate, or to do nothing.
    renews_any = actions[:, :-1].any(axis=1)
    return np.where(renews_any, REPLACE, actions[:, -1])


def _summary(times: Floats, chance: float) -> Forecast:
    # This method gives times that occur, which are whole numbers of inspections.
    low, median, high = np.quantile(times, (0.025, 0.5, 0.975), method="inverted_cdf").tolist()
    return Forecast(chance, median, (low, high))
