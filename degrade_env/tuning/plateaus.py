"""Searching each plateau of a family by itself, and racing their answers."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from optimizers.driver import interrupts_keep
from optimizers.protocol import Batch, SettingError
from optimizers.registry import Factory
from optimizers.result import Iteration, Result
from optimizers.search import Search

# The race is on common random numbers, so a small share of the budget tells the answers apart.
_RACE_SHARE = 0.1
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
    racing = int(_RACE_SHARE * left / len(plateaus))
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
            vars(interrupt)["batches"] = (*_batches(results), *latest, *start)
            raise
    with interrupts_keep(lambda: _batches(results)):
        points = np.array([result.point for result in results])
        race = Batch(points, box.objective().race(points, racing, seed))
    return _joined(results, race)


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


def _batches(results: Sequence[Result]) -> list[Batch]:
    return [step.batch for result in results for step in result.history]


def _joined(results: Sequence[Result], race: Batch) -> Result:
    history: list[Iteration] = []
    spent = 0
    for step in (step for result in results for step in result.history):
        spent += step.batch.values.size
        history.append(dataclasses.replace(step, replications=spent))
    spent += race.values.size
    winner = race.points[race.means.argmin()]
    return Result(
        point=winner,
        value=np.nan,
        stderr=np.nan,
        best_observed=min(race.means.min(), *(result.best_observed for result in results)),
        replications=spent,
        history=(*history, Iteration(race, spent, winner, common_random_numbers=True)),
        optimizer_seconds=sum(result.optimizer_seconds for result in results),
        objective_seconds=sum(result.objective_seconds for result in results),
    )
