"""Advice under a cap on the rate of failures: the price of a failure at which it meets the cap."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.tuning.capping import (
    Candidate,
    about_the_cap,
    along_the_line,
    cautious_rate,
    checked_afresh,
    replacement_rate,
)

# At the cap, failures are first guessed to make this share of the cost of replacements.
_FIRST_SHARE = 0.02
_TRIES = 6
_LARGEST_MOVE = 100.0
# A rate within this share of the cap is near enough. It costs a few tenths of a percent.
_NEAR = 0.8


class Priced(NamedTuple):
    """The price, and fresh runs of the policy that is best at it."""

    price: float
    evaluation: Evaluation
    warnings: tuple[str, ...]


def least_price(system: System) -> float:
    """What a failure costs anyway: its stated price, or else its new parts."""
    costs = system.costs
    return costs.preventive if costs.is_guessed else costs.corrective


def price_for(cap: float, system: System, play: Callable[[float, int], Evaluation]) -> Priced:
    """`play` evaluates the best policy at a price, on the runs of a number."""
    least = max(least_price(system), 1 / checks.LARGEST)

    @functools.cache
    def played(log_price: float, number: int) -> Evaluation:
        return play(price_at(log_price), number)

    def price_at(log_price: float) -> float:
        # Rounded, so that a later call finds the same tunings in the cache.
        return min(max(least, float(f"{math.exp(log_price):.3g}")), checks.LARGEST)

    def measure(point: Floats, number: int) -> Evaluation:
        return played(float(point[0]), number)

    price = max(least, _FIRST_SHARE * replacement_rate(system) / cap)
    found: list[Candidate] = []
    for _ in range(_TRIES):
        point = np.log([price])
        found.append(Candidate(point, measure(point, 0)))
        levels = [cautious_rate(each, cap) / cap for each in found]
        is_free = price == least and levels[-1] <= 1
        if is_free or _NEAR <= levels[-1] <= 1 or min(levels) <= 1 < max(levels):
            break
        # A rate goes about inversely with its price.
        move = np.clip(levels[-1] * 2 / (1 + _NEAR), 1 / _LARGEST_MOVE, _LARGEST_MOVE)
        price = max(least, price * float(move))
    found += list(along_the_line(cap, found, measure, _NEAR))
    answer = checked_afresh(cap, found, measure)
    warnings = about_the_cap(answer.evaluation, cap, "policy")
    if answer.evaluation.failure_rate_interval[0] > cap:
        raise InputError(warnings[0].removesuffix("."))
    return Priced(price_at(answer.point[0]), answer.evaluation, warnings)
