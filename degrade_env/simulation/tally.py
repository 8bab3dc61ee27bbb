"""What is counted as a copy steps, and what it costs."""

import numpy as np

from degrade_env.model.acting.decision import price_list
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

# The entries of a tally. Those before RISK are events, which have prices.
(
    STEPS,
    REALLOCATIONS,
    REPLACEMENTS,  # The planned ones or, where parts are renewed singly, every visit.
    FAILURES,  # Breakdowns.
    RENEWED_PARTS,  # Counted only where parts are renewed singly.
    FAILED_PARTS,  # Those in a failed state after each step, with or without a breakdown.
    READINGS,  # Of one slot each. Counted only where they have a price.
    RISK,  # The sum of the steps' chances of a breakdown.
    PART_RISK,  # The sum of the parts' chances of failing.
    SQUARED_RISK,  # The sum of the squares of the chances in RISK.
    CUT_OFF,  # 1 for a run that was stopped while waiting for its last cycle to end.
    NOISE,  # The first of several sums of the slots' noise, which have the mean 0.
) = range(12)
# A slot's noise in a step is its spread times the standard normal behind its increment. Slot i adds
# it to the sum i mod NOISE_SUMS. Each sum is a control variate whose weight must be estimated from
# the runs, so there are few of them. The number was chosen by judgement.
NOISE_SUMS = 8
# The kinds of cost.
COST_KEYS = "reallocation_cost", "preventive_cost", "corrective_cost", "inspection_cost"
_MOVING, _PREVENTIVE, _CORRECTIVE, _INSPECTING = range(len(COST_KEYS))


def tally_size(system: System) -> int:
    return NOISE + min(system.size, NOISE_SUMS)


def cost_keys(system: System) -> tuple[str, ...]:
    """The kinds of cost that this system has."""
    return COST_KEYS[:_INSPECTING] if system.costs.inspect is None else COST_KEYS


def prices(system: System, singly: bool = False, by_failed_part: bool = False) -> Floats:
    """What one of each event (row) adds to the cost of each kind (column).

    With `singly`, the policy renews single parts: a visit costs c_s, and each part (c_p − c_s) / N,
    where N is the number of slots. Otherwise a visit costs c_p, which includes all the parts.

    With `by_failed_part`, each failed part bears 1/N of a breakdown's price, as in the paper's
    baseline policy that renews each part by itself. The renewal of a failed part and its visit then
    count as corrective too.
    """
    listed = price_list(system, singly)
    costs = system.costs
    visit = listed.visit
    part = listed.part
    table = np.zeros((RISK, len(COST_KEYS)))
    table[REALLOCATIONS, _MOVING] = listed.reallocation
    table[READINGS, _INSPECTING] = listed.reading
    table[REPLACEMENTS, _PREVENTIVE] = visit
    table[RENEWED_PARTS, _PREVENTIVE] = part
    # Parts that are renewed singly are paid for at the visit that follows a breakdown. So the
    # breakdown itself costs only c_c − c_p.
    breakdown = costs.corrective - costs.preventive if singly else costs.corrective
    table[FAILURES, _CORRECTIVE] = breakdown
    if by_failed_part:
        # The negative prices take back what that visit and its parts are charged as preventive.
        table[FAILURES, _PREVENTIVE] = -visit
        table[FAILURES, _CORRECTIVE] = visit
        table[FAILED_PARTS, _PREVENTIVE] = -part
        table[FAILED_PARTS, _CORRECTIVE] = part + breakdown / system.size
    return table
