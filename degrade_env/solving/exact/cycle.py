"""One renewal cycle of a policy on one two-slot grid, as a Markov chain.

The *occupancy* u is the expected number of intervals that a cycle begins at each node. It solves

    u = (new parts) + T(advance(u)),

where T keeps the mass that the policy leaves alone, mirrors the mass that it reallocates, and drops
the mass that it replaces or that has failed. Every mean over a cycle is a sum over u. By the
renewal-reward theorem, the long-run cost is a cycle's mean cost over its mean length.

Arrays are by node, with an axis for each slot and wear in units of D. So a transpose swaps the two
parts, and `grid.origin` is new parts. `advance` moves probability mass through one interval, by
convolving it with the law of the increments.

The policy is given as `Regions`: the share of each node at which it `waits`, `swaps` the parts, or
`idles` (pays for a reallocation that moves nothing). A share is a fraction near a threshold. `risk`
is the chance that it does one of these and a part then fails within the interval. `when_new` is its
action on seeing new parts, which happens only after a failure.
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

# T: from the mass that an inspection finds to the mass that begins the next interval.
ActOnMass = Callable[[Floats], Floats]

# These are chosen by judgement. Callers add `lost` and `unseen_cost` to their error bounds.
# A cycle is followed until no more than this probability mass is left in it.
_NEGLIGIBLE_MASS = 1e-9
# Where failures are very dear it is followed further, but not under this, which is rounding.
_ROUNDING_MASS = 1e-14
# The share of the cost that may hang on that mass before it is worth following further.
_HARMLESS_SHARE = 1e-5
# Following the mass step by step is quicker than a Krylov solver for lives up to about this.
_LONGEST_WALKED_LIFE = 60
# After this many steps, it is given up for that solver.
_MOST_WALKED_STEPS = 4 * _LONGEST_WALKED_LIFE
# That solver's relative residual, over the negligible mass.
_RESIDUAL_OVER_MASS = 10
# Its outer iterations at most, and the vectors that it carries from one to the next.
_MOST_KRYLOV_ITERATIONS = 40
_CARRIED_VECTORS = 10
# In its preconditioner, mass decays by e to this power in a life, which leaves 5%.
_DECAY_A_LIFE = 3

# The distribution of a cycle's reallocations stops at this count, or once so little chance is left.
_MOST_REALLOCATIONS = 40
_NEGLIGIBLE_CHANCE = 1e-7


class Cycle:
    """The means of one cycle, from new parts to a replacement or a failure.

    Attributes:
        steps, reallocations, replacements, failures: their mean numbers in a cycle.
        inspections: by node, the mean number of inspections that find the wear there.
        lost: how far the chances of the cycle's endings are from adding up to 1.
    """

    def __init__(self, grid: Grid, regions: Regions, costs: Costs) -> None:
        self.grid = grid
        self._regions = regions
        self._costs = costs
        self._stays = regions.waits + regions.idles
        self._new_parts = np.zeros_like(self._stays)
        self._new_parts[grid.origin] = 1.0
        self._follow(_NEGLIGIBLE_MASS)
        if self.unseen_cost > _HARMLESS_SHARE * self.cost:
            # The unseen cost is in proportion to the neglected mass.
            harmless_mass = _NEGLIGIBLE_MASS * _HARMLESS_SHARE * self.cost / self.unseen_cost
            self._follow(max(_ROUNDING_MASS, harmless_mass))

    @property
    def costs_by_kind(self) -> Floats:
        """The long-run costs of a step: for reallocations, replacements and failures."""
        counts = np.array([self.reallocations, self.replacements, self.failures])
        prices = np.array([self._costs.reallocate, self._costs.preventive, self._costs.corrective])
        return np.asarray(counts * prices / self.steps)

    @property
    def cost(self) -> float:
        """The long-run cost of a step."""
        return float(self.costs_by_kind.sum())

    @property
    def unseen_failures(self) -> float:
        """The failures a step that the neglected mass would add, if it ran the greatest risk."""
        return self._neglected_mass * float(self._regions.risk.max()) / self.steps

    @property
    def unseen_cost(self) -> float:
        return self.unseen_failures * self._costs.corrective

    def reallocation_counts(self) -> tuple[float, ...]:
        """The chance of 0, 1, 2, … reallocations in a cycle; the last entry is "or more"."""
        regions = self._regions

        def wait(mass: Floats) -> Floats:
            return mass * regions.waits

        # Follow the mass from one reallocation to the next. What gets there has had one more.
        chances_of_at_least = [1.0]
        entering = self._new_parts
        for _ in range(_MOST_REALLOCATIONS):
            inspected = self.grid.advance(self._occupancy(entering, wait, _NEGLIGIBLE_MASS))
            entering = (inspected * regions.swaps).T + inspected * regions.idles
            chance = min(chances_of_at_least[-1], max(0.0, float(entering.sum())))
            chances_of_at_least.append(chance)
            if chance <= _NEGLIGIBLE_CHANCE:
                break
        chances = np.abs(np.diff(chances_of_at_least, append=0))
        if regions.when_new == Action.REALLOCATE:
            # A cycle that follows a failure has one more.
            chances = np.convolve(chances, [1 - self.failures, self.failures])
        return tuple(chances.tolist())

    def _follow(self, negligible_mass: float) -> None:
        """Set the cycle's means, following its mass until no more than this is left."""
        grid = self.grid
        regions = self._regions

        def act(mass: Floats) -> Floats:
            return mass * self._stays + (mass * regions.swaps).T

        self._neglected_mass = negligible_mass
        occupancy = self._occupancy(self._new_parts, act, negligible_mass)
        self.inspections = grid.advance(occupancy)
        self.steps = float(occupancy.sum())

        # Wear that is under D, and is neither kept nor swapped, is replaced.
        replaces = grid.all_below(1.0) - self._stays - regions.swaps
        replaced = np.vdot(self.inspections, replaces)
        # `leaving` is the share of a node's mass that `advance` takes past D. Every cycle ends so
        # or by a replacement, so any difference from 1 is numerical error.
        self.lost = float(abs(1 - np.vdot(occupancy, grid.leaving) - replaced))
        # Failures are counted not from `leaving` but from the law's own tails, which stay precise
        # when they are tiny. `failure_risk` is by node, the chance of failing in one interval.
        # No inspection comes before the first step, so its risk is added apart.
        failed_in_first_step = grid.failure_risk[grid.origin]
        failed = max(0.0, failed_in_first_step + np.vdot(self.inspections, regions.risk))
        # The two endings are scaled to add up to 1.
        self.failures = float(failed / (failed + max(0.0, float(replaced))))
        reallocates = regions.swaps + regions.idles
        self.reallocations = max(0.0, float(np.vdot(self.inspections, reallocates)))
        self.replacements = 1 - self.failures

        # After a failure the policy is shown new parts, and it may pay to act on them.
        if regions.when_new == Action.REALLOCATE:
            self.reallocations += self.failures
        elif regions.when_new == Action.REPLACE:
            # Then every cycle pays for a replacement, even one that ends in a failure.
            self.replacements = 1.0

    def _occupancy(self, entering: Floats, act: ActOnMass, negligible_mass: float) -> Floats:
        """The u that solves u = entering + act(advance(u))."""
        if self.grid.model.life <= _LONGEST_WALKED_LIFE:
            occupancy = entering.copy()
            mass = entering
            for _ in range(_MOST_WALKED_STEPS):
                mass = act(self.grid.advance(mass))
                occupancy += mass
                if np.abs(mass).sum() < negligible_mass:
                    return occupancy
        return self._solve_by_krylov(entering, act, rtol=_RESIDUAL_OVER_MASS * negligible_mass)

    def _solve_by_krylov(self, entering: Floats, act: ActOnMass, rtol: float) -> Floats:
        """The occupancy by GCROT(m, k), preconditioned on the right."""
        # The preconditioner solves for wear that is never acted on, which differs only at the
        # thresholds and at D.
        # In Fourier space a step is a product with `spectrum`, so all its later steps sum as a
        # geometric series. Damping makes that converge, and stands in for the cycle's end.
        damped_step = self.grid.spectrum * math.exp(-_DECAY_A_LIFE / self.grid.model.life)
        all_later_steps = damped_step / (1 - damped_step)

        def precondition(vector: Floats) -> Floats:
            mass = vector.reshape(entering.shape)
            # Given a spectrum, `advance` applies it in place of one interval's.
            return np.asarray(mass + self._stays * self.grid.advance(mass, all_later_steps))

        def implied_entering(vector: Floats) -> Floats:
            occupancy = precondition(vector)
            return (occupancy - act(self.grid.advance(occupancy))).ravel()

        shape = entering.size, entering.size
        operator = LinearOperator(shape, implied_entering, dtype=np.float64)
        solution, unfinished = gcrotmk(
            operator,
            entering.ravel(),
            rtol=rtol,
            maxiter=_MOST_KRYLOV_ITERATIONS,
            k=_CARRIED_VECTORS,
        )
        if unfinished:
            raise GridTooCoarse("the chain's equations did not converge")
        return precondition(np.asarray(solution, np.float64))
