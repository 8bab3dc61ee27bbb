"""A system with given rates as compiled code needs it, and the price of one step's risk.

With p(y) the chance that some slot fails in an interval that starts with the wear y, the *price of
the risk* is (c_c − c_p) p(y): the mean of what a failure adds to the cost of ending a cycle. Here
c_c is the price of a failure, and c_p that of a planned replacement.

For independent slots, or up to two at risk, p has a closed form. Otherwise it is estimated by
importance sampling (`model/wear/risk.py`), and the estimates of several draws are averaged.

The policy of a value network and the planner of the information relaxation both use this, one
state at a time. A *step's cost* here is roughly c_p / life.
"""

import math
from typing import NamedTuple

from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.dynamics import reallocate, sorting_network
from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable, margin
from degrade_env.model.wear.risk import chance_of_any, make_risk_model
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# These two are chosen by judgement. They save draws, and cannot bias the estimate of p.
# A slot with less than this share of the summed chances does not count as at risk.
_MINOR_SHARE = 1e-7
# No policy would take a risk whose price is this many replacements, so a rough price will do.
_PROHIBITIVE_RISK = 3.0


class Setting(NamedTuple):
    """The numbers of a system. `order` and `drift` may be changed in place, for other rates.

    Attributes:
        order: the slots, one group after another, and within a group by falling drift.
        group_ends: where each group ends in `order`.
        exchanges: a sorting network: the pairs of indices into `order` whose parts a reallocation
            compares in turn, and swaps if the faster slot has the more worn.
        drift, spread: by slot.
        correlation: the slots' matrix, which is empty if they are independent.
        safe_margin: the normal score beyond which a slot's chance of failing counts as 0.
        failure_level, reallocation_price: D, and the price of one reallocation.
        replacement_price: c_p, or c_c if that is less, since then no one would replace.
        failure_surcharge: what a failure costs beyond that.
        life: the intervals that parts would last at the nominal rates, sharing the wear evenly.
    """

    order: Integers
    group_ends: Integers
    exchanges: Integers
    drift: Floats
    spread: Floats
    correlation: Floats
    safe_margin: float
    failure_level: float
    reallocation_price: float
    replacement_price: float
    failure_surcharge: float
    life: float


def make_setting(system: System, drift: Floats | None = None) -> Setting:
    """The system at its nominal drifts, or at others, such as a draw of its hidden ones."""
    drift = system.drift if drift is None else drift
    risk_model = make_risk_model(system)
    ends = group_ends(system)
    costs = system.costs
    return Setting(
        order=slot_order(system, drift),
        group_ends=ends,
        exchanges=sorting_network(ends),
        drift=drift,
        spread=system.spread,
        correlation=risk_model.correlation,
        safe_margin=risk_model.far,
        failure_level=system.failure_level,
        reallocation_price=costs.reallocate,
        replacement_price=min(costs.preventive, costs.corrective),
        failure_surcharge=max(0.0, costs.corrective - costs.preventive),
        life=system.life,
    )


@compiled
def price_of_risk(
    setting: Setting, table: LawTable | None, wear: Floats, draws: Floats, scratch: Floats
) -> tuple[float, int]:
    """The price of the risk or an unbiased estimate of it, and how many `draws` that took.

    Each row of `draws` holds correlated normals of the slots. `scratch` is room for two such rows.
    `table` holds the quantiles of the law of wear, or is None for Wiener's.
    """
    margins = scratch[0]
    chances = scratch[1]
    least_margin = math.inf
    for slot in range(len(wear)):
        drift = setting.drift[slot]
        spread = setting.spread[slot]
        room = setting.failure_level - wear[slot]
        # The normal score of the increment that would just use up the room.
        margins[slot] = margin(table, slot, drift, spread, room, setting.safe_margin)
        least_margin = min(least_margin, margins[slot])
    # A margin beyond the safe one comes back as infinite.
    if least_margin == math.inf:
        return 0.0, 0
    sum_of_estimates = 0.0
    used = 0
    needed = 1
    while used < needed:
        # The estimate is of p. This also fills `chances` with each slot's own chance of failing,
        # and gives their sum.
        estimate, summed_chances = chance_of_any(setting.correlation, margins, chances, draws[used])
        if used == 0:
            needed = _draws_needed(setting, chances, summed_chances, len(draws))
        sum_of_estimates += estimate
        used += 1
    return setting.failure_surcharge * sum_of_estimates / needed, needed


@helper
def _draws_needed(setting: Setting, chances: Floats, summed_chances: float, available: int) -> int:
    """How many draws to average: more as one can err more, and all once that is a step's cost.

    The number never depends on a draw, which would bias their mean.
    """
    slots_at_risk = 0
    largest = 0.0
    for chance in chances:
        slots_at_risk += chance > _MINOR_SHARE * summed_chances
        largest = max(largest, chance)
    has_closed_form = len(setting.correlation) == 0 or slots_at_risk <= 2
    least_price = largest * setting.failure_surcharge
    if has_closed_form or least_price >= _PROHIBITIVE_RISK * setting.replacement_price:
        return 1
    # p lies between the largest chance and their sum.
    price_range = (summed_chances - largest) * setting.failure_surcharge
    range_in_step_costs = price_range * setting.life / setting.replacement_price
    # The root is a choice: it gives a small range more draws than its share.
    return 1 + int((available - 1) * min(1.0, math.sqrt(range_in_step_costs)))


@compiled
def fill_reallocated(setting: Setting, wear: Floats, reallocated: Floats) -> bool:
    """Fill `reallocated` with the wear after a reallocation, and say whether that differs."""
    for slot in range(len(wear)):
        reallocated[slot] = wear[slot]
    # Only the wear moves: the parts carry nothing else here, such as an age.
    reallocate(reallocated, setting.order, setting.exchanges, carried=None)
    differs = False
    for slot in range(len(wear)):
        differs |= reallocated[slot] != wear[slot]
    return differs


@compiled
def mean_drift(setting: Setting) -> float:
    total = 0.0
    for slot in range(len(setting.drift)):
        total += setting.drift[slot]
    return total / len(setting.drift)
