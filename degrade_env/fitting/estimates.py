"""Maximum likelihood for a Wiener process, from increments Δx over durations Δt.

The rate is ΣΔx / ΣΔt, and the volatility squared is the mean of (Δx − rate·Δt)² / Δt. Their 95%
intervals are Student's and the chi-squared one. A correlation is that of the standardised
residuals over the intervals that two slots share, with Fisher's interval.
"""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from degrade_env.support.arrays import Floats

_FEWEST_SHARED = 4


def estimate_slots(increments: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """A row for each slot, and each increment's residual in standard deviations."""
    slots = increments.groupby("slot", observed=True)
    count, time = slots.size(), slots["duration"].sum()
    rate = slots["wear"].sum() / time
    own_rate = slots["wear"].transform("sum") / slots["duration"].transform("sum")
    residual = (increments["wear"] - own_rate * increments["duration"]) / np.sqrt(
        increments["duration"]
    )
    # What is left of a perfectly straight path is rounding error.
    residual = residual.where(
        residual.abs() > 1e-12 * increments["wear"].abs() / np.sqrt(increments["duration"]), 0.0
    )
    squares = (residual**2).groupby(increments["slot"], observed=True)
    stderr = np.sqrt(squares.sum() / (count - 1) / time)
    reach = stats.t.ppf(0.975, count - 1) * stderr
    table = pd.DataFrame(
        {
            "increments": count,
            "rate": rate,
            "rate_stderr": stderr,
            "rate_low": rate - reach,
            "rate_high": rate + reach,
            "volatility": np.sqrt(squares.mean()),
            "volatility_low": np.sqrt(squares.sum() / stats.chi2.ppf(0.975, count - 1)),
            "volatility_high": np.sqrt(squares.sum() / stats.chi2.ppf(0.025, count - 1)),
        }
    )
    scores = (residual / np.sqrt(squares.transform("mean"))).fillna(0.0)
    return table.reset_index().astype({"slot": str}), scores


def estimate_correlations(increments: pd.DataFrame, has_vehicles: bool) -> pd.DataFrame:
    """A row for each pair of slots that were read together often enough."""
    visit = increments.groupby(["vehicle", "time", "duration"]).ngroup().to_numpy()
    slot, names = increments["slot"].cat.codes.to_numpy(), increments["slot"].cat.categories
    scores = increments["score"].to_numpy()
    if not has_vehicles:
        # Two parts in one slot at one time belong to different systems, and which is not known.
        crowded = pd.DataFrame({"visit": visit, "slot": slot}).duplicated().to_numpy()
        scores = np.where(np.isin(visit, visit[crowded]), np.nan, scores)
    known = ~np.isnan(scores)

    def by_visit(values: Floats) -> sparse.csr_array:
        places = visit[known], slot[known]
        return sparse.csr_array((values[known], places), shape=(visit.max() + 1, len(names)))

    sums, squares, counts = by_visit(scores), by_visit(scores**2), by_visit(np.ones(len(scores)))
    shared = (counts.sign().T @ counts.sign()).toarray()
    spread = (squares.T @ counts).toarray()
    one, other = np.nonzero(np.triu((shared >= _FEWEST_SHARED) & (spread * spread.T > 0), 1))
    products = (sums.T @ sums).toarray()
    correlation = (products[one, other] / np.sqrt((spread * spread.T)[one, other])).clip(-1, 1)
    centre = np.arctanh(correlation.clip(-1 + 1e-12, 1 - 1e-12))
    reach = stats.norm.ppf(0.975) / np.sqrt(shared[one, other] - 3)
    return pd.DataFrame(
        {
            "slot": names[one],
            "other": names[other],
            "increments": shared[one, other].astype(int),
            "correlation": correlation,
            "low": np.tanh(centre - reach),
            "high": np.tanh(centre + reach),
        }
    )


def correlation_matrix(slots: list[str], pairs: pd.DataFrame) -> Floats:
    """0 for pairs never read together, and made valid if the pairs' estimates contradict."""
    matrix, index = np.eye(len(slots)), pd.Index(slots)
    one, other = (
        index.get_indexer(pd.Index(pairs["slot"])),
        index.get_indexer(pd.Index(pairs["other"])),
    )
    matrix[one, other] = matrix[other, one] = pairs["correlation"]
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] < 0:
        matrix = (axes * sizes.clip(0)) @ axes.T
        matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.asarray(((matrix + matrix.T) / 2).clip(-1, 1))
