"""The best (L, M) of a two-slot system, from exact costs.

The cost has a valley for each number of reallocations in a cycle, and a plateau where there are
none. So a scan over (L/M, M) on a coarse grid finds the valleys, and Nelder and Mead's simplex
search descends the best few. A contender descends again on a finer grid if the coarse one misjudged
its cost.

A *grid* discretises the two slots' wear, with `count` nodes on each axis. On it a policy's cycle is
a Markov chain, and the cost is a cycle's mean cost over its mean length. The *exact* cost refines
the grid until the relative error is about `TOLERANCE`. The `UnitModel` is the system with its wear
in units of D. A *level* is a value of M in those units, and a *jump* is one large increment.
"""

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

# These are chosen by judgement. They trade time against the chance of missing the best valley.
# The values of L/M that are scanned.
_GAP_SHARES = np.linspace(0.0, 0.92, 24)
# The valleys that are descended.
_VALLEYS = 4
# A valley is a contender if its floor on the coarse grid is within this factor of the best so far.
_CONTENDER_RATIO = 1.01
# The simplex's first step in L/M.
_GAP_STEP = 0.03
# Polishing descends on a finer grid. It starts near the floor, so its simplex is scaled by this.
_POLISHING_SCALE = 0.2
# The simplex's size at which a search stops.
_SETTLED_SIZE = 1e-4
# The range of M that is searched, in units of D.
_LEVEL_RANGE = (1e-3, 1.0)
# The most work for a polishing grid, as its nodes × the system's life. A descent then takes about
# ten seconds.
_POLISHING_WORK = 2e6
# A grid is fine enough to descend on if it is within this share of the exact cost.
_POLISHING_TOLERANCE = 3 * TOLERANCE
# Reallocating must save this share of the cost, so that rounding alone cannot favour it.
_LEAST_SAVING = TOLERANCE / 100
# M is not known ahead, so the grids are chosen to resolve the wear at this share of D.
_TYPICAL_LEVEL = 0.5
# The values of M that are always scanned, in units of D.
_EVEN_LEVELS = np.linspace(0.15, 0.9, 6)
# Also scanned are D less each of these multiples of a rare jump, which `_levels_to_scan` finds.
_JUMPS_UNDER_FAILURE = np.linspace(0, 1.5, 7)
# A rare jump has at least this normal score.
_LEAST_RARE_SCORE = 3.0
# A rare jump is at most this share of D, which keeps every level above 0.
_LONGEST_RARE_JUMP = 0.6

# The L/M of a policy that never reallocates.
_NO_REALLOCATION = 1.0


class _Thresholds(NamedTuple):
    """A point of the search: L/M, and M in units of D."""

    gap_share: float
    replace_at: float

    @property
    def reallocates(self) -> bool:
        return self.gap_share < _NO_REALLOCATION

    def policy(self, system: System) -> ThresholdPolicy:
        level = system.failure_level * self.replace_at
        if self.reallocates:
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
    # The standing cost, of readings that every policy pays for, cannot move the best thresholds.
    system = without_standing_cost(load_system(system))
    model = two_slot_model(system)
    search = _ThresholdSearch(system, model)
    only_replacing = search.descend(search.best_level(_NO_REALLOCATION))
    lowest_cost, best = search.polish(only_replacing)
    # Parts cannot move if the two slots are in different groups.
    if not (reallocate and model.can_move):
        return best.policy(system)

    total_work = len(_GAP_SHARES) + _VALLEYS
    scan = []
    for gap_share in _GAP_SHARES.tolist():
        scan.append(search.best_level(gap_share))
        progress(len(scan), total_work)
    valleys = _lowest_local_minima([search.cost(point) for point in scan])
    for done, valley in enumerate(valleys, start=1):
        floor = search.descend(scan[valley])
        if search.cost(floor) < _CONTENDER_RATIO * lowest_cost:
            cost, floor = search.polish(floor)
            if cost < lowest_cost * (1 - _LEAST_SAVING):
                lowest_cost = cost
                best = floor
        progress(len(scan) + done, total_work)
    return best.policy(system)


