"""What a policy does on a two-slot grid, as weights on the nodes.

A node's weight for an action is the integral of its share over the wear at which the policy takes
that action, so no boundary need lie on a grid line. The risk is integrated in the same way: in
the tail it grows many times over between two nodes, where the density of the wear hardly changes.
"""

import functools
from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import Action
from degrade_env.solving.exact import stencil
from degrade_env.solving.exact.grid import Grid, Lattice
from degrade_env.solving.exact.unit_model import FARTHEST
from degrade_env.support.arrays import Floats

# Between two of these scores the risk is smooth, however sharp it is beside the grid.
_SCORE_BREAKS = np.arange(-stencil.TAIL, FARTHEST, 0.25)


@dataclass(frozen=True, eq=False)
class Regions:
    """Weights by the wear at an inspection. The rest of a node ends the cycle.

    Attributes:
        idles: it pays for a reallocation that moves nothing.
        risk: it carries on, and then fails within the interval.
        when_new: the action on seeing new parts, which happens only after a failure.
    """

    waits: Floats
    swaps: Floats
    idles: Floats
    risk: Floats
    when_new: Action


def threshold_regions(grid: Grid, gap_limit: float, replace_at: float) -> Regions:
    """Those of the policy (L, M), in units of D."""
    level = min(replace_at, 1.0)
    kept = grid.all_below(level)
    risk = _risk_below(grid, level)
    offsets = np.arange(1 - grid.count, grid.count, dtype=np.float64)
    index = np.arange(grid.count)
    within = grid.below(offsets * grid.spacing, gap_limit, inclusive=True)
    within = within[np.subtract.outer(index, index) + grid.count - 1]
    return Regions(
        waits=kept * within,
        swaps=kept * (1 - within),
        idles=np.zeros_like(kept),
        risk=risk * within + risk.T * (1 - within),
        when_new=Action.NOTHING if replace_at > 0 else Action.REPLACE,
    )


def risk_quadrature(grid: Grid, slot: int, level: float) -> tuple[Floats, Floats]:
    """Positions below `level`, in spacings from the first node, and weights times a slot's risk."""
    law = grid.model.increments[slot]
    breaks = np.append(grid.nodes, 1 - law.at_score(_SCORE_BREAKS)).clip(grid.nodes[0], level)
    wear, weights = stencil.quadrature(breaks)
    return wear / grid.spacing + grid.zero, weights / grid.spacing * law.chance_over(1 - wear)


def _risk_below(grid: Grid, level: float) -> Floats:
    if isinstance(grid, Lattice):
        return grid.all_below(level) * grid.failure_risk
    kept = grid.below(grid.nodes, level)
    first, second = (_slot_risk_below(grid, slot, level) for slot in (0, 1))
    return grid.overlap * (np.outer(first, kept) + np.outer(kept, second))


@functools.lru_cache(maxsize=32)
def _slot_risk_below(grid: Grid, slot: int, level: float) -> Floats:
    positions, weights = risk_quadrature(grid, slot, level)
    return np.asarray(weights @ stencil.spreading(positions, grid.count))
