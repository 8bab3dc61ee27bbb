"""What is counted as a copy steps, and what it costs."""

import numpy as np

from degrade_env.model.acting.decision import price_list
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

# The entries of a tally. FAILURES counts breakdowns. Where parts are renewed singly, REPLACEMENTS
# counts every visit, and otherwise just the planned ones. The RISK entries sum the chances of what
# FAILURES and FAILED_PARTS count. CUT_OFF is 1 for a run that gave up on its last cycle. From NOISE
# on come sums of the slots' noise, with the mean 0.
(
    STEPS,
    REALLOCATIONS,
    REPLACEMENTS,
    FAILURES,
    RENEWED_PARTS,
    FAILED_PARTS,
    READINGS,
    RISK,
    PART_RISK,
    SQUARED_RISK,
    CUT_OFF,
    NOISE,
) = range(12)
# More slots than this share the sums of noise.
NOISE_SUMS = 8
# The kinds of cost.
COST_KEYS = "reallocation_cost", "preventive_cost", "corrective_cost", "inspection_cost"
_MOVING, _PREVENTIVE, _CORRECTIVE, _INSPECTING = range(len(COST_KEYS))


def tally_size(system: System) -> int:
    return NOISE + min(system.size, NOISE_SUMS)


def cost_keys(system: System) -> tuple[str, ...]:
    return COST_KEYS[:_INSPECTING] if system.costs.inspect is None else COST_KEYS


def prices(system: System, singly: bool = False, by_failed_part: bool = False) -> Floats:
    """What one of each event (row) adds to the cost of each kind (column).

    With `by_failed_part`, each failed part bears 1/N of a breakdown's price, as in the paper's
    component-level baseline. Its renewal and its visit then count as corrective too.
    """
    listed = price_list(system, singly)
    costs = system.costs
    visit = listed.visit
    part = listed.part
    table = np.zeros((RISK, len(COST_KEYS)))
    table[REALLOCATIONS, _MOVING] = listed.reallocation
    table[READINGS, _INSPECTING] = listed.reading
    table[[REPLACEMENTS, RENEWED_PARTS], _PREVENTIVE] = visit, part
    # Parts that are renewed singly are paid for at the visit that follows a breakdown.
    breakdown = costs.corrective - costs.preventive if singly else costs.corrective
    table[FAILURES, _CORRECTIVE] = breakdown
    if by_failed_part:
        table[[FAILURES, FAILED_PARTS], _PREVENTIVE] = -visit, -part
        table[[FAILURES, FAILED_PARTS], _CORRECTIVE] = visit, part + breakdown / system.size
    return table
