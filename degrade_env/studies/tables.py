"""From the records of runs to a study's tables.

A *run* here is one optimizer's search in one repeat on one *problem*. A problem is either a system
or a *black box*, which here is any other noisy objective. Keys and columns call both a "system".

A run's record has a "curve", whose *steps* are its recommendations at rising budgets. A failed run
has none, and has an "error" message. Each step has a *score*: its true "cost", the "stderr" of
that, and the "method", exact or simulated. A problem's *reference* is the score of its optimum, as
far as that is known.

    regret = 100 × (cost − best cost) / scale

A problem's `Yardstick` holds the best cost and the scale. A system's scale is its best cost, and a
black box has its own, such as how far the median point of its space lies above the best.

Where a black box is scored by simulation, a regret's error is its row of *loadings* times a vector
of standard normals, which all the runs on the problem share. So the row's norm is the regret's
standard error. A system's loadings are 0.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.studies.plan import RunKey
from degrade_env.studies.ranks import mean_ranks
from degrade_env.studies.regret import Yardstick, percent, percentile_interval, resampled_regrets
from degrade_env.studies.regret_checks import regret_warnings
from degrade_env.studies.runs import Record
from degrade_env.studies.score import Score
from degrade_env.studies.summaries import differences_table, progress_table, summary_table
from degrade_env.support.arrays import Floats

_KEY_COLUMNS = list(RunKey._fields)
_SCORE_COLUMNS = ["cost", "stderr", "scored_by", "regret"]
_SEARCH_COLUMNS = ["replications", "observed_cost", "optimizer_seconds", "simulation_seconds"]
# The columns after the recommended parameters. Any new one goes last, so that none changes place.
_CURVE_COLUMNS = [*_SCORE_COLUMNS, "regret_stderr"]
_RUN_COLUMNS = [
    *_SCORE_COLUMNS,
    *_SEARCH_COLUMNS,
    "flattery",
    "error",
    "optimism_bias",
    "regret_stderr",
    "common_random_numbers",
]
# The index of the last row of the loadings, which is all zeros and stands for any failed run.
_FAILED_RUN_ROW = -1


@dataclass(frozen=True, eq=False)
class Study:
    """Tidy tables of a comparison. `regret` and `optimism_bias` are in percent.

    The optimism bias is how far the best observed value lies under the true cost. The column
    `flattery` is an older name for it. Every interval includes the error of a black box's scoring.

    Attributes:
        summary: a row for each system and optimizer, with 95% bootstrap intervals.
        differences: the mean regret of `optimizer` minus that of `other`, paired by repeat, with
            Student's 95% interval. `joint_low` and `joint_high` hold for all the rows at once.
        runs: a row for each run: its recommendation and true cost, or its `error`.
        curves: a row for each run at each tenth of the budget.
        best: the best cost known for each system, how costs were scored, the `scale` of 100%, and
            what regret is measured `against`, such as "optimum" or "best known".
        settings: all that the study was given.
        ranks: each optimizer's mean rank by regret, with a 95% bootstrap interval.
        warnings: why some of its figures may mislead, and what to do.
        progress: the median regret at each tenth of the budget, with its 95% interval.
        versions: by library, those that made the runs.
        loadings: for each row of `curves`, how its regret moves with the shared errors of scoring.
    """

    summary: pd.DataFrame
    differences: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame
    best: pd.DataFrame
    settings: Mapping[str, Any]
    ranks: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()
    progress: pd.DataFrame = field(default_factory=pd.DataFrame)
    versions: Mapping[str, str] = field(default_factory=dict)
    loadings: Floats | None = field(default=None, repr=False)

    def solved(self, tolerance: float = 1.0) -> pd.DataFrame:
        """The share of runs with at most this regret, by budget, with a 95% interval.

        A failed run counts as not solved. The interval is a bootstrap of the runs within each
        problem, so it holds for these problems and not for others like them.
        """
        rows = []
        run_counts = self.runs.groupby("optimizer").size()
        budgets = sorted(set(self.curves["budget"]))
        for name, budget in itertools.product(self.runs["optimizer"].unique(), budgets):
            is_selected = (self.curves["optimizer"] == name) & (self.curves["budget"] == budget)
            steps = self.curves[is_selected]
            count = (steps["regret"] <= tolerance).sum()
            low, high = percentile_interval(self._resampled_solved_counts(steps, tolerance))
            shares = np.array([count, low, high]) / run_counts[name]
            rows.append([name, budget, *shares])
        return pd.DataFrame(rows, columns=["optimizer", "budget", "share", "low", "high"])

    def _resampled_solved_counts(self, steps: pd.DataFrame, tolerance: float) -> Floats:
        """How many of these rows of `curves` are within the tolerance, in each resample."""
        loadings = np.zeros((len(self.curves), 1)) if self.loadings is None else self.loadings
        counts = np.zeros(1)
        # Each problem gets a stream of random numbers of its own, so that they are independent.
        for stream, (_, on_system) in enumerate(steps.groupby("system")):
            regrets = on_system["regret"].to_numpy()
            draws = resampled_regrets(regrets, loadings[on_system.index], stream)
            counts = counts + (draws <= tolerance).sum(axis=1)
        return counts


def tabulate(
    settings: Mapping[str, Any],
    references: Mapping[str, Score],
    records: Mapping[RunKey, Record],
    warnings: Sequence[str] = (),
) -> Study:
    """A study's tables, from its settings, each problem's reference, and the records of runs."""
    # By name, the fields that describe each problem.
    problems = settings["systems"]
    keys = itertools.product(problems, settings["optimizers"], range(settings["repeats"]))
    ordered = [records[key] for key in itertools.starmap(RunKey, keys) if key in records]
    yardsticks = {}
    for name, fields in problems.items():
        if name in references:
            on_problem = [record for record in ordered if record["system"] == name]
            yardsticks[name] = Yardstick.of(fields, references[name], on_problem)
    # Records hold a value that is to be maximised as its negative. The tables undo that.
    signs = {name: -1 if fields.get("maximize") else 1 for name, fields in problems.items()}

    rows = _RegretRows()
    for record in ordered:
        rows.add(record, yardsticks[record["system"]], signs[record["system"]])
    runs = _table(rows.runs, [*_KEY_COLUMNS, "seed"], _RUN_COLUMNS)
    curves = _table(rows.steps, [*_KEY_COLUMNS, "budget"], _CURVE_COLUMNS)
    step_loadings = rows.loadings()
    run_loadings = step_loadings[rows.last_step_of_run]

    sentences = list(warnings)
    for system, scored_runs in runs.dropna(subset="cost").groupby("system", sort=False):
        name = str(system)
        sentences += regret_warnings(name, scored_runs, yardsticks[name], signs[name])
    return Study(
        summary=summary_table(runs, run_loadings),
        differences=differences_table(runs, run_loadings),
        runs=runs,
        curves=curves,
        best=_best_table(yardsticks, references, signs),
        settings=settings,
        ranks=mean_ranks(runs, run_loadings),
        warnings=tuple(sentences),
        progress=progress_table(curves, step_loadings),
        versions=_versions(ordered),
        loadings=step_loadings,
    )


class _RegretRows:
    """The rows of the tables of runs and of curves, as they are gathered record by record."""

    def __init__(self) -> None:
        self.runs: list[Record] = []
        self.steps: list[Record] = []
        self.last_step_of_run: list[int] = []
        self._step_loadings: list[Floats] = []

    def add(self, record: Record, yardstick: Yardstick, sign: int) -> None:
        key = {name: record[name] for name in _KEY_COLUMNS}
        run = {**key, "seed": record["seed"], "error": record["error"]}
        if not record.get("curve"):
            self.runs.append(run)
            self.last_step_of_run.append(_FAILED_RUN_ROW)
            return
        for step in record["curve"]:
            regret, loadings = yardstick.regret(step)
            answer = {
                **step["parameters"],
                "cost": sign * step["cost"],
                "stderr": step["stderr"],
                "scored_by": step["method"],
                "regret": regret,
                "regret_stderr": float(np.linalg.norm(loadings)),
            }
            self.steps.append({**key, "budget": step["budget"], **answer})
            self._step_loadings.append(loadings)
        # The loop leaves the last step's `answer`, which is the run's final recommendation.
        self.runs.append(run | answer | _search_columns(record, yardstick, sign))
        self.last_step_of_run.append(len(self.steps) - 1)

    def loadings(self) -> Floats:
        """A row for each step, and last the row of a failed run."""
        if not self._step_loadings:
            return np.zeros((1, 1))
        return np.vstack([*self._step_loadings, np.zeros_like(self._step_loadings[0])])


def _search_columns(record: Record, yardstick: Yardstick, sign: int) -> Record:
    """What a finished run's search used and saw."""
    true_cost = record["curve"][-1]["cost"]
    # A system's optimism bias is a share of the run's true cost, and a black box's of its scale.
    is_system = yardstick.against == "best known"
    scale = true_cost if is_system else yardstick.scale
    # The observed cost is the lowest mean that the search itself saw.
    optimism_bias = percent(true_cost - record["observed_cost"], scale)
    return {
        "replications": record["replications"],
        "observed_cost": sign * record["observed_cost"],
        "optimizer_seconds": record["optimizer_seconds"],
        "simulation_seconds": record["simulation_seconds"],
        "common_random_numbers": record.get("common_random_numbers"),
        "optimism_bias": optimism_bias,
        "flattery": optimism_bias,
    }


def _best_table(
    yardsticks: Mapping[str, Yardstick], references: Mapping[str, Score], signs: Mapping[str, int]
) -> pd.DataFrame:
    rows = []
    for name, best in yardsticks.items():
        method = references[name]["method"]
        rows.append((name, signs[name] * best.cost, best.stderr, method, best.scale, best.against))
    return pd.DataFrame(rows, columns=["system", "cost", "stderr", "scored_by", "scale", "against"])


def _versions(records: Sequence[Record]) -> dict[str, str]:
    """By library, every version that made one of the runs."""
    used = {pair for record in records for pair in record.get("versions", {}).items()}
    by_library: dict[str, list[str]] = {}
    for library, version in sorted(used):
        by_library.setdefault(library, []).append(version)
    return {library: ", ".join(versions) for library, versions in by_library.items()}


def _table(rows: list[Record], first: list[str], last: list[str]) -> pd.DataFrame:
    """The rows, with the policy's parameters between columns that are always there."""
    parameters = dict.fromkeys(key for row in rows for key in row if key not in first + last)
    return pd.DataFrame(rows, columns=[*first, *parameters, *last])
