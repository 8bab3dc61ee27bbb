"""What a policy does on a two-slot grid, as weights on the nodes.

A *region* is the set of the two parts' wear at which the policy takes one action. The exact solver
holds the distribution of the wear as masses on the nodes, and multiplies them by these weights.

A node's weight for an action is the integral of its share over the wear at which the policy takes
that action, so no boundary need lie on a grid line. The risk is integrated in the same way: in
the tail it grows many times over between two nodes, where the density of the wear hardly changes.

A node's *share* of a point is its weight in six-point Lagrange interpolation at that point, so
weights can lie a little outside 0 to 1. The *risk* is the chance of failing in the next interval.
Wear is in units of D, so a part fails at 1, and the faster slot is the first axis.

Each axis has `grid.count` nodes, at the wear `grid.nodes`, and `grid.zero` is the index of no wear.
`grid.below` integrates the shares under a level along one axis, and `grid.all_below` along both.
"""

import functools
from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import Action
from degrade_env.solving.exact import stencil
from degrade_env.solving.exact.grid import Grid
from degrade_env.solving.exact.lattice import Lattice
from degrade_env.solving.exact.unit_model import FARTHEST_SCORE
from degrade_env.support.arrays import Floats

# The risk is integrated piecewise between these normal scores of the increment. It is smooth over a
# quarter of a score, even where it changes much between two nodes. The scores run from −8,
# below which only rounding is left, to 37, where the chance is the least that a float can hold.
_SCORE_BREAKS = np.arange(-stencil.TAIL, FARTHEST_SCORE, 0.25)


@dataclass(frozen=True, eq=False)
class Regions:
    """Weights by the wear at an inspection. What the first three leave of 1 ends the cycle.

    Attributes:
        waits: the policy does nothing.
        swaps: it reallocates, and the two parts change places.
        idles: it pays for a reallocation that moves nothing, as the parts are in order already.
        risk: it does any of these, and the system then fails within the interval.
        when_new: the action on seeing new parts, which happens only after a failure. A planned
            replacement is followed by an interval's wear before the next inspection.
    """

    waits: Floats
    swaps: Floats
    idles: Floats
    risk: Floats
    when_new: Action


def threshold_regions(grid: Grid, gap_limit: float, replace_at: float) -> Regions:
    """The regions of the threshold policy (L, M), given in units of D."""
    level = min(replace_at, 1.0)
    # The parts are kept if neither has failed or reached M.
    kept = grid.all_below(level)
    risk = _risk_below(grid, level)
    within = _gap_within(grid, gap_limit)
    return Regions(
        waits=kept * within,
        swaps=kept * (1 - within),
        # With L ≥ 0, a gap over L always has parts to swap.
        idles=np.zeros_like(kept),
        # After a swap, the risk is that of the mirrored node.
        risk=risk * within + risk.T * (1 - within),
        when_new=Action.NOTHING if replace_at > 0 else Action.REPLACE,
    )


def _gap_within(grid: Grid, gap_limit: float) -> Floats:
    """How much of each node has a gap, the first slot's wear less the second's, of L or less."""
    # The gap is the same all along a diagonal of the grid.
    widest = grid.count - 1
    gaps = np.arange(-widest, widest + 1, dtype=np.float64) * grid.spacing
    by_diagonal = grid.below(gaps, gap_limit, inclusive=True)
    index = np.arange(grid.count)
    diagonals = np.subtract.outer(index, index) + widest
    return np.asarray(by_diagonal[diagonals])


def risk_quadrature(grid: Grid, slot: int, level: float) -> tuple[Floats, Floats]:
    """Points and weights that integrate a function times a slot's risk, over wear below `level`.

    The points, and the variable of integration, are in spacings from the first node.
    """
    increment = grid.model.increments[slot]
    # From this wear, an increment at that score just reaches D.
    wear_at_scores = 1 - increment.at_score(_SCORE_BREAKS)
    breaks = np.append(grid.nodes, wear_at_scores).clip(grid.nodes[0], level)
    wear, weights = stencil.quadrature(breaks)
    positions = wear / grid.spacing + grid.zero
    return positions, weights / grid.spacing * increment.chance_over(1 - wear)


def _risk_below(grid: Grid, level: float) -> Floats:
    """For each node, the risk integrated over its share of the wear that is all below `level`."""
    if isinstance(grid, Lattice):
        # On a lattice the wear lies right on the nodes, so there is nothing to integrate.
        return grid.all_below(level) * grid.failure_risk
    kept = grid.below(grid.nodes, level)
    first_risk = _slot_risk_below(grid, 0, level)
    second_risk = _slot_risk_below(grid, 1, level)
    # The sum of the slots' risks counts a double failure twice. `overlap` is the true risk over
    # that sum, and changes slowly enough to be taken at the nodes.
    return grid.overlap * (np.outer(first_risk, kept) + np.outer(kept, second_risk))


# A search for thresholds asks for the same few levels again and again.
@functools.lru_cache(maxsize=32)
def _slot_risk_below(grid: Grid, slot: int, level: float) -> Floats:
    positions, weights = risk_quadrature(grid, slot, level)
    # `spreading` is the matrix [point, node] of the nodes' shares.
    return np.asarray(weights @ stencil.spreading(positions, grid.count))
