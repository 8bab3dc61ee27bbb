"""The reference scores that ship with the package, and how they are made."""

import json
from importlib import resources
from typing import Any, TypedDict

import numpy as np

from degrade_env.evaluation.result import Evaluation
from degrade_env.model.presets import PRESETS
from degrade_env.policies.base import Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.best_thresholds import best_thresholds
from degrade_env.solving.bound import foresight_bound
from degrade_env.solving.optimum import solve
from degrade_env.solving.thresholds import evaluate_exactly
from degrade_env.suite.tasks import TASKS, play
from degrade_env.support.progress import Progress, silent
from degrade_env.support.storage import PathLike, writable_file, write_atomically
from degrade_env.tuning.families import load_family
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET, BlackBox

OPTIMUM, BOUND = "optimum", "lower bound"
# Each heuristic's family. Running to failure is replacement at D, with nothing to tune.
HEURISTICS = {
    "run to failure": "system-replacement",
    "replacement only": "system-replacement",
    "threshold (L, M)": "threshold",
    "slot-aware": "slot-aware",
}
EPISODES = 20_000
_BOUND_GROUPS = {"known": 400, "hidden": 8_000}
_TUNING_SEED = 1


class Reference(TypedDict):
    policy: str
    parameters: dict[str, float]
    cost: float
    low: float
    high: float


def shipped_references() -> dict[str, list[Reference]]:
    """By task: the heuristics, and last the optimum or the bound."""
    return dict(json.loads(resources.files(__package__).joinpath("references.json").read_bytes()))


def heuristic(task: str, name: str, parameters: dict[str, float]) -> Policy:
    family = load_family(HEURISTICS[name], PRESETS[task])
    return family.policy_at(np.array(list(parameters.values())))


def regenerate(path: PathLike, progress: Progress = silent) -> dict[str, list[Reference]]:
    writable_file(path)
    references = {}
    for done, task in enumerate(TASKS):
        progress(done, len(TASKS))
        references[task] = task_references(task)
    write_atomically(path, json.dumps(references, indent=1) + "\n")
    return references


def task_references(task: str) -> list[Reference]:
    rows = []
    for name in HEURISTICS:
        parameters = {key: round(value, 3) for key, value in _tuned(task, name).items()}
        policy = heuristic(task, name, parameters)
        if PRESETS[task].size == 2 and isinstance(policy, ThresholdPolicy):
            result: Evaluation = evaluate_exactly(task, policy)
        else:
            result, _ = play(task, policy, EPISODES)
        rows.append(_reference(name, parameters, result.cost, result.interval))
    return [*rows, limit(task)]


def limit(task: str) -> Reference:
    system = PRESETS[task]
    if system.size == 2:
        solution = solve(system)
        return _reference(OPTIMUM, {}, solution.cost, solution.bounds)
    groups = _BOUND_GROUPS["hidden" if system.rate_uncertainty else "known"]
    cost, _, interval = foresight_bound(system, groups, _TUNING_SEED)
    return _reference(BOUND, {}, cost, interval)


def _tuned(task: str, name: str) -> dict[str, float]:
    system, family = PRESETS[task], HEURISTICS[name]
    if name == "run to failure":
        return {"M": system.failure_level}
    if system.size == 2 and family != "slot-aware":
        best = best_thresholds(system, reallocate=family == "threshold")
        gap = {"L": best.reallocate_above} if family == "threshold" else {}
        return {**gap, "M": best.replace_at}
    box = BlackBox(system, load_family(family, system), rate_draws=5)
    return box.family.parameters_at(
        box.search(DEFAULT_OPTIMIZER, 3 * PAPER_BUDGET, _TUNING_SEED).point
    )


def _reference(name: str, parameters: Any, cost: float, interval: tuple[float, float]) -> Reference:
    low, high = (round(end, 6) for end in interval)
    return Reference(policy=name, parameters=parameters, cost=round(cost, 6), low=low, high=high)
