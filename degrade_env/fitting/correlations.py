"""Correlations between slots: those of the increments' normal scores, with Fisher's interval.

Over the n visits at which two slots were both read, their scores u and v give

    r = Σuv / √(Σu² Σv²),  with the 95% interval  tanh(artanh r ± 1.96 / √(n − 3)).

The scores are under each slot's fitted law, so their mean is taken as 0 and is not subtracted. A
fleet's vehicles are pooled. A table of `pairs` has a row for each two slots: `slot`, `other`, n as
`increments`, r as `correlation`, and the interval as `low` and `high`.
"""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from degrade_env.support.arrays import Floats

# Fisher's interval needs n > 3.
_FEWEST_SHARED = 4
# The size of correlation to expect before any evidence, by judgement. With a larger one, a short
# log's correlations are corrected further for reading error, and are noisier.
_PRIOR_CORRELATION = 0.4
# Correlations are kept within this, since artanh is infinite at ±1.
_NEARLY_ONE = 1 - 1e-12


def estimate_correlations(increments: pd.DataFrame, has_vehicles: bool) -> pd.DataFrame:
    """A row for each pair of slots that were read together often enough.

    Each row of `increments` has a `slot`, a normal `score`, and the times `since` and `time` of its
    two readings. Two are read together if they share those times and their `vehicle`.
    `has_vehicles` says whether the log has a column that tells vehicles apart. If it has none, all
    rows have the same `vehicle`.
    """
    # Durations cannot be compared, since a fit of ageing and variation rescales each part's.
    visit = increments.groupby(["vehicle", "since", "time"]).ngroup().to_numpy()
    slot = increments["slot"].cat.codes.to_numpy()
    names = increments["slot"].cat.categories
    scores = increments["score"].to_numpy()
    if not has_vehicles:
        # Two parts in one slot at one time must be in different systems. The log does not say
        # which parts go together, so such visits are left out.
        is_repeat = pd.DataFrame({"visit": visit, "slot": slot}).duplicated().to_numpy()
        scores = np.where(np.isin(visit, visit[is_repeat]), np.nan, scores)
    has_score = ~np.isnan(scores)

    def by_visit_and_slot(values: Floats) -> sparse.csr_array:
        """The sum of the values in each [visit, slot]."""
        places = visit[has_score], slot[has_score]
        return sparse.csr_array((values[has_score], places), shape=(visit.max() + 1, len(names)))

    sums = by_visit_and_slot(scores)
    squares = by_visit_and_slot(scores**2)
    counts = by_visit_and_slot(np.ones(len(scores)))
    # As [slot, other slot], over the visits at which both were read: n, Σuv, Σu² and Σu² Σv².
    # A log may name the same slot for several parts of one vehicle. The sums then take in every
    # pair of one part from each slot, and n still counts that visit once.
    shared_visits = (counts.sign().T @ counts.sign()).toarray()
    products = (sums.T @ sums).toarray()
    shared_squares = (squares.T @ counts).toarray()
    both_squares = shared_squares * shared_squares.T

    is_estimable = (shared_visits >= _FEWEST_SHARED) & (both_squares > 0)
    one, other = np.nonzero(np.triu(is_estimable, 1))
    correlation = (products[one, other] / np.sqrt(both_squares[one, other])).clip(-1, 1)
    fisher_z = np.arctanh(correlation.clip(-_NEARLY_ONE, _NEARLY_ONE))
    half_width = stats.norm.ppf(0.975) / np.sqrt(shared_visits[one, other] - 3)
    return pd.DataFrame(
        {
            "slot": names[one],
            "other": names[other],
            "increments": shared_visits[one, other].astype(int),
            "correlation": correlation,
            "low": np.tanh(fisher_z - half_width),
            "high": np.tanh(fisher_z + half_width),
        }
    )


def without_error(pairs: pd.DataFrame, wear_shares: "pd.Series[float]") -> pd.DataFrame:
    """The correlations of the wear itself: the correction for attenuation by reading error.

    `wear_shares` has, by slot, the share of an increment's variance that is not the gauge's.
    The errors are independent, so r shows the wear's ρ times the root of the two shares' product.
    """
    both_shares = pairs["slot"].map(wear_shares) * pairs["other"].map(wear_shares)
    attenuation = np.sqrt(both_shares).astype(float)
    low = (pairs["low"] / attenuation).clip(-1, 1)
    high = (pairs["high"] / attenuation).clip(-1, 1)
    # The correction magnifies the sampling noise too. So the estimate, unlike its interval, gets
    # only a share of it: signal / (signal + noise). The signal is the square of the correlation
    # that is expected to show, and the noise is r's variance near ρ = 0, which is about 1 / n.
    signal_to_noise = pairs["increments"] * (_PRIOR_CORRELATION * attenuation) ** 2
    share_corrected = 1 / (1 + 1 / signal_to_noise)
    # The divisor runs from 1, for no correction, to `attenuation`. It is a rule of thumb.
    divisor = 1 - share_corrected * (1 - attenuation)
    correlation = (pairs["correlation"] / divisor).clip(-1, 1)
    return pairs.assign(correlation=correlation.clip(low, high), low=low, high=high)


def design_effect(pairs: pd.DataFrame, increments: int) -> float:
    """How many times over correlated slots repeat the same evidence about a variance.

    `increments` is N, their number in all slots together. If two normal scores have the correlation
    ρ, their squares have ρ². So the variance of the sum of all N squares is that of independent
    ones, times 1 + 2 Σ nρ² / N over the pairs. The test for a reading error allows for this.
    """
    squares = pairs["correlation"] ** 2
    # On average r² exceeds ρ² by the sampling variance of r, so that is subtracted.
    sampling_variance = (1 - squares) ** 2 / (pairs["increments"] - 1)
    repeated = float((pairs["increments"] * (squares - sampling_variance)).sum())
    return max(1.0, 1 + 2 * repeated / increments)


def correlation_matrix(slots: list[str], pairs: pd.DataFrame) -> Floats:
    """A positive semi-definite matrix of the correlations. A pair that has no row starts at 0."""
    matrix = np.eye(len(slots))
    index = pd.Index(slots)
    one = index.get_indexer(pd.Index(pairs["slot"]))
    other = index.get_indexer(pd.Index(pairs["other"]))
    # The wider its interval, the more a correlation is shrunk: to 0 if it reaches from −1 to 1.
    # The square is a choice, which leaves a narrow interval's estimate nearly as it is.
    share_kept = 1 - ((pairs["high"] - pairs["low"]) / 2) ** 2
    matrix[one, other] = matrix[other, one] = pairs["correlation"] * share_kept
    # The pairs' estimates may contradict each other, which shows as negative eigenvalues. Those
    # are then set to 0, and the diagonal is scaled back to 1.
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < 0:
        matrix = (eigenvectors * eigenvalues.clip(0)) @ eigenvectors.T
        matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.asarray(((matrix + matrix.T) / 2).clip(-1, 1))
