"""The Gaussian copula of one step's increments, for two or three slots, on whole grids at once.

Each slot's increment is a rising function of a standard normal, its *score*. The scores have the
system's correlation, and a slot fails if its score exceeds the one at which it would reach D.

The exact solver has a grid of wear for each slot, and so a vector of such limiting scores for each.
It needs the chance of failure for every combination of them.

The *lattice* here is an even grid of scores. The joint normal is held on it as masses: each point
is shared among the six nearest nodes on each axis by Lagrange interpolation (`stencil.py`).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtr

from degrade_env.model.wear.noise import lower_root
from degrade_env.model.wear.risk import chance_of_any
from degrade_env.solving.exact.stencil import STENCIL, TAIL, normal_spectrum, share_below
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled

# The spacing of the lattice of scores, in standard deviations.
# Six-point interpolation at this spacing is right to 0.1% of the normal tail, until that tail is so
# small that rounding hides it.
SCORE_SPACING = 1 / 7


class ScoreLattice:
    """The scores' joint distribution as masses on a lattice, made from its Fourier transform."""

    def __init__(self, correlation: Floats, spacing: float) -> None:
        size = len(correlation)
        # Each side reaches `TAIL` standard deviations, past which only rounding is left. The normal
        # is a sum of one independent term for each slot, and interpolation spreads each by up to
        # `STENCIL` more nodes. The transform is periodic, so without room those would wrap round.
        count = fft.next_fast_len(2 * (math.ceil(TAIL / spacing) + STENCIL * size), real=True)
        self.spacing = spacing
        self.nodes = (np.arange(count) - count // 2) * spacing
        middle = np.full(size, float(count // 2))
        shape = [count] * size
        # The normal's mean and the Cholesky factor of its covariance are given in nodes.
        spectrum = normal_spectrum(middle, lower_root(correlation) / spacing, shape)
        self._mass = fft.irfftn(spectrum, shape)

    def mean_of_products(self, functions: Sequence[Floats]) -> Floats:
        """E Π f(score), for every choice of a column f from each slot's matrix of functions.

        A matrix is [node, function]. The result has an axis for each slot's functions.
        """
        means: Any = self._mass
        for matrix in functions:
            means = np.tensordot(means, matrix, (0, 0))
        return np.asarray(means)


def failure_chances(scores: Sequence[Floats], correlation: Floats) -> Floats:
    """The chance that some slot exceeds its score, with an axis for each slot's scores.

    `scores` has a vector of limiting scores for each slot. The chance keeps its relative accuracy
    far into the tail.
    """
    if len(scores) == 2:
        return _chance_of_either(scores[0], scores[1], correlation[0, 1])
    return _chance_of_any_of_three(scores, correlation)


def _chance_of_any_of_three(scores: Sequence[Floats], correlation: Floats) -> Floats:
    """Inclusion and exclusion: Σ P(either of a pair) − Σ P(one slot) + P(all three)."""
    by_slot = np.meshgrid(*(ndtr(-score) for score in scores), indexing="ij", sparse=True)
    either_by_pair = []
    both_by_pair = []
    for first, second, left_out in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        either = _chance_of_either(scores[first], scores[second], correlation[first, second])
        either = np.expand_dims(either, left_out)
        either_by_pair.append(either)
        both_by_pair.append(by_slot[first] + by_slot[second] - either)
    lattice = ScoreLattice(correlation, SCORE_SPACING)
    # For each slot, [node, limiting score]: the indicator of exceeding that score, as interpolation
    # smooths it. `share_below` takes the distance from the node up to the score, in spacings.
    shares_over = [
        1 - share_below((score - lattice.nodes[:, None]) / lattice.spacing) for score in scores
    ]
    # The chance of all three comes from the lattice, whose error could swamp a tiny chance. So it
    # is kept between 0 and the chance of both slots of any pair.
    all_three = lattice.mean_of_products(shares_over)
    for both in both_by_pair:
        all_three = np.minimum(all_three, both)
    chances = sum(either_by_pair) - sum(by_slot) + all_three.clip(0)
    return np.asarray(chances.clip(0, 1))


def _chance_of_either(first: Floats, second: Floats, correlation: float) -> Floats:
    """The chance that either of two slots exceeds its score, for every pair of these scores."""
    if correlation == 0:
        # This is how `chance_of_any` is told that the slots are independent.
        matrix = np.empty((0, 2))
    else:
        matrix = np.array([[1.0, correlation], [correlation, 1.0]])
    chances = np.empty((len(first), len(second)))
    _fill_pairs(matrix, first, second, scratch=np.zeros((2, 2)), chances=chances)
    return chances


@compiled
def _fill_pairs(
    correlation: Floats, first: Floats, second: Floats, scratch: Floats, chances: Floats
) -> None:
    margins = scratch[0]
    slot_chances = scratch[1]
    # `chance_of_any` takes a random draw for its importance sampler. Two slots have a closed form,
    # by Owen's T function, so any array will do.
    unused_draw = slot_chances
    for row in range(len(first)):
        for column in range(len(second)):
            margins[0] = first[row]
            margins[1] = second[column]
            chances[row, column], _ = chance_of_any(correlation, margins, slot_chances, unused_draw)
