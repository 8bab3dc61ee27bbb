"""Picking the best of several searches' answers, and joining those searches into one result.

A race simulates each of some policies on the same fresh random numbers. Their differences are then
far less noisy than their costs, and are free of the optimism bias of the searches.

There are several answers when a family's plateaus each get a search, or when a search has to beat
the policy that it started from.

A *point* is a policy's parameters. A `Batch` has `points`, and their costs as `values` by
[point, replication]. A search's `history` has an `Iteration` for each batch, with the replications
spent and the best guess up to then. Its `best_observed` is the lowest mean cost of any point.
"""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

# This import stops with a clear error if a user's file hides our package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.tuning.black_box import BlackBox
from optimizers.driver import interrupts_keep
from optimizers.protocol import Batch
from optimizers.result import Iteration, Result

# The share of a budget that callers keep back for a race, and divide among its points. By
# judgement: on common random numbers, a small share tells the answers apart.
RACE_SHARE = 0.1


def race_of(box: BlackBox, points: Sequence[Floats], replications: int, seeds: list[int]) -> Batch:
    """The costs of the distinct points, in their order, on common random numbers.

    Each point gets all `replications`. The `seeds` are hashed into one new seed, so the race does
    not share its noise with an evaluation that is given one of them as it is.
    """
    seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
    distinct = np.array(list(dict.fromkeys(map(tuple, points))))
    return Batch(distinct, box.objective().race(distinct, replications, seed))


def settled_by_race(
    box: BlackBox, results: Sequence[Result], points: Sequence[Floats], replications: int, seed: int
) -> Result:
    """The searches as one result, which ends in a race of the points. The winner is its answer.

    The `points` are the candidates, such as the searches' answers. Each gets all `replications`.
    """
    # If the user interrupts the race, the exception carries the searches' batches to resume from.
    with interrupts_keep(lambda: batches_of(results)):
        race = race_of(box, points, replications, [seed, len(results)])
    winner = race.points[race.means.argmin()]
    searches = joined(results, winner)
    spent = searches.replications + race.values.size
    last_iteration = Iteration(race, spent, winner, common_random_numbers=True)
    return dataclasses.replace(
        searches,
        best_observed=min(race.means.min(), searches.best_observed),
        replications=spent,
        history=(*searches.history, last_iteration),
    )


def joined(results: Sequence[Result], answer: Floats) -> Result:
    """The searches as one result with this answer, as if each had followed the one before."""
    history: list[Iteration] = []
    spent = 0
    for result in results:
        for iteration in result.history:
            spent += iteration.batch.values.size
            history.append(dataclasses.replace(iteration, replications=spent))
    return Result(
        point=answer,
        # `value` and `stderr` are for a fresh evaluation of the answer, and none has been made.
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
    return [iteration.batch for result in results for iteration in result.history]


def replications_in(batches: Iterable[Batch]) -> int:
    """How much of a budget these observations took."""
    return sum(np.size(batch.values) for batch in batches)
