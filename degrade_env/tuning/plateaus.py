"""Searching each plateau of a family by itself, and racing their answers.

A plateau is a piece of a family that is worth a search of its own, such as the policies that never
reallocate. It need not be flat, but one search of the whole family can settle on a piece that is,
and miss a better one. A plateau is itself a family, with other bounds, and its `space` holds its
points. It may lie outside the whole family's bounds, as when L is too high ever to be reached.

With a small budget, the plateaus share it evenly. With a large one there are two stages: short
heats on every plateau, and then a final among those whose answers are still in contention.

A `Batch` holds some points and their simulated costs, as `values` by [point, replication]. A
`Result` has a search's answer as its `point`, and a `history` with a step for each batch. `joined`
strings results together as one. `settled_by_race` also adds a race of their answers as the last
batch, and takes its winner as the answer.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

# This import stops with a clear error if a user's own file hides the package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, progress_of_task, silent
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.racing import (
    RACE_SHARE,
    batches_of,
    joined,
    replications_in,
    settled_by_race,
)
from degrade_env.tuning.whole_numbers import by_whole_numbers, region_of
from optimizers.protocol import Batch, SettingError
from optimizers.race import leads
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.search import Search

# The paper's initial design takes this many replications: 10 for each of 10 points. Less for a
# plateau is no search.
_LEAST_BUDGET = 100

# The next three are round numbers, chosen by judgement. They trade the depth of the final against
# the risk of dropping the best plateau. benchmarks/family_regret.py measures the outcome.
# The share of the budget that goes to the heats.
_HEATS_SHARE = 0.4
# There are two stages only if that gives each heat this many replications.
_LEAST_HEAT_BUDGET = 700
# An answer reaches the final if it is within this share of the best one's cost.
_CONTENDING_SHARE = 0.02
# It also has the benefit of this many standard errors, the usual reach of a 95% interval.
_CONTENDING_STDERRS = 2


class _Allowance(NamedTuple):
    """The replications that one plateau gets: for its search, and for its answer in the race."""

    search: int
    race: int


def search_plateaus(
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    budget: int,
    seed: int,
    progress: Progress = silent,
    start: Iterable[Batch] = (),
) -> Result:
    """One result for the whole budget. With too little to share, the family is searched whole.

    `start` has earlier observations, which count toward the budget. Where several plateaus are
    searched, an observation goes to the first that holds it, and is dropped if none does.
    """
    start = list(start)
    unspent = budget - replications_in(start)
    # If the budget allows, each combination of whole-number parameters is a plateau of its own.
    finer = by_whole_numbers(plateaus)
    can_search_finer = _can_search(finer, optimizer, _allowance(unspent, len(finer)).search)
    pieces = finer if can_search_finer else plateaus
    if len(pieces) == 1:
        on_plateau = dataclasses.replace(box, family=pieces[0])
        return on_plateau.search(optimizer, budget, seed, progress, start)
    even_share = _allowance(unspent, len(pieces))
    if not _can_search(pieces, optimizer, even_share.search):
        return box.search(optimizer, budget, seed, progress, start)

    def search_and_race(allowance: _Allowance, report: Progress) -> Result:
        results = _search_each(box, pieces, optimizer, allowance.search, seed, report, start)
        answers = [result.point for result in results]
        return settled_by_race(box, results, answers, allowance.race, seed)

    heat_share = _allowance(int(_HEATS_SHARE * unspent), len(pieces))
    # A final starts from the heats' observations, so its optimizer must accept the whole budget.
    has_final = heat_share.search >= _LEAST_HEAT_BUDGET and _can_search(pieces, optimizer, budget)
    if not has_final:
        return search_and_race(even_share, progress)
    # The heats and the final are reported as the tasks 0 and 1 of 2. The final has a seed of its
    # own, so that its random numbers are fresh.
    heats = search_and_race(heat_share, progress_of_task(progress, 0, 2))
    # What was observed on no plateau is not among the heats' observations, but has been spent.
    on_no_plateau = start
    for piece in pieces:
        _, on_no_plateau = _split(on_no_plateau, piece)
    final_budget = budget - replications_in(on_no_plateau)
    return _final(box, heats, optimizer, final_budget, seed + 1, progress_of_task(progress, 1, 2))


def is_on_any(plateaus: Iterable[PolicyFamily], point: Floats) -> bool:
    """Whether a point lies on any of these plateaus."""
    return any(plateau.space.contains(point[None])[0] for plateau in plateaus)


def _search_each(
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    replications: int,
    seed: int,
    progress: Progress,
    start: Sequence[Batch],
) -> list[Result]:
    """A search of each plateau, with so many new replications and what `start` observed on it."""
    results: list[Result] = []
    unused = start
    for index, plateau in enumerate(plateaus):
        earlier, unused = _split(unused, plateau)
        budget = replications + replications_in(earlier)
        report = progress_of_task(progress, index, len(plateaus))
        try:
            on_plateau = dataclasses.replace(box, family=plateau)
            results.append(on_plateau.search(optimizer, budget, seed, report, earlier))
        except KeyboardInterrupt as interrupt:
            # A search that is stopped by Ctrl-C attaches its observations to the exception, as
            # `batches`, for the user to resume from. The other plateaus' are added to them here.
            on_this_plateau = getattr(interrupt, "batches", earlier)
            vars(interrupt)["batches"] = (*batches_of(results), *on_this_plateau, *unused)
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
    regions = _contending_regions(box.family, race=heats.history[-1].batch)
    allowance = _allowance(budget - heats.replications, len(regions))
    needs_race = len(regions) > 1
    replications = allowance.search if needs_race else allowance.search + allowance.race
    observed = batches_of([heats])
    results = _search_each(box, regions, optimizer, replications, seed, progress, observed)

    finals = []
    for result, region in zip(results, regions, strict=True):
        # A search's history opens with a step for each batch that it started from. Those steps are
        # in the heats' history already, and must not count twice.
        inherited, _ = _split(observed, region)
        finals.append(dataclasses.replace(result, history=result.history[len(inherited) :]))
    answers = [final.point for final in finals]
    if needs_race:
        return settled_by_race(box, [heats, *finals], answers, allowance.race, seed)
    return joined([heats, *finals], answers[0])


def _contending_regions(family: PolicyFamily, race: Batch) -> list[PolicyFamily]:
    """The distinct regions of the answers that won the heats' race, or came near to it.

    An answer's *region* is the family in which the final refines it. That is the whole family, with
    two kinds of parameter held at the answer's values: the whole numbers, if the family is cut by
    them, and any that lies outside the family's bounds.
    """
    winner = int(race.means.argmin())
    # A lead is the winner's mean cost less an answer's, and `stderr` is that of this difference.
    lead, stderr = leads(race.values, over=winner)
    excess = -lead
    allowed_excess = _CONTENDING_SHARE * abs(race.means.min()) + _CONTENDING_STDERRS * stderr
    is_contending = excess <= allowed_excess
    regions: list[PolicyFamily] = []
    for point in race.points[is_contending]:
        region = region_of(point, family)
        if region not in regions:
            regions.append(region)
    return regions


def _allowance(budget: int, plateaus: int) -> _Allowance:
    """Each plateau's even share of a budget, of which `RACE_SHARE`, a tenth, is for the race."""
    race = int(RACE_SHARE * budget / plateaus)
    return _Allowance(search=budget // plateaus - race, race=race)


def _can_search(plateaus: Sequence[PolicyFamily], optimizer: str | Factory, budget: int) -> bool:
    """Whether this budget is enough for one plateau, and the optimizer accepts it."""
    if budget < _LEAST_BUDGET:
        return False
    try:
        # Setting up a search checks its settings, and simulates nothing.
        Search(plateaus[0].space, optimizer, budget, seed=0)
    except SettingError:
        return False
    return True


def _split(batches: Sequence[Batch], plateau: PolicyFamily) -> tuple[list[Batch], list[Batch]]:
    """The observations that lie on a plateau, and the others."""
    inside = []
    outside = []
    for batch in batches:
        points = np.asarray(batch.points)
        values = np.asarray(batch.values)
        is_inside = plateau.space.contains(batch.points)
        if is_inside.any():
            inside.append(Batch(points[is_inside], values[is_inside]))
        if not is_inside.all():
            outside.append(Batch(points[~is_inside], values[~is_inside]))
    return inside, outside
