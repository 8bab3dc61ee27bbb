"""The paper's law: an increment is Normal(μδ, σ²δ), and can be negative."""

from typing import Any

only_grows = False


def increment(mean: Any, deviation: Any) -> Any:
    # Every system names its law, and few need SciPy's distributions, which are slow to load.
    from scipy import stats

    return stats.norm(mean, deviation)
