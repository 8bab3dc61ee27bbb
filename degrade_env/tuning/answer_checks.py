"""Checking a search's answer on fresh runs, whatever optimizer gave it.

The answer races other policies on common random numbers, and a paired t test compares it with each:

    its neighbours on each axis                 a cheaper one shows an unfinished search
    the search's answer a while before its end  if that is much dearer, it was still improving
    itself, moved onto a bound close by         if that is no dearer, the bound may hold it back
    the best policies far from it               if one is no dearer, the parameters are uncertain

Like the fresh evaluation, the race lies outside the budget. So it never changes the answer, and
only says why that may not be the best.

A *point* is one policy of the family, as an array of its parameters. The `plateaus` here are all
the pieces that the family was cut into and searched in, whether flat or not. A piece may fix a
parameter at a value outside the family's bounds, as for the policies that never reallocate.

A search's `history` has a step for each `batch` of points that it simulated, with its
`recommendation` at that time. A batch's `values` are costs as [point, replication]. The search's
`points`, `means` and `replications` are all that it tried, their mean costs, and all that it spent.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

# This import stops with a clear error if a user's file hides the package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.quantiles import student_quantile
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.plateaus import is_on_any
from degrade_env.tuning.racing import race_of
from optimizers.race import leads
from optimizers.result import Result

# These are round numbers, chosen by judgement. They trade needless warnings against missed ones,
# which benchmarks/family_regret.py counts.
# The step to a neighbour, as a share of a parameter's range.
_NEIGHBOUR_STEP = 0.02
# Within this share of its range from a bound, a parameter is close to that bound.
_CLOSE_TO_BOUND = 0.005
# Two policies are distant if any parameter differs by this share of its range.
_DISTANT = 0.25
# At most this many distant policies are taken from the search's own history.
_MOST_RIVALS = 3
# The earlier answer is that after this share of the search. A warning speaks of the last quarter.
_EARLIER = 0.75
# The least difference that matters, as a share of the cost.
_INDIFFERENCE = 0.001
# A gain of this share of the cost since the earlier answer shows an unfinished search.
_LATE_GAIN = 0.005
# The race's work as a share of the search's, within limits on each policy's replications.
_WORK_SHARE = 0.1
_FEWEST_REPLICATIONS = 10
_MOST_REPLICATIONS = 100
# The level of each one-sided test. Some twenty policies race, so each must be surer than usual.
_CONFIDENCE = 0.999

# With the search's seed, this gives random numbers that no other race has.
_STREAM = 1_000

# For each parameter, the ends of a range that holds every sensible policy. These are a built-in
# family's own bounds, before the user changes any. A user's own family has none.
NaturalEnds = Mapping[str, Sequence[float]]


def check_answer(
    search: Result,
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    natural_ends: NaturalEnds,
    seed: int,
) -> tuple[str, ...]:
    """A warning for each sign that `search.point` is not the family's best."""
    family = box.family
    answer = search.point
    neighbours = _allowed(plateaus, _steps_from(family, answer, _NEIGHBOUR_STEP))
    long_steps = _allowed(plateaus, _steps_from(family, answer, _DISTANT))
    distant = [*_distant_rivals(family, search), *long_steps]
    earlier = _earlier_answer(search, plateaus)
    on_bounds = {
        name: point
        for name, point in _moved_onto_bounds(family, answer, natural_ends).items()
        if is_on_any(plateaus, point)
    }
    entrants = [*neighbours, *distant, earlier, *on_bounds.values()]
    race = _RaceWithAnswer(box, answer, entrants, search.replications, seed)
    return (
        *_about_unfinished_search(race, [*neighbours, *distant], earlier),
        *_about_bounds(race, family, on_bounds),
        *_about_ties(race, distant),
    )


