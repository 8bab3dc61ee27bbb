"""Spaces that several test files search."""

import numpy as np

from optimizers import Space


def rising(size):
    axes = np.eye(size)
    return Space([0] * size, [1] * size, [(row, 0) for row in axes[:-1] - axes[1:]])


TRIANGLE = Space([0, 0], [15, 15], [([1, -1], 0)])
WEIGHTS = Space([0] * 12, [1] * 12, [([1] * 12, 1)])
THIN = {
    "weights": WEIGHTS,
    "rising": rising(10),
    "needle": Space([0, 0], [1, 1], [([1, -1], 1e-7), ([-1, 1], 1e-7)]),
    "speck": Space([0, 0], [1e12, 1e12], [([1, 1], 1)]),
}
