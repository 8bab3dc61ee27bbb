"""Picking the best of several searches' answers, and joining those searches into one result.

A race simulates each of some policies on the same fresh random numbers. Their differences are then
far less noisy than their costs, and are free of the optimism bias of the searches.

A `Batch` has `points`, and their costs as `values` by [point, replication]. A search's `history`
has a step for each batch, with the replications spent up to then.
"""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.tuning.black_box import BlackBox
from optimizers.driver import interrupts_keep
from optimizers.protocol import Batch
from optimizers.result import Iteration, Result

# The share of a budget that goes to a race. By judgement: on common random numbers, a small share
# tells the answers apart.
RACE_SHARE = 0.1


def race_of(box: BlackBox, points: Sequence[Floats], replications: int, seeds: list[int]) -> Batch:
    """The costs of the distinct points, in their order, on common random numbers.

    The numbers are derived from all the `seeds`, so a fresh evaluation with one of them has others.
    """
    seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
    distinct = np.array(list(dict.fromkeys(map(tuple, points))))
    return Batch(distinct, box.objective().race(distinct, replications, seed))


def settled_by_race(
    box: BlackBox, results: Sequence[Result], points: Sequence[Floats], replications: int, seed: int
) -> Result:
    """The searches as one result, which ends in a race of the points. The winner is its answer."""
    # If the user interrupts the race, the searches' observations are kept to resume from.
    with interrupts_keep(lambda: batches_of(results)):
        race = race_of(box, points, replications, [seed, len(results)])
    winner = race.points[race.means.argmin()]
    searches = joined(results, winner)
    spent = searches.replications + race.values.size
    last_step = Iteration(race, spent, winner, common_random_numbers=True)
    return dataclasses.replace(
        searches,
        best_observed=min(race.means.min(), searches.best_observed),
        replications=spent,
        history=(*searches.history, last_step),
    )


def joined(results: Sequence[Result], answer: Floats) -> Result:
    """The searches as one result with this answer, as if each had followed the one before."""
    history: list[Iteration] = []
    spent = 0
    for result in results:
        for step in result.history:
            spent += step.batch.values.size
            history.append(dataclasses.replace(step, replications=spent))
    return Result(
        point=answer,
        # These two are for a fresh evaluation of the answer, and none has been made.
        value=np.nan,
        stderr=np.nan,
        best_observed=min(result.best_observed for result in results),
        replications=spent,
        history=tuple(history),
        optimizer_seconds=sum(result.optimizer_seconds for result in results),
        objective_seconds=sum(result.objective_seconds for result in results),
    )


def batches_of(results: Sequence[Result]) -> list[Batch]:
    """All that the searches observed, in order."""
    return [step.batch for result in results for step in result.history]


def replications_in(batches: Iterable[Batch]) -> int:
    """How much of a budget these observations took."""
    return sum(np.size(batch.values) for batch in batches)
