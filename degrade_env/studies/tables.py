"""From the records of runs to a study's tables.

Regret is in percent of the best cost known, or for a black box in percent of its scale.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.studies.plan import RunKey
from degrade_env.studies.ranks import mean_ranks
from degrade_env.studies.regret import Yardstick, interval, percent, resampled
from degrade_env.studies.runs import Record
from degrade_env.studies.score import Score
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# A stated optimum is beaten only beyond this many standard errors, and this share of the scale.
_STANDARD_ERRORS = 5
_ROUNDING = 1e-4
# In percent: an error of scoring that is worth a warning, if it is also half the median regret.
_FELT_ERROR = 0.25
_KEY = list(RunKey._fields)
_EFFORT = ["replications", "observed_cost", "optimizer_seconds", "simulation_seconds"]
_SCORE = ["cost", "stderr", "scored_by", "regret"]
_LATER = ["regret_stderr", "common_random_numbers"]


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
            what regret is measured `against`.
        settings: all that the study was given.
        ranks: each optimizer's mean rank by regret, with a 95% bootstrap interval.
        warnings: why some of its figures may mislead, and what to do.
        progress: the median regret at each tenth of the budget, with its 95% interval.
        versions: by library, those that made the runs.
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

        A failed run never counts. The interval is for these problems, and draws the runs anew.
        """
        rows = []
        totals = self.runs.groupby("optimizer").size()
        loadings = np.zeros((len(self.curves), 1)) if self.loadings is None else self.loadings
        for name, budget in itertools.product(
            self.runs["optimizer"].unique(), sorted(set(self.curves["budget"]))
        ):
            own = self.curves[
                (self.curves["optimizer"] == name) & (self.curves["budget"] == budget)
            ]
            counts = sum(
                (
                    resampled(runs["regret"].to_numpy(), loadings[runs.index], stream) <= tolerance
                ).sum(1)
                for stream, (_, runs) in enumerate(own.groupby("system"))
            )
            shares = [(own["regret"] <= tolerance).sum(), *interval(np.atleast_1d(counts))]
            rows.append([name, budget, *(np.array(shares) / totals[name])])
        return pd.DataFrame(rows, columns=["optimizer", "budget", "share", "low", "high"])


def tabulate(
    settings: Mapping[str, Any],
    references: Mapping[str, Score],
    records: Mapping[RunKey, Record],
    warnings: Sequence[str] = (),
) -> Study:
    problems = settings["systems"]
    keys = itertools.product(problems, settings["optimizers"], range(settings["repeats"]))
    ordered = [records[key] for key in itertools.starmap(RunKey, keys) if key in records]
    sticks = {
        name: Yardstick.of(fields, references[name], [r for r in ordered if r["system"] == name])
        for name, fields in problems.items()
        if name in references
    }
    signs = {name: -1 if fields.get("maximize") else 1 for name, fields in problems.items()}
    curves = []
    runs = []
    errors = []
    last_steps = []
    for record in ordered:
        key = {name: record[name] for name in _KEY}
        final = {}
        stick = sticks[record["system"]]
        sign = signs[record["system"]]
        for step in record.get("curve", []):
            regret, error = stick.regret(step)
            values = sign * step["cost"], step["stderr"], step["method"], regret
            final = {**step["parameters"], **dict(zip(_SCORE, values, strict=True))}
            final["regret_stderr"] = float(np.linalg.norm(error))
            curves.append({**key, "budget": step["budget"], **final})
            errors.append(error)
        if final:
            scale = step["cost"] if stick.against == "best known" else stick.scale
            final |= {name: record.get(name) for name in (*_EFFORT, "common_random_numbers")}
            final["optimism_bias"] = final["flattery"] = percent(
                step["cost"] - final["observed_cost"], scale
            )
            final["observed_cost"] *= sign
        runs.append({**key, "seed": record["seed"], **final, "error": record["error"]})
        last_steps.append(len(errors) - 1 if final else -1)
    # A failed run has the last row, with no error.
    loadings = np.vstack([*errors, np.zeros_like(errors[0]) if errors else [0.0]])
    ends = [*_SCORE, *_EFFORT, "flattery", "error", "optimism_bias", *_LATER]
    run_table = _table(runs, [*_KEY, "seed"], ends)
    of_runs = loadings[last_steps]
    curve_table = _table(curves, [*_KEY, "budget"], [*_SCORE, "regret_stderr"])
    best = [
        (name, signs[name] * s.cost, s.stderr, references[name]["method"], s.scale, s.against)
        for name, s in sticks.items()
    ]
    return Study(
        summary=_summary(run_table, of_runs),
        differences=_differences(run_table, of_runs),
        runs=run_table,
        curves=curve_table,
        best=pd.DataFrame(
            best, columns=["system", "cost", "stderr", "scored_by", "scale", "against"]
        ),
        settings=settings,
        ranks=mean_ranks(run_table, of_runs),
        warnings=(*warnings, *_doubts(run_table, sticks, signs)),
        progress=_progress(curve_table, loadings),
        versions=_versions(ordered),
        loadings=loadings,
    )


