"""Correlations between slots: of the increments' normal scores, with Fisher's interval."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from degrade_env.support.arrays import Floats

_FEWEST_SHARED = 4
# The size of correlation to expect before any evidence.
_USUAL = 0.4


def estimate_correlations(increments: pd.DataFrame, has_vehicles: bool) -> pd.DataFrame:
    """A row for each pair of slots that were read together often enough."""
    visit = increments.groupby(["vehicle", "time", "duration"]).ngroup().to_numpy()
    slot = increments["slot"].cat.codes.to_numpy()
    names = increments["slot"].cat.categories
    scores = increments["score"].to_numpy()
    if not has_vehicles:
        # Two parts in one slot at one time belong to different systems, and which is not known.
        crowded = pd.DataFrame({"visit": visit, "slot": slot}).duplicated().to_numpy()
        scores = np.where(np.isin(visit, visit[crowded]), np.nan, scores)
    known = ~np.isnan(scores)

    def by_visit(values: Floats) -> sparse.csr_array:
        places = visit[known], slot[known]
        return sparse.csr_array((values[known], places), shape=(visit.max() + 1, len(names)))

    sums = by_visit(scores)
    squares = by_visit(scores**2)
    counts = by_visit(np.ones(len(scores)))
    shared = (counts.sign().T @ counts.sign()).toarray()
    spread = (squares.T @ counts).toarray()
    one, other = np.nonzero(np.triu((shared >= _FEWEST_SHARED) & (spread * spread.T > 0), 1))
    products = (sums.T @ sums).toarray()
    correlation = (products[one, other] / np.sqrt((spread * spread.T)[one, other])).clip(-1, 1)
    centre = np.arctanh(correlation.clip(-1 + 1e-12, 1 - 1e-12))
    half_width = stats.norm.ppf(0.975) / np.sqrt(shared[one, other] - 3)
    return pd.DataFrame(
        {
            "slot": names[one],
            "other": names[other],
            "increments": shared[one, other].astype(int),
            "correlation": correlation,
            "low": np.tanh(centre - half_width),
            "high": np.tanh(centre + half_width),
        }
    )


def without_error(pairs: pd.DataFrame, shares: "pd.Series[float]") -> pd.DataFrame:
    """The correlations of the wear itself, which makes up `shares` of each slot's variance."""
    dilution = np.sqrt(pairs["slot"].map(shares) * pairs["other"].map(shares)).astype(float)
    ends = {name: (pairs[name] / dilution).clip(-1, 1) for name in ("low", "high")}
    # Undoing the dilution magnifies the noise too, so it is undone as far as the log can bear.
    trust = 1 / (1 + 1 / (pairs["increments"] * (_USUAL * dilution) ** 2))
    correlation = (pairs["correlation"] / (1 - trust * (1 - dilution))).clip(-1, 1)
    return pairs.assign(correlation=correlation.clip(ends["low"], ends["high"]), **ends)


def redundancy(pairs: pd.DataFrame, increments: int) -> float:
    """How many times over correlated slots repeat the same evidence about a variance."""
    squares = pairs["correlation"] ** 2
    by_chance = (1 - squares) ** 2 / (pairs["increments"] - 1)
    return max(1.0, 1 + 2 * float((pairs["increments"] * (squares - by_chance)).sum()) / increments)


def correlation_matrix(slots: list[str], pairs: pd.DataFrame) -> Floats:
    """0 for pairs never read together, and made valid if the pairs' estimates contradict."""
    matrix = np.eye(len(slots))
    index = pd.Index(slots)
    one = index.get_indexer(pd.Index(pairs["slot"]))
    other = index.get_indexer(pd.Index(pairs["other"]))
    # Each is shrunk as its interval is wide, and to 0 if that reaches from −1 to 1.
    trust = 1 - ((pairs["high"] - pairs["low"]) / 2) ** 2
    matrix[one, other] = matrix[other, one] = pairs["correlation"] * trust
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] < 0:
        matrix = (axes * sizes.clip(0)) @ axes.T
        matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.asarray(((matrix + matrix.T) / 2).clip(-1, 1))
