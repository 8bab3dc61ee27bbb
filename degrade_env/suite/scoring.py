"""Scoring a user's policy against the references."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.evaluation.result import Evaluation
from degrade_env.policies.base import Policy
from degrade_env.suite.references import Reference, heuristic, shipped_references
from degrade_env.suite.tasks import TASKS, play
from degrade_env.support import checks
from degrade_env.support.progress import Progress, silent

DEFAULT_EPISODES = 2_000


@dataclass(frozen=True)
class BenchmarkScore:
    """A policy on one task. Costs are long-run, per unit of time, and lower is better.

    Attributes:
        heuristic: the best of the tuned heuristics.
        difference: the policy's cost minus that heuristic's, on the same episodes.
        limit: "optimum" or "lower bound".
        gap: how far the cost is above that limit, in percent. Above a bound, the true gap to
            the optimum is smaller. `gap_interval` allows for the error of both.
    """

    task: str
    evaluation: Evaluation
    heuristic: str
    difference: float
    difference_interval: tuple[float, float]
    limit: str
    gap: float
    gap_interval: tuple[float, float]


def benchmark(
    task: str, policy: Policy, *, episodes: int = DEFAULT_EPISODES, progress: Progress = silent
) -> BenchmarkScore:
    """Score any policy that `evaluate` accepts, on the task's fixed episodes."""
    task, episodes = task_name(task), checks.count("episodes", episodes, minimum=2)
    *heuristics, limit = shipped_references()[task]
    best = min(heuristics, key=lambda reference: reference["cost"])
    evaluation, own = play(task, policy, episodes, progress)
    _, rival = play(task, heuristic(task, best["policy"], best["parameters"]), episodes)
    difference, _, interval = mean_with_interval(own - rival)
    low, high = evaluation.interval
    return BenchmarkScore(
        task=task,
        evaluation=evaluation,
        heuristic=best["policy"],
        difference=difference,
        difference_interval=interval,
        limit=limit["policy"],
        gap=_gap(evaluation.cost, limit["cost"]),
        gap_interval=(_gap(low, limit["high"]), _gap(high, limit["low"])),
    )


def reference_scores(tasks: Iterable[str] = TASKS) -> pd.DataFrame:
    """The shipped scores with their 95% intervals, and each one's `gap` to the limit in percent."""
    shipped = shipped_references()
    names = map(task_name, [tasks] if isinstance(tasks, str) else tasks)
    return as_table({task: shipped[task] for task in names})


def as_table(references: dict[str, list[Reference]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"task": task, "env_id": TASKS[task], **row, "gap": _gap(row["cost"], rows[-1]["cost"])}
        for task, rows in references.items()
        for row in rows
    )


def task_name(task: str) -> str:
    """A task by its name or its environment's id."""
    by_id = {env_id: name for name, env_id in TASKS.items()}
    return by_id.get(task) or checks.one_of("task", task, TASKS)


def _gap(cost: float, limit: float) -> float:
    return 100 * (cost / limit - 1)
