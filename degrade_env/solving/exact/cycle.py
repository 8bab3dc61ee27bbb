"""One renewal cycle of a policy on one two-slot grid.

Let u be the expected number of intervals that a cycle begins at each node. It solves
u = (new) + T(advance(u)), where T keeps the mass that the policy leaves alone, mirrors the mass
that it reallocates, and drops the mass that it replaces or that has failed. Every long-run
figure is a sum over u.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from degrade_env.model.dynamics import Action
from degrade_env.model.system import Costs
from degrade_env.solving.exact.grid import Grid, GridTooCoarse
from degrade_env.solving.exact.regions import Regions
from degrade_env.support.arrays import Floats

# From the mass that an inspection finds to the mass that begins the next interval.
Act = Callable[[Floats], Floats]

# The mass that may be left unaccounted for: as a rule, and at the least, which is rounding.
_NEGLIGIBLE = 1e-9
_ROUNDING = 1e-14
# The share of the cost that may hang on that mass before it is worth following further.
_HARMLESS = 1e-5
# Following the mass step by step is quicker than a Krylov solver for lives up to about this.
_LONGEST_WALK = 60
_MOST_REALLOCATIONS = 40


class Cycle:
    """`steps`, `failures` and so on are means for one cycle."""

    def __init__(self, grid: Grid, regions: Regions, costs: Costs) -> None:
        self.grid = grid
        self._regions = regions
        self._costs = costs
        self._stays = regions.waits + regions.idles
        self._new = np.zeros_like(self._stays)
        self._new[grid.origin] = 1.0
        self._follow(_NEGLIGIBLE)
        if self.unseen_cost > _HARMLESS * self.cost:
            self._follow(max(_ROUNDING, _NEGLIGIBLE * _HARMLESS * self.cost / self.unseen_cost))

    @property
    def costs_by_kind(self) -> Floats:
        """For one step: of reallocations, replacements and failures."""
        counts = np.array([self.reallocations, self.replacements, self.failures])
        prices = np.array([self._costs.reallocate, self._costs.preventive, self._costs.corrective])
        return np.asarray(counts * prices / self.steps)

    @property
    def cost(self) -> float:
        return float(self.costs_by_kind.sum())

    @property
    def unseen_failures(self) -> float:
        """For one step, those of the mass that was neglected, at the greatest risk it can run."""
        return self._negligible * float(self._regions.risk.max()) / self.steps

    @property
    def unseen_cost(self) -> float:
        return self.unseen_failures * self._costs.corrective

    def reallocation_counts(self) -> tuple[float, ...]:
        """The chance of 0, 1, 2, … reallocations in a cycle; the last entry is "or more"."""
        regions = self._regions
        at_least = [1.0]
        entering = self._new
        while at_least[-1] > 1e-7 and len(at_least) <= _MOST_REALLOCATIONS:
            occupancy = self._occupancy(entering, lambda mass: mass * regions.waits, _NEGLIGIBLE)
            seen = self.grid.advance(occupancy)
            entering = (seen * regions.swaps).T + seen * regions.idles
            at_least.append(min(at_least[-1], max(0.0, float(entering.sum()))))
        counts = np.abs(np.diff(at_least, append=0))
        if regions.when_new == Action.REALLOCATE:
            counts = np.convolve(counts, [1 - self.failures, self.failures])
        return tuple(counts.tolist())

    def _follow(self, negligible: float) -> None:
        grid = self.grid
        regions = self._regions
        self._negligible = negligible
        occupancy = self._occupancy(
            self._new, lambda mass: mass * self._stays + (mass * regions.swaps).T, negligible
        )
        self.inspections = grid.advance(occupancy)
        self.steps = float(occupancy.sum())
        replaced = np.vdot(self.inspections, grid.all_below(1.0) - self._stays - regions.swaps)
        # Every cycle ends one way or the other, so any difference from 1 is numerical error.
        self.lost = float(abs(1 - np.vdot(occupancy, grid.leaving) - replaced))
        failed = max(0.0, grid.failure_risk[grid.origin] + np.vdot(self.inspections, regions.risk))
        self.failures = float(failed / (failed + max(0.0, float(replaced))))
        paid = max(0.0, float(np.vdot(self.inspections, regions.swaps + regions.idles)))
        self.reallocations = paid + self.failures * (regions.when_new == Action.REALLOCATE)
        self.replacements = 1 - self.failures * (regions.when_new != Action.REPLACE)

    def _occupancy(self, entering: Floats, act: Act, negligible: float) -> Floats:
        total = entering.copy()
        mass = entering
        if self.grid.model.life <= _LONGEST_WALK:
            for _ in range(4 * _LONGEST_WALK):
                mass = act(self.grid.advance(mass))
                total += mass
                if np.abs(mass).sum() < negligible:
                    return total
        return self._solve(entering, act, 10 * negligible)

    def _solve(self, entering: Floats, act: Act, rtol: float) -> Floats:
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
        solution, unfinished = gcrotmk(operator, entering.ravel(), rtol=rtol, maxiter=40, k=10)
        if unfinished:
            raise GridTooCoarse("the chain's equations did not converge")
        return expand(np.asarray(solution, np.float64))
