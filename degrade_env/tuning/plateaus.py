"""Searching each plateau of a family by itself, and racing their answers."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.choices import by_whole_numbers, region_of
from degrade_env.tuning.families import PolicyFamily
from optimizers.driver import interrupts_keep
from optimizers.protocol import Batch, SettingError
from optimizers.race import leads
from optimizers.registry import Factory
from optimizers.result import Iteration, Result
from optimizers.search import Search

# The race is on common random numbers, so a small share of the budget tells the answers apart.
RACE_SHARE = 0.1
# The paper's initial design takes this many replications. Less for a plateau is no search.
_LEAST_BUDGET = 100
# Where this share of the budget gives each plateau so many replications, those searches are only
# heats. The rest goes to the answers within this share of the best one's cost.
_HEATS_SHARE = 0.4
_LEAST_HEAT = 700
_CONTENDING = 0.02


def search_plateaus(
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    budget: int,
    seed: int,
    progress: Progress = silent,
    start: Iterable[Batch] = (),
) -> Result:
    """One result for the whole budget. With too little to share, the family is searched whole."""
    start = list(start)
    left = budget - sum(np.size(batch.values) for batch in start)
    choices = by_whole_numbers(plateaus)
    if _can_search(choices, optimizer, _shares_of(left, len(choices))[0]):
        plateaus = choices
    share, racing = _shares_of(left, len(plateaus))
    if len(plateaus) == 1 or not _can_search(plateaus, optimizer, share):
        whole = dataclasses.replace(box, family=plateaus[0]) if len(plateaus) == 1 else box
        return whole.search(optimizer, budget, seed, progress, start)

    heat_share, heat_racing = _shares_of(int(_HEATS_SHARE * left), len(plateaus))
    # A final is told of the heats too, and some optimizers cannot take so many points.
    has_final = heat_share >= _LEAST_HEAT and _can_search(plateaus, optimizer, budget)
    if has_final:
        share = heat_share
        racing = heat_racing
    report = part(progress, 0, 2) if has_final else progress
    results = _each_searched(box, plateaus, optimizer, share, seed, report, start)
    found = raced(box, results, [result.point for result in results], racing, seed)
    if not has_final:
        return found
    return _final(box, found, optimizer, budget, seed, part(progress, 1, 2))


def _each_searched(
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    share: int,
    seed: int,
    progress: Progress,
    start: Sequence[Batch],
) -> list[Result]:
    """With `share` new replications for each, after the observations of `start` that lie on it."""
    results: list[Result] = []
    for index, plateau in enumerate(plateaus):
        earlier, start = _split(start, plateau)
        own_budget = share + sum(np.size(batch.values) for batch in earlier)
        report = part(progress, index, len(plateaus))
        try:
            own = dataclasses.replace(box, family=plateau)
            results.append(own.search(optimizer, own_budget, seed, report, earlier))
        except KeyboardInterrupt as interrupt:
            latest = getattr(interrupt, "batches", earlier)
            vars(interrupt)["batches"] = (*batches_of(results), *latest, *start)
            raise
    return results


def _final(
    box: BlackBox,
    heats: Result,
    optimizer: str | Factory,
    budget: int,
    seed: int,
    progress: Progress,
) -> Result:
    """Spend the rest of the budget around the answers that are still in contention."""
    race = heats.history[-1].batch
    lead, stderr = leads(race.values, over=int(race.means.argmin()))
    contenders = race.points[-lead <= _CONTENDING * abs(race.means.min()) + 2 * stderr]
    regions: list[PolicyFamily] = []
    for point in contenders:
        if (region := region_of(point, box.family)) not in regions:
            regions.append(region)
    share, racing = _shares_of(budget - heats.replications, len(regions))
    if len(regions) == 1:
        share += racing
    seen = batches_of([heats])
    results = _each_searched(box, regions, optimizer, share, seed + 1, progress, seen)
    finals = []
    for result, region in zip(results, regions, strict=True):
        # A search's history opens with a step for each batch that it started from.
        told = len(_split(seen, region)[0])
        finals.append(dataclasses.replace(result, history=result.history[told:]))
    if len(regions) == 1:
        return joined([heats, *finals], finals[0].point)
    return raced(box, [heats, *finals], [final.point for final in finals], racing, seed + 1)


def _shares_of(budget: int, plateaus: int) -> tuple[int, int]:
    """The replications of each plateau's search, and those of its answer in the race."""
    racing = int(RACE_SHARE * budget / plateaus)
    return budget // plateaus - racing, racing


def raced(
    box: BlackBox, results: Sequence[Result], points: Sequence[Floats], replications: int, seed: int
) -> Result:
    """The searches as one, whose answer is the best of these points on common random numbers."""
    with interrupts_keep(lambda: batches_of(results)):
        race = observed(box, points, replications, [seed, len(results)])
    whole = joined(results, race.points[race.means.argmin()])
    spent = whole.replications + race.values.size
    last = Iteration(race, spent, whole.point, common_random_numbers=True)
    return dataclasses.replace(
        whole,
        best_observed=min(race.means.min(), whole.best_observed),
        replications=spent,
        history=(*whole.history, last),
    )


def observed(box: BlackBox, points: Sequence[Floats], replications: int, seeds: list[int]) -> Batch:
    """On common random numbers, which are not those of a fresh evaluation with any of the seeds."""
    seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
    distinct = np.array(list(dict.fromkeys(map(tuple, points))))
    return Batch(distinct, box.objective().race(distinct, replications, seed))


def _can_search(plateaus: Sequence[PolicyFamily], optimizer: str | Factory, budget: int) -> bool:
    if budget < _LEAST_BUDGET:
        return False
    try:
        Search(plateaus[0].space, optimizer, budget, seed=0)
    except SettingError:
        return False
    return True


def _split(batches: Sequence[Batch], plateau: PolicyFamily) -> tuple[list[Batch], list[Batch]]:
    """The observations that lie on a plateau, and the others."""
    inside: list[Batch] = []
    outside: list[Batch] = []
    for batch in batches:
        is_inside = plateau.space.contains(batch.points)
        for kept, rows in ((inside, is_inside), (outside, ~is_inside)):
            if rows.any():
                kept.append(Batch(np.asarray(batch.points)[rows], np.asarray(batch.values)[rows]))
    return inside, outside


def batches_of(results: Sequence[Result]) -> list[Batch]:
    return [step.batch for result in results for step in result.history]


def joined(results: Sequence[Result], answer: Floats) -> Result:
    history: list[Iteration] = []
    spent = 0
    for step in (step for result in results for step in result.history):
        spent += step.batch.values.size
        history.append(dataclasses.replace(step, replications=spent))
    return Result(
        point=answer,
        value=np.nan,
        stderr=np.nan,
        best_observed=min(result.best_observed for result in results),
        replications=spent,
        history=tuple(history),
        optimizer_seconds=sum(result.optimizer_seconds for result in results),
        objective_seconds=sum(result.objective_seconds for result in results),
    )
