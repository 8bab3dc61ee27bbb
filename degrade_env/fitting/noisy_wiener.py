"""A Wiener process that is read with an error e: telling e from the volatility σ by likelihood.

A slot's n increments have the covariance e²V, with V = r·Δt / mean Δt + K. Here K has 2 on its
diagonal (1 for an increment from a new part's level, which has no error), and −1 between increments
that share a reading. The ratio r is σ²·mean Δt / e². The restricted likelihood (REML) is, but for a
constant,

    −2 log L = (n − 1) log e² + log |V| + log I + S / e²,

where I = Δtᵀ V⁻¹ Δt is the information about the rate, and S = uᵀ V⁻¹ u for the residuals u of the
increments' generalised least squares on Δt. Since V, I and S depend on r alone, one table over r
gives the likelihood of every (σ, e). The intervals are read off its profile. REML is used because
residuals about a fitted rate are negatively correlated, which in a short log the plain likelihood
would take for a sign of error.

Each slot is fitted apart from the others. But when a part moves, the reading at the move ends an
increment in one slot and starts one in another, which gives those two the covariance −e² as well.
This evidence "across moves" is a further term in the log-likelihood of e. It is 0 at e = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.estimates import ERROR_EVIDENCE, Estimates, exact_wiener, student_factor
from degrade_env.support.arrays import Flags, Floats

# The values of log r at which the regression is solved, from no volatility to no error.
_SOLVED_LOG_RATIOS = np.arange(-14, 30.1, 0.5)
# The table's step in log r is this over √n, so σ is resolved more finely than its standard error.
_FINENESS = 0.7
# The limit on that step, which applies where n is small. It is 2% in σ.
_COARSEST_STEP = 0.04
# The *sample* is each slot's first so many increments. Only it is used to judge e and σ, since more
# would resolve them finer than the table.
_SAMPLE_A_SLOT = 5_000
# The points of each grid of errors, by judgement: more are finer and slower.
_ERRORS_TRIED = 61
# The largest error tried, in standard deviations of an increment. It is a generous limit, since an
# error of 1/√2 would explain all of the scatter.
_LARGEST_ERROR = 3
# An error is negligible at this share of the standard deviation of the quietest slot's increments.
# It is a round number, at which the error adds two millionths to their variance.
_NEGLIGIBLE_IN_QUIETEST_SLOT = 1e-3
# No error under this share of the noisiest slot's is tried. That keeps its r within the table.
_LEAST_IN_NOISIEST_SLOT = 1e-6
# Errors this far below the best log-likelihood lie outside every interval.
_IMPLAUSIBLE_DROP = 10.0
# A 95% profile interval holds the values that lie within this of the best log-likelihood.
_DROP_FOR_95 = float(stats.chi2.ppf(0.95, 1)) / 2
# The chance of giving each slot an error of its own when one gauge read them all. A usual level.
_FALSE_SPLIT = 0.01


class _ProfileIntervals(NamedTuple):
    """By slot, the ends of the 95% interval of σ, and half the width of the rate's."""

    volatility_low: Floats
    volatility_high: Floats
    rate_half_width: Floats


