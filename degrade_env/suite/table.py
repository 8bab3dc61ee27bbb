"""The reference scores as a table.

A *task* is a benchmark problem: one system, or the list of two-slot test systems that is called
"pair-family". Its *references* are policies to compare with, and their long-run costs per unit of
time. Its *limit* is the optimal cost, or else a lower bound on it. A *gap* here is how far a cost
lies above the limit, in percent.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from degrade_env.model.files import SystemLike
from degrade_env.suite.references import references_for
from degrade_env.suite.rows import SHIPPED, Reference
from degrade_env.suite.tasks import ANY_SYSTEM, NAMED_TASKS, load_task

# The rows of reinforcement learning agents, by task, which benchmarks/train_agents.py writes. The
# file lies beside `SHIPPED`, which has the other references of the named tasks.
TRAINED = SHIPPED.with_name("trained.json")


def reference_scores(tasks: SystemLike | Iterable[SystemLike] = tuple(NAMED_TASKS)) -> pd.DataFrame:
    """The references with their 95% intervals, and each one's `gap` to the limit in percent.

    The references of the named tasks come with the library, and those of any other system are
    computed. On "pair-family", a cost is divided by each test system's optimum, and then averaged.

    Args:
        tasks: one or several. The default is every named task.
    """
    # A mapping with "rates" is the fields of one system, and not a collection of tasks.
    is_one_system = isinstance(tasks, Mapping) and "rates" in tasks
    several = isinstance(tasks, Iterable) and not (is_one_system or isinstance(tasks, str))
    listed: Any = tasks if several else [tasks]
    trained = json.loads(TRAINED.read_bytes())
    tables = {}
    for task in map(load_task, listed):
        # The last row is the limit: the optimum, or a lower bound on it. It stays last.
        *rows, limit = references_for(task).rows
        tables[task.name] = [*rows, *trained.get(task.name, ()), limit]
    return as_table(tables)


def as_table(references: dict[str, list[Reference]]) -> pd.DataFrame:
    """A row for each reference, from lists by task that each end with the limit.

    A reference has a `policy` (its label), `parameters`, and a `cost` with an interval from `low`
    to `high`. `env_id` is the task's Gymnasium environment, which for a user's own system is
    the general one, `ANY_SYSTEM`.
    """
    return pd.DataFrame(
        {
            "task": task,
            "env_id": NAMED_TASKS.get(task, ANY_SYSTEM),
            **row,
            "gap": 100 * (row["cost"] / rows[-1]["cost"] - 1) if rows[-1]["cost"] else math.inf,
        }
        for task, rows in references.items()
        for row in rows
    )
