"""The wear as a random walk on a grid, and the choice of that grid.

An increment is spread over the nodes around it by interpolation (`stencil.py`). A step of the walk
is then a convolution, which is done by the fast Fourier transform. A *move* is any random jump on
the grid, and its *spectrum* is the transform of its probability masses on the nodes. A
convolution's error would swamp a tiny chance, so the chance of failing comes from the law itself.

Wear is in units of D. A grid has an axis for each of two or three slots, the fastest first.
Interpolation reaches `STENCIL` nodes to each side, and increments are cut off at the normal scores
±`TAIL`. The *detail* is the narrowest standard deviation of wear that a grid must resolve, such as
that of a slot's wear by the time that it reaches a policy's threshold.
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

# The limits and ratios are chosen by judgement. They trade time and memory against precision, and
# a result's error is measured by refining the grid.
# The most nodes in a whole grid, over all its axes, by the number of slots.
MAX_NODES = {2: 2_500_000, 3: 8_000_000}
# The least spacing of the normal scores from which a skewed law's walk is made, by slots too.
_FINEST_SCORE_SPACING = {2: 1 / 64, 3: SCORE_SPACING}
# Spacings come from one ladder, so that neighbouring policies share their grids. Its rung 0 has
# this many nodes from 0 to D, and each rung has `_REFINEMENT` times those of the one before.
_NODES_ON_RUNG_0 = 32
_REFINEMENT = 1.5
_LOWEST_RUNG = -3
# `Grid.is_sticky` holds if a skewed increment leaves its node with less than this chance.
_LEAST_CHANCE_OF_MOVING = 0.9
# The first grid has this many nodes across the detail, if its spacing then lies in the range below.
_NODES_ACROSS_DETAIL = 6
_FINEST_PREFERRED_SPACING = 1 / 48
_COARSEST_PREFERRED_SPACING = 0.1
# In any case it has this many across the detail.
_LEAST_NODES_ACROSS_DETAIL = 2
# It also has a node to each spread of one step, unless that takes a finer spacing than this.
_FINEST_SPACING_FOR_A_STEP = 1 / 200
# With no noise the detail is 0, which has no rung. This stands in for it.
_TINY_SPACING = 1e-9

# On a sticky grid a result's error is in proportion to the spacing. It is then this many times the
# result's change from the grid before.
STICKY_ERROR = 1 / (_REFINEMENT - 1)
# The rounding error of a cost on a grid, as a share of the price that it is made from.
COST_ROUNDING = 1e-13


class GridTooCoarse(InputError):
    """No grid within the limits gives an answer that can be trusted."""

    def __init__(self, reason: str, remedy: str = "Use simulation instead") -> None:
        super().__init__(reason, remedy)
        self.reason = reason
        self._remedy = remedy

    def __str__(self) -> str:
        return f"no exact answer: {self.reason}. {self._remedy}"


class Grid:
    """Nodes at the multiples of `spacing` on every axis, and one step of the walk over them.

    With `centred`, it also leaves room for an increment less its drift, which reaches further down.

    Attributes:
        zero: the index of the node at no wear.
        count: the nodes on each axis. They reach a little beyond D.
        fits: whether the grid, with room for the longest jumps, is within `MAX_NODES`.
    """

    def __init__(self, model: UnitModel, spacing: float, centred: bool = False) -> None:
        self.model = model
        self.spacing = spacing
        # A move is a sum of one term for each slot, and interpolation widens each by `STENCIL`.
        widening = STENCIL * model.size
        # The nodes start under 0: by the `depth` to which wear can fall, and two widenings more.
        self.zero = math.ceil(model.depth / spacing) + 2 * widening
        self.count = self.zero + math.ceil(1 / spacing) + STENCIL + 1
        # `wear_at` gives each slot's increment at a normal score.
        greatest_jumps = model.wear_at(TAIL)
        if not model.is_normal:
            # A skewed law's tail can be very long. A jump across the whole grid leaves it from any
            # node, so longer ones need no room.
            greatest_jumps = np.minimum(greatest_jumps, self.count * spacing)
        least_jumps = model.wear_at(-TAIL)
        if centred:
            least_jumps = least_jumps - model.drift
        # By axis, the most nodes that one step goes down and up.
        self._reach_down = [math.ceil(max(0, -jump) / spacing) + widening for jump in least_jumps]
        self._reach_up = [math.ceil(jump / spacing) + widening for jump in greatest_jumps]
        self._padded_shape = [
            self.count + down + up
            for down, up in zip(self._reach_down, self._reach_up, strict=True)
        ]
        self.fits = math.prod(self._padded_shape) <= MAX_NODES[model.size]

    @property
    def nodes(self) -> Floats:
        return (np.arange(self.count, dtype=np.float64) - self.zero) * self.spacing

    @property
    def origin(self) -> tuple[int, ...]:
        return (self.zero,) * self.model.size

    @property
    def is_sticky(self) -> bool:
        """Whether a slot's noise is too little to smooth out where a threshold cuts the grid.

        So it is with next to no volatility, and with a gamma shape under 1, whose increments mostly
        stay on their node. The error then falls unevenly, and only in proportion to the spacing.
        """
        model = self.model
        half_spacing = np.array(self.spacing / 2)
        least_spread_in_a_life = model.spread.min() * math.sqrt(model.life + 1)
        if least_spread_in_a_life < half_spacing:
            return True
        if model.is_normal:
            return False
        chances_of_moving = (increment.chance_over(half_spacing) for increment in model.increments)
        return any(chance < _LEAST_CHANCE_OF_MOVING for chance in chances_of_moving)

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        """How much of a node at each of these values counts as below the threshold.

        Interpolation blurs a node, so near the threshold this is neither 0 nor 1. `inclusive` is
        for the subclass `Lattice`, on which the wear can be right on a threshold.
        """
        return stencil.share_below((threshold - values) / self.spacing)

    def all_below(self, threshold: float) -> Floats:
        """How much of each node has every slot below the threshold."""
        return self.on_every_axis(self.below(self.nodes, threshold))

    def on_every_axis(self, weights: Floats) -> Floats:
        """For each node, the product of the weights of its coordinates."""
        return np.asarray(functools.reduce(np.multiply.outer, [weights] * self.model.size))

    def advance(self, mass: Floats, spectrum: Any = None) -> Floats:
        """Where the mass is after one interval, or another move. What leaves the grid is lost."""
        spectrum = self.spectrum if spectrum is None else spectrum
        moved = fft.irfftn(fft.rfftn(mass, self._fft_shape) * spectrum, self._fft_shape)
        on_grid = (slice(self.count),) * self.model.size
        return np.asarray(moved[on_grid], np.float64)

    def expect(self, values: Floats) -> Floats:
        """From each node, the mean of `values` at the node that is reached one interval later.

        `values` count as 0 above the grid, and below it as they are at its edge.
        """
        return self._mean_after(values, self.spectrum, repeats_above=[0] * self.model.size)

    def expect_all(self, values: Floats, spectrum: Any) -> Floats:
        """The mean of `values` after a move with this spectrum. Off the grid, edges repeat."""
        return self._mean_after(values, spectrum, repeats_above=self._reach_up)

    def normal_spectrum(self, mean: Floats, root: Floats) -> Any:
        """The spectrum of the move Normal(mean, root rootᵀ)."""
        return stencil.normal_spectrum(mean / self.spacing, root / self.spacing, self._fft_shape)

    def _mean_after(self, values: Floats, spectrum: Any, repeats_above: list[int]) -> Floats:
        """The mean after a move, with each axis's top value repeated for `repeats_above` nodes."""
        padding = list(zip(self._reach_down, repeats_above, strict=True))
        padded = np.pad(values, padding, mode="edge")
        # The conjugate makes it a mean over where a node goes to, and not where it comes from.
        means = fft.irfftn(fft.rfftn(padded, self._fft_shape) * spectrum.conj(), self._fft_shape)
        on_grid = tuple(slice(down, down + self.count) for down in self._reach_down)
        return np.asarray(means[on_grid], np.float64)

    @functools.cached_property
    def leaving(self) -> Floats:
        """The share of each node's mass that the walk takes past D in one interval.

        It is `failure_risk` as the convolution has it, and serves to check that no mass is lost.
        """
        return 1 - self.expect(self.all_below(1.0))

    @functools.cached_property
    def failure_risk(self) -> Floats:
        """The chance of failing within one interval, from each node."""
        return self._chance_of_passing(1 - self.nodes)

    @functools.cached_property
    def overlap(self) -> Floats:
        """For two slots, `failure_risk` over the sum of their own chances of failing.

        It corrects such a sum for counting a double failure twice, and varies little between nodes.
        """
        first, second = (slot.chance_over(1 - self.nodes) for slot in self.model.increments)
        return np.asarray(self.failure_risk / np.add.outer(first, second))

    @functools.cached_property
    def spectrum(self) -> Any:
        """The spectrum of one interval's increments."""
        model = self.model
        if model.is_normal:
            return self.normal_spectrum(model.drift, model.root)
        # Under any other law, each increment is a function of a normal score. The scores' joint
        # distribution is put on a grid of its own, and each slot's matrix carries it over to jumps:
        # mass(j₁, j₂, …) = E Π (the share of slot i's score that goes to the jump jᵢ).
        spacing_in_spreads = self.spacing / max(model.spread.max(), self.spacing)
        finest = _FINEST_SCORE_SPACING[model.size]
        score_spacing = min(max(spacing_in_spreads, finest), SCORE_SPACING)
        scores = ScoreLattice(model.correlation, score_spacing)
        by_slot = [self._scores_to_jumps(scores, axis) for axis in range(model.size)]
        return self._spectrum_of(scores.mean_of_products(by_slot))

    @functools.cached_property
    def _fft_shape(self) -> list[int]:
        return [fft.next_fast_len(length, real=True) for length in self._padded_shape]

    def _jumps(self, axis: int) -> Floats:
        """The increments that the walk can make along an axis, in spacings."""
        return np.arange(-self._reach_down[axis], self._reach_up[axis] + 1.0)

    def _spectrum_of(self, mass: Floats) -> Any:
        """The spectrum of a move with this mass on each combination of jumps."""
        places = np.ix_(*(self._jumps(axis).astype(int) for axis in range(self.model.size)))
        return stencil.wrapped_spectrum(mass, places, self._fft_shape)

    def _scores_to_jumps(self, scores: ScoreLattice, axis: int) -> Floats:
        """As [score's node, jump], the share of the node's mass that goes to that jump of a slot.

        It is integrated over the score, and so needs no density of the wear, which may be infinite.
        """
        increment = self.model.increments[axis]
        jumps = self._jumps(axis)
        count = len(scores.nodes)
        # The integrand is smooth between the scores' nodes and the scores of the jumps. Both are
        # measured here from the first node of the scores, in spacings of those nodes.
        score_nodes = np.arange(-STENCIL, count + STENCIL)
        jump_nodes = (increment.score(jumps * self.spacing) - scores.nodes[0]) / scores.spacing
        points, weights = stencil.quadrature(np.append(score_nodes, jump_nodes.clip(0, count)))
        point_scores = scores.nodes[0] + points * scores.spacing
        point_jumps = increment.at_score(point_scores) / self.spacing
        # A longer jump is cut back, so that all of its shares stay among the jumps.
        point_jumps = np.minimum(point_jumps, jumps[-1] - STENCIL)
        to_scores = stencil.spreading(points, count)
        to_jumps = stencil.spreading(point_jumps - jumps[0], len(jumps))
        return np.asarray((to_scores.T @ (to_jumps * weights[:, None])).todense())

    def _chance_of_passing(self, room: Floats) -> Floats:
        """The chance that some slot's increment exceeds its room, with an axis for each slot."""
        scores = [increment.score(room) for increment in self.model.increments]
        return failure_chances(scores, self.model.correlation)