class RestrictedLikelihood:
    """The restricted log-likelihood of each slot, for any reading error and volatility.

    The `chain` holds the increments. By slot, its `counts` are n, and its `increment_deviation` is
    the standard deviation that an increment of the mean duration shows, error included.
    """

    def __init__(self, chain: Chain) -> None:
        sample = chain.head(_SAMPLE_A_SLOT)
        self._chain = chain
        self._sample = sample
        step = min(_FINENESS / np.sqrt(sample.counts.max()), _COARSEST_STEP)
        self._log_ratios = np.arange(_SOLVED_LOG_RATIOS[0], _SOLVED_LOG_RATIOS[-1], step)

        # Given each slot's σ and e, `regression` gives its rate, I, S and log |V|. With e = 1 the
        # covariance is V itself, and σ is √(r / mean Δt).
        unit_error = np.ones(chain.slot_count)
        regressions = [
            sample.regression(np.sqrt(np.exp(log_ratio) / sample.mean_duration), unit_error)
            for log_ratio in _SOLVED_LOG_RATIOS
        ]
        rate, information, squares, log_determinant = np.moveaxis(np.array(regressions), 1, 0)

        def interpolated(solved: Floats) -> Floats:
            # Fortran order keeps each slot's ratios together in memory.
            return np.asfortranarray(CubicSpline(_SOLVED_LOG_RATIOS, solved)(self._log_ratios))

        # The tables are [ratio, slot], and are those for an error of 1.
        root_durations = np.sqrt(sample.mean_duration)[:, None]
        self._volatility = (np.exp(self._log_ratios / 2) / root_durations).T
        self._rate = interpolated(rate)
        self._information = np.exp(interpolated(np.log(information)))
        self._squares = np.exp(interpolated(np.log(squares)))
        # This one holds log |V| + log I.
        self._log_determinants = interpolated(log_determinant + np.log(information))

    def errors_differ(self) -> bool:
        """Whether the slots need an error each, by a likelihood-ratio test."""
        slots = self._chain.slot_count
        if slots == 1:
            return False
        freedom = self._sample.counts - 1
        # At each ratio, a slot's best e² is S / (n − 1).
        by_ratio = -(freedom * (np.log(self._squares / freedom) + 1) + self._log_determinants) / 2
        with_separate_errors = by_ratio.max(axis=0).sum()
        # The evidence across moves assumes one error for all slots, so the model with separate
        # errors has no such term. Both sides leave it out, to be likelihoods of the same data.
        errors = self._plausible_errors(across_moves=False)
        with_one_error = max(self._profile(error, across_moves=False) for error in errors)
        p_value = stats.chi2.sf(2 * (with_separate_errors - with_one_error), slots - 1)
        return bool(p_value < _FALSE_SPLIT)

    def estimates(self, given_error: float | None, design_effect: float = 1.0) -> Estimates:
        """The fit with one error for all slots, which is 0 unless it is given or the log shows it.

        The evidence about the error is divided by the `design_effect`, which is how many times
        over correlated slots repeat the same evidence. That widens the error's interval and
        weakens its test, but is not applied to the intervals of the rates and volatilities.

        The result has a `table` with a row for each slot, in which `_low` and `_high` end the 95%
        intervals; the fit's log-likelihood; and the number of `parameters` that were fitted.
        """
        errors = self._plausible_errors() if given_error is None else np.array([given_error])
        profile = np.array([self._profile(error) for error in errors])
        relative_profile = profile - profile.max()
        errors_inside = errors[relative_profile >= -_DROP_FOR_95 * design_effect]
        intervals = self._intervals(errors, relative_profile)
        # A slot is blurred if error alone could explain its scatter. Its interval then reaches the
        # lowest ratio of the table, which stands for no volatility at all.
        is_blurred = intervals.volatility_low <= errors.max() * self._volatility[0]

        # This is the closed-form fit that takes the readings as exact.
        exact = exact_wiener(self._chain)
        # The likelihood-ratio statistic against exact readings. `ERROR_EVIDENCE` is its 1% point.
        evidence = 2 * (profile.max() - self._profile(self._negligible_error)) / design_effect
        if given_error is None and evidence < ERROR_EVIDENCE:
            table = exact.table.assign(reading_error_high=errors_inside.max(), blurred=is_blurred)
            return Estimates(table, exact.log_likelihood, exact.parameters)

        error = float(errors[profile.argmax()])
        volatility = self._best_volatility(error)
        # The rates use every increment, so their intervals are narrower than the sample's.
        error_by_slot = np.full(len(volatility), error)
        whole = self._chain.regression(volatility, error_by_slot)
        sampled = self._sample.regression(volatility, error_by_slot)
        half_width = intervals.rate_half_width * np.sqrt(sampled.information / whole.information)
        # `student_factor` is Student's 97.5% point, with n − 1 degrees of freedom.
        table = exact.table.assign(
            rate=whole.rate,
            rate_stderr=half_width / student_factor(self._sample),
            rate_low=whole.rate - half_width,
            rate_high=whole.rate + half_width,
            volatility=volatility,
            volatility_low=np.where(is_blurred, 0.0, intervals.volatility_low),
            volatility_high=np.maximum(intervals.volatility_high, volatility),
            reading_error=error,
            reading_error_low=errors_inside.min(),
            reading_error_high=errors_inside.max(),
            blurred=is_blurred,
        )
        # The laws of wear are compared by their plain likelihoods, so the plain one is returned.
        deviance = whole.squares + whole.log_determinant + self._chain.counts * np.log(2 * np.pi)
        log_likelihood = self._chain.evidence_across_moves(error) - float(deviance.sum()) / 2
        parameters = exact.parameters + 1 if given_error is None else exact.parameters
        return Estimates(table, log_likelihood, parameters)

    @property
    def _negligible_error(self) -> float:
        """An error that no log can tell from none."""
        deviations = self._sample.increment_deviation
        negligible = _NEGLIGIBLE_IN_QUIETEST_SLOT * deviations.min()
        return float(max(negligible, _LEAST_IN_NOISIEST_SLOT * deviations.max()))

    def _log_likelihoods(self, error: float) -> Floats:
        """Log L for this error, as [ratio, slot]."""
        scale_term = (self._sample.counts - 1) * np.log(error**2)
        return np.asarray(-(scale_term + self._log_determinants + self._squares / error**2) / 2)

    def _profile(self, error: float, across_moves: bool = True) -> float:
        """The log-likelihood of this error, with each slot at its best volatility."""
        within_slots = float(self._log_likelihoods(error).max(axis=0).sum())
        if not across_moves:
            return within_slots
        return within_slots + self._sample.evidence_across_moves(error)

    def _best_volatility(self, error: float) -> Floats:
        """By slot, the σ that maximises the likelihood times σ^(1 − 1/n).

        This boundary-avoiding penalty keeps σ off 0, where a policy would see no risk at all. The
        likelihood of a large σ falls as 1 / σ^(n − 1). A full power of σ would cancel that at
        n = 2 and leave no maximum, whereas this power always leaves one.
        """
        # For a given error, log σ is half of log r, but for a constant.
        log_volatility = self._log_ratios[:, None] / 2
        log_penalty = log_volatility * (1 - 1 / self._sample.counts)
        best_ratio = (self._log_likelihoods(error) + log_penalty).argmax(axis=0)
        return np.asarray(error * self._volatility[best_ratio, np.arange(len(best_ratio))])

    def _plausible_errors(self, across_moves: bool = True) -> Floats:
        """A fine grid over the errors that a coarse one does not rule out."""
        largest = _LARGEST_ERROR * self._sample.increment_deviation.max()
        coarse = np.geomspace(self._negligible_error, largest, _ERRORS_TRIED)
        profile = np.array([self._profile(error, across_moves) for error in coarse])
        plausible = np.flatnonzero(profile > profile.max() - _IMPLAUSIBLE_DROP)
        low = coarse[max(plausible[0] - 1, 0)]
        high = coarse[min(plausible[-1] + 1, len(coarse) - 1)]
        return np.linspace(low, high, _ERRORS_TRIED)

    def _intervals(self, errors: Floats, relative_profile: Floats) -> _ProfileIntervals:
        """The extremes of each volatility and rate, among values nearly as likely as the best.

        `relative_profile` is the profile log-likelihood of each of the `errors`, less the highest.
        """
        freedom = self._sample.counts - 1
        # With exact readings and ν degrees of freedom, a rate that is t standard errors from the
        # best lowers the profile log-likelihood by (ν / 2) log(1 + t² / ν). Allowing that drop at
        # Student's 97.5% point thus gives Student's interval where there is no error.
        student_t = student_factor(self._sample)
        allowed_drop = freedom * np.log1p(student_t**2 / freedom) / 2
        volatility_low = rate_low = np.full(len(freedom), np.inf)
        volatility_high = rate_high = np.full(len(freedom), -np.inf)
        is_near = relative_profile >= -allowed_drop.max()
        for error, relative in zip(errors[is_near], relative_profile[is_near], strict=True):
            log_likelihoods = self._log_likelihoods(error)
            # What is left of the allowed drop at each ratio, for the rate to use up.
            drop_left = log_likelihoods - log_likelihoods.max(axis=0) + relative + allowed_drop
            is_inside = drop_left >= 0
            # Moving the rate by d lowers the log-likelihood by I d² / 2e².
            half_width = error * np.sqrt(2 * drop_left.clip(0) / self._information)
            volatility = error * self._volatility
            volatility_low = _lowered(volatility_low, volatility, is_inside)
            volatility_high = _raised(volatility_high, volatility, is_inside)
            rate_low = _lowered(rate_low, self._rate - half_width, is_inside)
            rate_high = _raised(rate_high, self._rate + half_width, is_inside)
        return _ProfileIntervals(volatility_low, volatility_high, (rate_high - rate_low) / 2)


def _lowered(low: Floats, table: Floats, is_inside: Flags) -> Floats:
    return np.asarray(np.minimum(low, table.min(axis=0, where=is_inside, initial=np.inf)))


def _raised(high: Floats, table: Floats, is_inside: Flags) -> Floats:
    return np.asarray(np.maximum(high, table.max(axis=0, where=is_inside, initial=-np.inf)))
