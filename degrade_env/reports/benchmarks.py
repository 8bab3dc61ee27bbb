"""The reference scores, and a policy's score against them, in words and as JSON.

A *task* is one of the benchmark's problems. Its *references* are built-in policies: the tuned
rules, or *heuristics*, and perhaps the solver's *best known* policy. Its *limit* is the optimum, or
else a lower bound on it. A *gap* here is how far a cost lies above another, in percent: above the
limit, unless another is named. Costs are long-run, per unit of time, and intervals are 95%.

`references` has a row for each task and reference, with the `cost`, its interval from `low` to
`high`, and the `gap`. A task's last row is its limit. `summary` has the scores of the user's
policies, by task, and is None if the user gave none.
"""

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

# The significant digits in which differences, and the intervals of gaps and gains, are written.
_DIGITS = 3


def fields(
    references: "pd.DataFrame", summary: "de.BenchmarkSummary | None", several: bool
) -> dict[str, Any]:
    """The report for JSON. `several` says that the summary is of more than one policy.

    The summary's `gap` is then the interquartile mean over tasks and policies, and its `profile`
    is the distribution function of their gaps.
    """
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
    """The report in words, as paragraphs and tables. A "run" in it is one policy on one task."""
    by_task = summary.scores if summary else {}
    for task, rows in references.groupby("task", sort=False):
        yield from _task(rows.to_dict("records"), by_task.get(str(task), ()))
    if summary and several:
        yield (
            "Over all the runs, the interquartile mean of the gap to the limit is "
            f"{summary.gap:.2f}% ({format_interval(*summary.gap_interval, _DIGITS)})."
        )
        yield from cautions(summary.warnings)
    else:
        # With one policy, each task has just one score.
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
    """One task's table, and a verdict on each of the user's policies.

    A lower bound is *loose* if even the best known policy is over `LOOSE` percent above it. It then
    says little, so the gaps are to that policy.
    """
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
        # `gaps` has, for each reference, the gap to it and then the ends of its interval.
        gap = score.gaps[BEST_KNOWN][0] if is_loose else score.gap
        played = score.evaluation
        rows.append((name, "", played.cost, format_interval(*played.interval), _percent(gap)))
    task = references[0]["task"]
    header = ["policy", "parameters", "cost", "95% interval", "gap"]
    yield Table(f"{task} ({references[0]['env_id']})", header, rows)
    slack = " It is loose, so the gaps are to the best known policy." if is_loose else ""
    limit_note = (
        f"The {references[-1]['policy']} is over {policies_covered(load_task(task).system)}.{slack}"
    )
    # This task is a list of two-slot systems, where every other is one system.
    if task == PAIR_FAMILY:
        limit_note += (
            " A cost here is the mean, over the test systems, of its multiple of the optimum."
        )
    yield f"{limit_note}\n"
    for name, score in zip(names, scores, strict=True):
        sentences = _against_heuristic(name, score), _gains(score), _against_limit(score, is_loose)
        yield " ".join(sentences) + "\n"


def _gains(score: "de.BenchmarkScore") -> str:
    """What the policy saves, in percent, on the baseline: one tuned threshold of wear."""
    gain, low, high = score.gains[score.baseline]
    return (
        f"Its gain over the usual baseline, {score.baseline}, is {gain:.1f}% "
        f"({format_interval(low, high, _DIGITS)})."
    )


def _against_heuristic(name: str, score: "de.BenchmarkScore") -> str:
    low, high = score.difference_interval
    verdict = "dearer than" if low > 0 else "cheaper than" if high < 0 else "level with"
    return (
        f"{name.capitalize()} is {verdict} the best heuristic, {score.heuristic}: the paired "
        f"difference is {format_value(score.difference, _DIGITS)} "
        f"({format_interval(low, high, _DIGITS)})."
    )


def _against_limit(score: "de.BenchmarkScore", is_loose: bool) -> str:
    if is_loose:
        gap, low, high = score.gaps[BEST_KNOWN]
        interval = format_interval(low, high, _DIGITS)
        return f"Its gap to the best known policy is {gap:.2f}% ({interval})."
    if not math.isfinite(score.gap):
        return "With no lower bound but 0, its gap to the optimum is unknown."
    interval = format_interval(*score.gap_interval, _DIGITS)
    # `at_most` is the upper end of that interval.
    return (
        f"Its gap to the {score.limit} is {score.gap:.2f}% ({interval}), "
        f"so it is at most {score.at_most:.2f}% above the optimum."
    )


def _percent(gap: float) -> str:
    return f"{gap:.1f}%" if math.isfinite(gap) else "-"
