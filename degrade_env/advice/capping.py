"""Advice under a cap on the rate of failures, by Lagrangian relaxation.

The cheapest policy with rate(policy) ≤ cap is taken to be the one that minimises

    cost of maintenance + p × rate(policy)

at the least price p of a failure for which it meets the cap. So the search is over p alone. The
rate goes about inversely with p, which gives each next price until the cap is bracketed. False
position, of log rate against log p, then closes in on it. All these tries share one stream of
random numbers, so the answer is checked on fresh ones.
"""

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
    SEARCH_STREAM,
    EvaluatedPoint,
    about_the_cap,
    cautious_rate,
    checked_afresh,
    false_position,
    replacement_rate,
)

# The first price makes failures at the cap cost this share of the replacements. That is about
# right for the preset "tire". Elsewhere a poor guess costs only further tries.
_FIRST_COST_SHARE = 0.02
# The most prices that are tried to bracket the cap, and the largest factor from one to the next.
# Both are by judgement: each price takes a tuning, and a rate near 0 would ask for any move.
_MOST_TRIES = 6
_LARGEST_MOVE = 100.0
# A rate from this share of the cap upward is near enough. By judgement: the needless safety costs
# a few tenths of a percent, and a nearer rate would take more tunings.
_NEAR_ENOUGH = 0.8


class ImpliedPrice(NamedTuple):
    """A price of a failure, and fresh runs of the policy that is best at that price."""

    price: float
    evaluation: Evaluation
    warnings: tuple[str, ...]


def least_price(system: System) -> float:
    """What a failure costs without a cap: c_c, or just c_p if c_c was given as "unknown"."""
    costs = system.costs
    return costs.preventive if costs.is_guessed else costs.corrective


def price_that_meets(
    cap: float, system: System, evaluate_best: Callable[[float, int], Evaluation]
) -> ImpliedPrice:
    """The price of a failure whose best policy fails a little less often than the cap allows.

    `evaluate_best(price, stream)` tunes policies with c_c = `price`, and evaluates the cheapest.
    `stream` is the number of one of several independent streams of random numbers.
    """
    # The search is in log price, so a price of 0 is raised to 1 / LARGEST, which is 1e-30.
    least = max(least_price(system), 1 / checks.LARGEST)

    def price_at(log_price: float) -> float:
        # Rounded, so that a later `advise` finds the policies for these prices in its disk cache.
        rounded = float(f"{math.exp(log_price):.3g}")
        return min(max(least, rounded), checks.LARGEST)

    @functools.cache
    def evaluate_once(log_price: float, stream: int) -> Evaluation:
        return evaluate_best(price_at(log_price), stream)

    def evaluate_at(point: Floats, stream: int) -> Evaluation:
        """A point of this search has one coordinate, the logarithm of the price."""
        return evaluate_once(float(point[0]), stream)

    # At the cap, failures cost price × cap in a unit of time. `replacement_rate` is roughly what
    # the replacements cost in that time: c_p once in each life.
    first_price = max(least, _FIRST_COST_SHARE * replacement_rate(system) / cap)
    tried = _bracket(cap, first_price, least, evaluate_at)
    tried += false_position(cap, tried, evaluate_at, _NEAR_ENOUGH)
    # The cheapest try that fresh runs confirm to meet the cap, or else the likeliest to meet it.
    answer = checked_afresh(cap, tried, evaluate_at)
    # There is one warning, unless the rate's whole 95% interval is under the cap.
    warnings = about_the_cap(answer.evaluation, cap, "policy")
    lowest_plausible_rate, _ = answer.evaluation.failure_rate_interval
    if lowest_plausible_rate > cap:
        # A cap that is surely missed is an error. One that is only unconfirmed stays a warning.
        raise InputError(warnings[0].removesuffix("."))
    return ImpliedPrice(price_at(answer.point[0]), answer.evaluation, warnings)


def _bracket(
    cap: float, price: float, least: float, evaluate_at: Callable[[Floats, int], Evaluation]
) -> list[EvaluatedPoint]:
    """Try prices from this one on, until one will do or two lie on either side of the cap."""
    tried = []
    rates_in_caps = []
    for _ in range(_MOST_TRIES):
        point = np.log([price])
        tried.append(EvaluatedPoint(point, evaluate_at(point, SEARCH_STREAM)))
        # The rate of failures, raised by a margin for its sampling error, as a multiple of the cap.
        rate_in_caps = cautious_rate(tried[-1].evaluation, cap) / cap
        rates_in_caps.append(rate_in_caps)

        cap_does_not_bind = price == least and rate_in_caps <= 1
        is_near_enough = _NEAR_ENOUGH <= rate_in_caps <= 1
        is_bracketed = min(rates_in_caps) <= 1 < max(rates_in_caps)
        if cap_does_not_bind or is_near_enough or is_bracketed:
            break
        # Aim at (1 + _NEAR_ENOUGH) / 2 caps, the middle of the rates that are near enough. As the
        # rate goes inversely with the price, the price is multiplied by the rate over that aim.
        move = rate_in_caps * 2 / (1 + _NEAR_ENOUGH)
        price = max(least, price * float(np.clip(move, 1 / _LARGEST_MOVE, _LARGEST_MOVE)))
    return tried
