"""What a fit from a short log leaves open, for a system that carries its `evidence`.

A few increments say little of their scatter, and rounded ones may show none. So each slot's
variance is shrunk toward the other slots', and those toward what is usual for wear. That is the
conjugate prior of a normal variance, under which what is to come follows Student's t.
"""

from collections.abc import Iterator

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.support.arrays import Floats

# These were set with benchmarks/closed_loop.py, on the seeds below 100.
# Before any evidence, the wear from one reading to the next varies by this share.
_USUAL_SCATTER = 0.25
# In increments: the weight of that guess among the slots, and of the slots in each one.
_GUESS_WEIGHT = 3
_SLOTS_WEIGHT = 4
# It takes about this many increments in all to tell the gauge's error from the wear's own scatter.
_TO_TELL_ERROR = 15
# The normal scores at which a variance is tried. Small chances come from the highest.
_SCORES = np.arange(-2.0, 5.6, 0.75)


def believed(system: System) -> System:
    """With the volatilities, the reading error and the rates' errors that its evidence supports."""
    if (evidence := system.evidence) is None:
        return system
    rates = np.array(system.rates)
    count = evidence.increments
    gap = evidence.gap
    wears = rates > 0
    errors = system.reading_errors
    of_wear = np.array(system.volatilities) ** 2 * gap
    rounding = evidence.gauge_step**2 / 6
    seen = np.maximum((of_wear + 2 * errors**2) * count / max(count - 1, 1), rounding)

    due = rates * gap
    usual = (_USUAL_SCATTER * due) ** 2 + rounding
    degrees = wears.sum() * (count - 1)
    ratio = np.mean(seen[wears] / usual[wears])
    of_slots = usual * (degrees * ratio + _GUESS_WEIGHT) / (degrees + _GUESS_WEIGHT)
    variance = ((count - 1) * seen + _SLOTS_WEIGHT * of_slots) / (count - 1 + _SLOTS_WEIGHT)

    # What is put down to the gauge is smoothed away, which is unsafe if it was wear.
    trust = degrees / (degrees + _TO_TELL_ERROR)
    gauge_share = np.divide(2 * errors**2, of_wear + 2 * errors**2, out=0 * due, where=errors > 0)
    volatilities = np.sqrt(variance * (1 - trust * gauge_share) / gap)
    stderr = np.maximum(system.rate_uncertainty or 0.0, volatilities / np.sqrt(count * gap))
    return system.replace(
        volatilities=np.where(wears, volatilities, system.volatilities).tolist(),
        rate_uncertainty=(stderr * wears).tolist(),
    )


def freedom_of(system: System) -> float:
    """The degrees of freedom of a believed volatility."""
    return system.evidence.increments - 1 + _SLOTS_WEIGHT if system.evidence else np.inf


def to_tune_on(system: System) -> System:
    """With known rates, and with their uncertainty added to the scatter of an interval's wear."""
    if system.evidence is not None:
        variances = np.array(system.volatilities) ** 2
        variances += np.array(system.rate_uncertainty or 0.0) ** 2 * system.interval
        freedom = freedom_of(system)
        system = system.replace(volatilities=np.sqrt(variances * freedom / (freedom - 2)).tolist())
    return system.replace(rate_uncertainty=None, evidence=None)


def at_each_scatter(system: System, known: Estimate) -> Iterator[tuple[float, System, Estimate]]:
    """A quadrature over the true size of all the errors: its weights, systems and parts."""
    if system.evidence is None:
        yield 1.0, system, known
        return
    # Slow to load, and a system without evidence has no use for it.
    from scipy import stats

    weights = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()
    for weight, size in zip(weights, _sizes(system, stats.norm.sf(_SCORES)), strict=True):
        scaled = system.replace(
            volatilities=[size * each for each in system.volatilities],
            rate_uncertainty=[size * each for each in system.rate_uncertainty or ()] or None,
        )
        yield weight, scaled, known._replace(wear_variance=size**2 * known.wear_variance)


def plausible_systems(system: System, count: int, seed: int) -> Iterator[System]:
    """Draws of the true system, given a believed one. A Latin hypercube spreads them evenly."""
    from scipy import stats

    chances = stats.qmc.LatinHypercube(2 * system.size, rng=seed).random(count)
    rates = np.array(system.rates)
    stderr = np.array(system.rate_uncertainty or 0.0)
    for of_rates, of_sizes in (np.split(row, 2) for row in chances):
        sizes = _sizes(system, of_sizes)
        # The parts of one vehicle share their loads, and so do the errors of their rates.
        scores = _root(system.correlation_matrix) @ stats.norm.ppf(of_rates)
        yield system.replace(
            rates=np.maximum(rates + sizes * stderr * scores, rates / 10).tolist(),
            volatilities=(sizes * system.volatilities).tolist(),
            rate_uncertainty=None,
            evidence=None,
        )


def _sizes(system: System, chances: Floats) -> Floats:
    """True standard deviations over the believed one, which are exceeded with these chances."""
    from scipy import stats

    freedom = freedom_of(system)
    return np.asarray(np.sqrt(freedom / stats.chi2.ppf(chances, freedom)))


def _root(matrix: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.sqrt(sizes.clip(0))) @ axes.T)
