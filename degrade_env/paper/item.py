"""What reproducing one table or figure returns, and what it is given."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from degrade_env.support.parallel.workers import in_order
from degrade_env.support.progress import Progress, progress_of_task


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
    """The arguments of `reproduce` that each table or figure is computed with."""

    seed: int
    quick: bool
    progress: Progress

    def part(self, index: int, parts: int) -> "Job":
        """The job for one of several equal parts of the work."""
        return Job(self.seed, self.quick, progress_of_task(self.progress, index, parts))

    def rows(self, compute: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
        """A row from `compute(*case)` for each case, in order, on all the workers."""
        calls = [functools.partial(compute, *case) for case in cases]
        return pd.DataFrame(in_order(calls, self.progress))
