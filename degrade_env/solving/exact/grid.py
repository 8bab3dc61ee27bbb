"""The wear as a random walk on a grid, and the choice of that grid.

An increment is spread over the nodes around it by interpolation, and a step of the walk is a
convolution. That has an absolute error, so the chance of failing comes from the law itself.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from degrade_env.solving.exact import stencil
from degrade_env.solving.exact.copula import SCORE_SPACING, ScoreLattice, failure_chances
from degrade_env.solving.exact.stencil import STENCIL, TAIL
from degrade_env.solving.exact.unit_model import UnitModel
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# By the number of slots.
MAX_NODES = {2: 2_500_000, 3: 8_000_000}
_FINEST_SCORES = {2: 1 / 64, 3: SCORE_SPACING}
_REFINEMENT = 1.5
# An error in proportion to the spacing is this many times the change from the grid before.
STICKY_ERROR = 1 / (_REFINEMENT - 1)
_MOSTLY = 0.9


class GridTooCoarse(InputError):
    """No grid within the limits gives an answer that can be trusted."""

    def __init__(self, reason: str, mend: str = "Use simulation instead") -> None:
        super().__init__(reason, mend)
        self.reason = reason
        self._mend = mend

    def __str__(self) -> str:
        return f"no exact answer: {self.reason}. {self._mend}"


class Grid:
    """Nodes at the multiples of `spacing` on every axis, and one step of the walk over them.

    With `centred`, it leaves room for moves that have the walk's noise without its drift.
    """

    def __init__(self, model: UnitModel, spacing: float, centred: bool = False) -> None:
        self.model = model
        self.spacing = spacing
        margin = STENCIL * model.size
        self.zero = math.ceil(model.depth / spacing) + 2 * margin
        self.count = self.zero + math.ceil(1 / spacing) + STENCIL + 1
        most = model.wear_at(TAIL)
        if not model.is_normal:
            # A longer jump leaves the grid from anywhere.
            most = np.minimum(most, self.count * spacing)
        lowest = model.wear_at(-TAIL) - model.drift * centred
        self._down = [math.ceil(max(0, -least) / spacing) + margin for least in lowest]
        self._up = [math.ceil(jump / spacing) + margin for jump in most]
        self._padded = [self.count + d + u for d, u in zip(self._down, self._up, strict=True)]
        self.fits = math.prod(self._padded) <= MAX_NODES[model.size]

    @property
    def nodes(self) -> Floats:
        return (np.arange(self.count, dtype=np.float64) - self.zero) * self.spacing

    @property
    def origin(self) -> tuple[int, ...]:
        return (self.zero,) * self.model.size

    @property
    def is_sticky(self) -> bool:
        """Whether a slot's noise is too little to blur an edge between two nodes.

        So it is with next to no volatility, and with a gamma shape under 1, whose increments mostly
        stay on their node. The error then falls unevenly, and only in proportion to the spacing.
        """
        model = self.model
        half = np.array(self.spacing / 2)
        if model.spread.min() * math.sqrt(model.life + 1) < half:
            return True
        return not model.is_normal and any(i.chance_over(half) < _MOSTLY for i in model.increments)

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        """How much of each node counts as below the threshold."""
        return stencil.share_below((threshold - values) / self.spacing)

    def all_below(self, threshold: float) -> Floats:
        return self.on_every_axis(self.below(self.nodes, threshold))

    def on_every_axis(self, weights: Floats) -> Floats:
        return np.asarray(functools.reduce(np.multiply.outer, [weights] * self.model.size))

    def advance(self, mass: Floats, spectrum: Any = None) -> Floats:
        """Where the mass is one interval later. What leaves the grid is dropped."""
        spectrum = self.spectrum if spectrum is None else spectrum
        moved = fft.irfftn(fft.rfftn(mass, self._shape) * spectrum, self._shape)
        return np.asarray(moved[(slice(self.count),) * self.model.size], np.float64)

    def expect(self, values: Floats) -> Floats:
        """The mean of `values` one interval later: 0 above the grid, and level below it."""
        return self._convolve(values, self.spectrum, [0] * self.model.size)

    def expect_all(self, values: Floats, spectrum: Any) -> Floats:
        """The mean of `values` after a move with this spectrum: level on both sides of the grid."""
        return self._convolve(values, spectrum, self._up)

    def normal_spectrum(self, mean: Floats, root: Floats) -> Any:
        return stencil.normal_spectrum(mean / self.spacing, root / self.spacing, self._shape)

    def _convolve(self, values: Floats, spectrum: Any, above: list[int]) -> Floats:
        extended = np.pad(values, list(zip(self._down, above, strict=True)), mode="edge")
        means = fft.irfftn(fft.rfftn(extended, self._shape) * spectrum.conj(), self._shape)
        return np.asarray(means[tuple(slice(d, d + self.count) for d in self._down)], np.float64)

    @functools.cached_property
    def leaving(self) -> Floats:
        """The share of each node's mass that the walk takes past D in one interval."""
        return 1 - self.expect(self.all_below(1.0))

    @functools.cached_property
    def failure_risk(self) -> Floats:
        """The chance of failing within one interval, from each node."""
        return self._chance_of_passing(1 - self.nodes)

    @functools.cached_property
    def overlap(self) -> Floats:
        """The risk over the sum of the two slots' own. Unlike the risk, it changes slowly."""
        alone = [law.chance_over(1 - self.nodes) for law in self.model.increments]
        return np.asarray(self.failure_risk / np.add.outer(*alone))

    @functools.cached_property
    def spectrum(self) -> Any:
        model = self.model
        if model.is_normal:
            return self.normal_spectrum(model.drift, model.root)
        resolved = self.spacing / max(model.spread.max(), self.spacing)
        spacing = min(max(resolved, _FINEST_SCORES[model.size]), SCORE_SPACING)
        scores = ScoreLattice(model.correlation, spacing)
        mass = scores.mean_of_products([self._landing(scores, axis) for axis in range(model.size)])
        return self._spectrum_of(mass)

    @functools.cached_property
    def _shape(self) -> list[int]:
        return [fft.next_fast_len(length, real=True) for length in self._padded]

    def _jumps(self, axis: int) -> Floats:
        """The increments that the walk can make along an axis, in spacings."""
        return np.arange(-self._down[axis], self._up[axis] + 1.0)

    def _spectrum_of(self, mass: Floats) -> Any:
        places = np.ix_(*(self._jumps(axis).astype(int) for axis in range(self.model.size)))
        return stencil.wrapped_spectrum(mass, places, self._shape)

    def _landing(self, scores: ScoreLattice, axis: int) -> Floats:
        """From each node of the scores to the jumps. It needs no density, which may be infinite."""
        law = self.model.increments[axis]
        jumps = self._jumps(axis)
        count = len(scores.nodes)
        crossings = (law.score(jumps * self.spacing) - scores.nodes[0]) / scores.spacing
        edges = np.arange(-STENCIL, count + STENCIL)
        points, weights = stencil.quadrature(np.append(edges, crossings.clip(0, count)))
        landed = law.at_score(scores.nodes[0] + points * scores.spacing) / self.spacing
        ends = stencil.spreading(np.minimum(landed, jumps[-1] - STENCIL) - jumps[0], len(jumps))
        return np.asarray(
            (stencil.spreading(points, count).T @ (ends * weights[:, None])).todense()
        )

    def _chance_of_passing(self, room: Floats) -> Floats:
        scores = [law.score(room) for law in self.model.increments]
        return failure_chances(scores, self.model.correlation)


