"""The reference scores as a table."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from degrade_env.model.files import SystemLike
from degrade_env.suite.references import references_for
from degrade_env.suite.rows import SHIPPED, Reference
from degrade_env.suite.tasks import ANY_SYSTEM, NAMED_TASKS, load_task

# Rows for trained agents, which benchmarks/train_agents.py writes.
TRAINED = SHIPPED.with_name("trained.json")


def reference_scores(tasks: SystemLike | Iterable[SystemLike] = tuple(NAMED_TASKS)) -> pd.DataFrame:
    """The references with their 95% intervals, and each one's `gap` to the limit in percent.

    The named tasks' are shipped, and any other system's are computed. On "pair-family", a cost is
    the mean multiple of the test systems' optima.

    Args:
        tasks: one or several. The default is every named task.
    """
    # A mapping with "rates" is the fields of one system, and not a collection of tasks.
    is_fields = isinstance(tasks, Mapping) and "rates" in tasks
    several = isinstance(tasks, Iterable) and not (is_fields or isinstance(tasks, str))
    listed: Any = tasks if several else [tasks]
    trained = json.loads(TRAINED.read_bytes())
    tables = {}
    for task in map(load_task, listed):
        # The last row is the limit: the optimum, or a lower bound on it. It stays last.
        *rows, limit = references_for(task).rows
        tables[task.name] = [*rows, *trained.get(task.name, ()), limit]
    return as_table(tables)


def as_table(references: dict[str, list[Reference]]) -> pd.DataFrame:
    """A row for each reference. Its `gap` is to its task's last row, which is the limit."""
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
