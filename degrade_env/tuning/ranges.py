"""How far the parameters of the built-in families range on a system.

Each `of_...` gives the lowest and the highest value of one kind of parameter. `costs.corrective` is
the price of a failure, and `costs.preventive` that of a replacement. `system.tolerated` is how many
parts can have failed without a breakdown.

A search tries values only within these ranges. A chance of failure in one step is *negligible* if
it times the price of a failure is at most a small share of the price of a replacement.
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
# The share of a replacement's price that is negligible. Ranges reach to risks as small as this.
_NEGLIGIBLE_PRICE = 1e-4
# The longest look ahead, in lives. It only keeps the range finite where a slot hardly wears.
_LONGEST_LOOK_AHEAD = 10

# These three give a range some room beyond its last meaningful value. They are by judgement: a
# wider range is less likely to cut off the best policy, and takes longer to search.
# The highest limit on wear, as a multiple of what a failed part reads.
_VISIT_LIMIT_ROOM = 1.05
# The largest margin grows by this share for each unit of the factors' coefficient of variation.
_MARGIN_ROOM_PER_VARIATION = 2
# The highest limit on a standard deviation, as a multiple of that of a part that is never read.
_DEVIATION_ROOM = 1.2


def of_wear(system: System) -> Range:
    return 0.0, system.failure_level


def of_visit_limit(system: System) -> Range:
    """The wear that calls for a visit.

    A failed part reads D or, where readings err, more than any working part could. Where failures
    are tolerated, the limit may exceed that. Then only a breakdown calls for a visit.
    """
    if system.tolerated:
        return 0.0, _VISIT_LIMIT_ROOM * system.failed_reading
    return of_wear(system)


def of_margin(system: System) -> Range:
    # The policies treat a part's factor as normal. Its true, lognormal tail needs a wider margin,
    # the more so the greater `part_variation`, the factors' coefficient of variation.
    return 0.0, _largest_margin(system) * (1 + _MARGIN_ROOM_PER_VARIATION * system.part_variation)


def of_margin_on_readings(system: System) -> Range:
    """For a policy that takes readings as true, and counts its margin in spreads σ√δ alone.

    Such a margin has to cover the reading error too.
    """
    low, high = of_margin(system)
    if spread := float(system.spread.max()):
        high *= math.hypot(spread, system.reading_errors.max()) / spread
    return low, high


def of_look_ahead(system: System) -> Range:
    """The intervals for which a visit must leave the parts safe, up to the slowest slot's life."""
    # `slowest_life` is the most intervals that a part would last if it stayed in one slot.
    return 1.0, 1 + min(slowest_life(system), _LONGEST_LOOK_AHEAD * system.life)


def of_breakdown_chance(system: System) -> Range:
    """The chance of a breakdown that calls for a visit, from a negligible one up to even odds."""
    costs = system.costs
    is_dear = costs.corrective > costs.preventive > 0
    price_ratio = costs.preventive / costs.corrective if is_dear else 1.0
    return _NEGLIGIBLE_PRICE * price_ratio, 0.5


def of_failure_count(system: System) -> Range:
    """The expected failures that a visit may leave, from a negligible number up to a breakdown."""
    least, _ = of_breakdown_chance(system)
    # If m failures are expected and f are tolerated, the chance of a breakdown is of the order of
    # m^(f + 1). The low end is the m that makes this chance negligible.
    return least ** (1 / (system.tolerated + 1)), system.tolerated + 1.0


def of_deviation(system: System) -> Range:
    """The standard deviation of a part's wear at which to pay for a reading.

    It goes a little beyond that of a part which reaches the failure level without being read.
    """
    level = system.failure_level
    # Unread wear is uncertain through the increments' noise, and through the part's own factor.
    dispersion = (system.spread**2).sum() / system.drift.sum()
    variance = dispersion * level + (system.part_variation * level) ** 2
    highest = _DEVIATION_ROOM * math.sqrt(variance) if variance else level
    return 0.0, highest


def _largest_margin(system: System) -> float:
    """The margin at which a step's chance of failure is negligible, or the usual one if larger.

    A dear failure or a heavy tail calls for more standard deviations than usual.
    """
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
    # Each slot's increment at the score z. It is capped at D, as any larger one fails a part alike.
    increments = [
        increment(table, slot, drift[slot], spread[slot], z) for slot in range(system.size)
    ]
    over_drift = np.minimum(increments, system.failure_level) - drift
    return max(_LARGEST_MARGIN, float((over_drift[varies] / spread[varies]).max()))