def _doubts(
    runs: pd.DataFrame, sticks: Mapping[str, Yardstick], signs: Mapping[str, int]
) -> Iterator[str]:
    for name, own in runs.dropna(subset="cost").groupby("system", sort=False):
        stick = sticks[str(name)]
        sign = signs[str(name)]
        ceiling = (sign * own["cost"] + _STANDARD_ERRORS * own["stderr"]).min()
        if stick.against == "optimum" and ceiling < stick.cost - _ROUNDING * stick.scale:
            side = "below" if sign > 0 else "above"
            stated = sign * stick.cost
            yield f"a run on {name} is {side} its stated optimum of {stated:g}; check that optimum"
        lowest = (own["regret"] + _STANDARD_ERRORS * own["regret_stderr"]).min()
        if stick.against == "best point given" and lowest < -100 * _ROUNDING:
            yield f"a run on {name} is better than its best_point; check that point"
        if stick.against == "best point found" and not stick.scale > 0:
            yield f"no run on {name} beats the median point, so regret has no unit; give a scale"
        error = own["regret_stderr"].median()
        least = own.groupby("optimizer")["regret"].median().min()
        if error > max(_FELT_ERROR, least / 2):
            mend = "more scoring_replications" + ", or its best_point" * (
                stick.against == "optimum"
            )
            yield (
                f"scoring leaves the regret on {name} uncertain by ±{2 * error:.2g}. For less, "
                f"give it {mend}"
            )


def _versions(records: Sequence[Record]) -> dict[str, str]:
    used = sorted({pair for record in records for pair in record.get("versions", {}).items()})
    return {library: ", ".join(v for name, v in used if name == library) for library, _ in used}


def _table(rows: list[Record], first: list[str], last: list[str]) -> pd.DataFrame:
    """The rows, with the policy's parameters between columns that are always there."""
    parameters = dict.fromkeys(key for row in rows for key in row if key not in first + last)
    return pd.DataFrame(rows, columns=[*first, *parameters, *last])


def _summary(runs: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    rows = []
    for (system, optimizer), group in runs.groupby(["system", "optimizer"], sort=False):
        done = group[group["error"].isna()]
        row = {"system": system, "optimizer": optimizer, "runs": len(done)}
        row["failed"] = len(group) - len(done)
        for name, statistic in (("median", np.median), ("worst", np.max)):
            columns = f"{name}_regret", f"{name}_low", f"{name}_high"
            row |= dict(zip(columns, _bootstrap(done, loadings, statistic), strict=True))
        for column in ("flattery", "optimizer_seconds", "simulation_seconds", "optimism_bias"):
            row[column] = done[column].astype(float).median()
        sharing = done["common_random_numbers"].dropna()
        rows.append(row | {"common_random_numbers": bool(sharing.any()) if len(sharing) else None})
    return pd.DataFrame(rows)


def _progress(curves: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    keys = ["system", "optimizer", "budget"]
    rows = [
        [*key, *_bootstrap(own, loadings, np.median)]
        for key, own in curves.groupby(keys, sort=False)
    ]
    return pd.DataFrame(rows, columns=[*keys, "median_regret", "low", "high"])


def _bootstrap(runs: pd.DataFrame, loadings: Floats, statistic: Any) -> Sequence[float]:
    """The statistic of the regret and its percentile interval, NaN where there are too few runs."""
    if len(values := runs["regret"].to_numpy(np.float64)) < 2:
        return [values[0] if len(values) else math.nan, math.nan, math.nan]
    draws = statistic(resampled(values, loadings[runs.index]), axis=1)
    return [float(statistic(values)), *interval(draws)]


def _differences(runs: pd.DataFrame, loadings: Floats) -> pd.DataFrame:
    rows = []
    regrets = runs["regret"].to_numpy(np.float64)
    for system, group in runs.dropna(subset="regret").groupby("system", sort=False):
        places = group.reset_index().pivot(index="repeat", columns="optimizer", values="index")
        for pair in itertools.combinations(group["optimizer"].unique(), 2):
            one, other = places[list(pair)].dropna().to_numpy(np.int64).T
            if len(one) > 1 and np.isfinite(regrets[np.r_[one, other]]).all():
                paired = regrets[one] - regrets[other]
                scoring = (loadings[one] - loadings[other]).mean(0)
                stderr = math.sqrt(paired.var(ddof=1) / len(one) + scoring @ scoring)
                rows.append((system, *pair, len(one), float(paired.mean()), stderr))
    table = pd.DataFrame(
        rows, columns=["system", "optimizer", "other", "pairs", "difference", "stderr"]
    )
    # Bonferroni's correction, for the number of rows.
    for prefix, tail in (("", 0.025), ("joint_", 0.025 / max(1, len(rows)))):
        half = (
            np.array([student_quantile(pairs - 1, 1 - tail) for pairs in table["pairs"]])
            * table["stderr"]
        )
        table[f"{prefix}low"], table[f"{prefix}high"] = (
            table["difference"] - half,
            table["difference"] + half,
        )
    return table.drop(columns="stderr")
