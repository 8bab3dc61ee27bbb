"""Warnings, in plain words, where a Wiener process describes a slot badly."""

from collections.abc import Iterator, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_FEW = 10
# For each kind of test, over all the slots together.
_FALSE_ALARM = 0.01
# Slots share their load, so a correlation that is surely below this needs explaining.
_OPPOSED = -0.1


def diagnose(estimates: pd.DataFrame, increments: pd.DataFrame) -> list[str]:
    level = _FALSE_ALARM / len(estimates)
    slots = zip(estimates.itertuples(), increments.groupby("slot", observed=True), strict=True)
    return [
        f"{estimate.slot}: {finding}"
        for estimate, (_, steps) in slots
        for finding in _findings(estimate, steps, level)
    ]


def diagnose_together(estimates: pd.DataFrame, pairs: pd.DataFrame, roles: Set[str]) -> list[str]:
    """Signs that the log needs a column that it lacks, or that was not recognised."""
    warnings = []
    fisher = np.arctanh(pairs["correlation"].clip(-0.999, 0.999)) - np.arctanh(_OPPOSED)
    chances = stats.norm.cdf(fisher * np.sqrt(pairs["increments"] - 3))
    opposed = pairs[chances * len(pairs) < _FALSE_ALARM].sort_values("correlation")
    if "component" not in roles and len(opposed):
        warnings.append(
            f"{opposed['slot'].iloc[0]} gains wear as {opposed['other'].iloc[0]} loses it. If "
            "parts were rotated, the rates are blurred together and must not be used: follow the "
            "parts with a column of ids (--component)."
        )
    if "vehicle" not in roles and len(estimates) > 1 and (estimates["rate_low"] <= 0).all():
        warnings.append("no slot shows wear. If the log mixes vehicles, give --vehicle.")
    return warnings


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
    durations, wear = steps["duration"], steps["wear"]
    if durations.max() > max(20 * durations.median(), durations.sum() / 4):
        row = steps["row"].iloc[int(durations.argmax())]
        yield f"row {row} comes after so long a gap that it sways the rate. Is its time right?"
    if (wear == 0).mean() > 0.25 and estimate.rate_low > 0:
        yield (
            f"the gauge's step of {wear[wear != 0].abs().min():.3g} is coarse beside the wear "
            "between readings, which inflates the volatility. Keep readings further apart."
        )
    elif stats.skewtest(scores).pvalue < level:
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
