"""The optimum for two slots whose parts are renewed singly, or are read with an error.

An option renews a set of parts and then may reallocate. With q(y) the relative value of starting an
interval with the wear y, and g the cost of a step,

    q(y) = −g + (c_c − c_p) P(breakdown | y) + E[v(next)]
    v(x) = the least price + q(x after an option), of those that renew the failed parts.

There need be no cycles, and visits are nearly periodic, so relative value iteration would swing for
long. Starting again from the mean of a few lives' iterates takes those swings out.

Under reading error, let the policy also know the true wear of the inspection before. That can only
help it, so the result is a lower bound. The wear is then x = m + ε, with m its posterior mean and ε
independent of that. An option is chosen on m, and its value is averaged over ε.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from degrade_env.model.acting.decision import every_decision
from degrade_env.model.system import System
from degrade_env.model.wear.noise import lower_root
from degrade_env.simulation.stages.window import slowest_life
from degrade_env.solving.exact.grid import Grid, GridSolution, GridTooCoarse
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress

# The iterates of so many lives are averaged, at most so many times.
_LIVES = 2
_MOST_MEANS = 60
# The width of Odoni's bounds, as a share of the cost: to stop at, and to accept in the end.
_SETTLED = 2e-5
_ACCEPTED = 5e-3


def iterate_by_part(
    system: System, grid: Grid, start: GridSolution | None, progress: Progress, errs: bool = False
) -> GridSolution:
    """`start` is the solution on a coarser grid. With `errs`, this gives the bound."""
    step = _Step(system, grid, errs)
    values = np.zeros((grid.count,) * 2)
    if start is not None:
        index = (grid.nodes - start.grid.nodes[0]) / start.grid.spacing
        places = np.meshgrid(index, index, indexing="ij")
        values = map_coordinates(start.values, places, order=1, mode="nearest")
    life = min(slowest_life(system), 10 * system.life) if system.renews_parts else system.life
    length = math.ceil(_LIVES * life) + 10
    rounding = 1e-13 * system.costs.corrective
    for done in range(1, _MOST_MEANS + 1):
        total = np.zeros_like(values)
        for count in range(length):
            following = step(values)
            if count == 0:
                change = following - values
                low, high = max(0.0, float(change.min())), float(change.max())
                tolerance = _ACCEPTED if done == _MOST_MEANS else _SETTLED
                if high - low <= tolerance * high + rounding:
                    return GridSolution(grid, (low + high) / 2, (low, high), values, done * length)
            total += (values := following - following[grid.origin])
        values = total / length
        progress(done, max(done + 1, 8))
    raise GridTooCoarse("value iteration did not converge")


class _Step:
    """From q to the next q + g."""

    def __init__(self, system: System, grid: Grid, errs: bool) -> None:
        self._grid = grid
        order = grid.model.order
        costs = system.costs
        self._risk = (costs.corrective - costs.preventive) * grid.failure_risk
        self._about_mean: Any
        self._to_mean, self._about_mean = _spectra(system, grid) if errs else (grid.spectrum, None)
        options = every_decision(system)
        nodes = np.indices((grid.count,) * 2)
        self._prices = [float(option.price(system)) for option in options]
        self._targets = []
        for renewed, _, moves in options:
            after = np.where(renewed[order, None, None], grid.zero, nodes)
            # Which way round they go is chosen on m, and so is not the order of the true wear.
            moved = after[::-1] if errs else np.sort(after, axis=0)
            self._targets.append(
                np.ravel_multi_index(tuple(moved if moves else after), nodes.shape[1:])
            )
        alive = grid.below(grid.nodes, 1.0)
        self._cases = [
            (
                np.outer(*(1 - alive if has_failed else alive for has_failed in failed)),
                [i for i, option in enumerate(options) if (option.renewed[order] >= failed).all()],
            )
            for failed in itertools.product([False, True], repeat=2)
        ]

    def __call__(self, values: Floats) -> Floats:
        pairs = zip(self._prices, self._targets, strict=True)
        by_option = [price + values.take(target) for price, target in pairs]
        best: Any = 0.0
        for share, allowed in self._cases:
            own = [by_option[index] for index in allowed]
            if self._about_mean is None:
                best += share * functools.reduce(np.minimum, own)
            else:
                means = (self._grid.expect_all(share * each, self._about_mean) for each in own)
                best += functools.reduce(np.minimum, means)
        return self._risk + self._grid.expect_all(best, self._to_mean)


def _spectra(system: System, grid: Grid) -> tuple[Any, Any]:
    """Those of the move from y to m, and of ε."""
    model = grid.model
    noise = model.root @ model.root.T
    errors = system.reading_errors[model.order]
    readings = noise + np.diag((errors / system.failure_level) ** 2)
    learnt = noise @ np.linalg.pinv(readings) @ noise
    moves = (model.drift, learnt), (np.zeros(2), noise - learnt)
    to_mean, about_mean = (grid.normal_spectrum(mean, lower_root(of)) for mean, of in moves)
    return to_mean, about_mean
