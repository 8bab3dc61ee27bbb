"""A log's increments as arrays, and their regression on time when readings have an error.

An increment Δx over the time Δt has the mean μΔt. With the volatility σ and the reading error e,

    Var Δx = σ²Δt + e² for each end that was read,
    Cov(Δx, Δx′) = −e² for two increments that share a reading.

The covariance matrix V is thus tridiagonal, and generalised least squares takes linear time.
Each slot has its own μ and σ, and pools the increments of all the parts that have sat in it.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from degrade_env.support.arrays import Flags, Floats, Integers

# A residual under this share of its increment is only floating-point rounding, and is set to 0.
_ROUNDING_SHARE = 1e-9


class Regression(NamedTuple):
    """Generalised least squares of the wear on the duration, with an entry for each slot.

    Attributes:
        rate: the estimate of μ.
        information: Δtᵀ V⁻¹ Δt, which is 1 over that estimate's variance.
        squares: rᵀ V⁻¹ r, for the residuals r = Δx − μΔt.
        log_determinant: log |V|.
    """

    rate: Floats
    information: Floats
    squares: Floats
    log_determinant: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """Increments in the order of their paths. Each array has an entry for each increment.

    Attributes:
        slot: where the part sat. The slots that occur are numbered 0, 1, 2 and so on.
        wear: Δx.
        duration: Δt.
        continues: the increment starts at the reading that ended the one before it.
        from_new: the increment starts at the level that a new part is taken to have. That is not a
            reading, and so has no error.
    """

    slot: Integers
    wear: Floats
    duration: Floats
    continues: Flags
    from_new: Flags

    @classmethod
    def of(cls, increments: pd.DataFrame) -> Self:
        """The arrays of a table with a row for each increment, whose `path` numbers its path."""
        return cls(
            slot=_renumbered(np.asarray(increments["slot"].cat.codes, np.int64)),
            wear=increments["wear"].to_numpy(),
            duration=increments["duration"].to_numpy(),
            continues=increments["path"].diff().eq(0).to_numpy(),
            from_new=increments["from_new"].to_numpy(),
        )

    def where(self, kept: Flags) -> Self:
        """The chain of the kept increments. A path is broken where one is dropped."""
        previous_is_kept = np.r_[False, kept[:-1]]
        return type(self)(
            slot=_renumbered(self.slot[kept]),
            wear=self.wear[kept],
            duration=self.duration[kept],
            continues=(self.continues & previous_is_kept)[kept],
            from_new=self.from_new[kept],
        )

    def head(self, count: int) -> Self:
        """The first `count` increments of each slot, as a sample that is quicker to work on."""
        if self.counts.max() <= count:
            return self
        index_in_slot = pd.Series(self.slot).groupby(self.slot).cumcount().to_numpy()
        return self.where(index_in_slot < count)

    def sum_by_slot(self, values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(self.slot, values), np.float64)

    @functools.cached_property
    def counts(self) -> Integers:
        """By slot, the number of increments."""
        return np.bincount(self.slot)

    @property
    def slot_count(self) -> int:
        return len(self.counts)

    @functools.cached_property
    def mean_duration(self) -> Floats:
        """By slot, the mean of Δt."""
        return self.sum_by_slot(self.duration) / self.counts

    @functools.cached_property
    def rate(self) -> Floats:
        """By slot, ΣΔx / ΣΔt."""
        return self.sum_by_slot(self.wear) / self.sum_by_slot(self.duration)

    @functools.cached_property
    def residual(self) -> Floats:
        """By increment, Δx − rate·Δt."""
        residual = self.wear - self.rate[self.slot] * self.duration
        return np.where(np.abs(residual) > _ROUNDING_SHARE * np.abs(self.wear), residual, 0.0)

    @functools.cached_property
    def scatter(self) -> Floats:
        """By slot, √mean(residual² / Δt): the maximum-likelihood σ if readings are exact."""
        return np.sqrt(self.sum_by_slot(self.residual**2 / self.duration) / self.counts)

    @property
    def increment_deviation(self) -> Floats:
        """By slot, the standard deviation of an increment of the mean duration."""
        return self.scatter * np.sqrt(self.mean_duration)

    @functools.cached_property
    def continues_in_slot(self) -> Flags:
        """By increment, whether it continues the one before it without a change of slot."""
        return np.asarray(self.continues & (self.slot == np.roll(self.slot, 1)))

    @property
    def ends_read(self) -> Floats:
        """By increment, how many readings' errors it contains."""
        return np.where(self.from_new, 1.0, 2.0)

    def regression(self, volatility: Floats, error: Floats) -> Regression:
        """Each slot's regression, given σ and e by slot. Callers make likelihoods from it."""
        error_variance = error[self.slot] ** 2
        diagonal = volatility[self.slot] ** 2 * self.duration + self.ends_read * error_variance
        off_diagonal = -np.where(self.continues_in_slot, error_variance, 0.0)[1:]
        # Nothing links two slots, so one factorisation V = L D Lᵀ serves them all. The pivots are
        # the diagonal of D, and the product of a slot's pivots is its |V|.
        pivots, multipliers, _ = lapack.dpttrf(diagonal, off_diagonal)
        right_sides = np.column_stack([self.residual, self.duration])
        solved, _ = lapack.dpttrs(pivots, multipliers, right_sides)
        # These are V⁻¹ times the residuals, and V⁻¹ Δt.
        weighted_residual, weighted_duration = solved.T
        information = self.sum_by_slot(self.duration * weighted_duration)
        # The residuals are about the rate ΣΔx / ΣΔt, so the regression gives a shift of that rate.
        shift = self.sum_by_slot(self.duration * weighted_residual) / information
        squares = self.sum_by_slot(self.residual * weighted_residual) - shift**2 * information
        return Regression(self.rate + shift, information, squares, self.sum_by_slot(np.log(pivots)))

    def evidence_across_moves(self, error: float) -> float:
        """The log-likelihood ratio of the reading error e to none, from the parts' moves.

        The increments before and after a part's move share a reading, but `regression` takes each
        slot alone and so leaves their covariance out. The product of their residuals has the mean
        −e², and the sum of many is about normal. So the log-likelihood is quadratic in e².
        Callers add it to the slots' own log-likelihoods, when they fit one e for all the slots.
        """
        score, information = self._score_across_moves
        return error**2 * (score - error**2 * information / 2)

    @functools.cached_property
    def _score_across_moves(self) -> tuple[float, float]:
        """The score of e² at 0, and its Fisher information."""
        after_move = np.flatnonzero(self.continues & ~self.continues_in_slot)
        before_move = after_move - 1
        variance = self.scatter[self.slot] ** 2 * self.duration
        # Without an error the two residuals are independent, so their product's variance is the
        # product of theirs. Each pair is weighted by the inverse of that.
        weights = 1 / (variance[after_move] * variance[before_move])
        products = self.residual[after_move] * self.residual[before_move]
        return float(-weights @ products), float(weights.sum())


def _renumbered(slots: Integers) -> Integers:
    return np.unique(slots, return_inverse=True)[1]
