"""Warnings, in plain words, where a Wiener process describes a slot badly."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_FEW = 10
# For each kind of test, over all the slots together.
_FALSE_ALARM = 0.01


def diagnose(estimates: pd.DataFrame, increments: pd.DataFrame) -> list[str]:
    level = _FALSE_ALARM / len(estimates)
    slots = zip(estimates.itertuples(), increments.groupby("slot", observed=True), strict=True)
    return [
        f"{estimate.slot}: {finding}"
        for estimate, (_, steps) in slots
        for finding in _findings(estimate, steps, level)
    ]


def _findings(estimate: Any, steps: pd.DataFrame, level: float) -> Iterator[str]:
    if estimate.rate_low <= 0:
        zero = " A system file gives it the rate 0." if estimate.rate < 0 else ""
        yield f"it shows no wear beyond its noise. Is it a spare?{zero}"
    if len(steps) < _FEW:
        yield f"too few readings ({len(steps)} increments) to trust the fit or to test the model."
        return
    if estimate.volatility == 0:
        return
    scores, roots = steps["score"].to_numpy(), np.sqrt(steps["duration"].to_numpy())
    if stats.skewtest(scores).pvalue < level:
        yield (
            f"the increments are skewed (skewness {stats.skew(scores):.2f}), unlike a Wiener "
            "process's, so chances of failure may be off."
        )
    if (trend := _trend(scores, roots, steps["age"].to_numpy() + roots**2 / 2, level)) != 0:
        change, error = ("speeds up", "understates") if trend > 0 else ("slows down", "overstates")
        yield f"wear {change} with age, so a constant rate {error} the risk of an old part."
    if _paths_differ(steps, level):
        yield "its parts wear at different rates, so the rate is less certain than it looks."
    if 2 * stats.norm.sf(worst := np.abs(scores).max()) * len(steps) < level / 10:
        row = steps["row"].iloc[int(np.abs(scores).argmax())]
        yield (
            f"row {row} is {worst:.0f} standard deviations off. Is it a typing error, or a part "
            "that was moved? A component column follows parts between slots."
        )


def _trend(scores: Any, roots: Any, ages: Any, level: float) -> int:
    """The sign of a significant change of the rate with age, or 0."""
    lever = (ages - np.average(ages, weights=roots**2)) * roots
    if np.abs(lever).max() <= 1e-9 * np.abs(ages * roots).max():
        return 0
    line = stats.linregress(lever, scores)
    return int(np.sign(line.slope)) if line.pvalue < level else 0


def _paths_differ(steps: pd.DataFrame, level: float) -> bool:
    """An analysis of variance of the rate between paths."""
    totals = steps.assign(excess=steps["score"] * np.sqrt(steps["duration"])).groupby("path")
    between = float((totals["excess"].sum() ** 2 / totals["duration"].sum()).sum())
    paths, count = totals.ngroups, len(steps)
    if not 1 < paths < count:
        return False
    return bool(stats.beta.sf(between / count, (paths - 1) / 2, (count - paths) / 2) < level)
