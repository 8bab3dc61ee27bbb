"""Maximum likelihood for a law under which wear only grows, with one reading error for all slots.

The laws are the gamma and the inverse Gaussian. Newton's method searches over each slot's log rate
and log volatility. An unknown reading error is e = e₀ cosh(c), where e₀ is the least that the
gauge allows: the code c is like a logarithm with a smooth floor. The error is kept if it passes a
likelihood-ratio test at the 1% level. The 95% intervals are Wald's on these scales, from the
curvature at the maximum, with Student's t for the rates and the volatilities.

With an error, the likelihood comes from a filter, here the forward algorithm of a hidden Markov
model (`densities.py`). It sums over a grid of values for each reading's own error, and so can
explain a fall in wear of at most `ERROR_SPAN` times e. It takes each slot alone, though the
increments before and after a part changes slot share a reading. `evidence_across_moves` is the
log-likelihood that such pairs add.

A `Chain` holds a log's increments, whose sizes are its `wear`. By slot it has their `counts`, and
their `scatter`, which is what σ would be if readings were exact. `Estimates` has a table with a row
for each slot, and indexing it gives a column. A slot is `blurred` if its σ cannot be told from the
reading error, and the interval of σ then reaches down to 0.
"""

import numpy as np

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.densities import ERROR_SPAN, log_densities
from degrade_env.fitting.estimates import ERROR_EVIDENCE, Estimates, student_factor
from degrade_env.fitting.newton import Maximum, Tolerances, maximise
from degrade_env.model.laws import Law
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A point in the search is [row, slot]. The last row is there only if the error is being fitted, and
# repeats one value for all the slots.
_LOG_RATE, _LOG_VOLATILITY, _ERROR_CODE = range(3)

# Errors to start from, as shares of the smallest standard deviation of an increment. They are
# spread up to near 1/√2, at which the error would be all of the scatter.
_TRIAL_ERRORS = (0.03, 0.1, 0.2, 0.35, 0.55)
# `step` is that of the finite differences, and the search stops once an iteration would add less
# than `least_gain` to the log-likelihood. With exact readings the likelihood is smooth.
_EXACT_TOLERANCES = Tolerances(step=1e-4, least_gain=1e-9)
# With an error, a density that is infinite at 0 leaves kinks, which coarse differences step over.
_NOISY_TOLERANCES = Tolerances(step=0.05, least_gain=0.03)
# The filter is slow, so it is given a sample of about this many increments. By judgement.
_SAMPLE_SIZE = 4_000
# However many slots share that sample, each may give this many.
_SAMPLE_A_SLOT = 100
# An interval wider than this factor says nothing more, and would overflow.
_WIDEST_FACTOR = 1e6
# A volatility that is not known to within this factor counts as blurred by the error. By judgement.
_BLURRED_FACTOR = 10

# The rest are guards. They are round numbers, chosen to keep the search off the edges of its range.
# Without a gauge's step, e₀ is this share of the largest increment, so that it is not 0.
_LEAST_ERROR_SHARE = 1e-9
# A given error must explain every fall within this share of the grid's span.
_USABLE_SPAN = 0.9
# A start has at least this many times e₀. At e₀ itself the slope by c is 0, and c would not move.
_START_ABOVE_FLOOR = 1.1
# A start leaves at least this share of an increment's variance to the wear.
_LEAST_WEAR_SHARE = 0.1
# The end of an interval of c is at most this, against overflow.
_LARGEST_ERROR_CODE = 50


