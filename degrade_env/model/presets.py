"""The named systems. Changing a value needs a new version of that system's Gymnasium environment.

The tire and the battery come from the paper, with some values inferred or chosen: docs/model.md
says which. The other systems are chosen, as benchmark tasks, and have no physical units.

`Costs` takes c_a, c_p and c_c, in that order. `setup` is c_s, and `inspect` is the price of reading
one slot. Unless a system says otherwise, δ is 1, its slots' increments are independent and normal,
and its parts are renewed all together.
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
    """A system whose parts can be renewed singly, and fail at the wear 1.

    Its increments are gamma, with the same dispersion in every slot.
    """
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
    # `rate_uncertainty` is the standard deviation of each hidden rate's prior.
    "battery-unknown-rates": BATTERY.replace(rate_uncertainty=[r / 3 for r in _BATTERY_RATES]),
    "tire-noisy": TIRE.replace(reading_error=1),
    "battery-noisy": BATTERY.replace(reading_error=1),
    "pair": _by_part([0.25, 0.05], 0.024, Costs(0.3, 10, 100, setup=0.5)),
    # Four of the five pumps are `needed` to work. If fewer were, it would be best to leave failed
    # parts in the fast slots and never reallocate. `ageing` is the power of age by which wear
    # grows, and `part_variation` is the variation of the parts' factors.
    "pumps": _by_part(
        [0.1, 0.1, 0.1, 0.02, 0.02],
        0.01,
        Costs(0.1, 14, 514, setup=4, inspect=0.25),
        needed=4,
        ageing=2,
        part_variation=0.5,
    ),
    # Cells in series.
    "pack": _by_part(
        _falling(0.1, 0.01, 20),
        0.012,
        Costs(0.5, 20.5, 220.5, setup=0.5),
        ageing=1.5,
        part_variation=0.35,
    ),
    "farm": _by_part(_falling(0.12, 0.01, 100), 0.029, Costs(2, 105, 1105, setup=5), needed=97),
}