class _ThresholdSearch:
    """The steps of the search on one system. Where no grid is given, they use the coarsest."""

    def __init__(self, system: System, model: UnitModel) -> None:
        self._system = system
        self._model = model
        # `detail` is the wear's standard deviation at that level, which the grids must resolve.
        self._coarsest, *self._finer_grids = refinements(model, model.detail(_TYPICAL_LEVEL))
        self._levels = _levels_to_scan(system, model)
        # The simplex's first step in M is half the distance between the two highest levels.
        self._level_step = float(self._levels[-1] - self._levels[-2]) / 2
        self._known_costs: dict[tuple[_Thresholds, Grid], float] = {}

    def cost(self, point: _Thresholds, grid: Grid | None = None) -> float:
        """The cost per unit of time, on one grid."""
        if grid is None:
            grid = self._coarsest
        if (point, grid) not in self._known_costs:
            gap_limit = point.gap_share * point.replace_at if point.reallocates else math.inf
            # `regions` says what the policy does at each node, and `cycle.cost` is per interval.
            regions = threshold_regions(grid, gap_limit, point.replace_at)
            cycle = Cycle(grid, regions, self._system.costs)
            self._known_costs[point, grid] = cycle.cost / self._system.interval
        return self._known_costs[point, grid]

    def best_level(self, gap_share: float) -> _Thresholds:
        """The cheapest point with this L/M, among the levels that are scanned."""
        points = [_Thresholds(gap_share, level) for level in self._levels.tolist()]
        return min(points, key=self.cost)

    def descend(
        self, start: _Thresholds, grid: Grid | None = None, scale: float = 1.0
    ) -> _Thresholds:
        """The floor of the valley around `start`. Without reallocation, only M is searched."""
        if start.reallocates:
            first = np.array([start.gap_share, start.replace_at])
            offsets = np.array([[0, 0], [0, -self._level_step], [_GAP_STEP, 0]])
            bounds = [(0.0, _NO_REALLOCATION), _LEVEL_RANGE]
        else:
            first = np.array([start.replace_at])
            offsets = np.array([[0], [-self._level_step]])
            bounds = [_LEVEL_RANGE]

        def as_point(coordinates: Floats) -> _Thresholds:
            if start.reallocates:
                return _Thresholds(*coordinates.tolist())
            return _Thresholds(_NO_REALLOCATION, coordinates.item())

        def objective(coordinates: Floats) -> float:
            return self.cost(as_point(coordinates), grid)

        # The simplex's size alone decides when to stop.
        options: Any = {
            "initial_simplex": first + scale * offsets,
            "xatol": _SETTLED_SIZE,
            "fatol": math.inf,
        }
        result = optimize.minimize(
            objective, first, method="Nelder-Mead", bounds=bounds, options=options
        )
        return as_point(result.x)

    def polish(self, point: _Thresholds) -> tuple[float, _Thresholds]:
        """An exact cost and its point: this one, or a better one that a finer grid finds."""
        cost = self._exact_cost(point)
        # Take the coarsest grid that agrees with the exact cost, or else the finest affordable.
        grid = self._coarsest
        for finer in self._finer_grids:
            if finer.count**2 * self._model.life > _POLISHING_WORK:
                break
            if abs(self.cost(point, grid) - cost) <= _POLISHING_TOLERANCE * cost:
                break
            grid = finer
        if grid is self._coarsest:
            return cost, point
        moved = self.descend(point, grid, _POLISHING_SCALE)
        return min((cost, point), (self._exact_cost(moved), moved))

    def _exact_cost(self, point: _Thresholds) -> float:
        return exact_cost(self._system, point.policy(self._system))


def _lowest_local_minima(costs: list[float]) -> list[int]:
    """The indices of the best few costs that are no higher than their neighbours, lowest first."""
    before = [math.inf, *costs[:-1]]
    after = [*costs[1:], math.inf]
    minima = [index for index, cost in enumerate(costs) if cost <= min(before[index], after[index])]
    return sorted(minima, key=lambda index: costs[index])[:_VALLEYS]


def _levels_to_scan(system: System, model: UnitModel) -> Floats:
    """Values of M to scan: some spread evenly, and some about one rare jump under D.

    A part just under M fails if its next increment exceeds D − M. So the best M tends to leave room
    for every increment but those so rare that the failures cost less than the replacements.
    """
    costs = system.costs
    # Neither price may be 0 in their ratio.
    preventive = max(costs.preventive, 1e-30 * costs.corrective)
    corrective = costs.corrective if costs.corrective > 0 else 1.0
    # At this chance in each step, failures would cost as much as replacements. The cap of a half
    # keeps it a chance where failures are cheap.
    break_even_chance = min(0.5, preventive / corrective / model.life)
    rare_score = max(_LEAST_RARE_SCORE, -float(ndtri(break_even_chance)))
    # `wear_at` gives each slot's increment at that normal score.
    rare_jump = min(model.wear_at(rare_score).max(), _LONGEST_RARE_JUMP)
    near_failure = 1 - _JUMPS_UNDER_FAILURE * rare_jump
    return np.unique(np.concatenate([_EVEN_LEVELS, near_failure]))
