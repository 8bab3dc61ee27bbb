"""One run of a study: a search, scored along the way, as a record of plain data.

To score a point is to find its true cost, exactly or by a simulation outside the budget. A record's
"curve" has the search's recommendation at each of several budgets, with its score. Its
"observed_cost" is the lowest mean that the search itself saw, and "points" and "means" are all
that it tried.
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
        # The history has a step for each batch that was simulated. The last may be the closing race
        # against a starting point, which does not show whether the optimizer shares random numbers.
        requests = search.history[:-1] if len(search.history) > 1 else search.history
        record = {
            **bare_record(plan, key),
            "replications": search.replications,
            "observed_cost": search.best_observed,
            "optimizer_seconds": search.optimizer_seconds,
            "simulation_seconds": search.objective_seconds,
            "common_random_numbers": any(step.common_random_numbers for step in requests),
            "curve": _recommendations(search, plan.checkpoints, problem.parameters),
            "points": search.points.tolist(),
            "means": search.means.tolist(),
        }
        return scored(plan, record, scoring)
    except (Exception, SystemExit) as error:
        return bare_record(plan, key, f"{type(error).__name__}: {error}")


def _recommendations(search: Result, budgets: list[int], names: list[str]) -> list[Record]:
    """What the search would have answered, had it stopped at each of these budgets."""
    curve = []
    for budget in budgets:
        reached = [step for step in search.history if step.replications <= budget]
        if not reached:
            continue
        point = reached[-1].recommendation
        if np.isnan(point).any():
            continue  # No point has worked yet.
        parameters = dict(zip(names, point.tolist(), strict=True))
        curve.append({"budget": budget, "parameters": parameters})
    return curve


def scored(plan: Plan, record: Record, scoring: str) -> Record:
    """The record with the true cost of each recommendation on its curve."""
    problem = plan.problems[record["system"]]

    @functools.cache
    def score(*point: float) -> Score:
        return on_one_thread(problem.score, np.array(point), scoring, plan.scoring_seed)

    curve = [step | score(*point_of(step)) for step in record["curve"]]
    if "blocks" in curve[-1] and isinstance(problem, Problem):
        # A black box's simulated score has "blocks". The study's best answer is picked by this
        # second estimate, on other random numbers, so that the picking does not bias its score.
        answer = np.array(point_of(curve[-1]))
        record = record | {"screened": on_one_thread(problem.screen, answer, plan.scoring_seed)}
    return record | {"curve": curve}


def point_of(step: Record) -> list[float]:
    """The point that a step of a run's curve recommends."""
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
