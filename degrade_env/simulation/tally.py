"""What is counted as a copy steps, and what it costs."""

import numpy as np

from degrade_env.model.system import Costs, System
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The entries of a tally. Where parts are renewed singly, REPLACEMENTS and FAILURES count visits,
# without and with a failure. The RISK entries sum the chances of what FAILURES and FAILED_PARTS
# count. From NOISE on come sums of the slots' noise, which have the mean 0.
(
    STEPS,
    REALLOCATIONS,
    REPLACEMENTS,
    FAILURES,
    WORN_PARTS,
    FAILED_PARTS,
    RISK,
    PART_RISK,
    SQUARED_RISK,
    NOISE,
) = range(10)
# More slots than this share the sums of noise.
NOISE_SUMS = 8


def tally_size(system: System) -> int:
    return NOISE + min(system.size, NOISE_SUMS)


def prices(system: System, singly: bool = False) -> Floats:
    """What one of each event (row) adds to the cost of each kind (column), as in `Costs`."""
    costs, table = system.costs, np.zeros((RISK, 3))
    if singly:
        setup = _setup_cost(costs)
        table[REPLACEMENTS, 1] = table[FAILURES, 2] = setup
        table[WORN_PARTS, 1] = (costs.preventive - setup) / system.size
        table[FAILED_PARTS, 2] = (costs.corrective - setup) / system.size
    else:
        table[REALLOCATIONS, 0] = costs.reallocate
        table[REPLACEMENTS, 1] = costs.preventive
        table[FAILURES, 2] = costs.corrective
    return table


def _setup_cost(costs: Costs) -> float:
    if costs.setup is None:
        raise InputError("component-level replacement needs costs.setup, the price of a visit")
    if costs.setup > min(costs.preventive, costs.corrective):
        raise InputError("costs.setup is part of a replacement's price, so it cannot exceed it")
    return costs.setup
