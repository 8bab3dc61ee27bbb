"""The cheapest member of a family whose failures are rare enough, by a penalty method.

The problem is to minimise cost(x) subject to rate(x) ≤ cap, where both are simulated. The point x
holds the policy's parameters, and the rate is that of failures, which here means breakdowns.

1. A first search has no cap, and may meet it anyway.
2. Later ones minimise cost(x) + scale × log(1 + (rate(x) / knee)²), which is a `Penalty`. Its
   *knee* is the rate at which it turns from quadratic to logarithmic. After each search, the knee
   is multiplied by about cap / rate, so that the next answer lands nearer the cap.
3. False position (regula falsi) in log rate moves up to the cap, along the line from an answer
   that meets it to a cheaper one that does not.
4. Fresh runs check the result, since it was picked for looking good on the runs so far.

The penalty's `slope`, its derivative by the rate, is at the answer the constraint's Lagrange
multiplier: the further price of a failure at which that answer would be the cheapest without a cap.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.tuning.black_box import Penalty
from optimizers.result import Result

# The penalty's scale, as a multiple of the first answer's cost. Its derivative by the log rate is
# under twice the scale, so the cap can be met wherever a rate 1% lower costs less than 4% more.
_SCALE_IN_COSTS = 2.0
# The first knee, as a multiple of the cap. At the cap, the derivative by the log rate is then
# 4 / (1 + 14²) = 0.02 times the cost. That is right where a rate 1% lower costs 0.02% more, as on
# the preset system "tire".
_FIRST_KNEE = 14.0

# The rest are round numbers, chosen by judgement. They trade nearness to the cap against work, and
# against the risk that fresh runs do not confirm it.
# The searches with a penalty. With the first, they share the budget evenly.
PENALISED_SEARCHES = 3
# The largest factor by which the knee moves from one search to the next.
_LARGEST_MOVE = 30.0
# The searches aim at this share of the cap, which leaves room for the interval.
_AIM = 0.95
# The most steps of false position.
_MOST_LINE_STEPS = 4
# An answer whose cautious rate is at least this share of the cap is near enough.
_NEAR_ENOUGH = 0.98
# A point is taken to meet the cap with this many half-widths to spare, so that fresh runs agree.
_SPARE_HALF_WIDTHS = 2.0
# The most points that fresh runs check.
_MOST_FRESH_CHECKS = 3
# Even from an answer right on the cap, the implied price is off by about this share.
_PRICE_SCATTER = 0.2

# The stream of random numbers on which all points are compared. Fresh checks take 1, 2 and so on.
SEARCH_STREAM = 0

# search(penalty, number) runs the search of that number. The first is 0, and has no penalty.
PenalisedSearch = Callable[[Penalty | None, int], Result]
# evaluate_at(point, stream) evaluates a point on that stream of random numbers.
EvaluateAt = Callable[[Floats, int], Evaluation]


class EvaluatedPoint(NamedTuple):
    """A point of the search, and the simulated cost and rate of failures of the policy there."""

    point: Floats
    evaluation: Evaluation


class CappedSearch(NamedTuple):
    """The result of `search_under_cap`.

    Attributes:
        answer: the chosen point, evaluated on fresh runs.
        multiplier: what the cap adds to the price of a failure. It is 0 if the cap does not bind.
        searches: those that led to the answer.
    """

    answer: EvaluatedPoint
    multiplier: float
    searches: list[Result]


def replacement_rate(system: System) -> float:
    """The cost per unit of time of one replacement in each life: a scale for a cap's search."""
    return system.costs.preventive / (system.life * system.interval)


def meets(evaluation: Evaluation, cap: float) -> bool:
    """Whether the whole interval of the rate of failures lies under the cap."""
    _, high = evaluation.failure_rate_interval
    return high <= cap


def cautious_rate(evaluation: Evaluation, cap: float) -> float:
    """The rate of failures with a margin for its sampling error, by which a search is steered.

    If the margin reaches half of the rate or of the cap, whichever is larger, it would swamp the
    estimate. The plain rate is then used.
    """
    rate = evaluation.failure_rate
    _, high = evaluation.failure_rate_interval
    with_margin = rate + _SPARE_HALF_WIDTHS * (high - rate)
    if with_margin - rate < max(cap, rate) / 2:
        return with_margin
    return rate


def search_under_cap(
    cap: float,
    search: PenalisedSearch,
    evaluate_at: EvaluateAt,
    usual_cost: float,
    start: Floats | None,
) -> CappedSearch:
    """All four steps. `usual_cost` scales the penalty, should the cheapest policy cost nothing.

    `start` is a point that the user gave, which becomes one more candidate.
    """

    def evaluated(point: Floats) -> EvaluatedPoint:
        return EvaluatedPoint(point, evaluate_at(point, SEARCH_STREAM))

    searches = [search(None, 0)]
    uncapped = evaluated(searches[0].point)
    cap_binds = cautious_rate(uncapped.evaluation, cap) > cap
    cost = usual_cost if uncapped.evaluation.cost == 0 else uncapped.evaluation.cost
    penalty = Penalty(knee=_FIRST_KNEE * cap, scale=_SCALE_IN_COSTS * cost)

    candidates = [uncapped]
    rates = []
    slopes = []
    # If the cap does not bind, the later searches still spend their budget, without a penalty.
    for number in range(1, PENALISED_SEARCHES + 1):
        searches.append(search(penalty if cap_binds else None, number))
        candidates.append(evaluated(searches[-1].point))
        evaluation = candidates[-1].evaluation
        if cap_binds:
            rates.append(evaluation.failure_rate)
            slopes.append(penalty.slope(evaluation.failure_rate))
            penalty = _with_knee_moved(penalty, cautious_rate(evaluation, cap), cap)
    multiplier = _multiplier(cap, np.array(rates), np.array(slopes)) if cap_binds else 0.0

    if start is not None:
        candidates.append(evaluated(start))
    candidates += false_position(cap, candidates, evaluate_at)
    return CappedSearch(checked_afresh(cap, candidates, evaluate_at), multiplier, searches)


