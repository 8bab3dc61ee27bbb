"""The cheapest member of a family whose failures are rare enough.

A first search has no cap, and may meet it anyway. Later ones add a penalty for the rate, whose knee
moves after each so that the next answer lands nearer to the cap. The last step is along the line
from an answer that meets the cap to a cheaper one that does not. Fresh runs then check it.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats
from degrade_env.tuning.black_box import Penalty
from optimizers.result import Result

# The searches with a penalty. With the first, they share the budget evenly.
PENALISED_SEARCHES = 3
# In costs. The cap can be met wherever a rate 1% lower costs less than twice this many percent.
_STEEPNESS = 2.0
# The first knee, in caps. It is right where a rate 1% lower costs 0.02% more, as on the tire.
_FIRST_KNEE = 14.0
_LARGEST_MOVE = 30.0
# The searches aim a little under the cap, which leaves room for the interval.
_AIM = 0.95
_LINE_STEPS = 4
# An answer whose interval ends within this share of the cap is near enough.
_NEAR = 0.98
# A point is taken to meet the cap with this many half-widths to spare, so that fresh runs agree.
_MARGIN = 2.0
_FRESH_CHECKS = 3
# Even from an answer right on the cap, the price is off by about this share.
_PRICE_SCATTER = 0.2


class Candidate(NamedTuple):
    """`price` is what its search's penalty adds to that of a failure, at its rate."""

    point: Floats
    evaluation: Evaluation
    price: float = 0.0

    @property
    def ceiling(self) -> float:
        """The rate of failures, with a margin for its sampling error."""
        rate = self.evaluation.failure_rate
        high = self.evaluation.failure_rate_interval[1]
        return rate + _MARGIN * (high - rate)


# A search with a penalty or none, by its number; and an evaluation on the runs of that number.
Search = Callable[[Penalty | None, int], Result]
Measure = Callable[[Floats, int], Evaluation]


class Capped(NamedTuple):
    """The answer with its fresh evaluation, and the searches that led to it."""

    answer: Candidate
    searches: list[Result]


def replacement_rate(system: System) -> float:
    """The cost per unit of time of one replacement in each life: a scale for a cap's search."""
    return system.costs.preventive / (system.life * system.interval)


def meets(evaluation: Evaluation, cap: float) -> bool:
    return evaluation.failure_rate_interval[1] <= cap


def search_within(
    cap: float, search: Search, measure: Measure, usual_cost: float, start: Floats | None
) -> Capped:
    """`usual_cost` gives the scale, should the cheapest policy cost nothing."""
    searches = [search(None, 0)]
    candidates = [Candidate(searches[0].point, measure(searches[0].point, 0))]
    is_binding = cautious_rate(candidates[0], cap) > cap
    penalty = Penalty(_FIRST_KNEE * cap, _STEEPNESS * (candidates[0].evaluation.cost or usual_cost))
    for number in range(1, PENALISED_SEARCHES + 1):
        searches.append(search(penalty if is_binding else None, number))
        point = searches[-1].point
        result = measure(point, 0)
        found = Candidate(point, result, penalty.price(result.failure_rate) if is_binding else 0.0)
        candidates.append(found)
        move = _AIM * cap / max(cautious_rate(found, cap), cap / _LARGEST_MOVE)
        penalty = dataclasses.replace(penalty, knee=penalty.knee * max(move, 1 / _LARGEST_MOVE))
    price = _price_at(cap, candidates[1:])
    if start is not None:
        candidates.append(Candidate(start, measure(start, 0)))
    candidates += list(along_the_line(cap, candidates, measure))
    answer = checked_afresh(cap, candidates, measure)
    return Capped(answer._replace(price=price), searches)


def cautious_rate(candidate: Candidate, cap: float) -> float:
    """The ceiling; or the bare estimate, where the interval is too wide to steer a search by."""
    rate = candidate.evaluation.failure_rate
    return candidate.ceiling if candidate.ceiling - rate < max(cap, rate) / 2 else rate


def _price_at(cap: float, searched: Sequence[Candidate]) -> float:
    """From the answers nearest to the cap. A price goes about inversely with its rate."""
    rates = np.array([max(each.evaluation.failure_rate, 1e-300) for each in searched])
    prices = np.array([each.price for each in searched]) * rates / cap
    weights = 1 / (_PRICE_SCATTER**2 + np.log(rates / cap) ** 2)
    return float(np.average(prices, weights=weights))


def along_the_line(
    cap: float, found: Sequence[Candidate], measure: Measure, near: float = _NEAR
) -> Iterator[Candidate]:
    """By false position in the logarithm of the rate, on common random numbers."""
    meeting = [each for each in found if cautious_rate(each, cap) <= cap]
    if not meeting:
        return
    safe = min(meeting, key=lambda each: each.evaluation.cost)
    cheaper = [each for each in found if each.evaluation.cost < safe.evaluation.cost]
    if not cheaper:
        return
    risky = min(cheaper, key=lambda each: cautious_rate(each, cap))
    for _ in range(_LINE_STEPS):
        low, high = cautious_rate(safe, cap), cautious_rate(risky, cap)
        if low >= near * cap:
            return
        aim = (1 + near) / 2 * cap
        share = math.log(aim / low) / math.log(high / low) if low > 0 else 0.5
        point = safe.point + share * (risky.point - safe.point)
        between = Candidate(point, measure(point, 0))
        yield between
        if cautious_rate(between, cap) <= cap:
            safe = between
        else:
            risky = between


def checked_afresh(cap: float, found: Sequence[Candidate], measure: Measure) -> Candidate:
    """The cheapest that fresh runs confirm; failing that, the likeliest to meet the cap."""
    meeting = [each for each in found if cautious_rate(each, cap) <= cap]
    in_turn = sorted(meeting, key=lambda each: each.evaluation.cost)[:_FRESH_CHECKS]
    in_turn = in_turn or [min(found, key=lambda each: cautious_rate(each, cap))]
    checked = []
    for number, each in enumerate(in_turn, start=1):
        checked.append(each._replace(evaluation=measure(each.point, number)))
        if meets(checked[-1].evaluation, cap):
            return checked[-1]
    likely = (each for each in checked if each.evaluation.failure_rate <= cap)
    return next(likely, min(checked, key=lambda each: each.evaluation.failure_rate))


def about_the_cap(evaluation: Evaluation, cap: float, subject: str) -> tuple[str, ...]:
    """A warning, unless the whole interval is under the cap. `subject` says what was searched."""
    rate = evaluation.failure_rate
    (low, high) = evaluation.failure_rate_interval
    if meets(evaluation, cap):
        return ()
    if low > cap:
        return (
            f"no {subject} was found that meets the cap of {cap:.4g} failures per unit of time. "
            f"The safest has {rate:.3g}. Inspect more often, or allow a higher rate.",
        )
    return (
        f"the cap of {cap:.4g} failures per unit of time could not be confirmed: fresh runs give "
        f"{rate:.3g}, but allow up to {high:.3g}. Evaluate the policy with many more replications.",
    )
