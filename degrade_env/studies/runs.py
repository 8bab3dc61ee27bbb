"""One run of a study: a search, scored along the way, as a record of plain data.

A *run* here is one optimizer's search of one problem, in one repeat. A `RunKey` names those three,
and calls the problem its `system`. The `Plan` is the study's settings. A problem is either a family
of policies on a system, or a `Problem`, which is any other simulator.

To score a point is to find its true cost, outside the budget. `scoring` is "exact" or "simulated".
A record's "curve" has the search's recommendation at each of the plan's `checkpoints`, which are
the tenths of the budget, with its score. Its "observed_cost" is the lowest mean that the search
itself saw. Its "points" are all those that the search tried, and "means" their observed costs.
"""

import contextlib
import functools
import platform
from importlib import metadata
from typing import Any

import numpy as np

from degrade_env.studies.boxes.black_box import Problem
from degrade_env.studies.plan import Plan, RunKey
from degrade_env.studies.score import Score
from degrade_env.support.parallel.workers import on_one_thread
from optimizers.registry import load_optimizer
from optimizers.result import Result

Record = dict[str, Any]

_LIBRARIES = (
    "degrade-env",
    "numpy",
    "scipy",
    "numba",
    "torch",
    "botorch",
    "optuna",
    "cma",
    "simoptlib",
)


def run_search(plan: Plan, key: RunKey, scoring: str) -> Record:
    """Carry out one run, and score it by the method `scoring`. A crash becomes its "error"."""
    problem = plan.problems[key.system]
    try:
        # Loading comes first, so that the thread limit reaches the libraries that it brings.
        optimizer = load_optimizer(plan.optimizers[key.optimizer])
        search = on_one_thread(problem.search, optimizer, plan.budget, plan.seed_for(key.repeat))
        # The history has an entry for each batch. A search that was given a starting point ends by
        # racing its answer against that. The last batch may thus not be the optimizer's own, so it
        # is not used to tell whether the optimizer asks for common random numbers.
        requests = search.history[:-1] if len(search.history) > 1 else search.history
        record = {
            **bare_record(plan, key),
            "replications": search.replications,
            "observed_cost": search.best_observed,
            "optimizer_seconds": search.optimizer_seconds,
            "simulation_seconds": search.objective_seconds,
            "common_random_numbers": any(entry.common_random_numbers for entry in requests),
            "curve": _recommendations(search, plan.checkpoints, problem.parameters),
            "points": search.points.tolist(),
            "means": search.means.tolist(),
        }
        return scored(plan, record, scoring)
    except (Exception, SystemExit) as error:
        # Not even a call of `sys.exit` in an optimizer or a simulator may end the study.
        return bare_record(plan, key, f"{type(error).__name__}: {error}")


def _recommendations(search: Result, budgets: list[int], names: list[str]) -> list[Record]:
    """What the search would have answered, had it stopped at each of these budgets."""
    curve = []
    for budget in budgets:
        # An entry's `replications` are all those used up to then.
        reached = [entry for entry in search.history if entry.replications <= budget]
        if not reached:
            continue
        point = reached[-1].recommendation
        if np.isnan(point).any():
            continue  # The simulator has failed at every point so far.
        parameters = dict(zip(names, point.tolist(), strict=True))
        curve.append({"budget": budget, "parameters": parameters})
    return curve


def scored(plan: Plan, record: Record, scoring: str) -> Record:
    """The record with the true cost of each recommendation on its curve."""
    problem = plan.problems[record["system"]]

    @functools.cache
    def score(*point: float) -> Score:
        return on_one_thread(problem.score, np.array(point), scoring, plan.scoring_seed)

    curve = [checkpoint | score(*point_of(checkpoint)) for checkpoint in record["curve"]]
    if "blocks" in curve[-1] and isinstance(problem, Problem):
        # A `Problem`'s score has "blocks", its batch means, only if it was simulated. The study's
        # best answer is then picked by "screened", a second estimate on other random numbers, so
        # that the picking does not bias that answer's score.
        answer = np.array(point_of(curve[-1]))
        record = record | {"screened": on_one_thread(problem.screen, answer, plan.scoring_seed)}
    return record | {"curve": curve}


def point_of(step: Record) -> list[float]:
    """The point that is recommended at one checkpoint of a run's curve."""
    return list(step["parameters"].values())


def bare_record(plan: Plan, key: RunKey, error: str | None = None) -> Record:
    """What every record has, even that of a failed run."""
    return {
        **key._asdict(),
        "seed": plan.seed_for(key.repeat),
        "error": error,
        "versions": versions(),
    }


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the installed libraries that can bear on a run."""
    installed = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            installed[library] = metadata.version(library)
    return installed
