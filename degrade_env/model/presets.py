"""The named systems. Changing a value here needs a new version of its environment id.

`Costs` takes the prices of a reallocation, a planned replacement and a failure, in that order.
"""

import math
from collections.abc import Sequence
from typing import Any

from degrade_env.model.system import Costs, System

_COSTS = Costs(reallocate=1, preventive=10, corrective=100, setup=3)

TIRE = System(
    rates=(2.0, 0.5),
    volatilities=(math.sqrt(0.4), math.sqrt(0.1)),
    correlation=0.6,
    failure_level=15,
    costs=_COSTS,
    slots=("front", "rear"),
)

_BATTERY_RATES = (2.0, 1.6, 1.2, 0.8, 0.4)
BATTERY = System(
    rates=_BATTERY_RATES,
    volatilities=[rate / 6 for rate in _BATTERY_RATES],
    failure_level=20,
    costs=_COSTS,
)

IMBALANCED = System(
    rates=(3.0, 0.2),
    volatilities=(0.9, 0.15),
    correlation=0.3,
    failure_level=30,
    costs=_COSTS,
)

_FLEET_RATES = [tenths / 10 for tenths in range(20, 0, -1)]
FLEET = System(
    rates=_FLEET_RATES,
    volatilities=[rate / 4 for rate in _FLEET_RATES],
    correlation=0.5,
    failure_level=30,
    costs=Costs(reallocate=3, preventive=40, corrective=400, setup=10),
)


def _by_part(rates: Sequence[float], dispersion: float, costs: Costs, **more: Any) -> System:
    """Wear that only grows, from 0 to 1, with the same σ²/μ in every slot."""
    volatilities = [round(math.sqrt(dispersion * rate), 5) for rate in rates]
    common: Any = {"failure_level": 1, "law": "gamma", "renewal": "parts"}
    return System(rates=rates, volatilities=volatilities, costs=costs, **common, **more)


def _falling(fastest: float, slowest: float, count: int) -> list[float]:
    """Rates that fall in a geometric series from the fastest to the slowest."""
    return [round(fastest * (slowest / fastest) ** (i / (count - 1)), 5) for i in range(count)]


PRESETS = {
    "tire": TIRE,
    "imbalanced": IMBALANCED,
    "battery": BATTERY,
    "fleet": FLEET,
    "battery-unknown-rates": BATTERY.replace(rate_uncertainty=[r / 3 for r in _BATTERY_RATES]),
    "tire-noisy": TIRE.replace(reading_error=1),
    "battery-noisy": BATTERY.replace(reading_error=1),
    "pair": _by_part([0.25, 0.05], 0.024, Costs(0.3, 10, 100, setup=0.5)),
    # With more redundancy, it would be best to leave the fast slots idle and never reallocate.
    "pumps": _by_part(
        [0.1, 0.1, 0.1, 0.02, 0.02],
        0.01,
        Costs(0.1, 14, 514, setup=4, inspect=0.25),
        needed=4,
        ageing=2,
        part_variation=0.5,
    ),
    "pack": _by_part(
        _falling(0.1, 0.01, 20),
        0.012,
        Costs(0.5, 20.5, 220.5, setup=0.5),
        ageing=1.5,
        part_variation=0.35,
    ),
    "farm": _by_part(_falling(0.12, 0.01, 100), 0.029, Costs(2, 105, 1105, setup=5), needed=97),
}
