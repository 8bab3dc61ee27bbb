"""Named lists of systems. Changing a value here needs a new version of the environment's id.

The *pair family* has two slots whose parts are renewed singly, so each member has an exact optimum.
Its members spread evenly, on log scales, over the ranges below, around the preset `pair`. They are
points of a Halton sequence, so they are the same on any machine and with any library.
"""

import functools
import math

from degrade_env.model.system import Costs, System

TRAINING_PAIRS = "pair-family-train"
TEST_PAIRS = "pair-family-test"

# Wear runs from 0 to 1, and new parts for both slots cost 10 with their visit.
_PREVENTIVE_PRICE = 10.0
# The ranges reach about a factor of two to four on either side of `pair`.
_FAST_RATE = 0.08, 0.3
_SLOW_OVER_FAST = 0.1, 0.8
_VARIANCE_PER_WEAR = 0.01, 0.05
_REALLOCATION_PRICE = 0.1, 1.5
_SETUP_PRICE = 0.2, 4.0
_CORRECTIVE_PRICE = 30.0, 300.0
_TRAINING_COUNT = 64
_TEST_COUNT = 16


@functools.cache
def training_pairs() -> tuple[System, ...]:
    return tuple(_pair(1 + index) for index in range(_TRAINING_COUNT))


@functools.cache
def held_out_pairs() -> tuple[System, ...]:
    """The points of the sequence that follow the training list's."""
    return tuple(_pair(1 + _TRAINING_COUNT + index) for index in range(_TEST_COUNT))


SYSTEM_LISTS = {TRAINING_PAIRS: training_pairs, TEST_PAIRS: held_out_pairs}


def _pair(point: int) -> System:
    def within(ends: tuple[float, float], prime: int) -> float:
        low, high = ends
        return _rounded(low * (high / low) ** _radical_inverse(point, prime))

    fast = within(_FAST_RATE, 2)
    rates = fast, _rounded(fast * within(_SLOW_OVER_FAST, 3))
    variance_per_wear = within(_VARIANCE_PER_WEAR, 5)
    costs = Costs(
        reallocate=within(_REALLOCATION_PRICE, 7),
        preventive=_PREVENTIVE_PRICE,
        corrective=within(_CORRECTIVE_PRICE, 11),
        setup=within(_SETUP_PRICE, 13),
    )
    return System(
        rates=rates,
        volatilities=[_rounded(math.sqrt(variance_per_wear * rate)) for rate in rates],
        failure_level=1,
        costs=costs,
        law="gamma",
        renewal="parts",
    )


def _radical_inverse(number: int, base: int) -> float:
    """The number's digits in this base, mirrored behind the point."""
    if number == 0:
        return 0.0
    rest, digit = divmod(number, base)
    return (digit + _radical_inverse(rest, base)) / base


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
