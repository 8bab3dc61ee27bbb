"""The inverse Gaussian process: an increment has the mean μδ and the shape μ³δ²/σ²."""

from typing import Any

only_grows = True


def increment(mean: Any, deviation: Any) -> Any:
    from scipy import stats

    shape = mean * (mean / deviation) ** 2
    return stats.invgauss(mean / shape, scale=shape)
