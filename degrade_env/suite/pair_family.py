"""The task "pair-family": one policy on each system of a test list, against each one's optimum.

A *task* is a benchmark. This one's family is of systems, each with two slots whose parts are
renewed singly: `training_pairs` to learn on, and `held_out_pairs` as the test list. Their costs
differ severalfold, so each is taken as a multiple of its own exact optimum. A policy's cost on the
task is the mean of those multiples.

The *references* are the policies that a user's is compared with, each known by its *label*:

    SINGLE_THRESHOLD  renew each part by itself at the wear M, and never reallocate
    TUNED_FOR_EACH    the "renewing" rule: renew parts by their margins, and reallocate by L
    TUNED_ONCE        the same rule, with one set of parameters for all the systems
    OPTIMUM           each system's exact optimal policy

A `Reference` is a row in their table of costs. The file `SHIPPED` holds the package's own table.
"""

import dataclasses
import functools
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from degrade_env.evaluation.estimates import contributions, mean_with_interval
from degrade_env.evaluation.result import Evaluation
from degrade_env.model.presets import PRESETS
from degrade_env.model.system_lists import held_out_pairs, training_pairs
from degrade_env.policies.base import Policy
from degrade_env.solving.solver import solve
from degrade_env.suite.heuristics import (
    SINGLE_THRESHOLD,
    TUNED_FOR_EACH,
    TUNED_ONCE,
    TUNING_SEED,
    heuristic,
    rounded_parameters,
    tuned_parameters,
)
from degrade_env.suite.rows import SHIPPED, Reference, data_folder, reference_row
from degrade_env.suite.score import OPTIMUM
from degrade_env.suite.tasks import EVALUATION_SEED, PAIR_FAMILY, Task, load_task
from degrade_env.support.arrays import Floats
from degrade_env.support.files.storage import write_atomically
from degrade_env.support.progress import Progress
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family, plateaus_of
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET
from optimizers.driver import Result, minimize

_HEURISTICS = SINGLE_THRESHOLD, TUNED_ONCE, TUNED_FOR_EACH
# Replications for each plateau, when one replication is a run on each of the 64 training systems.
# It is a tenth of the `PAPER_BUDGET` that tuning for one system gets, and so six times the runs.
_SHARED_BUDGET = 1_030
# A row's cost is from this many times the default episodes, as on the other tasks.
_MORE_EPISODES = 10


class FamilyPolicies(NamedTuple):
    """By test system: its optimal cost, and under each heuristic's label its parameters."""

    optima: list[float]
    parameters: dict[str, list[dict[str, float]]]

    def policy(self, label: str, index: int) -> Policy:
        system = held_out_pairs()[index]
        if label == OPTIMUM:
            return _optimal_policy(index)
        return heuristic(system, label, self.parameters[label][index])

    def shares(self, label: str, episodes: int, seed: int) -> Floats:
        """[system, episode]: each episode's share in a reference's cost, over the optimum.

        A share is a value whose mean over the episodes is the estimate of the cost, and whose
        scatter gives that estimate's standard error.
        """
        rows = []
        for index, member in enumerate(members()):
            runs = member.simulator().run(self.policy(label, index), episodes, seed)
            rows.append(contributions(runs, rates_are_drawn=False) / self.optima[index])
        return np.array(rows)


def members() -> list[Task]:
    """A task for each test system by itself."""
    return [Task(f"{PAIR_FAMILY} {index}", system) for index, system in enumerate(held_out_pairs())]


@functools.cache
def _optimal_policy(index: int) -> Policy:
    return solve(held_out_pairs()[index], method="exact").policy


@functools.cache
def shipped_policies() -> FamilyPolicies:
    return FamilyPolicies(**json.loads(_policies_file(SHIPPED).read_bytes()))


@functools.lru_cache(maxsize=4)
def shares_by_system(episodes: int, seed: int) -> dict[str, Floats]:
    """`FamilyPolicies.shares` of every shipped reference, by its label."""
    labels = *_HEURISTICS, OPTIMUM
    # Only the task's default episodes are stored. Any others have to be simulated.
    if (episodes, seed) != (load_task(PAIR_FAMILY).episodes, EVALUATION_SEED):
        return {label: shipped_policies().shares(label, episodes, seed) for label in labels}
    with np.load(_episodes_file(SHIPPED)) as stored:
        return {label: stored[label].astype(np.float64) for label in labels}


