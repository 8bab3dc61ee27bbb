"""From the records of runs to a study's tables.

Regret is in percent of the best cost known, or for a black box in percent of its scale.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.studies.plan import RunKey
from degrade_env.studies.problems import Score
from degrade_env.studies.ranks import mean_ranks
from degrade_env.studies.runs import Record
from degrade_env.support.arrays import Floats

_RESAMPLES = 4_000
# A stated optimum is beaten only beyond this many standard errors, and this share of the scale.
_STANDARD_ERRORS, _ROUNDING = 5, 1e-4
_KEY = list(RunKey._fields)
_EFFORT = ["replications", "observed_cost", "optimizer_seconds", "simulation_seconds"]
_SCORE = ["cost", "stderr", "scored_by", "regret"]


@dataclass(frozen=True, eq=False)
class Study:
    """Tidy tables of a comparison. `regret` and `optimism_bias` are in percent.

    The optimism bias is how far the best observed value lies under the true cost. The column
    `flattery` is an older name for it.

    Attributes:
        summary: a row for each system and optimizer, with 95% bootstrap intervals.
        differences: the mean regret of `optimizer` minus that of `other`, paired by repeat, with
            Student's 95% interval.
        runs: a row for each run: its recommendation and true cost, or its `error`.
        curves: a row for each run at each tenth of the budget.
        best: the best cost known for each system, how costs were scored, and the `scale` of 100%.
        settings: all that the study was given.
        ranks: each optimizer's mean rank by regret, with a 95% bootstrap interval.
        warnings: why some of its figures may mislead, and what to do.
    """

    summary: pd.DataFrame
    differences: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame
    best: pd.DataFrame
    settings: Mapping[str, Any]
    ranks: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()


def tabulate(
    settings: Mapping[str, Any],
    references: Mapping[str, Score],
    records: Mapping[RunKey, Record],
    warnings: Sequence[str] = (),
) -> Study:
    keys = itertools.product(
        settings["systems"], settings["optimizers"], range(settings["repeats"])
    )
    ordered = [records[key] for key in itertools.starmap(RunKey, keys) if key in records]
    best = {name: references[name] for name in settings["systems"] if name in references}
    for record in ordered:
        # A black box has a scale, and an optimum that is known rather than searched for.
        if "scale" not in (known := best[record["system"]]):
            best[record["system"]] = min([known, *record.get("curve", [])], key=_cost)

    def scored(record: Record, step: Record) -> Record:
        known = best[record["system"]]
        regret = _percent(step["cost"] - known["cost"], known.get("scale", known["cost"]))
        values = step["cost"], step["stderr"], step["method"], regret
        return {**step["parameters"], **dict(zip(_SCORE, values, strict=True))}

    curves, runs = [], []
    for record in ordered:
        key = {name: record[name] for name in _KEY}
        steps = record.get("curve", [])
        curves += [{**key, "budget": step["budget"], **scored(record, step)} for step in steps]
        final = {**scored(record, steps[-1]), **{f: record[f] for f in _EFFORT}} if steps else {}
        if final:
            scale = best[record["system"]].get("scale", final["cost"])
            final["optimism_bias"] = final["flattery"] = _percent(
                final["cost"] - final["observed_cost"], scale
            )
        runs.append({**key, "seed": record["seed"], **final, "error": record["error"]})
    run_table = _table(
        runs, [*_KEY, "seed"], [*_SCORE, *_EFFORT, "flattery", "error", "optimism_bias"]
    )
    return Study(
        summary=_summary(run_table),
        differences=_differences(run_table),
        runs=run_table,
        curves=_table(curves, [*_KEY, "budget"], _SCORE),
        best=pd.DataFrame(
            [
                (n, s["cost"], s["stderr"], references[n]["method"], s.get("scale", s["cost"]))
                for n, s in best.items()
            ],
            columns=["system", "cost", "stderr", "scored_by", "scale"],
        ),
        settings=settings,
        ranks=mean_ranks(run_table),
        warnings=(*warnings, *_beaten_optima(run_table, best)),
    )


def _beaten_optima(runs: pd.DataFrame, best: Mapping[str, Score]) -> list[str]:
    ceilings = (runs["cost"] + _STANDARD_ERRORS * runs["stderr"]).groupby(runs["system"]).min()
    return [
        f"a run on {name} is below its stated optimum of {score['cost']:g}; check that optimum"
        for name, score in best.items()
        if "scale" in score
        and ceilings.get(name, math.inf) < score["cost"] - _ROUNDING * score["scale"]
    ]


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
        for column in ("flattery", "optimizer_seconds", "simulation_seconds", "optimism_bias"):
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