class GridSolution(NamedTuple):
    """The optimum that value iteration finds on one grid.

    `cost` is the long-run cost of a step, and `bounds` enclose it on this grid. `values` is each
    node's cost to come, relative to that of new parts.
    """

    grid: Grid
    cost: float
    bounds: tuple[float, float]
    values: Floats
    iterations: int


def refinements(model: UnitModel, detail: float) -> Iterator[Grid]:
    """Ever finer grids that resolve `detail`, for as long as they fit in the limit."""

    def grid_at(rung: int) -> Grid:
        return _cached_grid(model, 1 / (_NODES_ON_RUNG_0 * _REFINEMENT**rung))

    first_spacing = _first_spacing(model, detail)
    rung = math.ceil(math.log(1 / (_NODES_ON_RUNG_0 * first_spacing), _REFINEMENT))
    # An error estimate takes two grids, so start lower if only one would fit.
    while rung > _LOWEST_RUNG and not grid_at(rung + 1).fits:
        rung -= 1
    second_grid = grid_at(rung + 1)
    if not second_grid.fits:
        raise GridTooCoarse("one interval's wear, or its noise, is too large beside failure_level")
    if second_grid.spacing > detail:
        raise GridTooCoarse("the volatility is too small for the largest grid to resolve")
    while grid_at(rung).fits:
        yield grid_at(rung)
        rung += 1


def _first_spacing(model: UnitModel, detail: float) -> float:
    """The spacing to start from. A coarser one wastes a grid, and a finer one may waste time."""
    preferred = min(detail / _NODES_ACROSS_DETAIL, _COARSEST_PREFERRED_SPACING)
    preferred = max(_FINEST_PREFERRED_SPACING, preferred)
    for_detail = detail / _LEAST_NODES_ACROSS_DETAIL
    for_one_step = max(model.spread.max(), _FINEST_SPACING_FOR_A_STEP)
    spacing = min(preferred, for_detail, for_one_step)
    return float(max(spacing, _TINY_SPACING))


# A grid keeps its spectrum and risks, which take long to make and much memory to hold.
_cached_grid = functools.lru_cache(maxsize=12)(Grid)
