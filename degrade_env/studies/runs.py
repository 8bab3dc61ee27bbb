"""One run of a study: a search, scored along the way, as a record of plain data."""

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
    problem = plan.problems[key.system]
    try:
        # Loading comes first, so that the thread limit reaches the libraries that it brings.
        optimizer = load_optimizer(plan.optimizers[key.optimizer])
        search = on_one_thread(problem.search, optimizer, plan.budget, plan.seed_for(key.repeat))
        curve = []
        for budget in plan.checkpoints:
            if reached := [step for step in search.history if step.replications <= budget]:
                if np.isnan(reached[-1].recommendation).any():
                    continue  # No point has worked yet.
                point = reached[-1].recommendation.tolist()
                parameters = dict(zip(problem.parameters, point, strict=True))
                curve.append({"budget": budget, "parameters": parameters})
        # The last request may be the race against a start, which is not the optimizer's own.
        own_steps = search.history[:-1] or search.history
        record = {
            **bare_record(plan, key),
            "replications": search.replications,
            "observed_cost": search.best_observed,
            "optimizer_seconds": search.optimizer_seconds,
            "simulation_seconds": search.objective_seconds,
            "common_random_numbers": any(step.common_random_numbers for step in own_steps),
            "curve": curve,
            "points": search.points.tolist(),
            "means": search.means.tolist(),
        }
        return scored(plan, record, scoring)
    except (Exception, SystemExit) as error:
        return bare_record(plan, key, f"{type(error).__name__}: {error}")


def scored(plan: Plan, record: Record, scoring: str) -> Record:
    """The record with the true cost of each recommendation on its curve."""
    problem = plan.problems[record["system"]]

    @functools.cache
    def score(*point: float) -> Score:
        return on_one_thread(problem.score, np.array(point), scoring, plan.seed_for(None))

    curve = [step | score(*step["parameters"].values()) for step in record["curve"]]
    if "blocks" in curve[-1] and isinstance(problem, Problem):
        answer = np.array(list(curve[-1]["parameters"].values()))
        record = record | {"screened": on_one_thread(problem.screen, answer, plan.seed_for(None))}
    return record | {"curve": curve}


def bare_record(plan: Plan, key: RunKey, error: str | None = None) -> Record:
    return {
        **key._asdict(),
        "seed": plan.seed_for(key.repeat),
        "error": error,
        "versions": versions(),
    }


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found