class GridSolution(NamedTuple):
    """An optimum on one grid. Costs are by the step."""

    grid: Grid
    cost: float
    bounds: tuple[float, float]
    values: Floats
    iterations: int


class Lattice(Grid):
    """The paper's two-slot chain, in which each increment is rounded up to the next node."""

    # In spacings: enough that an increment with no noise is not rounded up by a rounding error.
    _SLACK = 1e-9

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        distance = (threshold - values) / self.spacing
        return (distance > (-1e-6 if inclusive else 1e-6)).astype(np.float64)

    @functools.cached_property
    def failure_risk(self) -> Floats:
        highest = self.nodes[self.below(self.nodes, 1.0) > 0][-1]
        return self._chance_of_passing(highest - self.nodes + self._SLACK * self.spacing)

    @functools.cached_property
    def spectrum(self) -> Any:
        scores = [
            law.score((self._jumps(axis) + self._SLACK) * self.spacing)
            for axis, law in enumerate(self.model.increments)
        ]
        within = 1 - failure_chances(scores, self.model.correlation)
        return self._spectrum_of(np.diff(np.diff(within, axis=0, prepend=0), axis=1, prepend=0))


def refinements(model: UnitModel, detail: float) -> Iterator[Grid]:
    """Ever finer grids that resolve `detail`, for as long as they fit in the limit."""
    wanted = min(max(1 / 48, min(detail / 6, 0.1)), detail / 2, max(model.spread.max(), 1 / 200))
    # Spacings come from one ladder, so that neighbouring policies share their grids.
    rung = math.ceil(math.log(1 / (32 * max(wanted, 1e-9)), _REFINEMENT))

    def grid_at(rung: int) -> Grid:
        return _cached_grid(model, 1 / (32 * _REFINEMENT**rung))

    # An error estimate takes two grids, so start lower if only one would fit.
    while rung > -3 and not grid_at(rung + 1).fits:
        rung -= 1
    if not grid_at(rung + 1).fits:
        raise GridTooCoarse("one interval's wear, or its noise, is too large beside failure_level")
    if grid_at(rung + 1).spacing > detail:
        raise GridTooCoarse("the volatility is too small for the largest grid to resolve")
    while grid_at(rung).fits:
        yield grid_at(rung)
        rung += 1


_cached_grid = functools.lru_cache(maxsize=12)(Grid)
