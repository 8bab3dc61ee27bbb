"""From the records of runs to a study's tables. Regret is in percent of the best cost known."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.studies.plan import RunKey
from degrade_env.studies.runs import Record
from degrade_env.studies.scoring import Score
from degrade_env.support.arrays import Floats

_RESAMPLES = 4_000
_KEY = list(RunKey._fields)
_EFFORT = ["replications", "observed_cost", "optimizer_seconds", "simulation_seconds"]
_SCORE = ["cost", "stderr", "scored_by", "regret"]


@dataclass(frozen=True, eq=False)
class Study:
    """Tidy tables of a comparison. `regret` and `flattery` are in percent.

    Attributes:
        summary: a row for each system and optimizer, with 95% bootstrap intervals.
        differences: the mean regret of `optimizer` minus that of `other`, paired by repeat,
            with Student's 95% interval.
        runs: a row for each run: its recommendation and true cost, or its `error`.
        curves: a row for each run at each tenth of the budget.
        best: the best cost known for each system, and how costs were scored.
        settings: all that the study was given.
    """

    summary: pd.DataFrame
    differences: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame
    best: pd.DataFrame
    settings: Mapping[str, Any]


def tabulate(
    settings: Mapping[str, Any], references: Mapping[str, Score], records: Mapping[RunKey, Record]
) -> Study:
    keys = itertools.product(
        settings["systems"], settings["optimizers"], range(settings["repeats"])
    )
    ordered = [records[key] for key in itertools.starmap(RunKey, keys) if key in records]
    best = {name: references[name] for name in settings["systems"] if name in references}
    for record in ordered:
        best[record["system"]] = min([best[record["system"]], *record.get("curve", [])], key=_cost)

    def scored(record: Record, step: Record) -> Record:
        regret = _percent(
            step["cost"] - _cost(best[record["system"]]), _cost(best[record["system"]])
        )
        values = step["cost"], step["stderr"], step["method"], regret
        return {**step["parameters"], **dict(zip(_SCORE, values, strict=True))}

    curves, runs = [], []
    for record in ordered:
        key = {field: record[field] for field in _KEY}
        steps = record.get("curve", [])
        curves += [{**key, "budget": step["budget"], **scored(record, step)} for step in steps]
        final = {**scored(record, steps[-1]), **{f: record[f] for f in _EFFORT}} if steps else {}
        if final:
            final["flattery"] = _percent(final["cost"] - final["observed_cost"], final["cost"])
        runs.append({**key, "seed": record["seed"], **final, "error": record["error"]})
    run_table = _table(runs, [*_KEY, "seed"], [*_SCORE, *_EFFORT, "flattery", "error"])
    return Study(
        summary=_summary(run_table),
        differences=_differences(run_table),
        runs=run_table,
        curves=_table(curves, [*_KEY, "budget"], _SCORE),
        best=pd.DataFrame(
            [(n, s["cost"], s["stderr"], references[n]["method"]) for n, s in best.items()],
            columns=["system", "cost", "stderr", "scored_by"],
        ),
        settings=settings,
    )


def _cost(score: Mapping[str, Any]) -> float:
    return float(score["cost"])


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.inf if part else 0.0


def _table(rows: list[Record], first: list[str], last: list[str]) -> pd.DataFrame:
    """The rows, with the policy's parameters between columns that are always there."""
    parameters = dict.fromkeys(key for row in rows for key in row if key not in first + last)
    return pd.DataFrame(rows, columns=[*first, *parameters, *last])


def _summary(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (system, optimizer), group in runs.groupby(["system", "optimizer"], sort=False):
        done = group[group["error"].isna()]
        row = {"system": system, "optimizer": optimizer, "runs": len(done)}
        row["failed"] = len(group) - len(done)
        for name, statistic in (("median", np.median), ("worst", np.max)):
            columns = f"{name}_regret", f"{name}_low", f"{name}_high"
            row |= dict(zip(columns, _bootstrap(done["regret"].to_numpy(), statistic), strict=True))
        for column in ("flattery", "optimizer_seconds", "simulation_seconds"):
            row[column] = done[column].astype(float).median()
        rows.append(row)
    return pd.DataFrame(rows)


def _bootstrap(values: Floats, statistic: Any) -> Sequence[float]:
    """The statistic and its percentile interval, NaN where there are too few values."""
    if len(values) < 2:
        return [values[0] if len(values) else math.nan, math.nan, math.nan]
    resamples = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    ends = np.quantile(statistic(resamples, axis=1), [0.025, 0.975], method="nearest")
    return [float(statistic(values)), *ends.tolist()]


def _differences(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for system, group in runs.groupby("system", sort=False):
        regret = group.pivot(index="repeat", columns="optimizer", values="regret")
        for one, other in itertools.combinations(group["optimizer"].unique(), 2):
            paired = (regret[one] - regret[other]).dropna().to_numpy(np.float64)
            if len(paired) > 1:
                mean, _, interval = mean_with_interval(paired)
                rows.append((system, one, other, len(paired), mean, *interval))
    columns = ["system", "optimizer", "other", "pairs", "difference", "low", "high"]
    return pd.DataFrame(rows, columns=columns)
