"""The correlated normal scores of one step, for two or three slots, on whole grids at once."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtr, owens_t

from degrade_env.model.noise import lower_root
from degrade_env.solving.stencil import STENCIL, TAIL, normal_spectrum, share_below
from degrade_env.support.arrays import Floats

# Beside a slot's chance, one this much smaller changes nothing that is reported.
_NEGLIGIBLE_SHARE = 1e-9
# Six-point interpolation at this spacing follows the normal tail to 0.1% as far as rounding.
SCORE_SPACING = 1 / 7


class ScoreLattice:
    """The scores' joint distribution as masses on a lattice."""

    def __init__(self, correlation: Floats, spacing: float) -> None:
        size = len(correlation)
        count = fft.next_fast_len(2 * (math.ceil(TAIL / spacing) + STENCIL * size), real=True)
        self.spacing, self.nodes = spacing, (np.arange(count) - count // 2) * spacing
        middle, shape = np.full(size, float(count // 2)), [count] * size
        spectrum = normal_spectrum(middle, lower_root(correlation) / spacing, shape)
        self._mass = fft.irfftn(spectrum, shape)

    def mean_of_products(self, factors: Sequence[Floats]) -> Floats:
        """E Π f(score), for every choice of a column f from each slot's matrix of factors."""
        means: Any = self._mass
        for matrix in factors:
            means = np.tensordot(means, matrix, (0, 0))
        return np.asarray(means)


def chance_of_any(scores: Sequence[Floats], correlation: Floats) -> Floats:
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
    one, other = ndtr(-first)[:, None], ndtr(-second)[None, :]
    if correlation == 0:
        return np.asarray(one + other * (1 - one))
    chance = np.maximum(one, other)
    if abs(correlation) > 1 - 1e-14:
        return np.asarray(chance if correlation > 0 else np.minimum(one + other, 1))
    matters = (np.minimum(one, other) > _NEGLIGIBLE_SHARE * chance) & (chance > 1e-290)
    rows, columns = np.nonzero(matters & (chance < 1))
    # Owen's (1956) formula, in which no term is larger than the answer. It divides by the scores.
    h, k = (np.where(z == 0, 1e-100, z) for z in (first[rows], second[columns]))
    slant = math.sqrt(1 - correlation**2)
    wedges = owens_t(h, (k / h - correlation) / slant) + owens_t(k, (h / k - correlation) / slant)
    chance[rows, columns] = (one[rows, 0] + other[0, columns] + (h * k < 0)) / 2 + wedges
    return np.asarray(chance)
