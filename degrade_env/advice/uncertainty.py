"""What a fit from a short log leaves open, by Bayesian shrinkage of the variances.

A few increments say little of their scatter, and rounded ones may show none. So each slot's
variance is shrunk toward the other slots', and those toward what is usual for wear. That is the
conjugate prior of a normal variance, under which what is to come follows Student's t.

A fitted system's `evidence` describes its log: a typical slot has n `increments`, each over the
usual time τ between readings (`gap`), and readings are rounded to the `gauge_step` g. A slot has
the rate μ, the volatility σ and the reading error e. K slots have a rate above 0, and the mean
below is over those. The variance of one increment is

    in the sample   s² = max((σ²τ + 2e²) n / (n − 1), g²/6)
    as is usual     u  = (c μ τ)² + g²/6
    by all slots    p  = u (m mean(s²/u) + w₀) / (m + w₀),   where m = K (n − 1)
    after shrinking v  = ((n − 1) s² + w₁ p) / ν,            where ν = n − 1 + w₁.

Here 2e² is the gauge's error at the two ends of an increment, g²/6 is its rounding, g²/12 at
each, and n / (n − 1) is Bessel's correction. The true variance is then v ν / χ²(ν), a scaled
inverse chi-squared. A system without evidence is taken as it stands.

Advice applies `with_shrunk_variances` first. The functions that predict or draw take its result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import Evidence, System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.support.arrays import Floats

# The next four were set with benchmarks/closed_loop.py, on the seeds below 100. It fits short
# simulated logs, and holds the advice against the systems that they came from.
# c: before any evidence, the coefficient of variation of the wear from one reading to the next.
_USUAL_SCATTER = 0.25
# w₀: the weight of that guess among the slots, in increments.
_GUESS_WEIGHT = 3
# w₁: the weight of all the slots in each one, in increments.
_SLOTS_WEIGHT = 4
# It takes about this many increments in all to tell the gauge's error from the wear's own scatter.
_INCREMENTS_TO_TELL_ERROR = 15

# The quadrature's nodes, as normal scores of the true variance. They reach further up than down,
# because small chances of failure come from the highest variances. The ends and the step are by
# judgement: each further node takes one more calculation of the risk.
_NORMAL_SCORES = np.arange(-2.0, 5.6, 0.75)
# A drawn rate is at least the fitted one divided by this, since the normal tail reaches below 0.
# By judgement.
_MOST_RATE_DIVISOR = 10


class VarianceNode(NamedTuple):
    """One possible size of the true variances.

    Attributes:
        weight: its probability. The weights of all the nodes sum to 1.
        system: with its volatilities and its rates' standard errors at that size.
        parts: the filter's estimate of each slot's part, with its wear's variance at that size.
    """

    weight: float
    system: System
    parts: Estimate


def with_shrunk_variances(system: System) -> System:
    """The system with the volatilities, and the rates' errors, that its evidence supports."""
    evidence = system.evidence
    if evidence is None:
        return system
    wears = np.array(system.rates) > 0
    errors = system.reading_errors
    wear_variance = np.array(system.volatilities) ** 2 * evidence.gap
    gauge_variance = 2 * errors**2
    fitted_variance = wear_variance + gauge_variance
    pooled_freedom = wears.sum() * (evidence.increments - 1)
    variance = _shrunk(system, evidence, fitted_variance, pooled_freedom)

    # The filter smooths away what is put down to the gauge, which is unsafe if it was wear. So the
    # gauge's fitted share is taken out of the variance only as far as the log can tell the two
    # apart. The system's reading errors themselves stay as they were fitted.
    credibility = pooled_freedom / (pooled_freedom + _INCREMENTS_TO_TELL_ERROR)
    gauge_share = np.divide(
        gauge_variance, fitted_variance, out=np.zeros(system.size), where=errors > 0
    )
    volatilities = np.sqrt(variance * (1 - credibility * gauge_share) / evidence.gap)

    # A rate's standard error is at least σ / √(time observed), with the shrunk σ.
    time_observed = evidence.increments * evidence.gap
    rate_stderrs = np.maximum(_rate_stderrs(system), volatilities / np.sqrt(time_observed))
    return system.replace(
        volatilities=np.where(wears, volatilities, system.volatilities).tolist(),
        rate_uncertainty=np.where(wears, rate_stderrs, 0.0).tolist(),
    )