class _RaceWithAnswer:
    """How some points compare with the answer. Differences are shares of the answer's cost."""

    def __init__(
        self,
        box: BlackBox,
        answer: Floats,
        points: Sequence[Floats],
        search_replications: int,
        seed: int,
    ) -> None:
        self._family = box.family
        distinct = list(dict.fromkeys(tuple(point) for point in (answer, *points)))
        affordable = _WORK_SHARE * search_replications / len(distinct)
        replications = int(np.clip(affordable, _FEWEST_REPLICATIONS, _MOST_REPLICATIONS))
        # The search may have counted only the failures that occurred, which misses rare ones.
        precise = dataclasses.replace(box, estimator="conditional")
        # The race drops repeated points too, so its rows are in the order of `distinct`.
        costs = race_of(precise, [answer, *points], replications, [seed, _STREAM]).values

        answer_row = 0
        # A point's lead is how much cheaper than the answer it is, on average.
        lead, stderr = leads(costs, over=answer_row)
        answer_cost = abs(costs[answer_row].mean())
        scale = 1.0 if answer_cost == 0 else answer_cost
        half_widths = student_quantile(replications - 1, _CONFIDENCE) * stderr
        self._excesses = dict(zip(distinct, -lead / scale, strict=True))
        self._half_widths = dict(zip(distinct, half_widths / scale, strict=True))

    def excess(self, point: Floats) -> float:
        """How much dearer than the answer a point is."""
        return float(self._excesses[tuple(point)])

    def is_dearer(self, point: Floats, by: float = _INDIFFERENCE) -> bool:
        """Whether a point is significantly dearer than the answer, and by more than this."""
        return self.excess(point) > max(by, float(self._half_widths[tuple(point)]))

    def is_cheaper(self, point: Floats) -> bool:
        """Whether a point is significantly cheaper than the answer, and by enough to matter."""
        return -self.excess(point) > max(_INDIFFERENCE, float(self._half_widths[tuple(point)]))

    def name(self, point: Floats) -> str:
        parameters = self._family.parameters_at(point)
        return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())


def _about_unfinished_search(
    race: _RaceWithAnswer, others: Sequence[Floats], earlier: Floats
) -> Iterator[str]:
    cheaper = [point for point in (*others, earlier) if race.is_cheaper(point)]
    if cheaper:
        best = min(cheaper, key=race.excess)
        yield (
            f"the search stopped while it could still be improving: on fresh runs, "
            f"{race.name(best)} is {-race.excess(best):.1%} cheaper than its answer. Start from "
            "that policy, or give a larger budget."
        )
    elif race.is_dearer(earlier, by=_LATE_GAIN):
        yield (
            f"the search was still improving at its end: its last quarter gained "
            f"{race.excess(earlier):.1%}. Give a larger budget."
        )


def _about_bounds(
    race: _RaceWithAnswer, family: PolicyFamily, on_bounds: Mapping[str, Floats]
) -> Iterator[str]:
    for name, on_bound in on_bounds.items():
        # In a wide range the answer can be near a bound, and yet far better than a policy on it.
        if race.is_dearer(on_bound):
            continue
        bound = family.parameters_at(on_bound)[name]
        side = "lower" if bound < np.mean(family.bounds[name]) else "upper"
        yield (
            f"{name} lies on its {side} bound of {bound:g}, so a cheaper policy may lie beyond. "
            "Widen the bounds if you can."
        )


def _about_ties(race: _RaceWithAnswer, distant: Sequence[Floats]) -> Iterator[str]:
    tied = [point for point in distant if not (race.is_dearer(point) or race.is_cheaper(point))]
    if tied:
        rival = min(tied, key=race.excess)
        yield (
            f"the answer is tied with a distant policy, {race.name(rival)}, whose cost on fresh "
            f"runs differs by {race.excess(rival):+.2%}. So the parameters are less certain than "
            "the cost."
        )


