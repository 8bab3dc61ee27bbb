"""How far the parameters of the built-in families range on a system.

Each `of_...` gives the lowest and the highest value of one kind of parameter. `costs.corrective` is
the price of a failure, and `costs.preventive` that of a replacement. `system.tolerated` is how many
parts can have failed without a breakdown.
"""

import math

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.increments import HIGHEST, increment, make_table
from degrade_env.simulation.stages.window import slowest_life
from degrade_env.support.quantiles import normal_quantile

Range = tuple[float, float]

# Six standard deviations is a chance of failure of one in a billion.
_LARGEST_MARGIN = 6.0
# The margin's range reaches the risk of a step that is worth this share of a replacement.
_NEGLIGIBLE_PRICE = 1e-4
# In lives. It only keeps the range finite where a slot hardly wears.
_LONGEST_LOOK_AHEAD = 10

# These three give a range some room beyond its last meaningful value. They are by judgement: a
# wider range is less likely to cut off the best policy, and takes longer to search.
# The highest limit on wear, in readings of a failed part.
_VISIT_LIMIT_ROOM = 1.05
# The largest margin grows by this share for each unit of the factors' coefficient of variation.
_MARGIN_ROOM_PER_VARIATION = 2
# The highest limit on a standard deviation, in those of a part that is never read.
_DEVIATION_ROOM = 1.2


def of_wear(system: System) -> Range:
    return 0.0, system.failure_level


def of_visit_limit(system: System) -> Range:
    """The wear that calls for a visit.

    Where failures are tolerated, it may exceed what a failed part reads. Then only a breakdown
    calls for a visit.
    """
    if system.tolerated:
        return 0.0, _VISIT_LIMIT_ROOM * system.failed_reading
    return of_wear(system)


def of_margin(system: System) -> Range:
    # The policies treat a part's factor as normal. Its true, lognormal tail needs a wider margin.
    return 0.0, _largest_margin(system) * (1 + _MARGIN_ROOM_PER_VARIATION * system.part_variation)


def of_margin_on_readings(system: System) -> Range:
    """A margin that counts in σ√δ alone has to cover the reading error too."""
    low, high = of_margin(system)
    if spread := float(system.spread.max()):
        high *= math.hypot(spread, system.reading_errors.max()) / spread
    return low, high


def of_look_ahead(system: System) -> Range:
    """The intervals for which a visit must leave the parts safe, up to the slowest slot's life."""
    return 1.0, 1 + min(slowest_life(system), _LONGEST_LOOK_AHEAD * system.life)


def of_breakdown_chance(system: System) -> Range:
    """From a chance whose price is negligible beside a replacement's, up to even odds."""
    costs = system.costs
    is_dear = costs.corrective > costs.preventive > 0
    price_ratio = costs.preventive / costs.corrective if is_dear else 1.0
    return _NEGLIGIBLE_PRICE * price_ratio, 0.5


def of_failure_count(system: System) -> Range:
    """The expected failures that a visit may leave, from a negligible number up to a breakdown."""
    least, _ = of_breakdown_chance(system)
    # A system that bears f failures breaks down about as often as their mean to the power f + 1.
    return least ** (1 / (system.tolerated + 1)), system.tolerated + 1.0


def of_deviation(system: System) -> Range:
    """The standard deviation of a part's wear at which to pay for a reading.

    It goes a little beyond that of a part which reaches the failure level without being read.
    """
    level = system.failure_level
    dispersion = (system.spread**2).sum() / system.drift.sum()
    variance = dispersion * level + (system.part_variation * level) ** 2
    highest = _DEVIATION_ROOM * math.sqrt(variance) if variance else level
    return 0.0, highest


def _largest_margin(system: System) -> float:
    """A dear failure or a heavy tail calls for more standard deviations than usual."""
    costs = system.costs
    varies = system.spread > 0
    if not (costs.corrective > costs.preventive > 0 and varies.any()):
        return _LARGEST_MARGIN
    chance = _NEGLIGIBLE_PRICE * costs.preventive / costs.corrective
    # The normal score that is exceeded with that chance, up to the highest that is tabulated.
    z = min(HIGHEST, -float(normal_quantile(chance)))
    # A skewed law has a table of its quantiles. Normal increments need none, and z is their margin.
    if (table := make_table(system)) is None:
        return max(_LARGEST_MARGIN, z)
    drift = system.drift
    spread = system.spread
    # Each slot's increment at that score. One past the failure level does no further harm.
    jumps = [increment(table, slot, drift[slot], spread[slot], z) for slot in range(system.size)]
    beyond = np.minimum(jumps, system.failure_level) - drift
    return max(_LARGEST_MARGIN, float((beyond[varies] / spread[varies]).max()))