def _shrunk(
    system: System, evidence: Evidence, fitted_variance: Floats, pooled_freedom: int
) -> Floats:
    """v for each slot, from its `fitted_variance` σ²τ + 2e² and the `pooled_freedom` m."""
    rates = np.array(system.rates)
    wears = rates > 0
    count = evidence.increments
    rounding = evidence.gauge_step**2 / 6
    sample = np.maximum(fitted_variance * count / max(count - 1, 1), rounding)
    usual = (_USUAL_SCATTER * (rates * evidence.gap)) ** 2 + rounding
    mean_ratio = np.mean(sample[wears] / usual[wears])
    pooled = (
        usual * (pooled_freedom * mean_ratio + _GUESS_WEIGHT) / (pooled_freedom + _GUESS_WEIGHT)
    )
    return np.asarray(((count - 1) * sample + _SLOTS_WEIGHT * pooled) / degrees_of_freedom(system))


def degrees_of_freedom(system: System) -> float:
    """ν, the degrees of freedom of a shrunk variance."""
    if system.evidence is None:
        return np.inf
    return system.evidence.increments - 1 + _SLOTS_WEIGHT


def predictive_system(system: System) -> System:
    """A system with known parameters, whose next interval is as hard to foresee as this one's.

    Policies are tuned on it. The rates' errors join the scatter of an interval's wear, and the sum
    grows by ν / (ν − 2), which is the variance of Student's t.
    """
    if system.evidence is not None:
        variances = np.array(system.volatilities) ** 2
        # A rate's error adds (stderr × δ)² to an interval's variance σ²δ, and so stderr² δ to σ².
        variances += _rate_stderrs(system) ** 2 * system.interval
        freedom = degrees_of_freedom(system)
        system = system.replace(volatilities=np.sqrt(variances * freedom / (freedom - 2)).tolist())
    return system.replace(rate_uncertainty=None, evidence=None)


def variance_quadrature(system: System, parts: Estimate) -> Iterator[VarianceNode]:
    """Nodes over which to average a chance of failure, since the true variances are unknown.

    The quadrature has one dimension: a single scale √(ν / χ²(ν)) is shared by all the slots.
    """
    if system.evidence is None:
        yield VarianceNode(1.0, system, parts)
        return
    # Slow to load, and a system without evidence has no use for it.
    from scipy import stats

    densities = stats.norm.pdf(_NORMAL_SCORES)
    weights = densities / densities.sum()
    scales = _deviation_scales(system, stats.norm.sf(_NORMAL_SCORES))
    for weight, scale in zip(weights, scales, strict=True):
        rate_stderrs = None
        if system.rate_uncertainty:
            rate_stderrs = [scale * stderr for stderr in system.rate_uncertainty]
        scaled_system = system.replace(
            volatilities=[scale * volatility for volatility in system.volatilities],
            rate_uncertainty=rate_stderrs,
        )
        scaled_parts = parts._replace(wear_variance=scale**2 * parts.wear_variance)
        yield VarianceNode(weight, scaled_system, scaled_parts)


def plausible_systems(system: System, count: int, seed: int) -> Iterator[System]:
    """Draws of the true system, given one with shrunk variances, from a Latin hypercube."""
    from scipy import stats

    rates = np.array(system.rates)
    rate_stderrs = _rate_stderrs(system)
    # The parts of one vehicle share their loads, and so do the errors of their rates.
    correlation_root = _symmetric_root(system.correlation_matrix)
    # Each draw has two uniform numbers for each slot: one for its rate and one for its variance.
    for uniforms in stats.qmc.LatinHypercube(2 * system.size, rng=seed).random(count):
        for_rates, for_scales = np.split(uniforms, 2)
        scales = _deviation_scales(system, for_scales)
        normal_scores = correlation_root @ stats.norm.ppf(for_rates)
        # A rate's standard error scales with the true volatility, which makes the rate Student's t.
        drawn_rates = rates + scales * rate_stderrs * normal_scores
        yield system.replace(
            rates=np.maximum(drawn_rates, rates / _MOST_RATE_DIVISOR).tolist(),
            volatilities=(scales * system.volatilities).tolist(),
            rate_uncertainty=None,
            evidence=None,
        )


def _rate_stderrs(system: System) -> Floats:
    """The standard error of each slot's rate, which is 0 if the rates are known."""
    if not system.rate_uncertainty:
        return np.zeros(system.size)
    return np.array(system.rate_uncertainty)


def _deviation_scales(system: System, chances: Floats) -> Floats:
    """The ratios of a true standard deviation to √v that are exceeded with these chances."""
    from scipy import stats

    freedom = degrees_of_freedom(system)
    return np.asarray(np.sqrt(freedom / stats.chi2.ppf(chances, freedom)))


def _symmetric_root(matrix: Floats) -> Floats:
    """The square root of a correlation matrix, which may be singular."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return np.asarray((eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T)
