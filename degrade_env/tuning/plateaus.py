"""Searching each plateau of a family by itself, and racing their answers."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from optimizers.driver import interrupts_keep
from optimizers.protocol import Batch, SettingError
from optimizers.registry import Factory
from optimizers.result import Iteration, Result
from optimizers.search import Search

# The race is on common random numbers, so a small share of the budget tells the answers apart.
RACE_SHARE = 0.1
# The paper's initial design takes this many replications. Less for a plateau is no search.
_LEAST_BUDGET = 100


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
    racing = int(RACE_SHARE * left / len(plateaus))
    share = left // len(plateaus) - racing
    if len(plateaus) == 1 or not _can_search(plateaus, optimizer, share):
        whole = dataclasses.replace(box, family=plateaus[0]) if len(plateaus) == 1 else box
        return whole.search(optimizer, budget, seed, progress, start)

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
    return raced(box, results, [result.point for result in results], racing, seed)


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
    return Batch(np.array(points), box.objective().race(np.array(points), replications, seed))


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
