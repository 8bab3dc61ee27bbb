"""The gamma process: an increment has the shape μ²δ/σ² and the scale σ²/μ."""

from typing import Any

only_grows = True


def increment(mean: Any, deviation: Any) -> Any:
    from scipy import stats

    return stats.gamma((mean / deviation) ** 2, scale=deviation**2 / mean)
