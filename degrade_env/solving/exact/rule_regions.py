"""The regions of any rule without memory on a two-slot grid, found by asking the rule.

A rule here is any policy whose action depends only on the present wear. Its exact cost comes from a
Markov chain on a grid of the two slots' wear, which needs to know how much of each node takes each
action. The *regions* say so: they are each node's share, integrated over the wear at which the rule
takes an action. A node's *share* of a point is its weight in six-point Lagrange interpolation at
that point. The *risk* is the chance of failing in the next interval.

Wear is in units of D, and the faster slot is the first axis. An axis has `grid.count` nodes,
`grid.spacing` apart, of which number `grid.zero` is at no wear. They reach below 0 and beyond D.
A *position* is counted in spacings from the first node, and integrals are over positions.

A *cell* is the square between four nodes. Over one that holds a single action, the integral is a
product of one for each axis. One that a boundary between actions crosses is integrated by
quasi-Monte Carlo, over the points of a Fibonacci lattice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.policies.base import Controller
from degrade_env.solving.exact import stencil
from degrade_env.solving.exact.grid import Grid, GridTooCoarse
from degrade_env.solving.exact.regions import Regions, risk_quadrature
from degrade_env.support.arrays import Floats, Integers

# What becomes of some wear at an inspection. The first three are the numbers of doing nothing,
# reallocating and replacing, and a failure too ENDS the cycle. IDLES is a reallocation that is paid
# for but moves nothing.
WAITS, SWAPS, ENDS, IDLES = range(4)
# This stands for the outcome of a cell that has several.
_CROSSED = -1
# From pairs of positions, one in each row, to their outcomes.
OutcomesAt = Callable[[Floats], Integers]

# The fine lattice in a cell, from two Fibonacci numbers. No two points share a coordinate, so that
# even a boundary along an axis is placed to 1/3,000 of a spacing.
_FINE_COUNT = 1597
_FINE_STRIDE = 987
_FINE_INDICES = np.outer(np.arange(_FINE_COUNT), [1, _FINE_STRIDE]) % _FINE_COUNT
_FINE_POINTS: Floats = (_FINE_INDICES + 0.5) / _FINE_COUNT
# By point, its shares of the 6 × 6 nodes around the cell.
_FINE_SHARES = np.einsum(
    "pa,pb->pab", stencil.shares(_FINE_POINTS[:, 0]), stencil.shares(_FINE_POINTS[:, 1])
).reshape(_FINE_COUNT, -1)

# The cells whose fine lattices are held at once.
_CELLS_AT_ONCE = 256
# The most cells that are searched for a boundary, which takes seconds. That leaves room for dozens
# of boundaries right across the largest grid.
_MOST_CROSSED_CELLS = 100_000
# The risk is tabulated at this share of a spacing, over which its log is nearly straight.
_RISK_STEP = 1 / 32
# A cell and its eight neighbours.
_NEIGHBOURHOOD = np.ones((3, 3), bool)
# The most wear that a rule is shown: just under D, which would be a failure.
_MOST_SHOWN_WEAR = 1 - 1e-12


class _CellSurvey(NamedTuple):
    """What a rule does in the cells of a grid.

    Attributes:
        by_cell: each cell's one outcome, or `_CROSSED`.
        crossed_cells: the row and the column of each crossed cell.
        fine_outcomes: by crossed cell, the outcome at each point of the fine lattice.
    """

    by_cell: Any
    crossed_cells: Integers
    fine_outcomes: Any


class _AxisFunction:
    """A function of the wear along one axis: a slot's risk, or with no slot the constant 1.

    Attributes:
        cell_integrals: by cell and node, the function times the node's share, integrated over the
            cell.
    """

    def __init__(self, grid: Grid, slot: int | None) -> None:
        self._log_risk_table: tuple[Floats, Floats] | None = None
        if slot is None:
            positions, weights = stencil.quadrature(np.arange(grid.count, dtype=np.float64))
        else:
            # These weights have the slot's risk multiplied in.
            positions, weights = risk_quadrature(grid, slot, grid.nodes[-1])
            table_positions = np.arange(0, grid.count, _RISK_STEP)
            room = 1 - (table_positions - grid.zero) * grid.spacing
            log_risks = np.log(grid.model.increments[slot].chance_over(room))
            self._log_risk_table = table_positions, log_risks
        # A point on the last node belongs to the last cell.
        cells = np.minimum(positions.astype(int), grid.count - 2)
        weights_by_cell = sparse.csr_array((weights, (cells, np.arange(len(cells)))))
        # `spreading` gives the nodes' shares of each position, as [position, node].
        self.cell_integrals: Any = weights_by_cell @ stencil.spreading(positions, grid.count)

    def at(self, cells: Integers, fractions: Floats) -> Floats | float:
        """The function by cell, and by how far into the cell."""
        if self._log_risk_table is None:
            return 1.0
        distinct_cells, rows = np.unique(cells, return_inverse=True)
        log_risks = np.interp(distinct_cells[:, None] + fractions, *self._log_risk_table)
        return np.asarray(np.exp(log_risks)[rows])


def rule_regions(grid: Grid, system: System, control: Controller) -> Regions:
    survey = _survey(grid, _outcomes_of_rule(grid, system, control))
    one = _AxisFunction(grid, slot=None)
    faster_risk = _AxisFunction(grid, slot=0)
    slower_risk = _AxisFunction(grid, slot=1)

    def summed_risks(outcomes: list[int], first: _AxisFunction, second: _AxisFunction) -> Floats:
        """The sum of two parts' risks, where those are `first` and `second` of their wear."""
        of_first_part = _integrate(survey, outcomes, first, one)
        of_second_part = _integrate(survey, outcomes, one, second)
        return of_first_part + of_second_part

    risk_in_place = summed_risks([WAITS, IDLES], faster_risk, slower_risk)
    risk_if_swapped = summed_risks([SWAPS], slower_risk, faster_risk)
    new_parts = np.zeros((1, 2))
    return Regions(
        waits=_integrate(survey, [WAITS], one, one),
        swaps=_integrate(survey, [SWAPS], one, one),
        idles=_integrate(survey, [IDLES], one, one),
        # The sums count a double failure twice. By node, `overlap` is the true risk over such a
        # sum, and it changes slowly. A swap exchanges the axes, hence the transpose.
        risk=grid.overlap * risk_in_place + grid.overlap.T * risk_if_swapped,
        when_new=Action(control(new_parts)[0]),
    )


