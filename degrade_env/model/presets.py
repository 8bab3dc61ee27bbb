"""The named systems. Changing a value here needs a new version of its environment id."""

import math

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

PRESETS = {
    "tire": TIRE,
    "imbalanced": IMBALANCED,
    "battery": BATTERY,
    "fleet": FLEET,
    "battery-unknown-rates": BATTERY.replace(rate_uncertainty=[r / 3 for r in _BATTERY_RATES]),
    "tire-noisy": TIRE.replace(reading_error=1),
    "battery-noisy": BATTERY.replace(reading_error=1),
}
