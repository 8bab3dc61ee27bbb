"""Checking a search's answer on fresh runs, whatever optimizer gave it.

The answer races its neighbours on each axis, what the search would have answered a while before its
end, and the best policies far from it. Like the fresh evaluation, the race lies outside the budget.
So it never changes the answer, and only says why that may not be the best.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.plateaus import observed
from optimizers.race import leads
from optimizers.result import Result

# As shares of a parameter's range: a neighbour's step, what lies on a bound, and what is distant.
_STEP = 0.02
_ON_BOUND = 0.005
_DISTANT = 0.25
_MOST_RIVALS = 3
# The earlier answer is that after this share of the search.
_EARLIER = 0.75
# As shares of the cost: a difference that matters, and a late gain that shows an unfinished search.
_FELT = 0.001
_LATE_GAIN = 0.005
# The race's work as a share of the search's, and the limits on each policy's replications.
_WORK = 0.1
_FEWEST_REPLICATIONS = 10
_MOST_REPLICATIONS = 100
# Some twenty policies race, so each lead must be surer than usual.
_CONFIDENCE = 0.999
# With the search's seed, for random numbers that no other race has.
_STREAM = 1_000

# For each parameter, the ends of a range that holds every sensible policy.
NaturalEnds = Mapping[str, Sequence[float]]


def doubts_about(
    search: Result,
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    natural_ends: NaturalEnds,
    seed: int,
) -> tuple[str, ...]:
    """A sentence for each reason to doubt that `search.point` is the family's best."""
    family = box.family
    answer = search.point
    neighbours = _within(plateaus, _moved(family, answer, _STEP))
    afar = _within(plateaus, _moved(family, answer, _DISTANT))
    rivals = [*_distant_rivals(family, search), *afar]
    earlier = _earlier_answer(search, plateaus)
    near_bounds = _on_near_bounds(family, answer, natural_ends)
    on_bounds = {name: point for name, point in near_bounds.items() if _within(plateaus, [point])}
    entrants = [*neighbours, *rivals, earlier, *on_bounds.values()]
    race = _Race(box, answer, entrants, search.replications, seed)
    return (
        *_unfinished(race, [*neighbours, *rivals], earlier),
        *_held_back(race, family, on_bounds),
        *_tied(race, rivals),
    )


class _Race:
    """How much dearer than the answer each point is, as a share of the answer's cost."""

    def __init__(
        self, box: BlackBox, answer: Floats, points: Sequence[Floats], spent: int, seed: int
    ) -> None:
        self._family = box.family
        distinct = list(dict.fromkeys(tuple(point) for point in (answer, *points)))
        affordable = _WORK * spent / len(distinct)
        replications = int(np.clip(affordable, _FEWEST_REPLICATIONS, _MOST_REPLICATIONS))
        # The paper's estimator is blind to rare failures.
        precise = dataclasses.replace(box, estimator="conditional")
        costs = observed(precise, list(np.array(distinct)), replications, [seed, _STREAM]).values
        lead, stderr = leads(costs, over=0)
        unit = abs(costs[0].mean()) or 1.0
        errors = student_quantile(replications - 1, _CONFIDENCE) * stderr
        self._excesses = dict(zip(distinct, -lead / unit, strict=True))
        self._errors = dict(zip(distinct, errors / unit, strict=True))

    def excess(self, point: Floats) -> float:
        return float(self._excesses[tuple(point)])

    def is_dearer(self, point: Floats, by: float) -> bool:
        return self.excess(point) > max(by, float(self._errors[tuple(point)]))

    def is_cheaper(self, point: Floats) -> bool:
        return -self.excess(point) > max(_FELT, float(self._errors[tuple(point)]))

    def name(self, point: Floats) -> str:
        parameters = self._family.parameters_at(point)
        return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())


def _unfinished(race: _Race, others: Sequence[Floats], earlier: Floats) -> Iterator[str]:
    if cheaper := [point for point in (*others, earlier) if race.is_cheaper(point)]:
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