def sample_of(chain: Chain) -> Chain:
    """The first increments of each slot, as many as the filter can take in good time."""
    return chain.head(max(_SAMPLE_A_SLOT, _SAMPLE_SIZE // chain.slot_count))


def fit_growth(
    law: Law, chain: Chain, wiener: Estimates, given_error: float | None, gauge_step: float
) -> Estimates:
    """The law's estimates. Wiener's have the same moments, and start the search.

    A `given_error` of None is fitted, and one of 0 means exact readings. `gauge_step` is what the
    readings were rounded to, or 0.
    """
    # Rounding is the least error. With less, increments of 0 would have a boundless likelihood.
    rounding_deviation = gauge_step / np.sqrt(12)
    least_error = max(rounding_deviation, _LEAST_ERROR_SHARE * float(chain.wear.max()))
    always_grows = bool(chain.wear.min() > 0)
    if given_error is not None:
        error = given_error if always_grows else max(given_error, least_error)
        _require_falls_explained(chain, given_error, error)
        return _fit(law, chain, wiener, error)

    sample = sample_of(chain)
    start = _best_start(law, sample, wiener, least_error)
    # Under these laws, only an error can explain an increment of 0 or less.
    if not always_grows:
        return _fit(law, chain, start, given_error=None, least_error=least_error)
    # A fit with an error takes only the sample, so the exact one that it is tested against does
    # too. The slow fit with an error is tried only if Wiener's fit or the best start suggests one.
    exact = _fit(law, sample, wiener, given_error=0.0)
    if wiener["reading_error"].any() or start.log_likelihood > exact.log_likelihood:
        noisy = _fit(law, chain, start, given_error=None, least_error=least_error)
        if 2 * (noisy.log_likelihood - exact.log_likelihood) > ERROR_EVIDENCE:
            return noisy
    return exact if sample is chain else _fit(law, chain, wiener, given_error=0.0)


def _require_falls_explained(chain: Chain, given_error: float, error: float) -> None:
    """Refuse a fall that reaches the edge of the errors' grid, or any if readings are exact."""
    fall = -chain.wear.min()
    if fall > ERROR_SPAN * error * _USABLE_SPAN or (given_error == 0 and fall > 0):
        raise InputError(
            f"wear falls by {fall:.3g}, which under this law a reading error of "
            f"{given_error:g} cannot explain. Leave out --reading-error, or use --law wiener"
        )


def _best_start(law: Law, chain: Chain, wiener: Estimates, least_error: float) -> Estimates:
    """The likeliest of a few ways to split the scatter between the wear and the gauge."""
    # By slot, the standard deviation of an increment of the mean duration, as it was read.
    deviation = chain.increment_deviation
    # A start's error is large enough for the largest fall to lie within half of the grid's span.
    largest_fall = -float(chain.wear.min())
    smallest_trial = max(_START_ABOVE_FLOOR * least_error, 2 * largest_fall / ERROR_SPAN)
    trials = np.r_[np.multiply(_TRIAL_ERRORS, deviation.min()), wiener["reading_error"][0]]
    starts = []
    for error in np.unique(trials.clip(smallest_trial)).tolist():
        # Each of an increment's two readings adds e² to its variance.
        wear_share = (1 - 2 * (error / deviation) ** 2).clip(_LEAST_WEAR_SHARE)
        volatility = chain.scatter * np.sqrt(wear_share)
        within_slots = float(log_densities(law, chain, wiener["rate"], volatility, error).sum())
        log_likelihood = within_slots + chain.evidence_across_moves(error)
        table = wiener.table.assign(volatility=volatility, reading_error=error)
        # A start is never compared by AIC, so its count of parameters does not matter.
        starts.append(Estimates(table, log_likelihood, parameters=0))
    return max(starts, key=lambda start: start.log_likelihood)


def _fit(
    law: Law, chain: Chain, start: Estimates, given_error: float | None, least_error: float = 0.0
) -> Estimates:
    """The estimates at the maximum of the likelihood. An error of None is fitted too.

    Unless readings are exact, the search and its log-likelihood cover only the chain's sample.
    """
    sample = chain if given_error == 0 else sample_of(chain)
    point, log_likelihood, stderr = _search(law, sample, start, given_error, least_error)
    rate = np.exp(point[_LOG_RATE])
    volatility = np.exp(point[_LOG_VOLATILITY])
    error = _error_at(point, given_error, least_error)

    small_sample_factor = np.sqrt(sample.counts / (sample.counts - 1))
    log_volatility_stderr = stderr[_LOG_VOLATILITY] * small_sample_factor
    if sample is chain:
        # The curvature understates a rate's standard error in a short log, or under the wrong law.
        by_curvature = stderr[_LOG_RATE] * small_sample_factor
        log_rate_stderr = np.maximum(by_curvature, start["rate_stderr"] / rate)
    else:
        # The rates use every increment, by generalised least squares at the fitted σ and e.
        # `information` is 1 over a rate's variance.
        regression = chain.regression(volatility, np.full(chain.slot_count, error))
        rate = regression.rate
        log_rate_stderr = regression.information**-0.5 / regression.rate
    rate_factor = _interval_factor(sample, log_rate_stderr)
    volatility_factor = _interval_factor(sample, log_volatility_stderr)

    error_low = error_high = error
    if given_error is None:
        codes = abs(point[_ERROR_CODE, 0]) + np.array([-1.96, 1.96]) * stderr[_ERROR_CODE, 0]
        error_low, error_high = least_error * np.cosh(codes.clip(0, _LARGEST_ERROR_CODE))
    is_blurred = (error > 0) & ((start["blurred"] > 0) | (volatility_factor > _BLURRED_FACTOR))
    table = start.table.assign(
        increments=chain.counts,
        rate=rate,
        rate_stderr=rate * log_rate_stderr,
        rate_low=rate / rate_factor,
        rate_high=rate * rate_factor,
        volatility=volatility,
        volatility_low=np.where(is_blurred, 0.0, volatility / volatility_factor),
        volatility_high=volatility * volatility_factor,
        reading_error=error,
        reading_error_low=error_low,
        # With exact readings, Wiener's fit says how large an error could hide.
        reading_error_high=start["reading_error_high"] if given_error == 0 else error_high,
        blurred=is_blurred if error > 0 else start.table["blurred"],
    )
    parameters = 2 * sample.slot_count
    if given_error is None:
        parameters += 1
    return Estimates(table, log_likelihood, parameters)


def _search(
    law: Law, chain: Chain, start: Estimates, given_error: float | None, least_error: float
) -> Maximum:
    """The maximum of the penalised likelihood. The value returned is without the penalty."""

    def penalty(point: Floats) -> Floats:
        """A boundary-avoiding penalty, since in a short log an error often puts σ at 0.

        It grows as −log σ for a small σ, and fades once σ is over twice the slot's `scatter`. The 2
        is a choice: more would push σ further up.
        """
        if given_error == 0:
            return np.zeros(chain.slot_count)
        return np.asarray(np.log(np.hypot(1, 2 * chain.scatter / np.exp(point[_LOG_VOLATILITY]))))

    def penalised_log_likelihoods(point: Floats) -> Floats:
        rate = np.exp(point[_LOG_RATE])
        volatility = np.exp(point[_LOG_VOLATILITY])
        error = _error_at(point, given_error, least_error)
        by_slot = chain.sum_by_slot(log_densities(law, chain, rate, volatility, error))
        # The search adds up the slots' terms, so each gets an equal share of the common one.
        return by_slot + chain.evidence_across_moves(error) / chain.slot_count - penalty(point)

    rows = [np.log(start["rate"]), np.log(start["volatility"])]
    if given_error is None:
        rows.append(np.arccosh(start["reading_error"] / least_error))
    tolerances = _EXACT_TOLERANCES if given_error == 0 else _NOISY_TOLERANCES
    best = maximise(penalised_log_likelihoods, np.array(rows), tolerances)
    return best._replace(log_likelihood=best.log_likelihood + float(penalty(best.point).sum()))


def _error_at(point: Floats, given_error: float | None, least_error: float) -> float:
    if given_error is not None:
        return given_error
    return least_error * float(np.cosh(point[_ERROR_CODE, 0]))


def _interval_factor(chain: Chain, log_stderr: Floats) -> Floats:
    """By slot, the factor from an estimate to either end of its 95% interval."""
    half_width = student_factor(chain) * log_stderr
    return np.asarray(np.exp(half_width.clip(max=np.log(_WIDEST_FACTOR))))
