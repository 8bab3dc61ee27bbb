"""The correlated normal scores of one step, for two or three slots, on whole grids at once."""

import itertools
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

# Six-point interpolation at this spacing follows the normal tail to 0.1% as far as rounding.
SCORE_SPACING = 1 / 7


class ScoreLattice:
    """The scores' joint distribution as masses on a lattice."""

    def __init__(self, correlation: Floats, spacing: float) -> None:
        size = len(correlation)
        count = fft.next_fast_len(2 * (math.ceil(TAIL / spacing) + STENCIL * size), real=True)
        self.spacing = spacing
        self.nodes = (np.arange(count) - count // 2) * spacing
        middle = np.full(size, float(count // 2))
        shape = [count] * size
        spectrum = normal_spectrum(middle, lower_root(correlation) / spacing, shape)
        self._mass = fft.irfftn(spectrum, shape)

    def mean_of_products(self, factors: Sequence[Floats]) -> Floats:
        """E Π f(score), for every choice of a column f from each slot's matrix of factors."""
        means: Any = self._mass
        for matrix in factors:
            means = np.tensordot(means, matrix, (0, 0))
        return np.asarray(means)


def failure_chances(scores: Sequence[Floats], correlation: Floats) -> Floats:
    """The chance that some slot exceeds its score, with an axis for each slot's scores.

    It keeps its relative accuracy far into the tail.
    """
    if len(scores) == 2:
        return _chance_of_either(scores[0], scores[1], correlation[0, 1])
    alone = np.meshgrid(*(ndtr(-z) for z in scores), indexing="ij", sparse=True)
    pairs = [
        np.expand_dims(_chance_of_either(scores[i], scores[j], correlation[i, j]), 3 - i - j)
        for i, j in itertools.combinations(range(3), 2)
    ]
    lattice = ScoreLattice(correlation, SCORE_SPACING)
    over = [1 - share_below((z - lattice.nodes[:, None]) / lattice.spacing) for z in scores]
    # Only the chance of all three has an absolute error, so it is held within what can be.
    both = [
        alone[i] + alone[j] - either
        for (i, j), either in zip(itertools.combinations(range(3), 2), pairs, strict=True)
    ]
    all_three = np.minimum(lattice.mean_of_products(over), np.minimum(both[0], both[1]))
    all_three = np.minimum(all_three, both[2]).clip(0)
    return np.asarray((sum(pairs) - sum(alone) + all_three).clip(0, 1))


def _chance_of_either(first: Floats, second: Floats, correlation: float) -> Floats:
    chances = np.empty((len(first), len(second)))
    pair = np.where(np.eye(2), 1.0, correlation)
    _fill_pairs(pair if correlation else pair[:0], first, second, np.zeros(2), np.zeros(2), chances)
    return chances


@compiled
def _fill_pairs(
    correlation: Floats, first: Floats, second: Floats, margins: Floats, each: Floats, out: Floats
) -> None:
    for row in range(len(first)):
        for column in range(len(second)):
            margins[0], margins[1] = first[row], second[column]
            # Two slots have a closed form, which makes no use of the draw.
            out[row, column] = chance_of_any(correlation, margins, each, each)[0]
