"""Spaces that several test files search."""

import numpy as np

from optimizers import Space


def unit_cube(dimension):
    return Space([0] * dimension, [1] * dimension)


def rising(dimension):
    """The points of the unit cube with x₀ ≤ x₁ ≤ …, which fill 1/d! of it."""
    axes = np.eye(dimension)
    each_minus_the_next = axes[:-1] - axes[1:]
    return Space([0] * dimension, [1] * dimension, [(row, 0) for row in each_minus_the_next])


# 0 ≤ x₀ ≤ x₁ ≤ 15, as for the tire's two thresholds.
TRIANGLE = Space([0, 0], [15, 15], [([1, -1], 0)])
# Twelve weights that sum to at most 1.
WEIGHTS = Space([0] * 12, [1] * 12, [([1] * 12, 1)])
# Spaces that fill too little of their box for rejection sampling.
THIN = {
    "weights": WEIGHTS,
    "rising": rising(10),
    "needle": Space([0, 0], [1, 1], [([1, -1], 1e-7), ([-1, 1], 1e-7)]),
    "speck": Space([0, 0], [1e12, 1e12], [([1, 1], 1)]),
}
