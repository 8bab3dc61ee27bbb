"""One renewal cycle of a threshold policy on one two-slot grid.

Let u be the expected number of intervals that a cycle begins at each node. It solves
u = (new) + T(advance(u)), where T keeps the mass that the policy leaves alone, mirrors the mass
that it reallocates, and drops the mass that it replaces or that has failed. Every long-run
figure is a sum over u.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from degrade_env.model.system import Costs
from degrade_env.solving.grid import Grid, GridTooCoarse
from degrade_env.support.arrays import Floats

_NEGLIGIBLE = 1e-9
# Following the mass step by step is quicker than a Krylov solver for lives up to about this.
_LONGEST_WALK = 60
_MOST_REALLOCATIONS = 40


class Cycle:
    """Thresholds are in units of D. `steps`, `failures` and so on are means for one cycle."""

    def __init__(self, grid: Grid, gap_limit: float, replace_at: float) -> None:
        self.grid = grid
        kept = grid.all_below(min(replace_at, 1.0))
        offsets = np.arange(1 - grid.count, grid.count, dtype=np.float64)
        within = grid.below(offsets * grid.spacing, gap_limit, inclusive=True)
        index = np.arange(grid.count)
        self._stays = kept * within[np.subtract.outer(index, index) + grid.count - 1]
        self._swaps = kept - self._stays
        self._new = np.zeros_like(kept)
        self._new[grid.origin] = 1.0

        occupancy = self._occupancy(self._new, lambda m: m * self._stays + (m * self._swaps).T)
        self.inspections = grid.advance(occupancy)
        self.steps = float(occupancy.sum())
        self.reallocations = max(0.0, float((self.inspections * self._swaps).sum()))
        failures = max(0.0, float((occupancy * grid.failure_risk).sum()))
        replacements = max(0.0, float((self.inspections * (grid.all_below(1.0) - kept)).sum()))
        # Every cycle ends one way or the other, so any difference from 1 is numerical error.
        self.lost = abs(1 - failures - replacements)
        self.failures = failures / (failures + replacements)
        # With M = 0 the new components after a failure are replaced at once too.
        self.replacements = 1 - self.failures if replace_at > 0 else 1.0

    def costs_per_step(self, costs: Costs) -> Floats:
        counts = np.array([self.reallocations, self.replacements, self.failures])
        prices = np.array([costs.reallocate, costs.preventive, costs.corrective])
        return np.asarray(counts * prices / self.steps)

    def reallocation_counts(self) -> tuple[float, ...]:
        """The chance of 0, 1, 2, … reallocations in a cycle; the last entry is "or more"."""
        at_least, entering = [1.0], self._new
        while at_least[-1] > 1e-7 and len(at_least) <= _MOST_REALLOCATIONS:
            occupancy = self._occupancy(entering, lambda mass: mass * self._stays)
            entering = (self.grid.advance(occupancy) * self._swaps).T
            at_least.append(min(at_least[-1], max(0.0, float(entering.sum()))))
        return tuple(np.abs(np.diff(at_least, append=0)).tolist())

    def _occupancy(self, entering: Floats, act: Callable[[Floats], Floats]) -> Floats:
        total, mass = entering.copy(), entering
        if self.grid.model.life <= _LONGEST_WALK:
            for _ in range(4 * _LONGEST_WALK):
                mass = act(self.grid.advance(mass))
                total += mass
                if np.abs(mass).sum() < _NEGLIGIBLE:
                    return total
        return self._solve(entering, act)

    def _solve(self, entering: Floats, act: Callable[[Floats], Floats]) -> Floats:
        # The walk without thresholds sums in closed form, and differs only at the boundaries.
        damped = self.grid.spectrum * math.exp(-3 / self.grid.model.life)
        free_walk = damped / (1 - damped)

        def expand(vector: Floats) -> Floats:
            mass = vector.reshape(entering.shape)
            return np.asarray(mass + self._stays * self.grid.advance(mass, free_walk))

        def residual(vector: Floats) -> Floats:
            mass = expand(vector)
            return (mass - act(self.grid.advance(mass))).ravel()

        operator = LinearOperator((entering.size,) * 2, residual, dtype=np.float64)
        solution, unfinished = gcrotmk(operator, entering.ravel(), rtol=1e-8, maxiter=40, k=10)
        if unfinished:
            raise GridTooCoarse("the chain's equations did not converge")
        return expand(np.asarray(solution, np.float64))
