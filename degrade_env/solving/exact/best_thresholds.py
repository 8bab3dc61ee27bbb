"""The best (L, M) of a two-slot system, from exact costs.

The cost has a valley for each number of reallocations in a cycle, and a plateau where there are
none. So a scan over (L/M, M) on a coarse grid finds the valleys, and a simplex search descends
the best few. The winner descends again on a finer grid if the coarse one misjudged its cost.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from degrade_env.model.acting.decision import without_standing_cost
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.policies.rules.threshold import SystemReplacement, ThresholdPolicy
from degrade_env.solving.exact.cycle import Cycle
from degrade_env.solving.exact.grid import Grid, refinements
from degrade_env.solving.exact.regions import threshold_regions
from degrade_env.solving.exact.thresholds import TOLERANCE, exact_cost, two_slot_model
from degrade_env.solving.exact.unit_model import UnitModel
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

_GAP_SHARES = np.linspace(0.0, 0.92, 24)
_VALLEYS = 4
# A valley whose floor is within this of the best on the coarse grid may truly be the best.
_CONTENDER = 1.01
# The simplex's first step in L/M, and the size at which it stops.
_GAP_STEP = 0.03
_SETTLED = 1e-4
# Nodes × intervals of life, at which a descent takes about ten seconds.
_POLISHING_WORK = 2e6


class _Point(NamedTuple):
    """L/M, which is 1 for no reallocation, and M in units of D."""

    gap_share: float
    replace_at: float

    def policy(self, system: System) -> ThresholdPolicy:
        level = system.failure_level * self.replace_at
        if self.gap_share < 1:
            return ThresholdPolicy(self.gap_share * level, level)
        return SystemReplacement(level)


def best_thresholds(
    system: SystemLike, *, reallocate: bool = True, progress: Progress = silent
) -> ThresholdPolicy:
    """The cheapest threshold policy; with `reallocate=False`, the cheapest with L = M.

    The rates are taken as known, and the readings as exact.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        reallocate: False keeps to policies that only replace.
        progress: called now and then with the work done and the whole of it.
    """
    system = without_standing_cost(load_system(system))
    model = two_slot_model(system)
    coarse, *finer = refinements(model, model.detail(0.5))
    levels = _levels(system, model)
    step = float(np.diff(levels)[-1]) / 2

    @functools.cache
    def cost(point: _Point, grid: Grid = coarse) -> float:
        gap_limit = point.gap_share * point.replace_at if point.gap_share < 1 else math.inf
        regions = threshold_regions(grid, gap_limit, point.replace_at)
        return Cycle(grid, regions, system.costs).cost / system.interval

    def best_level(gap_share: float) -> _Point:
        return min((_Point(gap_share, level) for level in levels.tolist()), key=cost)

    def descend(start: _Point, grid: Grid, scale: float) -> _Point:
        fixed = [1.0] if start.gap_share == 1 else []
        moves = scale * np.array([[0], [-step]] if fixed else [[0, 0], [0, -step], [_GAP_STEP, 0]])
        free: Floats = np.array(start[len(fixed) :])
        options: Any = {"initial_simplex": free + moves, "xatol": _SETTLED, "fatol": math.inf}

        def objective(free: Floats) -> float:
            return cost(_Point(*fixed, *free), grid)

        search = optimize.minimize(
            objective,
            free,
            method="Nelder-Mead",
            bounds=[(0.0, 1.0), (1e-3, 1.0)][len(fixed) :],
            options=options,
        )
        return _Point(*fixed, *search.x.tolist())

    def polished(point: _Point) -> tuple[float, _Point]:
        exact = exact_cost(system, point.policy(system))
        grid = coarse
        for next_grid in finer:
            is_affordable = next_grid.count**2 * model.life <= _POLISHING_WORK
            if not is_affordable or abs(cost(point, grid) - exact) <= 3 * TOLERANCE * exact:
                break
            grid = next_grid
        if grid is coarse:
            return exact, point
        moved = descend(point, grid, 0.2)
        return min((exact, point), (exact_cost(system, moved.policy(system)), moved))

    lowest, best = polished(descend(best_level(1.0), coarse, 1))
    if not (reallocate and model.can_move):
        return best.policy(system)

    stages = len(_GAP_SHARES) + _VALLEYS
    scan = []
    for share in _GAP_SHARES.tolist():
        scan.append(best_level(share))
        progress(len(scan), stages)
    profile = np.array([np.inf, *map(cost, scan), np.inf])
    dips = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    for done, dip in enumerate(sorted(dips, key=lambda i: profile[i + 1])[:_VALLEYS], start=1):
        floor = descend(scan[dip], coarse, 1)
        if cost(floor) < _CONTENDER * lowest:
            exact, floor = polished(floor)
            # Reallocation has to earn its place by more than the grid's rounding.
            if exact < lowest * (1 - TOLERANCE / 100):
                lowest = exact
                best = floor
        progress(len(scan) + done, stages)
    return best.policy(system)


def _levels(system: System, model: UnitModel) -> Floats:
    """Values of M to scan. Most are near D less a jump so rare that a failure is worth risking."""
    costs = system.costs
    odds = max(costs.preventive, 1e-30 * costs.corrective) / (costs.corrective or 1.0)
    jump = model.wear_at(max(3.0, -float(ndtri(min(0.5, odds / model.life))))).max()
    near_failure = 1 - np.linspace(0, 1.5, 7) * min(jump, 0.6)
    return np.unique(np.concatenate([np.linspace(0.15, 0.9, 6), near_failure]))
