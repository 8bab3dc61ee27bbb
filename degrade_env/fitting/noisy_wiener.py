"""A Wiener process that is read with an error e: telling e from the volatility σ by likelihood.

A slot's increments have the covariance e²(r·Δt/mean Δt + K), where K has 2 on its diagonal and −1
between neighbours, and r = σ²·mean Δt / e². One table over r thus gives the likelihood of every
(σ, e), and the intervals are read off its profile. The likelihood is the restricted one (REML):
the plain one takes the fitting of the rate for a sign of error in short logs.
"""

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.estimates import ERROR_EVIDENCE, Estimates, exact_wiener, student
from degrade_env.support.arrays import Floats

# Values of log r, from no volatility to no error. Those between are interpolated, in steps that
# are this many over the root of the count of increments: a fifth of a standard error or less.
_SOLVED = np.arange(-14, 30.1, 0.5)
_FINENESS = 0.7
_COARSEST = 0.04
# A slot's increments that e and σ are judged on. More would resolve them finer than the table.
_SAMPLE = 5_000
_ERRORS_TRIED = 61
# Errors this far below the best log-likelihood lie outside every interval.
_IMPLAUSIBLE = 10.0
_WITHIN_95 = float(stats.chi2.ppf(0.95, 1)) / 2
# The chance of giving each slot an error of its own when one gauge read them all.
_FALSE_SPLIT = 0.01


class Likelihood:
    """The restricted log-likelihood of each slot, for any reading error and volatility."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.sample = chain.head(_SAMPLE)
        sample = self.sample
        ones = np.ones(len(chain.counts))
        step = min(_FINENESS / np.sqrt(sample.counts.max()), _COARSEST)
        self._ratios = np.arange(_SOLVED[0], _SOLVED[-1], step)
        self._volatilities = (np.exp(self._ratios / 2) / np.sqrt(sample.usual_duration)[:, None]).T
        solved = [
            sample.regression(np.sqrt(np.exp(ratio) / sample.usual_duration), ones)
            for ratio in _SOLVED
        ]
        rate, information, squares, determinant = np.moveaxis(np.array(solved), 1, 0)
        columns = rate, np.log(information), np.log(squares), determinant + np.log(information)
        self._rate, information, squares, self._constant = (
            np.asfortranarray(CubicSpline(_SOLVED, column)(self._ratios)) for column in columns
        )
        self._information = np.exp(information)
        self._squares = np.exp(squares)

    def errors_differ(self) -> bool:
        """Whether the slots need an error each."""
        if (slots := len(self.chain.counts)) == 1:
            return False
        freedom = self.sample.counts - 1
        own = -(freedom * (np.log(self._squares / freedom) + 1) + self._constant) / 2
        shared = max(self._at(error).max(axis=0).sum() for error in self._plausible_errors(0))
        return bool(stats.chi2.sf(2 * (own.max(axis=0).sum() - shared), slots - 1) < _FALSE_SPLIT)

    def estimates(self, given: float | None, redundancy: float = 1.0) -> Estimates:
        """With one error for all the slots, which is 0 unless it is given or the log shows it."""
        errors = self._plausible_errors() if given is None else np.array([given])
        profile = np.array([self._profile(error) for error in errors])
        error = float(errors[profile.argmax()])
        slack = profile - profile.max()
        shown = 2 * (profile.max() - self._profile(self._least_error)) / redundancy
        inside = errors[slack >= -_WITHIN_95 * redundancy]
        low, high, half_width = self._intervals(errors, slack)
        # The lowest ratio of the table stands for no volatility at all.
        blurred = low <= errors.max() * self._volatilities[0]
        exact = exact_wiener(self.chain)
        if given is None and shown < ERROR_EVIDENCE:
            table = exact.table.assign(reading_error_high=inside.max(), blurred=blurred)
            return Estimates(table, exact.log_likelihood, exact.parameters)

        # A factor of nearly σ keeps the estimate off 0, where a policy would see no risk at all.
        factor = self._ratios[:, None] / 2 * (1 - 1 / self.sample.counts)
        best = (self._at(error) + factor).argmax(axis=0)
        volatility = error * np.take_along_axis(self._volatilities, best[None], 0)[0]
        each = np.full(len(volatility), error)
        whole, part = (c.regression(volatility, each) for c in (self.chain, self.sample))
        half_width = half_width * np.sqrt(part.information / whole.information)
        table = exact.table.assign(
            rate=whole.rate,
            rate_stderr=half_width / student(self.sample),
            rate_low=whole.rate - half_width,
            rate_high=whole.rate + half_width,
            volatility=volatility,
            volatility_low=np.where(blurred, 0.0, low),
            volatility_high=np.maximum(high, volatility),
            reading_error=error,
            reading_error_low=inside.min(),
            reading_error_high=inside.max(),
            blurred=blurred,
        )
        deviance = whole.squares + whole.log_determinant + self.chain.counts * np.log(2 * np.pi)
        height = self.chain.evidence_of_moves(error) - float(deviance.sum()) / 2
        return Estimates(table, height, exact.parameters + (given is None))

    @property
    def _deviations(self) -> Floats:
        return self.sample.scatter * np.sqrt(self.sample.usual_duration)

    @property
    def _least_error(self) -> float:
        """One that no log can tell from none."""
        return float(max(1e-3 * self._deviations.min(), 1e-6 * self._deviations.max()))

    def _at(self, error: float) -> Floats:
        """By ratio and slot."""
        scale = (self.sample.counts - 1) * np.log(error**2)
        return np.asarray(-(scale + self._constant + self._squares / error**2) / 2)

    def _profile(self, error: float, moves: float = 1.0) -> float:
        by_moves = moves * self.sample.evidence_of_moves(error)
        return float(self._at(error).max(axis=0).sum()) + by_moves

    def _plausible_errors(self, moves: float = 1.0) -> Floats:
        errors = np.geomspace(self._least_error, 3 * self._deviations.max(), _ERRORS_TRIED)
        profile = np.array([self._profile(error, moves) for error in errors])
        near = np.flatnonzero(profile > profile.max() - _IMPLAUSIBLE)
        ends = errors[np.clip([near[0] - 1, near[-1] + 1], 0, len(errors) - 1)]
        return np.linspace(ends[0], ends[1], _ERRORS_TRIED)

    def _intervals(self, errors: Floats, slack: Floats) -> tuple[Floats, Floats, Floats]:
        """The ends of each volatility's interval, and half the width of each rate's."""
        freedom = self.sample.counts - 1
        # The drop in likelihood that gives Student's interval where there is no error.
        drop = freedom * np.log1p(student(self.sample) ** 2 / freedom) / 2
        low, high = np.full((2, len(drop)), np.inf), np.full((2, len(drop)), -np.inf)
        near = slack >= -drop.max()
        for error, behind in zip(errors[near], slack[near], strict=True):
            heights = self._at(error)
            room = heights - heights.max(axis=0) + behind + drop
            half_width = error * np.sqrt(2 * room.clip(0) / self._information)
            volatility = error * self._volatilities
            inside = room >= 0
            below = (volatility, self._rate - half_width)
            above = (volatility, self._rate + half_width)
            low = np.minimum(low, [end.min(0, where=inside, initial=np.inf) for end in below])
            high = np.maximum(high, [end.max(0, where=inside, initial=-np.inf) for end in above])
        return low[0], high[0], (high[1] - low[1]) / 2