def _held_back(race: _Race, family: PolicyFamily, on_bounds: Mapping[str, Floats]) -> Iterator[str]:
    """In a wide range the answer can be near a bound, and yet far better than a policy on it."""
    for name, on_bound in on_bounds.items():
        if not race.is_dearer(on_bound, by=_FELT):
            end = family.parameters_at(on_bound)[name]
            side = "lower" if end < np.mean(family.bounds[name]) else "upper"
            yield (
                f"{name} lies on its {side} bound of {end:g}, so a cheaper policy may lie beyond. "
                "Widen the bounds if you can."
            )


def _on_near_bounds(
    family: PolicyFamily, answer: Floats, natural_ends: NaturalEnds
) -> dict[str, Floats]:
    """For each parameter that lies by a user's bound, the answer moved right onto that."""
    shares = _shares(family, answer)
    space = family.space
    moved = {}
    for axis, name in enumerate(family.bounds):
        low, high = space.lower[axis], space.upper[axis]
        end = low if shares[axis] < 0.5 else high
        # A switch is always at one of its ends.
        is_switch = axis in space.integers and high - low == 1
        was_searched = low < high and low <= answer[axis] <= high
        is_near = min(shares[axis], 1 - shares[axis]) <= _ON_BOUND
        if was_searched and is_near and not is_switch and end not in natural_ends.get(name, ()):
            moved[name] = answer.copy()
            moved[name][axis] = end
    return moved


def _tied(race: _Race, rivals: Sequence[Floats]) -> Iterator[str]:
    tied = [p for p in rivals if not (race.is_dearer(p, by=_FELT) or race.is_cheaper(p))]
    if tied:
        rival = min(tied, key=race.excess)
        yield (
            f"the answer is tied with a distant policy, {race.name(rival)}, whose cost on fresh "
            f"runs differs by {race.excess(rival):+.2%}. So the parameters are less certain than "
            "the cost."
        )


def _moved(family: PolicyFamily, point: Floats, step: float) -> Iterator[Floats]:
    """The point after a step each way on each axis. A whole number moves by at least 1."""
    for axis, (low, high) in enumerate(family.bounds.values()):
        if low == high or not low <= point[axis] <= high:
            continue
        for sign in (-1, 1):
            value = point[axis] + sign * step * (high - low)
            if axis in family.space.logarithmic:
                value = point[axis] * (high / low) ** (sign * step)
            if axis in family.space.integers:
                value = np.ceil(value) if sign > 0 else np.floor(value)
            if low <= value <= high:
                moved = point.copy()
                moved[axis] = value
                yield moved


def _within(plateaus: Sequence[PolicyFamily], points: Iterable[Floats]) -> list[Floats]:
    return [p for p in points if any(each.space.contains(p[None])[0] for each in plateaus)]


def _shares(family: PolicyFamily, points: Floats) -> Floats:
    """How far along its range each parameter lies."""
    space = family.space
    is_logarithmic = np.isin(np.arange(space.dimension), space.logarithmic)
    low, high, inside = (
        np.log(values, out=values.copy(), where=is_logarithmic)
        for values in (space.lower, space.upper, points.clip(space.lower, space.upper))
    )
    return np.asarray((inside - low) / np.where(low < high, high - low, 1))


def _distant_rivals(family: PolicyFamily, search: Result) -> list[Floats]:
    """Far from the answer and from each other: the finalists, and then what looked cheapest."""
    finalists = search.history[-1].batch
    points = np.vstack(
        [finalists.points[finalists.means.argsort()], search.points[search.means.argsort()]]
    )
    shares = _shares(family, points)
    is_far = np.abs(shares - _shares(family, search.point)).max(axis=1) >= _DISTANT
    rivals: list[Floats] = []
    while is_far.any() and len(rivals) < _MOST_RIVALS:
        first = is_far.argmax()
        rivals.append(points[first])
        is_far &= np.abs(shares - shares[first]).max(axis=1) >= _DISTANT
    return rivals


def _earlier_answer(search: Result, plateaus: Sequence[PolicyFamily]) -> Floats:
    """Of the search on the answer's own plateau."""
    own = [each for each in plateaus if each.space.contains(search.point[None])[0]]
    steps = [
        step
        for step in search.history
        if any(each.space.contains(step.recommendation[None])[0] for each in own)
    ]
    if not steps:
        return search.point
    spent = np.cumsum([step.batch.values.size for step in steps])
    return steps[int(np.searchsorted(spent, _EARLIER * spent[-1]))].recommendation
