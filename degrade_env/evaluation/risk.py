"""The chance of a failure before the next inspection, from one state.

A part with the wear W and the factor F fails if W + F X ≥ D, where X is the coming increment of an
average part of its age. W is normal given F, which is lognormal. The part's chance is an integral
over both, by the trapezium rule on normal scores.

The parts' chances are then joined by a Gaussian copula, whose correlation is that of their wear
after the interval (`model/wear/risk.py`). The copula is exact where wear, factors and rates are
known, and for Wiener parts that do not differ. Otherwise it is an approximation.

An `Estimate` has the means of a part's `wear` and `factor`, their variances and covariance, and its
`age`. A part's *margin* m is a normal score here: its chance to fail is 1 − Φ(m).
"""

from typing import NamedTuple

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.laws import law_of
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.noise import lower_root
from degrade_env.model.wear.risk import chance_of_any
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled

# Where there is no closed form, this many normals give the chance to about 0.3% of itself. A draw
# takes one of them for each slot.
_NORMALS = 400_000
_FEWEST_DRAWS = 2_000
# Normal scores for a part's wear and for its factor. They leave out tails of 1e-15 and 1e-9.
_WEAR_NODES = np.linspace(-8, 8, 401)
_FACTOR_NODES = np.linspace(-6, 6, 121)


class _Increments(NamedTuple):
    """By slot, the coming increment of an average part of that age.

    Attributes:
        means, spreads: its mean and its standard deviation.
        rate_errors: the standard deviation that a hidden rate adds to the part's own increment.
    """

    means: Floats
    spreads: Floats
    rate_errors: Floats


def failure_chance(system: System, known: Estimate, effort: float = 1.0) -> float:
    """The chance that any part fails. Each field of `known` is an array by slot.

    `effort` scales the number of Monte Carlo draws, so that a caller who averages many such chances
    can spend less on each.
    """
    coming = _coming_increments(system, known)
    parts = [Estimate(*fields) for fields in zip(*known, strict=True)]
    margins = np.array([_margin(system, *slot) for slot in zip(parts, *coming, strict=True)])
    correlation = _correlation_after_interval(system, known, coming)
    if np.array_equal(correlation, np.eye(system.size)):
        # An empty matrix stands for independent slots, which have a closed form.
        correlation = np.empty((0, 0))
        draws = np.zeros((1, system.size))
    else:
        # Two correlated slots have a closed form too, so one draw serves. More slots need
        # importance sampling, whose seed is fixed so that the same state gives the same chance.
        count = max(_FEWEST_DRAWS, _NORMALS // system.size) if system.size > 2 else 1
        shape = max(1, int(effort * count)), system.size
        # Each row is standard normals with the slots' correlation.
        draws = np.random.default_rng(0).standard_normal(shape) @ lower_root(correlation).T
    return min(1.0, _mean_chance(correlation, margins, np.empty(system.size), draws))


def _coming_increments(system: System, known: Estimate) -> _Increments:
    drift = system.drift
    has_drift = drift > 0
    # The standard deviation of each slot's drift, which is 0 where the rates are known.
    drift_errors = np.array(system.rate_uncertainty or np.zeros(system.size)) * system.interval

    def mean_increments(multiple: Floats | float) -> Floats:
        """The rise of Λ in the interval, if each rate, and so each age, were this many times its
        estimate."""
        before, after = system.curve.wear_at(np.array([known.age, known.age + drift]) * multiple)
        return np.asarray(after - before)

    means = mean_increments(1)
    relative_errors = np.divide(drift_errors, drift, out=np.zeros(system.size), where=has_drift)
    # A finite difference: the mean increments if each rate were one standard deviation higher.
    faster_means = mean_increments(1 + relative_errors)
    # An increment's variance is in proportion to its mean.
    spreads = system.spread * np.sqrt(
        np.divide(means, drift, out=np.ones(system.size), where=has_drift)
    )
    rate_errors = np.where(has_drift, faster_means - means, drift_errors) * known.factor
    return _Increments(means, spreads, rate_errors)


def _correlation_after_interval(system: System, known: Estimate, coming: _Increments) -> Floats:
    """The correlation of the slots' wear at the next inspection.

    Only the increments' noise is shared. What is unknown of a part adds to its own variance alone.
    """
    means = coming.means
    # The variance of wear + factor × mean increment.
    unknown = known.wear_variance + means * (2 * known.covariance + means * known.factor_variance)
    # `step_covariance` is that of the increments without ageing or factors, so it is rescaled.
    noise_scale = np.divide(
        coming.spreads * known.factor,
        system.spread,
        out=np.zeros(system.size),
        where=system.spread > 0,
    )
    shared = system.step_covariance * np.outer(noise_scale, noise_scale)
    covariance = shared + np.diag(unknown.clip(0) + coming.rate_errors**2)
    deviations = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    correlation: Floats = covariance / np.outer(deviations, deviations)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _margin(system: System, part: Estimate, mean: float, spread: float, rate_error: float) -> float:
    """The normal score of one part's chance to survive the interval."""
    from scipy.special import ndtr, ndtri

    # Arrays are [factor's score, wear's score]. `factor_at` is the lognormal with the mean 1 and
    # the given variation, at a score.
    factor_deviation = np.sqrt(max(part.factor_variance, 0))
    factor_scores = _FACTOR_NODES[:, None] if factor_deviation else np.zeros((1, 1))
    factors = part.factor * factor_at(factor_scores, factor_deviation / part.factor)
    # The wear is its regression on the factor's score, plus a normal residual, to which a hidden
    # rate's error is added. `rooms` is the distance to failure if that residual is 0.
    wear_per_score = part.covariance / factor_deviation if factor_deviation else 0.0
    wear_deviation = np.sqrt(max(part.wear_variance - wear_per_score**2, 0) + rate_error**2)
    rooms = system.failure_level - part.wear - wear_per_score * factor_scores

    law = law_of(system.law)
    # Under a law that only grows, such as the gamma, the increment's upper tail is averaged over
    # the residual, whose sign does not matter. A normal increment and the residual add up to one
    # normal. With no noise at all, the chance is 0 or 1.
    if law.only_grows and mean > 0 and spread > 0:
        wear_scores = _WEAR_NODES if wear_deviation else np.zeros(1)
        chances = law.increment(mean, spread).sf((rooms + wear_deviation * wear_scores) / factors)
        chances = np.average(np.nan_to_num(chances), axis=1, weights=np.exp(-(wear_scores**2) / 2))
    elif spread or wear_deviation:
        chances = ndtr((mean * factors - rooms) / np.hypot(spread * factors, wear_deviation))
    else:
        chances = mean * factors >= rooms
    chance = np.average(np.ravel(chances), weights=np.exp(-(factor_scores[:, 0] ** 2) / 2))
    return float(-ndtri(min(1, chance)))


@compiled
def _mean_chance(correlation: Floats, margins: Floats, chances: Floats, draws: Floats) -> float:
    """The mean over `draws` of the estimated chance that any slot fails. `chances` is scratch."""
    total = 0.0
    for row in range(len(draws)):
        # The second result, the expected number of failed parts, is not needed.
        total += chance_of_any(correlation, margins, chances, draws[row])[0]
    return total / len(draws)
