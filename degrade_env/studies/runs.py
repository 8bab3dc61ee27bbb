"""One run of a study: a search, scored along the way, as a record of plain data."""

import contextlib
import functools
import platform
from importlib import metadata
from typing import Any

import numpy as np

from degrade_env.studies.plan import Plan, RunKey
from degrade_env.studies.scoring import Score, true_cost
from degrade_env.support.workers import on_one_thread
from optimizers.registry import load_optimizer

Record = dict[str, Any]

_LIBRARIES = ("degrade-env", "numpy", "scipy", "numba", "torch", "botorch", "optuna", "cma")


def run_search(plan: Plan, key: RunKey, scoring: str) -> Record:
    box, seed = plan.black_box(key.system), plan.seed_for(key.repeat)
    try:
        # Loading comes first, so that the thread limit reaches the libraries that it brings.
        optimizer = load_optimizer(plan.optimizers[key.optimizer])
        box.warm_up()
        search = on_one_thread(box.search, optimizer, plan.budget, seed)
    except (Exception, SystemExit) as error:
        return bare_record(plan, key, f"{type(error).__name__}: {error}")

    @functools.cache
    def score(*point: float) -> Score:
        policy = box.family.policy_at(np.array(point))
        return true_cost(box.system, policy, scoring, plan.seed_for(None))

    curve = []
    for budget in plan.checkpoints:
        if reached := [step for step in search.history if step.replications <= budget]:
            point = reached[-1].recommendation
            scored = on_one_thread(score, *point.tolist())
            curve.append(
                {"budget": budget, "parameters": box.family.parameters_at(point), **scored}
            )
    return {
        **bare_record(plan, key),
        "replications": search.replications,
        "observed_cost": search.best_observed,
        "optimizer_seconds": search.optimizer_seconds,
        "simulation_seconds": search.objective_seconds,
        "curve": curve,
        "points": search.points.tolist(),
        "means": search.means.tolist(),
    }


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