def pooled(evaluations: Sequence[Evaluation], shares: Floats) -> Evaluation:
    """The mean over the test systems. `shares` is the policy's, as [system, episode].

    There is an evaluation for each system. In the result, costs are multiples of the optima.
    """
    optima = np.array(shipped_policies().optima)

    def mean_of(name: str, scale: Any = 1.0) -> Any:
        values = np.array([getattr(evaluation, name) for evaluation in evaluations])
        return (values.T / scale).mean(axis=-1).tolist()

    # The systems meet the same random numbers, so only the episodes are independent.
    cost, stderr, interval = mean_with_interval(shares.mean(axis=0))
    warnings = [
        f"on test system {index}, {warning}"
        for index, evaluation in enumerate(evaluations)
        for warning in evaluation.warnings
    ]
    return dataclasses.replace(
        evaluations[0],
        cost=cost,
        stderr=stderr,
        # Where a system's interval was widened for what its runs left unseen, so is this one.
        interval=tuple(mean_of("interval", optima)) if warnings else interval,
        reallocation_cost=mean_of("reallocation_cost", optima),
        preventive_cost=mean_of("preventive_cost", optima),
        corrective_cost=mean_of("corrective_cost", optima),
        failure_probability=mean_of("failure_probability"),
        cycle_length=mean_of("cycle_length"),
        reallocations_per_cycle=mean_of("reallocations_per_cycle"),
        cycles=sum(evaluation.cycles for evaluation in evaluations),
        failure_rate=mean_of("failure_rate"),
        failure_rate_interval=tuple(mean_of("failure_rate_interval")),
        warnings=tuple(warnings),
    )


def regenerate_family(file: Path, progress: Progress) -> list[Reference]:
    """Write the policies and the default episodes beside `file`, and return the rows for it."""
    systems = held_out_pairs()
    solutions = [solve(system, method="exact") for system in systems]
    tuned_once = _tuned_on_the_training_list()
    parameters = {TUNED_ONCE: [tuned_once] * len(systems)}
    for done, label in enumerate((SINGLE_THRESHOLD, TUNED_FOR_EACH), start=1):
        progress(done, len(_HEURISTICS))
        parameters[label] = [
            tuned_parameters(system, label, PAPER_BUDGET, is_exact=False) for system in systems
        ]
    optima = [float(f"{solution.cost:.7g}") for solution in solutions]
    policies = FamilyPolicies(optima, parameters)

    episodes = load_task(PAIR_FAMILY).episodes
    rows = []
    for label in _HEURISTICS:
        # A seed of their own keeps these costs' errors apart from those of the default episodes.
        shares = policies.shares(label, _MORE_EPISODES * episodes, EVALUATION_SEED + 1)
        cost, _, interval = mean_with_interval(shares.mean(axis=0))
        rows.append(reference_row(label, tuned_once if label == TUNED_ONCE else {}, cost, interval))
    # The solver's `bounds` enclose each optimum. Their mean ratios to it are this row's interval.
    low, high = np.mean([np.divide(each.bounds, each.cost) for each in solutions], axis=0)
    rows.append(reference_row(OPTIMUM, {}, 1.0, (low, high)))

    stored: dict[str, Any] = {
        label: policies.shares(label, episodes, EVALUATION_SEED).astype(np.float32)
        for label in (*_HEURISTICS, OPTIMUM)
    }
    archive = io.BytesIO()
    np.savez_compressed(archive, **stored)
    write_atomically(_episodes_file(file), archive.getvalue())
    write_atomically(_policies_file(file), json.dumps(policies._asdict(), indent=1) + "\n")
    return rows


def _tuned_on_the_training_list() -> dict[str, float]:
    """The one renewing rule with the least geometric mean of its costs on the training systems."""
    # A family's ranges and plateaus are set from one system, for which this preset stands in.
    typical = PRESETS["pair"]
    family = load_family("renewing", typical)
    results = [_search(plateau) for plateau in plateaus_of("renewing", family, typical)]
    best = min(results, key=lambda result: result.value)
    return rounded_parameters(family.parameters_at(best.point))


def _search(plateau: PolicyFamily) -> Result:
    """Tune one piece of the rule's family on all the training systems at once."""
    estimators = [BlackBox(system, plateau).objective() for system in training_pairs()]

    def mean_log_cost(point: Floats, replications: int, seed: int) -> Floats:
        costs = np.array([estimator(point, replications, seed) for estimator in estimators])
        # The least positive float gives a cost of 0 a finite logarithm.
        return np.asarray(np.log(costs.clip(math.ulp(0))).mean(axis=0))

    return minimize(
        mean_log_cost, plateau.space, DEFAULT_OPTIMIZER, _SHARED_BUDGET, seed=TUNING_SEED
    )


def _policies_file(references: Path) -> Path:
    return data_folder(references) / f"{PAIR_FAMILY}.json"


def _episodes_file(references: Path) -> Path:
    return data_folder(references) / f"{PAIR_FAMILY}-episodes.npz"
