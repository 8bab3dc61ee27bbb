"""Maximum likelihood for a law under which wear only grows, with one reading error for all slots.

The search is Newton's, over the logarithms of the rates and volatilities. The intervals come from
the curvature there, with Student's factor.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.densities import ERROR_SPAN, log_densities
from degrade_env.fitting.estimates import ERROR_EVIDENCE, Estimates, student
from degrade_env.model.laws import Law
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# Each slot's log-likelihood, from rows of log rates, log volatilities and perhaps an error's code.
Heights = Callable[[Floats], Floats]

# Errors to start from, as shares of the smallest standard deviation of an increment.
_TRIAL_ERRORS = (0.03, 0.1, 0.2, 0.35, 0.55)
# The step of the finite differences, and the gain in likelihood not worth a step. With an error
# both are coarse, as a density that is infinite at 0 leaves kinks in the filter's likelihood.
_EXACT = (1e-4, 1e-9)
_NOISY = (0.05, 0.03)
_MOST_STEPS = 25
# The filter's time goes with the increments, so it takes about this many, and 100 a slot or more.
_SAMPLE = 4_000
_LEAST_SAMPLE = 100


def sample_of(chain: Chain) -> Chain:
    return chain.head(max(_LEAST_SAMPLE, _SAMPLE // len(chain.counts)))


def fit_growth(
    law: Law, chain: Chain, wiener: Estimates, given: float | None, step: float
) -> Estimates:
    """`wiener` has the same moments, and starts the search. `step` is that of the gauge."""
    # Rounding is the least error. With less, increments of 0 would have a boundless likelihood.
    least = max(step / np.sqrt(12), 1e-9 * float(chain.wear.max()))
    grows = bool(chain.wear.min() > 0)
    if given is not None:
        error = given if grows else max(given, least)
        if chain.wear.min() < -ERROR_SPAN * error * 0.9 or (given == 0 and chain.wear.min() < 0):
            raise InputError(
                f"wear falls by {-chain.wear.min():.3g}, which under this law a reading error of "
                f"{given:g} cannot explain. Leave out --reading-error, or use --law wiener"
            )
        return _with_error(law, chain, wiener, error)
    sample = sample_of(chain)
    exact = _with_error(law, sample, wiener, 0.0) if grows else None
    start, height = _best_start(law, sample, wiener, least)
    shown = wiener["reading_error"].any()
    if exact is None or shown or height > exact.log_likelihood:
        noisy = _with_error(law, chain, start, None, least)
        if exact is None or 2 * (noisy.log_likelihood - exact.log_likelihood) > ERROR_EVIDENCE:
            return noisy
    return exact if sample is chain else _with_error(law, chain, wiener, 0.0)


def _best_start(law: Law, chain: Chain, wiener: Estimates, least: float) -> tuple[Estimates, float]:
    """The likeliest of a few ways to split the scatter between the wear and the gauge."""
    deviation = chain.scatter * np.sqrt(chain.usual_duration)
    needed = max(1.1 * least, -2 * float(chain.wear.min()) / ERROR_SPAN)
    trials = np.r_[np.multiply(_TRIAL_ERRORS, deviation.min()), wiener["reading_error"][0]]
    starts = []
    for error in np.unique(trials.clip(needed)).tolist():
        volatility = chain.scatter * np.sqrt((1 - 2 * (error / deviation) ** 2).clip(0.1))
        height = log_densities(law, chain, wiener["rate"], volatility, error).sum()
        table = wiener.table.assign(volatility=volatility, reading_error=error)
        starts.append(Estimates(table, float(height) + chain.evidence_of_moves(error), 0))
    best = max(starts, key=lambda start: start.log_likelihood)
    return best, best.log_likelihood


def _with_error(
    law: Law, whole: Chain, start: Estimates, error: float | None, least: float = 0.0
) -> Estimates:
    """An error of None is fitted, as least·cosh(code): a logarithm with a smooth floor."""
    chain = whole if error == 0 else sample_of(whole)
    slots = len(chain.counts)

    def error_at(point: Floats) -> float:
        return least * float(np.cosh(point[2, 0])) if error is None else error

    def off_zero(point: Floats) -> Floats:
        """Keeps a volatility off 0, where an error would else often put it in a short log."""
        return np.asarray(-np.log(np.hypot(1, 2 * chain.scatter / np.exp(point[1]))) * (error != 0))

    def heights(point: Floats) -> Floats:
        rate = np.exp(point[0])
        volatility = np.exp(point[1])
        noise = error_at(point)
        by_slot = chain.total(log_densities(law, chain, rate, volatility, noise))
        return by_slot + chain.evidence_of_moves(noise) / slots + off_zero(point)

    rows = [np.log(start["rate"]), np.log(start["volatility"])]
    if error is None:
        rows.append(np.arccosh(start["reading_error"] / least))
    point, height, stderr = _maximise(heights, np.array(rows), *(_EXACT if error == 0 else _NOISY))
    height -= float(off_zero(point).sum())
    rate = np.exp(point[0])
    volatility = np.exp(point[1])
    noise = error_at(point)
    stderr[:2] *= np.sqrt(chain.counts / (chain.counts - 1))
    # The curvature understates a rate's standard error in a short log, or under the wrong law.
    stderr[0] = np.maximum(stderr[0], start["rate_stderr"] / rate)
    if chain is not whole:
        linear = whole.regression(volatility, np.full(slots, noise))
        rate = linear.rate
        stderr[0] = linear.information**-0.5 / linear.rate
    # An interval wider than this factor says nothing more, and would overflow.
    factor = np.exp((student(chain) * stderr[:2]).clip(max=np.log(1e6)))
    errors = np.array([noise, noise])
    if error is None:
        errors = least * np.cosh(
            (abs(point[2, 0]) + np.array([-1.96, 1.96]) * stderr[2, 0]).clip(0, 50)
        )
    blurred = (noise > 0) & ((start["blurred"] > 0) | (factor[1] > 10))
    table = start.table.assign(
        increments=whole.counts,
        rate=rate,
        rate_stderr=rate * stderr[0],
        rate_low=rate / factor[0],
        rate_high=rate * factor[0],
        volatility=volatility,
        volatility_low=np.where(blurred, 0.0, volatility / factor[1]),
        volatility_high=volatility * factor[1],
        reading_error=noise,
        reading_error_low=errors[0],
        reading_error_high=start["reading_error_high"] if error == 0 else errors[1],
        blurred=blurred if noise > 0 else start.table["blurred"],
    )
    return Estimates(table, height, 2 * slots + (error is None))


def _maximise(
    heights: Heights, start: Floats, step: float, level: float
) -> tuple[Floats, float, Floats]:
    """The best point, its height, and the standard errors. A third row is one shared number."""
    slots = start.shape[1]
    places = np.minimum(np.arange(start.size), 2 * slots).reshape(start.shape)
    size = int(places.max()) + 1

    @functools.lru_cache(maxsize=_MOST_STEPS)
    def expansion(at: tuple[float, ...]) -> tuple[float, Floats, Floats]:
        # Slots do not affect each other, so one shift of a row gives every slot's derivative.
        point = np.array(at)[places]
        shifts = step * np.eye(len(start))[:, :, None]
        here = heights(point)
        up, down = ([heights(point + sign * s) - here for s in shifts] for sign in (1, -1))
        slope = np.zeros(size)
        curvature = np.zeros((size, size))
        for i, j in itertools.combinations_with_replacement(range(len(start)), 2):
            if i == j:
                np.add.at(slope, places[i], (up[i] - down[i]) / (2 * step))
                bend = (up[i] + down[i]) / 2
            else:
                both = sum(heights(point + s * (shifts[i] + shifts[j])) - here for s in (1, -1))
                bend = (both - up[i] - up[j] - down[i] - down[j]) / 2
            np.add.at(curvature, (places[i], places[j]), bend / step**2)
        return -float(here.sum()), -slope, -(curvature + curvature.T)

    def covariance(at: Floats) -> Floats:
        sizes, axes = np.linalg.eigh(expansion(tuple(at))[2])
        return np.asarray((axes / sizes.clip(1e-6)) @ axes.T)

    def stop_at_the_top(at: Floats) -> None:
        slope = expansion(tuple(at))[1]
        if slope @ covariance(at) @ slope / 2 < level:
            raise StopIteration

    # SciPy's stubs lack the options of this method.
    minimize: Any = optimize.minimize
    found = minimize(
        lambda at: expansion(tuple(at))[:2],
        start.ravel()[:size],
        jac=True,
        hess=lambda at: expansion(tuple(at))[2],
        method="trust-exact",
        callback=stop_at_the_top,
        options={"maxiter": _MOST_STEPS, "max_trust_radius": 2 * np.sqrt(size)},
    )
    stderr = np.sqrt(covariance(found.x).diagonal())
    return found.x[places], -float(found.fun), stderr[places]
