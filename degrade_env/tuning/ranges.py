"""How far the parameters of the built-in families range on a system."""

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


def of_wear(system: System) -> Range:
    return 0.0, system.failure_level


def of_visit_limit(system: System) -> Range:
    """Past a failed part's reading, only a breakdown calls for a visit."""
    return (0.0, 1.05 * system.failed_reading) if system.tolerated else of_wear(system)


def of_margin(system: System) -> Range:
    # The rules take a part's factor for normal, and its tail is longer.
    return 0.0, _largest_margin(system) * (1 + 2 * system.part_variation)


def of_margin_on_readings(system: System) -> Range:
    """A margin that counts in σ√δ alone has to cover the reading error too."""
    low, high = of_margin(system)
    if spread := float(system.spread.max()):
        high *= math.hypot(spread, system.reading_errors.max()) / spread
    return low, high


def of_look_ahead(system: System) -> Range:
    return 1.0, 1 + min(slowest_life(system), _LONGEST_LOOK_AHEAD * system.life)


def of_breakdown_chance(system: System) -> Range:
    """From a chance whose price is negligible beside a replacement's, up to even odds."""
    costs = system.costs
    is_dear = costs.corrective > costs.preventive > 0
    price_ratio = costs.preventive / costs.corrective if is_dear else 1.0
    return _NEGLIGIBLE_PRICE * price_ratio, 0.5


def of_failure_count(system: System) -> Range:
    """From the least chance of a breakdown, up to the failures that make one."""
    least, _ = of_breakdown_chance(system)
    # A system that bears f failures breaks down about as often as their mean to the power f + 1.
    return least ** (1 / (system.tolerated + 1)), system.tolerated + 1.0


def of_deviation(system: System) -> Range:
    """To a little more than a part's wear has by the end of its life, if it is never read."""
    level = system.failure_level
    dispersion = (system.spread**2).sum() / system.drift.sum()
    variance = dispersion * level + (system.part_variation * level) ** 2
    return 0.0, 1.2 * math.sqrt(variance) if variance else level


def _largest_margin(system: System) -> float:
    """A dear failure or a heavy tail calls for more standard deviations than usual."""
    costs = system.costs
    varies = system.spread > 0
    if not (costs.corrective > costs.preventive > 0 and varies.any()):
        return _LARGEST_MARGIN
    chance = _NEGLIGIBLE_PRICE * costs.preventive / costs.corrective
    z = min(HIGHEST, -float(normal_quantile(chance)))
    if (table := make_table(system)) is None:
        return max(_LARGEST_MARGIN, z)
    drift = system.drift
    spread = system.spread
    jumps = [increment(table, slot, drift[slot], spread[slot], z) for slot in range(system.size)]
    beyond = np.minimum(jumps, system.failure_level) - drift
    return max(_LARGEST_MARGIN, float((beyond[varies] / spread[varies]).max()))
