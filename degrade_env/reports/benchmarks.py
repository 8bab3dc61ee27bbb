"""The reference scores, and a policy's score against them, in words and as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.reports import evaluations
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    cautions,
    format_interval,
    format_value,
)
from degrade_env.solving.solution import policies_covered
from degrade_env.suite.score import BEST_KNOWN, LOOSE
from degrade_env.suite.tasks import PAIR_FAMILY, load_task

if TYPE_CHECKING:
    import pandas as pd

Row = dict[Any, Any]


def fields(
    references: "pd.DataFrame", summary: "de.BenchmarkSummary | None", several: bool
) -> dict[str, Any]:
    """`several` says that the summary is of more than one policy."""
    by_task = summary.scores.values() if summary else ()
    totals = None
    if several:
        totals = attributes_as_json(
            summary, "gap", "gap_interval", "by_task", "profile", "warnings"
        )
    return {
        "references": references,
        "scores": [_score_fields(score) for scores in by_task for score in scores],
        "summary": totals,
    }


def details(
    references: "pd.DataFrame", summary: "de.BenchmarkSummary | None", several: bool
) -> Iterator[Block]:
    by_task = summary.scores if summary else {}
    for task, rows in references.groupby("task", sort=False):
        yield from _task(rows.to_dict("records"), by_task.get(str(task), ()))
    if summary and several:
        yield (
            "Over all the runs, the interquartile mean of the gap to the limit is "
            f"{summary.gap:.2f}% ({format_interval(*summary.gap_interval, 3)})."
        )
        yield from cautions(summary.warnings)
    else:
        yield from cautions(
            warning for scores in by_task.values() for warning in scores[0].warnings
        )


def _score_fields(score: "de.BenchmarkScore") -> dict[str, Any]:
    return {
        "cost": score.evaluation.cost,
        "evaluation": evaluations.fields(score.evaluation),
        **attributes_as_json(
            score, "at_most", "task", "heuristic", "difference", "difference_interval"
        ),
        **attributes_as_json(score, "limit", "gap", "gap_interval", "gaps", "episode_costs"),
        **attributes_as_json(score, "seed", "stochastic", "versions", "covers"),
        **attributes_as_json(score, "baseline", "gains", "system_gaps"),
    }


def _task(references: list[Row], scores: "Sequence[de.BenchmarkScore]") -> Iterator[Block]:
    """Where the bound is loose, the gaps are to the best known policy."""
    best_known = next((row for row in references if row["policy"] == BEST_KNOWN), None)
    is_loose = best_known is not None and best_known["gap"] > LOOSE
    rows = []
    for row in references:
        gap = (
            100 * (row["cost"] / best_known["cost"] - 1) if best_known and is_loose else row["gap"]
        )
        settings = ", ".join(f"{name} = {value:.4g}" for name, value in row["parameters"].items())
        interval = format_interval(row["low"], row["high"])
        rows.append((row["policy"], settings, row["cost"], interval, _percent(gap)))
    names = [f"your policy {number + 1}" for number in range(len(scores))]
    if len(scores) == 1:
        names = ["your policy"]
    for name, score in zip(names, scores, strict=True):
        gap = score.gaps[BEST_KNOWN][0] if is_loose else score.gap
        played = score.evaluation
        rows.append((name, "", played.cost, format_interval(*played.interval), _percent(gap)))
    task = references[0]["task"]
    header = ["policy", "parameters", "cost", "95% interval", "gap"]
    yield Table(f"{task} ({references[0]['env_id']})", header, rows)
    slack = " It is loose, so the gaps are to the best known policy." if is_loose else ""
    limit = (
        f"The {references[-1]['policy']} is over {policies_covered(load_task(task).system)}.{slack}"
    )
    if task == PAIR_FAMILY:
        limit += " A cost here is the mean, over the test systems, of its multiple of the optimum."
    yield f"{limit}\n"
    for name, score in zip(names, scores, strict=True):
        sentences = _against_heuristic(name, score), _gains(score), _against_limit(score, is_loose)
        yield " ".join(sentences) + "\n"


def _gains(score: "de.BenchmarkScore") -> str:
    gain, low, high = score.gains[score.baseline]
    return (
        f"Its gain over the usual baseline, {score.baseline}, is {gain:.1f}% "
        f"({format_interval(low, high, 3)})."
    )


def _against_heuristic(name: str, score: "de.BenchmarkScore") -> str:
    low, high = score.difference_interval
    verdict = "dearer than" if low > 0 else "cheaper than" if high < 0 else "level with"
    return (
        f"{name.capitalize()} is {verdict} the best heuristic, {score.heuristic}: the paired "
        f"difference is {format_value(score.difference, 3)} ({format_interval(low, high, 3)})."
    )


def _against_limit(score: "de.BenchmarkScore", is_loose: bool) -> str:
    if is_loose:
        gap, low, high = score.gaps[BEST_KNOWN]
        return f"Its gap to the best known policy is {gap:.2f}% ({format_interval(low, high, 3)})."
    if not math.isfinite(score.gap):
        return "With no lower bound but 0, its gap to the optimum is unknown."
    interval = format_interval(*score.gap_interval, 3)
    return (
        f"Its gap to the {score.limit} is {score.gap:.2f}% ({interval}), "
        f"so it is at most {score.at_most:.2f}% above the optimum."
    )


def _percent(gap: float) -> str:
    return f"{gap:.1f}%" if math.isfinite(gap) else "-"
