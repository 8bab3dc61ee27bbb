"""The regions of any rule without memory, found by asking it.

A cell is the square between four nodes. One that holds a single action is integrated in closed
form, and one that a boundary crosses is integrated over a fine lattice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.policies.base import Controller
from degrade_env.solving.exact import stencil
from degrade_env.solving.exact.grid import Grid, GridTooCoarse
from degrade_env.solving.exact.regions import Regions, risk_quadrature
from degrade_env.support.arrays import Floats, Integers

WAITS, SWAPS, ENDS, IDLES = range(4)
# From positions, in spacings from the first node and one in each row, to one of those outcomes.
Outcomes = Callable[[Floats], Integers]

# A Fibonacci lattice has a different coordinate for each point, so that it places even a boundary
# along an axis to 1/3,000 of a spacing.
_FINE = (np.outer(np.arange(1597), [1, 987]) % 1597 + [0.5, 0.5]) / 1597
_FINE_SHARES = np.einsum("pa,pb->pab", *map(stencil.shares, _FINE.T)).reshape(len(_FINE), -1)
_CELLS_AT_ONCE = 256
# Room for dozens of boundaries right across the largest grid. It takes seconds.
_MOST_CROSSED_CELLS = 100_000
# The log of the risk is nearly straight over this share of a spacing.
_RISK_STEP = 1 / 32
_AROUND = np.ones((3, 3), bool)


def rule_regions(grid: Grid, system: System, control: Controller) -> Regions:
    outcomes = _outcomes(grid, system, control)
    whole, cells, fine = _survey(grid, outcomes)
    plain = _Factor(grid, None)
    risky = [_Factor(grid, slot) for slot in (0, 1)]

    def weights(wanted: list[int], first: _Factor, second: _Factor) -> Floats:
        total = np.asarray(first.by_cell.T @ np.isin(whole, wanted).astype(float) @ second.by_cell)
        padded = np.pad(total, stencil.STENCIL)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            rows, columns = cells[start : start + _CELLS_AT_ONCE].T
            inside = np.isin(fine[start : start + _CELLS_AT_ONCE], wanted, kind="table")
            values = inside * first.at(rows, _FINE[:, 0]) * second.at(columns, _FINE[:, 1])
            near = stencil.OFFSETS + stencil.STENCIL
            places = (rows[:, None] + near)[:, :, None], (columns[:, None] + near)[:, None, :]
            sums = values @ _FINE_SHARES / len(_FINE)
            np.add.at(padded, places, sums.reshape(len(rows), len(near), len(near)))
        return padded[stencil.STENCIL : -stencil.STENCIL, stencil.STENCIL : -stencil.STENCIL]

    in_place = weights([WAITS, IDLES], risky[0], plain) + weights([WAITS, IDLES], plain, risky[1])
    swapped = weights([SWAPS], risky[1], plain) + weights([SWAPS], plain, risky[0])
    return Regions(
        waits=weights([WAITS], plain, plain),
        swaps=weights([SWAPS], plain, plain),
        idles=weights([IDLES], plain, plain),
        risk=grid.overlap * in_place + grid.overlap.T * swapped,
        when_new=Action(control(np.zeros((1, 2)))[0]),
    )


class _Factor:
    """A function along one axis: a slot's risk, or 1. `by_cell` integrates it over whole cells."""

    def __init__(self, grid: Grid, slot: int | None) -> None:
        self._log_risk: tuple[Floats, Floats] | None = None
        if slot is None:
            positions, weights = stencil.quadrature(np.arange(grid.count, dtype=np.float64))
        else:
            positions, weights = risk_quadrature(grid, slot, grid.nodes[-1])
            steps = np.arange(0, grid.count, _RISK_STEP)
            room = 1 - (steps - grid.zero) * grid.spacing
            self._log_risk = steps, np.log(grid.model.increments[slot].chance_over(room))
        cell = np.minimum(positions.astype(int), grid.count - 2)
        summing = sparse.csr_array((weights, (cell, np.arange(len(cell)))))
        self.by_cell: Any = summing @ stencil.spreading(positions, grid.count)

    def at(self, cells: Integers, fractions: Floats) -> Floats | float:
        if self._log_risk is None:
            return 1.0
        distinct, rows = np.unique(cells, return_inverse=True)
        return np.asarray(np.exp(np.interp(distinct[:, None] + fractions, *self._log_risk))[rows])


def _outcomes(grid: Grid, system: System, control: Controller) -> Outcomes:
    model = grid.model

    def outcomes(positions: Floats) -> Integers:
        wear = (positions - grid.zero) * grid.spacing
        # The rule is asked only about wear that an inspection can show.
        alive = np.maximum(wear[:, 0], wear[:, 1]) < 1
        seen = wear.clip(0 if model.only_grows else None, 1 - 1e-12) * system.failure_level
        actions = control(np.ascontiguousarray(seen[:, np.argsort(model.order)]))
        moves = (wear[:, 0] > wear[:, 1]) & model.can_move
        actions = np.where((actions == Action.REALLOCATE) & ~moves, IDLES, actions)
        return np.where(alive, actions, ENDS)

    return outcomes


def _survey(grid: Grid, outcomes: Outcomes) -> tuple[Any, Integers, Any]:
    """Each cell's one outcome, or -1; the crossed cells; and their outcomes on the fine lattice."""
    side = grid.count - 1
    corners = np.indices((side, side)).reshape(2, -1).T
    # Probes that differ from cell to cell meet a thin strip somewhere, whatever its direction.
    probes = corners + np.random.default_rng(0).random(corners.shape)
    whole = outcomes(probes).reshape(side, side).astype(np.int8)
    to_ask = ndimage.maximum_filter(whole, 3) != ndimage.minimum_filter(whole, 3)
    asked = np.zeros_like(to_ask)
    cells = [np.empty((0, 2), np.int64)]
    fine = [np.empty((0, len(_FINE)), np.int8)]
    # A boundary that is found in one cell is followed into its neighbours.
    while to_ask.any():
        asked |= to_ask
        if asked.sum() > _MOST_CROSSED_CELLS:
            raise GridTooCoarse("the rule changes its action too often for a grid to follow")
        waiting = np.argwhere(to_ask)
        for start in range(0, len(waiting), _CELLS_AT_ONCE):
            batch = waiting[start : start + _CELLS_AT_ONCE]
            found = outcomes((batch[:, None] + _FINE).reshape(-1, 2)).reshape(len(batch), -1)
            crossed = found.min(axis=1) < found.max(axis=1)
            whole[tuple(batch.T)] = np.where(crossed, -1, found[:, 0])
            cells.append(batch[crossed])
            fine.append(found[crossed].astype(np.int8))
        to_ask = ndimage.binary_dilation(whole < 0, _AROUND) & ~asked
    return whole, np.concatenate(cells), np.concatenate(fine)