def _integrate(
    survey: _CellSurvey, outcomes: list[int], first: _AxisFunction, second: _AxisFunction
) -> Floats:
    """For each node, its share times first(x₁) second(x₂), integrated over these outcomes' wear."""
    is_counted = np.isin(survey.by_cell, outcomes).astype(float)
    over_whole_cells = np.asarray(first.cell_integrals.T @ is_counted @ second.cell_integrals)
    # The padding takes the shares that fall beyond the grid.
    padding = stencil.STENCIL
    totals = np.pad(over_whole_cells, padding)
    offsets = stencil.OFFSETS + padding
    for start in range(0, len(survey.crossed_cells), _CELLS_AT_ONCE):
        batch = slice(start, start + _CELLS_AT_ONCE)
        rows, columns = survey.crossed_cells[batch].T
        indicator = np.isin(survey.fine_outcomes[batch], outcomes, kind="table")
        first_values = first.at(rows, _FINE_POINTS[:, 0])
        second_values = second.at(columns, _FINE_POINTS[:, 1])
        integrand = indicator * first_values * second_values
        integrals = integrand @ _FINE_SHARES / _FINE_COUNT
        # These three are by cell, and by the offsets of the row and of the column.
        integrals = integrals.reshape(len(rows), len(offsets), len(offsets))
        node_rows = rows[:, None, None] + offsets[:, None]
        node_columns = columns[:, None, None] + offsets
        np.add.at(totals, (node_rows, node_columns), integrals)
    return totals[padding:-padding, padding:-padding]


def _outcomes_of_rule(grid: Grid, system: System, control: Controller) -> OutcomesAt:
    model = grid.model
    least_wear = 0 if model.only_grows else None
    # The rule expects the slots in the system's own order, and not the faster one first.
    users_order = np.argsort(model.order)

    def outcomes_at(positions: Floats) -> Integers:
        wear = (positions - grid.zero) * grid.spacing
        faster, slower = wear.T
        # The rule is asked only about wear that an inspection can show.
        shown = wear.clip(least_wear, _MOST_SHOWN_WEAR) * system.failure_level
        actions = control(np.ascontiguousarray(shown[:, users_order]))
        # Parts change places only if the more worn is in the faster slot, and they share a group.
        would_swap = (faster > slower) & model.can_move
        outcomes = np.where((actions == Action.REALLOCATE) & ~would_swap, IDLES, actions)
        is_working = np.maximum(faster, slower) < 1
        return np.where(is_working, outcomes, ENDS)

    return outcomes_at


def _survey(grid: Grid, outcomes_at: OutcomesAt) -> _CellSurvey:
    """Probe each cell once, and then use the fine lattice wherever a boundary may be."""
    side = grid.count - 1
    corners = np.indices((side, side)).reshape(2, -1).T
    # Probes that differ from cell to cell meet a thin strip somewhere, whatever its direction.
    # Their seed is fixed, so that the result repeats.
    probes = corners + np.random.default_rng(0).random(corners.shape)
    by_cell = outcomes_at(probes).reshape(side, side).astype(np.int8)
    # To begin with, ask about the cells that differ from a neighbour.
    to_ask = ndimage.maximum_filter(by_cell, size=3) != ndimage.minimum_filter(by_cell, size=3)
    asked = np.zeros_like(to_ask)
    crossed_cells = [np.empty((0, 2), np.int64)]
    fine_outcomes = [np.empty((0, _FINE_COUNT), np.int8)]
    while to_ask.any():
        asked |= to_ask
        if asked.sum() > _MOST_CROSSED_CELLS:
            raise GridTooCoarse("the rule changes its action too often for a grid to follow")
        cells = np.argwhere(to_ask)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            batch = cells[start : start + _CELLS_AT_ONCE]
            points: Floats = batch[:, None] + _FINE_POINTS
            outcomes = outcomes_at(points.reshape(-1, 2)).reshape(len(batch), _FINE_COUNT)
            is_crossed = outcomes.min(axis=1) < outcomes.max(axis=1)
            rows, columns = batch.T
            by_cell[rows, columns] = np.where(is_crossed, _CROSSED, outcomes[:, 0])
            crossed_cells.append(batch[is_crossed])
            fine_outcomes.append(outcomes[is_crossed].astype(np.int8))
        # A boundary that is found in one cell is followed into its neighbours.
        to_ask = ndimage.binary_dilation(by_cell == _CROSSED, _NEIGHBOURHOOD) & ~asked
    return _CellSurvey(by_cell, np.concatenate(crossed_cells), np.concatenate(fine_outcomes))
