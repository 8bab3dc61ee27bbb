"""The best (L, M) of a two-slot system, from exact costs.

The cost has a valley for each number of reallocations in a cycle, and a plateau where there are
none. So a scan over (L/M, M) finds the valleys, and a simplex search descends the best few.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import optimize

from degrade_env.model.files import SystemLike, load_system
from degrade_env.policies.heuristics import SystemReplacement, ThresholdPolicy
from degrade_env.solving.cycle import Cycle
from degrade_env.solving.grid import refinements
from degrade_env.solving.thresholds import TOLERANCE, cost_of, exact_cost, two_slot_model
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

_GAP_SHARES = np.linspace(0.0, 0.92, 24)
_VALLEYS = 4


def best_thresholds(
    system: SystemLike, *, reallocate: bool = True, progress: Progress = silent
) -> ThresholdPolicy:
    """The cheapest threshold policy; with `reallocate=False`, the cheapest with L = M."""
    system = load_system(system)
    model, level = two_slot_model(system), system.failure_level
    grid = next(refinements(model, model.detail(0.5)))

    @functools.cache
    def cost(gap_share: float, replace_at: float) -> float:
        gap_limit = gap_share * replace_at if gap_share < 1 else math.inf
        return cost_of(system, Cycle(grid, gap_limit, replace_at))

    # The best M is usually within a few intervals' wear of D, however long the life.
    near_failure = 1 - np.linspace(0, 1.5, 7) * (model.drift + 3 * model.spread).max()
    levels = np.unique(np.concatenate([np.linspace(0.15, 0.9, 6), near_failure]).clip(0.05, 1))
    step = float(np.diff(levels)[-1]) / 2

    def best_level(gap_share: float) -> float:
        return float(min(levels.tolist(), key=functools.partial(cost, gap_share)))

    def descend(start: Floats, free_gap: bool) -> Floats:
        moves = np.array([[0, 0], [0, -step], [0.03, 0]] if free_gap else [[0], [-step]])
        bounds = [(0.0, 1.0), (1e-3, 1.0)][-len(start) :]
        options: Any = {"initial_simplex": start + moves, "xatol": 1e-4, "fatol": math.inf}

        def objective(point: Floats) -> float:
            return cost(*point) if free_gap else cost(1.0, *point)

        search = optimize.minimize(
            objective,
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )
        return np.asarray(search.x)

    best: ThresholdPolicy = SystemReplacement(level * descend(np.array([best_level(1)]), False)[0])
    if not reallocate:
        return best

    stages, scan = len(_GAP_SHARES) + _VALLEYS, []
    for share in _GAP_SHARES.tolist():
        scan.append((share, best_level(share)))
        progress(len(scan), stages)
    profile = np.array([np.inf, *(cost(*point) for point in scan), np.inf])
    dips = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    lowest = exact_cost(system, best)
    for done, dip in enumerate(sorted(dips, key=lambda i: profile[i + 1])[:_VALLEYS], start=1):
        share, replace_at = descend(np.array(scan[dip]), True)
        if cost(share, replace_at) < 1.01 * lowest:
            policy = ThresholdPolicy(level * share * replace_at, level * replace_at)
            # Reallocation has to earn its place by more than the grid's rounding.
            if (candidate := exact_cost(system, policy)) < lowest * (1 - TOLERANCE / 100):
                best, lowest = policy, candidate
        progress(len(scan) + done, stages)
    return best
