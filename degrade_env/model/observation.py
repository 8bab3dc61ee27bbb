"""What an observation holds, in which order, and between which bounds.

An observation is the vector that a policy sees at an inspection. The bounds are those of the
Gymnasium observation space, and the engine clips observations to them. They are of two kinds: tight
where parts are renewed singly (`system.renews_parts`), and otherwise very wide.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.laws import law_of
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Learner
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# Wide bounds lie this many standard deviations out, so that clipping to them is a formality.
_FAR_OUT = 10
# Tight bounds lie this many standard deviations out, and clip a rare value.
_RARE = 4.5
# The tight bound on ages lies this many standard deviations out. Ages have a long tail, so it clips
# one part in a few thousand.
_RARELY_OLD = 3.5
# Observations are float32, and this is a round number within that range.
_LARGEST_FLOAT32 = 1e38


@dataclass(frozen=True)
class Layout:
    """Named slices of an observation. Each has an entry for every slot, or is empty.

    Attributes:
        readings: the wear as it is read, or under paid inspection as it is estimated.
        deviations: under paid inspection, the standard deviations of those estimates.
        rate_means, rate_deviations: the posterior of hidden rates.
        ages: where parts age or differ.
    """

    readings: slice
    deviations: slice
    rate_means: slice
    rate_deviations: slice
    ages: slice

    @property
    def width(self) -> int:
        return int(self.ages.stop)

    @property
    def estimates(self) -> slice:
        """All that lies between the readings and the ages."""
        return slice(self.readings.stop, self.ages.start)

    @property
    def has_rates(self) -> bool:
        return bool(self.rate_means.start < self.rate_means.stop)

    @property
    def has_ages(self) -> bool:
        return bool(self.ages.start < self.ages.stop)

    def joined(self, readings: Any, **others: Any) -> Floats:
        """Observations from their pieces, by name. What is not given is 0."""
        seen = np.zeros((*np.shape(readings)[:-1], self.width))
        seen[..., self.readings] = readings
        for name, values in others.items():
            piece = getattr(self, name)
            if piece.start < piece.stop:
                seen[..., piece] = values
        return seen

    def of_slot(self, slot: int) -> slice:
        """One slot's entry in each piece."""
        return slice(slot, None, self.readings.stop)


def layout_of(system: System, *, rates: bool | None = None, ages: bool = True) -> Layout:
    """The system's own layout, unless `rates` or `ages` says to show or to leave out those."""
    rates = system.rate_uncertainty is not None if rates is None else rates
    # `part_fields` is empty unless parts age or differ.
    return _layout(system.size, system.pays_to_inspect, rates, ages and bool(system.part_fields))


def layouts_for_policies(system: System) -> dict[int, Layout]:
    """The layouts that a policy can act on, by their width.

    A policy may be shown the rates' posterior or not, whatever the system, and the ages may be left
    out. Under paid inspection only the system's own layout will do.
    """
    if system.pays_to_inspect:
        choices = [layout_of(system)]
    else:
        either = False, True
        choices = [layout_of(system, rates=rates, ages=ages) for rates in either for ages in either]
    return {layout.width: layout for layout in choices}


def layout_matching(system: System, shape: tuple[int, ...]) -> Layout:
    layouts = layouts_for_policies(system)
    if len(shape) not in (1, 2) or shape[-1] not in layouts:
        raise InputError(f"an observation of shape {shape} does not fit {system.size} slots")
    return layouts[shape[-1]]


@functools.cache
def _layout(size: int, deviations: bool, rates: bool, ages: bool) -> Layout:
    pieces = []
    start = 0
    for is_shown in (True, deviations, rates, rates, ages):
        stop = start + size if is_shown else start
        pieces.append(slice(start, stop))
        start = stop
    return Layout(*pieces)


