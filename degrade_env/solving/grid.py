"""The wear as a random walk on a grid, and the choice of that grid.

Wear is measured in units of D, and the slots are listed fastest first, so neither the scale nor
the user's order of slots can matter. An increment is spread over the nodes around it by
six-point Lagrange interpolation, which keeps its first five moments even where Σ is singular.
The same interpolation gives each node a weight for "below a threshold", so thresholds need not
lie on grid lines.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft
from scipy.interpolate import PPoly
from scipy.special import ndtr

from degrade_env.model.dynamics import fastest_first
from degrade_env.model.noise import lower_root
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# By the number of slots.
MAX_NODES = {2: 2_500_000, 3: 8_000_000}
# Normal tails are cut at this many standard deviations, where 1e-12 is left.
TAIL = 7.0
_STENCIL = 3
_REFINEMENT = 1.5


class GridTooCoarse(InputError):
    """No grid within the limits gives an answer that can be trusted."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"no exact answer: {reason}. Use simulation instead")


class UnitModel:
    """A system's wear in one interval, in units of D and with the fastest slot first."""

    def __init__(self, system: System) -> None:
        self.size, self.life = system.size, system.life
        self.order = fastest_first(system.drift)
        self.drift = system.drift[self.order] / system.failure_level
        self.spread = system.spread[self.order] / system.failure_level
        covariance = system.step_covariance[np.ix_(self.order, self.order)]
        self.root = lower_root(covariance) / system.failure_level

    @property
    def depth(self) -> float:
        """How far below 0 wear goes, but for about one cycle in ten million."""
        cycle = 2 * self.life + 10 * (self.spread.max() / self.drift[0]) ** 2
        against_drift = 8 * self.spread**2 / np.maximum(self.drift, 1e-100)
        return float(np.minimum(against_drift, 5.5 * self.spread * math.sqrt(cycle)).max())

    def detail(self, level: float) -> float:
        """The narrowest spread of a slot's wear on reaching `level`, which a grid must resolve."""
        # A much slower slot gets there only with a component that was worn in a faster one.
        contenders = self.spread[self.drift >= self.drift[0] / 2]
        return float(contenders.min() * math.sqrt(max(1.0, level / self.drift[0])))


