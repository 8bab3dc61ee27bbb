"""Seeded SRSM searches, whose results in fixtures/srsm.json were recorded with commit 0936518."""

import numpy as np

from optimizers import Space, minimize

SPACES = {
    "line": Space([-5], [5]),
    "triangle": Space([0, 0], [15, 15], [([1, -1], 0)]),
    "corner": Space([0, 0, 0], [1, 2, 4], [([1, 1, 1], 1)]),
    "five rising": Space([0] * 5, [1] * 5, [(a, 0) for a in np.eye(5)[:-1] - np.eye(5)[1:]]),
}
CASES = [f"{space}/{name}" for space in SPACES for name in ("srsm-kriging", "srsm-rbf")]


def outcome(case):
    def bowl(point, count, seed):
        return ((point - 0.3) ** 2).sum() + np.random.default_rng(seed).normal(0, 0.05, count)

    space, name = case.split("/")
    result = minimize(bowl, SPACES[space], name, 730, seed=3)
    return [*result.point.tolist(), result.value, result.points.sum(), result.means.sum()]