def _moved_onto_bounds(
    family: PolicyFamily, answer: Floats, natural_ends: NaturalEnds
) -> dict[str, Floats]:
    """For each parameter that is close to a bound of the user's, the answer moved right onto it."""
    positions = _positions(family, answer)
    # The `space` has the bounds as arrays, and lists the axes that are `integers` or `logarithmic`.
    space = family.space
    moved = {}
    for axis, name in enumerate(family.bounds):
        low, high = space.lower[axis], space.upper[axis]
        nearer_bound = low if positions[axis] < 0.5 else high
        was_searched = low < high and low <= answer[axis] <= high
        is_close = min(positions[axis], 1 - positions[axis]) <= _CLOSE_TO_BOUND
        # A whole number with just two values is a switch, and is always at one of its ends.
        is_switch = axis in space.integers and high - low == 1
        # No sensible policy lies beyond a natural end, so there is nothing to warn of.
        is_natural = nearer_bound in natural_ends.get(name, ())
        if was_searched and is_close and not is_switch and not is_natural:
            moved[name] = _with_coordinate(answer, axis, nearer_bound)
    return moved


def _steps_from(family: PolicyFamily, point: Floats, step: float) -> Iterator[Floats]:
    """The points that lie a step away, each way on each axis. A whole number moves by at least 1.

    The `step` is a share of the axis's range.
    """
    for axis, (low, high) in enumerate(family.bounds.values()):
        # Skip a parameter that is fixed, by the family or by a plateau that lies outside its range.
        if low == high or not low <= point[axis] <= high:
            continue
        for sign in (-1, 1):
            if axis in family.space.logarithmic:
                value = point[axis] * (high / low) ** (sign * step)
            else:
                value = point[axis] + sign * step * (high - low)
            if axis in family.space.integers:
                value = np.ceil(value) if sign > 0 else np.floor(value)
            if low <= value <= high:
                yield _with_coordinate(point, axis, value)


def _with_coordinate(point: Floats, axis: int, value: float) -> Floats:
    moved = point.copy()
    moved[axis] = value
    return moved


def _allowed(plateaus: Sequence[PolicyFamily], points: Iterable[Floats]) -> list[Floats]:
    """The points that the search could have tried."""
    return [point for point in points if is_on_any(plateaus, point)]


def _positions(family: PolicyFamily, points: Floats) -> Floats:
    """How far along its range each parameter lies, from 0 to 1, on the scale that is searched."""
    space = family.space
    is_logarithmic = np.isin(np.arange(space.dimension), space.logarithmic)

    def on_search_scale(values: Floats) -> Floats:
        return np.asarray(np.log(values, out=values.copy(), where=is_logarithmic))

    low, high = on_search_scale(space.lower), on_search_scale(space.upper)
    inside = on_search_scale(points.clip(space.lower, space.upper))
    return np.asarray((inside - low) / np.where(low < high, high - low, 1))


def _distant_rivals(family: PolicyFamily, search: Result) -> list[Floats]:
    """Points that the search tried, which are distant from the answer and from each other.

    The points of its last batch are preferred, and then those that looked cheapest.
    """
    finalists = search.history[-1].batch
    points = np.vstack(
        [finalists.points[finalists.means.argsort()], search.points[search.means.argsort()]]
    )
    positions = _positions(family, points)

    def are_distant_from(position: Floats) -> Flags:
        return np.asarray(np.abs(positions - position).max(axis=1) >= _DISTANT)

    is_eligible = are_distant_from(_positions(family, search.point))
    rivals: list[Floats] = []
    while is_eligible.any() and len(rivals) < _MOST_RIVALS:
        first = is_eligible.argmax()
        rivals.append(points[first])
        is_eligible &= are_distant_from(positions[first])
    return rivals


def _earlier_answer(search: Result, plateaus: Sequence[PolicyFamily]) -> Floats:
    """What the search on the answer's plateau recommended a while before its end.

    The history mixes the searches of all the plateaus, so only the steps on this one are counted.
    """
    with_answer = [plateau for plateau in plateaus if is_on_any([plateau], search.point)]
    steps = [step for step in search.history if is_on_any(with_answer, step.recommendation)]
    if not steps:
        return search.point
    spent = np.cumsum([step.batch.values.size for step in steps])
    return steps[int(np.searchsorted(spent, _EARLIER * spent[-1]))].recommendation