def _with_knee_moved(penalty: Penalty, rate: float, cap: float) -> Penalty:
    """The next penalty, after one whose answer had this rate.

    The answer's rate is about in proportion to the knee, so the knee is scaled by the aim over the
    rate. The two `max` keep that move within `_LARGEST_MOVE` either way.
    """
    move = _AIM * cap / max(rate, cap / _LARGEST_MOVE)
    return dataclasses.replace(penalty, knee=penalty.knee * max(move, 1 / _LARGEST_MOVE))


def _multiplier(cap: float, rates: Floats, slopes: Floats) -> float:
    """The price of a failure at the cap, from each penalty's slope at the rate of its answer.

    The price at which a rate is the best goes about inversely with that rate, so slope × rate / cap
    estimates the price at the cap. These estimates are weighted by their inverse variances, with
    |log(rate / cap)| taken as a further relative error.
    """
    # The floor only keeps the logarithm finite.
    rates = np.maximum(rates, 1e-300)
    at_cap = slopes * rates / cap
    weights = 1 / (_PRICE_SCATTER**2 + np.log(rates / cap) ** 2)
    return float(np.average(at_cap, weights=weights))


def false_position(
    cap: float,
    candidates: Sequence[EvaluatedPoint],
    evaluate_at: EvaluateAt,
    near_enough: float = _NEAR_ENOUGH,
) -> list[EvaluatedPoint]:
    """Further candidates, between the cheapest that meets the cap and the safest cheaper one.

    It stops once the safe end's cautious rate is at least the share `near_enough` of the cap.
    """
    meeting = _meeting_by_cost(cap, candidates)
    if not meeting:
        return []
    safe = meeting[0]
    cheaper = [other for other in candidates if other.evaluation.cost < safe.evaluation.cost]
    if not cheaper:
        return []
    risky = _safest(cap, cheaper)

    # The aim is the middle of the rates that are near enough.
    aim = (1 + near_enough) / 2 * cap
    tried = []
    for _ in range(_MOST_LINE_STEPS):
        safe_rate = cautious_rate(safe.evaluation, cap)
        risky_rate = cautious_rate(risky.evaluation, cap)
        if safe_rate >= near_enough * cap:
            break
        if safe_rate > 0:
            share = math.log(aim / safe_rate) / math.log(risky_rate / safe_rate)
        else:
            # A rate of 0 has no logarithm, so this step bisects.
            share = 0.5
        point = safe.point + share * (risky.point - safe.point)
        between = EvaluatedPoint(point, evaluate_at(point, SEARCH_STREAM))
        tried.append(between)
        if cautious_rate(between.evaluation, cap) <= cap:
            safe = between
        else:
            risky = between
    return tried


def checked_afresh(
    cap: float, candidates: Sequence[EvaluatedPoint], evaluate_at: EvaluateAt
) -> EvaluatedPoint:
    """The cheapest candidate that fresh runs confirm, or else the likeliest to meet the cap."""
    to_check = _meeting_by_cost(cap, candidates)[:_MOST_FRESH_CHECKS]
    if not to_check:
        to_check = [_safest(cap, candidates)]
    unconfirmed = []
    for stream, candidate in enumerate(to_check, start=SEARCH_STREAM + 1):
        fresh = EvaluatedPoint(candidate.point, evaluate_at(candidate.point, stream))
        if meets(fresh.evaluation, cap):
            return fresh
        unconfirmed.append(fresh)
    # No interval lies wholly under the cap. The next best is an estimate that does.
    for fresh in unconfirmed:
        if fresh.evaluation.failure_rate <= cap:
            return fresh
    return min(unconfirmed, key=lambda fresh: fresh.evaluation.failure_rate)


def _meeting_by_cost(cap: float, candidates: Sequence[EvaluatedPoint]) -> list[EvaluatedPoint]:
    """The candidates whose cautious rate meets the cap, the cheapest first."""
    meeting = [tried for tried in candidates if cautious_rate(tried.evaluation, cap) <= cap]
    return sorted(meeting, key=lambda tried: tried.evaluation.cost)


def _safest(cap: float, candidates: Sequence[EvaluatedPoint]) -> EvaluatedPoint:
    return min(candidates, key=lambda tried: cautious_rate(tried.evaluation, cap))


def about_the_cap(evaluation: Evaluation, cap: float, subject: str) -> tuple[str, ...]:
    """A warning, unless the whole interval is under the cap. `subject` says what was searched."""
    if meets(evaluation, cap):
        return ()
    rate = evaluation.failure_rate
    low, high = evaluation.failure_rate_interval
    if low > cap:
        return (
            f"no {subject} was found that meets the cap of {cap:.4g} failures per unit of time. "
            f"The safest has {rate:.3g}. Inspect more often, or allow a higher rate.",
        )
    return (
        f"the cap of {cap:.4g} failures per unit of time could not be confirmed: fresh runs give "
        f"{rate:.3g}, but allow up to {high:.3g}. Evaluate the policy with many more replications.",
    )
