"""Increments as arrays, with what reading error needs to know: which of them share a reading."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from degrade_env.support.arrays import Flags, Floats, Integers


class Regression(NamedTuple):
    """Generalised least squares of the wear on the duration, with an entry for each slot."""

    rate: Floats
    information: Floats
    squares: Floats
    log_determinant: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """Increments in the order of their paths, in slots that are numbered from 0 without a gap.

    One that `continues` starts at the reading that ended the one before it. One that is
    `from_new` starts at a value that is known rather than read.
    """

    slot: Integers
    wear: Floats
    duration: Floats
    continues: Flags
    from_new: Flags

    @classmethod
    def of(cls, increments: pd.DataFrame) -> Self:
        return cls(
            np.unique(increments["slot"].cat.codes, return_inverse=True)[1],
            increments["wear"].to_numpy(),
            increments["duration"].to_numpy(),
            increments["path"].diff().eq(0).to_numpy(),
            increments["from_new"].to_numpy(),
        )

    def where(self, kept: Flags) -> Self:
        slot = np.unique(self.slot[kept], return_inverse=True)[1]
        continues = (self.continues & np.r_[False, kept[:-1]])[kept]
        return type(self)(
            slot, self.wear[kept], self.duration[kept], continues, self.from_new[kept]
        )

    def head(self, count: int) -> Self:
        """The first `count` increments of each slot."""
        if self.counts.max() <= count:
            return self
        return self.where(pd.Series(self.slot).groupby(self.slot).cumcount().to_numpy() < count)

    def total(self, values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(self.slot, values), np.float64)

    @functools.cached_property
    def counts(self) -> Integers:
        return np.bincount(self.slot)

    @functools.cached_property
    def usual_duration(self) -> Floats:
        return self.total(self.duration) / self.counts

    @functools.cached_property
    def rate(self) -> Floats:
        """ΣΔx / ΣΔt."""
        return self.total(self.wear) / self.total(self.duration)

    @functools.cached_property
    def residual(self) -> Floats:
        residual = self.wear - self.rate[self.slot] * self.duration
        # What is left of a perfectly straight path is the arithmetic's rounding.
        return np.where(np.abs(residual) > 1e-9 * np.abs(self.wear), residual, 0.0)

    @functools.cached_property
    def scatter(self) -> Floats:
        """The volatility, if readings are exact: the root of the mean of residual² / Δt."""
        return np.sqrt(self.total(self.residual**2 / self.duration) / self.counts)

    @functools.cached_property
    def stays(self) -> Flags:
        """Continues in the same slot."""
        return np.asarray(self.continues & (self.slot == np.roll(self.slot, 1)))

    @property
    def readings(self) -> Floats:
        """How many readings' errors are in each increment."""
        return np.where(self.from_new, 1.0, 2.0)

    def regression(self, volatility: Floats, error: Floats) -> Regression:
        """Reading error adds e² to the variance for each end, and −e² between neighbours."""
        noise = error[self.slot] ** 2
        variance = volatility[self.slot] ** 2 * self.duration + self.readings * noise
        pivots, below, _ = lapack.dpttrf(variance, -(noise * self.stays)[1:])
        solved, _ = lapack.dpttrs(pivots, below, np.column_stack([self.residual, self.duration]))
        information = self.total(self.duration * solved[:, 1])
        shift = self.total(self.duration * solved[:, 0]) / information
        squares = self.total(self.residual * solved[:, 0]) - shift**2 * information
        return Regression(self.rate + shift, information, squares, self.total(np.log(pivots)))

    def evidence_of_moves(self, error: float) -> float:
        """The log-likelihood ratio of this error to none, from neighbours in different slots.

        Slots are fitted one by one, which leaves these pairs out. The product of their residuals
        has the mean −e², and the sum of many is about normal.
        """
        shown, precision = self._across_moves
        return error**2 * (shown - error**2 * precision / 2)

    @functools.cached_property
    def _across_moves(self) -> tuple[float, float]:
        later = np.flatnonzero(self.continues & ~self.stays)
        variance = self.scatter[self.slot] ** 2 * self.duration
        weights = 1 / (variance[later] * variance[later - 1])
        products = self.residual[later] * self.residual[later - 1]
        return float(-weights @ products), float(weights.sum())
