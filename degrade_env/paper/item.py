"""What reproducing one table or figure returns, and what it is given."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from degrade_env.support.parallel.workers import finish, on_one_thread
from degrade_env.support.progress import Progress


@dataclass(frozen=True, eq=False)
class Reproduction:
    """Our figures in `table`, beside the paper's in any `printed` columns.

    `samples` holds the draws behind a box plot, and is empty for the other items.

    Attributes:
        title: which result it is.
        note: how it was computed, and any caveat.
        table: our figures.
        samples: the draws behind them.
    """

    title: str
    note: str
    table: pd.DataFrame
    samples: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class Job:
    seed: int
    quick: bool
    progress: Progress

    def rows(self, compute: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
        """A row from `compute(*case)` for each case, in order, on all the workers."""
        jobs = {
            index: functools.partial(on_one_thread, compute, *case)
            for index, case in enumerate(cases)
        }
        rows = {}
        for index, row in finish(jobs):
            rows[index] = row
            self.progress(len(rows), len(jobs))
        return pd.DataFrame(rows[index] for index in jobs)
