"""What the coming interval holds for a system with given rates, as compiled code needs it."""

import math
from typing import NamedTuple

from degrade_env.model.dynamics import reallocate, sorting_network
from degrade_env.model.increments import LawTable, margin
from degrade_env.model.moves import group_ends, slot_order
from degrade_env.model.risk import chance_of_any, make_hazard
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.compiling import compiled, helper

# A slot with less than this share of the summed chances is not at risk. Two have a closed form.
_MINOR = 1e-7
# Beyond this many replacements, the price of a risk decides nothing, however rough.
_CRUSHING = 3.0


class Outlook(NamedTuple):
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


def make_outlook(system: System, drift: Floats | None = None) -> Outlook:
    drift = system.drift if drift is None else drift
    hazard, costs = make_hazard(system), system.costs
    return Outlook(
        order=slot_order(system, drift),
        group_ends=(ends := group_ends(system)),
        exchanges=sorting_network(ends),
        drift=drift,
        spread=system.spread,
        correlation=hazard.correlation,
        far=hazard.far,
        level=system.failure_level,
        reallocation=costs.reallocate,
        replacement=min(costs.preventive, costs.corrective),
        surcharge=max(0.0, costs.corrective - costs.preventive),
        life=system.life,
    )


@compiled
def price_of_risk(
    outlook: Outlook, table: LawTable | None, wear: Floats, draws: Floats, scratch: Floats
) -> tuple[float, int]:
    """(c_c − c_p) p(wear) or an unbiased estimate, and how many `draws` of the normals it took."""
    margins, chances, nearest = scratch[0], scratch[1], math.inf
    for slot in range(len(wear)):
        drift, spread, room = outlook.drift[slot], outlook.spread[slot], outlook.level - wear[slot]
        margins[slot] = margin(table, slot, drift, spread, room, outlook.far)
        nearest = min(nearest, margins[slot])
    if nearest == math.inf:
        return 0.0, 0
    summed, done, count = 0.0, 0, 1
    while done < count:
        chance, total = chance_of_any(outlook.correlation, margins, chances, draws[done])
        if done == 0:
            count = _draws_needed(outlook, chances, total, len(draws))
        summed, done = summed + chance, done + 1
    return outlook.surcharge * summed / count, count


@helper
def _draws_needed(outlook: Outlook, chances: Floats, total: float, most: int) -> int:
    """All of them once what is in doubt is worth a step's cost. It never depends on a draw."""
    at_risk, largest = 0, 0.0
    for chance in chances:
        at_risk, largest = at_risk + (chance > _MINOR * total), max(largest, chance)
    is_decided = largest * outlook.surcharge >= _CRUSHING * outlook.replacement
    if len(outlook.correlation) == 0 or at_risk <= 2 or is_decided:
        return 1
    doubt = (total - largest) * outlook.surcharge * outlook.life / outlook.replacement
    return 1 + int((most - 1) * min(1.0, math.sqrt(doubt)))


@compiled
def reallocated(outlook: Outlook, wear: Floats, moved: Floats) -> bool:
    """Fill `moved` with the wear after a reallocation, and say whether that differs."""
    for slot in range(len(wear)):
        moved[slot] = wear[slot]
    reallocate(moved, outlook.order, outlook.exchanges, None)
    differs = False
    for slot in range(len(wear)):
        differs |= moved[slot] != wear[slot]
    return differs


@compiled
def mean_drift(outlook: Outlook) -> float:
    total = 0.0
    for slot in range(len(outlook.drift)):
        total += outlook.drift[slot]
    return total / len(outlook.drift)
