"""Named lists of systems, to train a policy on some in an environment and to test it on others.

The *pair family* is a set of systems with two slots whose parts are renewed singly. They are small
enough for the optimal policy to be computed exactly. Their six numbers spread evenly, on log
scales, over the ranges below. They come from a Halton sequence, with a prime base for each number,
and are rounded to three digits, so they are the same on any machine and with any library.

Changing a value here changes trajectories, and so needs a new version in place of `-v0`.
"""

import functools
import math

from degrade_env.model.system import Costs, System

TRAINING_PAIRS = "pair-family-train"
TEST_PAIRS = "pair-family-test"

# c_p, which includes the setup price c_s. Renewing just one part costs c_s + (c_p − c_s) / 2.
_PREVENTIVE_PRICE = 10.0
# The ranges, as (low, high). Each holds the value of the built-in system "pair". The failure level
# and the interval are 1, so a rate is the share of a part that is worn away in one step.
_FAST_RATE = 0.08, 0.3
_SLOW_OVER_FAST = 0.1, 0.8
_DISPERSION = 0.01, 0.05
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
    """The system at this point of the sequence. Point 0 is a corner, so the lists start at 1."""

    def within(ends: tuple[float, float], prime: int) -> float:
        low, high = ends
        return _rounded(low * (high / low) ** _radical_inverse(point, prime))

    fast = within(_FAST_RATE, 2)
    rates = fast, _rounded(fast * within(_SLOW_OVER_FAST, 3))
    dispersion = within(_DISPERSION, 5)
    costs = Costs(
        reallocate=within(_REALLOCATION_PRICE, 7),
        preventive=_PREVENTIVE_PRICE,
        corrective=within(_CORRECTIVE_PRICE, 11),
        setup=within(_SETUP_PRICE, 13),
    )
    return System(
        rates=rates,
        volatilities=[_rounded(math.sqrt(dispersion * rate)) for rate in rates],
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
