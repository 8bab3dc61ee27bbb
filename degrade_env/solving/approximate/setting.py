"""What the coming interval holds for a system with given rates, as compiled code needs it."""

import math
from typing import NamedTuple

from degrade_env.model.acting.moves import group_ends, slot_order
from degrade_env.model.dynamics import reallocate, sorting_network
from degrade_env.model.system import System
from degrade_env.model.wear.increments import LawTable, margin
from degrade_env.model.wear.risk import chance_of_any, make_risk_model
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# A slot with less than this share of the summed chances is not at risk. Two have a closed form.
_MINOR = 1e-7
# Beyond this many replacements, the price of a risk decides nothing, however rough.
_CRUSHING = 3.0


class Setting(NamedTuple):
    """`order` and `drift` may be changed in place, for other rates.

    Attributes:
        level: D.
        replacement: c_p, or c_c if that is less, since then no one would replace.
        surcharge: what a failure costs beyond that.
        life: the intervals that parts would last at the nominal rates, sharing the wear evenly.
    """

    order: Integers
    group_ends: Integers
    exchanges: Integers
    drift: Floats
    spread: Floats
    correlation: Floats
    far: float
    level: float
    reallocation: float
    replacement: float
    surcharge: float
    life: float


def make_setting(system: System, drift: Floats | None = None) -> Setting:
    drift = system.drift if drift is None else drift
    risk_model = make_risk_model(system)
    costs = system.costs
    return Setting(
        order=slot_order(system, drift),
        group_ends=(ends := group_ends(system)),
        exchanges=sorting_network(ends),
        drift=drift,
        spread=system.spread,
        correlation=risk_model.correlation,
        far=risk_model.far,
        level=system.failure_level,
        reallocation=costs.reallocate,
        replacement=min(costs.preventive, costs.corrective),
        surcharge=max(0.0, costs.corrective - costs.preventive),
        life=system.life,
    )


@compiled
def price_of_risk(
    setting: Setting, table: LawTable | None, wear: Floats, draws: Floats, scratch: Floats
) -> tuple[float, int]:
    """(c_c − c_p) p(wear) or an unbiased estimate, and how many `draws` of the normals it took."""
    margins = scratch[0]
    chances = scratch[1]
    nearest = math.inf
    for slot in range(len(wear)):
        drift = setting.drift[slot]
        spread = setting.spread[slot]
        room = setting.level - wear[slot]
        margins[slot] = margin(table, slot, drift, spread, room, setting.far)
        nearest = min(nearest, margins[slot])
    if nearest == math.inf:
        return 0.0, 0
    summed = 0.0
    done = 0
    count = 1
    while done < count:
        chance, total = chance_of_any(setting.correlation, margins, chances, draws[done])
        if done == 0:
            count = _draws_needed(setting, chances, total, len(draws))
        summed = summed + chance
        done = done + 1
    return setting.surcharge * summed / count, count


@helper
def _draws_needed(setting: Setting, chances: Floats, total: float, most: int) -> int:
    """All of them once the error of one draw is worth a step's cost. It never depends on a draw."""
    at_risk = 0
    largest = 0.0
    for chance in chances:
        at_risk = at_risk + (chance > _MINOR * total)
        largest = max(largest, chance)
    is_decided = largest * setting.surcharge >= _CRUSHING * setting.replacement
    if len(setting.correlation) == 0 or at_risk <= 2 or is_decided:
        return 1
    at_stake = (total - largest) * setting.surcharge * setting.life / setting.replacement
    return 1 + int((most - 1) * min(1.0, math.sqrt(at_stake)))


@compiled
def reallocated(setting: Setting, wear: Floats, moved: Floats) -> bool:
    """Fill `moved` with the wear after a reallocation, and say whether that differs."""
    for slot in range(len(wear)):
        moved[slot] = wear[slot]
    reallocate(moved, setting.order, setting.exchanges, None)
    differs = False
    for slot in range(len(wear)):
        differs |= moved[slot] != wear[slot]
    return differs


@compiled
def mean_drift(setting: Setting) -> float:
    total = 0.0
    for slot in range(len(setting.drift)):
        total += setting.drift[slot]
    return total / len(setting.drift)