def observation_bounds(system: System, learner: Learner | None) -> Floats:
    """Two rows: the lowest observation, and the highest.

    `learner` is the prior of any hidden rates: the drifts' mean, and a root of their covariance.
    """
    layout = layout_of(system, rates=learner is not None)
    low, high = bounds = np.zeros((2, layout.width))
    far = _RARE if system.renews_parts else _FAR_OUT
    # The fastest and the slowest part have their factors at plus and minus this normal score.
    # `factor_at` gives the factor at a score, from a lognormal with the mean 1.
    extreme_score = max(_RARE, far / 2)
    dip = _deepest_dip(system, far) * float(factor_at(extreme_score, system.part_variation))
    # Bounds that need not be tight get a whole failure level to spare.
    slack = 0.0 if system.renews_parts else system.failure_level
    depth = slack + dip + far * float(system.reading_errors.max())
    # Subtracting from 0.0 keeps a bound of 0 from being −0.0.
    low[layout.readings] = 0.0 - min(depth, _LARGEST_FLOAT32)
    # A failed part shows D, or where noisy readings are shown, more than any working part reads.
    high[layout.readings] = system.failed_reading
    high[layout.deviations] = _widest_deviation(system, dip)
    if learner is not None:
        deviation = np.linalg.norm(learner.prior_root, axis=1)
        rate = float((np.abs(learner.prior_drift) + _FAR_OUT * deviation).max()) / system.interval
        low[layout.rate_means] = -rate
        high[layout.rate_means] = high[layout.rate_deviations] = rate
    if layout.has_ages:
        high[layout.ages] = _oldest_age(system, dip, extreme_score)
    return bounds


def description_of(system: System) -> Floats:
    """The entries that `observe_system=True` adds to an observation, after those of its layout.

    They are each slot's μδ / D, each slot's σ√δ / D, the prices as shares of their sum, and last D.
    The prices are those of a reallocation, a visit, a replacement, a failure and any reading.
    """
    costs = system.costs
    prices = [costs.reallocate, costs.setup or 0.0, costs.preventive, costs.corrective]
    if costs.inspect is not None:
        prices.append(costs.inspect)
    shares = np.divide(prices, sum(prices) or 1.0)
    level = system.failure_level
    return np.concatenate([system.drift / level, system.spread / level, shares, [level]])


def _deepest_dip(system: System, far: float) -> float:
    """How far under 0 an average part's wear can go."""
    spread = float(system.spread.max())
    # A random walk ever falls x under its start with the chance exp(−2 drift x / spread²), so the
    # first term leaves e⁻⁶⁰ at the mean drift. The second is a life's noise with no drift at all.
    dip = 30 * spread**2 / float(system.drift.mean()) + _FAR_OUT * spread * math.sqrt(system.life)
    if not system.renews_parts:
        return dip
    if law_of(system.law).only_grows:
        return 0.0
    # In each slot, the chance of ever falling this deep is exp(−far² / 2). That is about as rare as
    # a normal variable beyond `far`.
    dips = (far * system.spread) ** 2 / np.maximum(4 * system.drift, 1e-100)
    return min(dip, float(dips.max()))


def _widest_deviation(system: System, dip: float) -> float:
    """The standard deviation of a part's wear if it is never read, with a fifth to spare.

    Wear that was spread evenly over its whole range would have 0.29 of that range, so 0.4 caps it.
    """
    level = system.failure_level
    dispersion = float((system.spread**2 / np.maximum(system.drift, 1e-100)).max())
    unread = 1.2 * math.hypot(math.sqrt(dispersion * level), system.part_variation * level)
    return min(unread or level, 0.4 * (level + dip))


def _oldest_age(system: System, dip: float, extreme_score: float) -> float:
    """The age at which a very slow part fails, with two of the fastest intervals to spare."""
    level = system.failure_level
    # This is Λ at that age: what an average part has worn when the slow one reaches D.
    average_wear = (level + dip) / factor_at(-extreme_score, system.part_variation)
    if system.renews_parts:
        # A part is slow by chance or by its factor, and seldom extremely by both. So the logarithms
        # of the two, `lag` and log(median / slow), add as independent standard deviations do.
        lag = math.log1p(_RARELY_OLD * system.spread.max() * math.sqrt(system.life) / level)
        median, slow = factor_at(np.array([0.0, -_RARELY_OLD]), system.part_variation)
        average_wear = level / median * math.exp(math.hypot(lag, math.log(median / slow)))
    return min(float(system.curve.age_at(average_wear) + 2 * system.drift.max()), _LARGEST_FLOAT32)