class Grid:
    """Nodes at the multiples of `spacing` on every axis, and one step of the walk over them."""

    def __init__(self, model: UnitModel, spacing: float) -> None:
        self.model, self.spacing = model, spacing
        margin = _STENCIL * model.size
        self.zero = math.ceil(model.depth / spacing) + 2 * margin
        self.count = self.zero + math.ceil(1 / spacing) + _STENCIL + 1
        reach = TAIL * np.abs(model.root).sum(axis=1)
        self._down = [math.ceil(max(0, d) / spacing) + margin for d in reach - model.drift]
        up = [math.ceil(u / spacing) + margin for u in reach + model.drift]
        self._padded = [self.count + d + u for d, u in zip(self._down, up, strict=True)]
        self.fits = math.prod(self._padded) <= MAX_NODES[model.size]

    @property
    def nodes(self) -> Floats:
        return (np.arange(self.count, dtype=np.float64) - self.zero) * self.spacing

    @property
    def origin(self) -> tuple[int, ...]:
        return (self.zero,) * self.model.size

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        """How much of each node counts as below the threshold."""
        distance = ((threshold - values) / self.spacing).clip(-_STENCIL, _STENCIL)
        return np.asarray(_interpolant().antiderivative()(distance), np.float64)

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
        extended = np.pad(values, [(down, 0) for down in self._down], mode="edge")
        means = fft.irfftn(fft.rfftn(extended, self._shape) * self.spectrum.conj(), self._shape)
        return np.asarray(means[tuple(slice(d, d + self.count) for d in self._down)], np.float64)

    @functools.cached_property
    def failure_risk(self) -> Floats:
        """The chance of failing within one interval, from each node."""
        return 1 - self.expect(self.all_below(1.0))

    @functools.cached_property
    def spectrum(self) -> Any:
        # An increment is a sum of independent moves, one along each column of the root.
        shifts = [self.model.drift] + [np.zeros(self.model.size)] * (self.model.size - 1)
        moves = zip(shifts, self.model.root.T, strict=True)
        return math.prod(self._move_spectrum(shift, direction) for shift, direction in moves)

    @functools.cached_property
    def _shape(self) -> list[int]:
        return [fft.next_fast_len(length, real=True) for length in self._padded]

    def _move_spectrum(self, shift: Floats, direction: Floats) -> Any:
        step = min(0.25, self.spacing / (4 * np.abs(direction).max() + 1e-300))
        normals = np.linspace(-TAIL, TAIL, 2 * math.ceil(TAIL / step) + 1)
        mass = np.exp(-(normals**2) / 2)
        mass /= mass.sum()
        places = []
        for axis, position in enumerate((shift + np.outer(normals, direction)).T / self.spacing):
            near = np.floor(position).astype(int)[:, None] + np.arange(1 - _STENCIL, _STENCIL + 1)
            along = (len(normals), *(-1 if a == axis else 1 for a in range(self.model.size)))
            shares = _interpolant()(position[:, None] - near).reshape(along)
            mass = mass.reshape(mass.shape + (1,) * (len(along) - mass.ndim)) * shares
            places.append(near.reshape(along))
        return self._spectrum_of(mass, places)

    def _spectrum_of(self, mass: Floats, places: list[Any]) -> Any:
        kernel = np.zeros(self._shape)
        np.add.at(kernel, tuple(p % n for p, n in zip(places, self._shape, strict=True)), mass)
        return fft.rfftn(kernel)


class Lattice(Grid):
    """The paper's two-slot chain, in which each increment is rounded up to the next node."""

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        distance = (threshold - values) / self.spacing
        return (distance > (-1e-6 if inclusive else 1e-6)).astype(np.float64)

    @functools.cached_property
    def spectrum(self) -> Any:
        drift, root = self.model.drift / self.spacing, self.model.root / self.spacing
        cells = [
            np.arange(math.floor(mean - TAIL * spread) - 1, math.ceil(mean + TAIL * spread) + 2)
            for mean, spread in zip(drift, self.model.spread / self.spacing, strict=True)
        ]
        # Slice the first normal finely, and also wherever it carries a slot across a cell's edge.
        edges = [(c - m) / r for c, m, r in zip(cells, drift, root[:, 0], strict=True) if r]
        cuts = np.unique(np.concatenate([np.linspace(-TAIL, TAIL, 2001), *edges]).clip(-TAIL, TAIL))
        middles = (cuts[1:] + cuts[:-1]) / 2
        first, second = (drift + np.outer(middles, root[:, 0])).T - 1e-9
        upper = ndtr((cells[1] - second[:, None]) / max(root[1, 1], 1e-100))
        mass = np.diff(ndtr(cuts))[:, None] * np.diff(upper, axis=1, prepend=0)
        return self._spectrum_of(mass, [np.ceil(first).astype(int)[:, None], cells[1][None, :]])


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


unit_model = functools.lru_cache(maxsize=8)(UnitModel)
_cached_grid = functools.lru_cache(maxsize=12)(Grid)


@functools.cache
def _interpolant() -> Any:
    """The share of a point that goes to a node, by the distance between them in spacings."""
    pieces = []
    for cell in range(-_STENCIL, _STENCIL):
        others = [node for node in range(cell + 1 - _STENCIL, cell + _STENCIL + 1) if node]
        basis = Polynomial.fromroots(np.array(others) - cell)
        pieces.append(np.array(basis.coef[::-1], np.float64) / basis(-cell))
    return PPoly(np.transpose(pieces), np.arange(-_STENCIL, _STENCIL + 1.0))
