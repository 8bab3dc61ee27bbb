"""Warnings, in plain words, where the model describes a slot badly: its likeliest cause."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.logs.reading.names import is_spare
from degrade_env.model.laws import LAWS
from degrade_env.model.units import Wording
from degrade_env.support.arrays import Flags, Floats

FEW = 10
# For each kind of test, over all the slots together.
FALSE_ALARM = 0.01
# Below this many increments nobody expects to tell reading error from volatility.
_ENOUGH_TO_TELL = 30
# Running in, or a knee, takes about this share of the ages in the log.
_BEND = 1 / 8
# A knee raises the rate by this factor, and a curve is off if it misses by this share.
_KNEE = 1.3
_FELT = 0.1
# More slots than this with the same finding share one warning.
_MOST_ALIKE = 2


@dataclass(frozen=True)
class Context:
    """The fitted law, the gauge's step, and the warning of a law that fits far better.

    `ageing` says whether any was fitted. It is None if the log's own was found, and not fitted.
    """

    law: str
    gauge_step: float
    better_law: str | None
    ageing: bool | None
    words: Wording


def diagnose(estimates: pd.DataFrame, increments: pd.DataFrame, context: Context) -> list[str]:
    level = FALSE_ALARM / len(estimates)
    slots = zip(estimates.itertuples(), increments.groupby("slot", observed=True), strict=True)
    found: dict[str, list[str]] = {}
    explained = 0
    skewed = []
    for estimate, (_, steps) in slots:
        # One fault shows in several tests, so they come in the order of what explains most.
        cause = next(_skewing_faults(estimate, steps, context, level), None)
        explained += cause is not None
        if context.better_law and not cause and _is_skewed(steps["score"].to_numpy(), level):
            skewed.append(str(estimate.slot))
        if cause := cause or next(_other_faults(estimate, steps, context, level), None):
            found.setdefault(cause, []).append(str(estimate.slot))
    warnings = [
        f"{names}: {cause}"
        for cause, alike in found.items()
        for names in ([", ".join(alike)] if len(alike) > _MOST_ALIKE else alike)
    ]
    if context.better_law and (skewed or not explained):
        lead = f"{', '.join(skewed)}: the increments are skewed, and " * bool(skewed)
        warnings.append(lead + context.better_law)
    return warnings


def _is_skewed(scores: Floats, level: float) -> bool:
    testable = len(scores) >= FEW - 1 and np.ptp(scores) > 0
    return bool(testable and stats.skewtest(scores).pvalue < level)


def _is_coarse(steps: pd.DataFrame, gauge_step: float) -> bool:
    """Whether rounding makes up most of the scatter."""
    wear = steps["wear"]
    duration = steps["duration"]
    variance = ((wear - wear.sum() / duration.sum() * duration) ** 2).mean()
    return bool(variance > 0 and gauge_step**2 / 6 > variance / 2)


def _listed(rows: "pd.Series[int]", most: int = 5) -> str:
    shown = ", ".join(map(str, rows.iloc[:most])) + ", ..." * (len(rows) > most)
    return f"row{'s' * (len(rows) > 1)} {shown}"


def _skewing_faults(
    slot: Any, steps: pd.DataFrame, context: Context, level: float
) -> Iterator[str]:
    """Faults that can make another law seem the better one."""
    durations = steps["gap"]
    scores = steps["score"].to_numpy()
    if steps["recovery"].any():
        yield (
            f"it gets better at {_listed(steps['row'][steps['recovery']])}. That was kept as a "
            "recovery, so the rate is the net one and the volatility is inflated. If another part "
            "was fitted there, say so in a column of ids (--component)."
        )
    is_idle = slot.rate_low <= 0 and (steps["wear"] <= 0).any()
    if is_idle or len(steps) < FEW or slot.volatility == 0:
        return
    if durations.max() > max(20 * durations.median(), durations.sum() / 4):
        row = steps["row"].iloc[int(durations.argmax())]
        yield f"row {row} comes after so long a gap that it sways the rate. Is its time right?"
    worst = int(np.abs(scores).argmax())
    is_outlier = 2 * stats.norm.sf(abs(scores[worst])) * len(steps) < level / 10
    if context.ageing is not None:
        yield from _drifting(steps, level, bool(context.better_law) or is_outlier, context)
    if _is_coarse(steps, context.gauge_step):
        yield (
            f"the gauge's step of {context.words.reading(context.gauge_step, 3)} is coarse beside "
            "the wear between readings. The rate holds, but the volatility cannot be trusted. Read "
            "more finely, or further apart."
        )
    others = np.delete(scores, worst)
    if is_outlier and not (context.better_law and _is_skewed(others, level)):
        yield (
            f"row {steps['row'].iloc[worst]} is {abs(scores[worst]):.0f} standard deviations off. "
            "Is it a typing error, or a part that was moved? A component column follows parts "
            "between slots."
        )


def _other_faults(slot: Any, steps: pd.DataFrame, context: Context, level: float) -> Iterator[str]:
    scores = steps["score"].to_numpy()
    # A coarse gauge shows slow wear as rare steps, which are no noise if they all go one way.
    only_wears = steps["wear"].min() >= 0 and (steps["wear"] > 0).sum() > 1
    if slot.rate_low <= 0 and not only_wears:
        zero = " A system file gives it the rate 0." if slot.rate < 0 else ""
        end = ", as befits a spare." if is_spare(slot.slot) else f". Is it a spare?{zero}"
        yield f"it shows no wear beyond its noise{end}"
    if len(steps) < FEW:
        yield f"too few readings ({len(steps)} increments) to trust the fit or to test the model."
    if slot.volatility == 0:
        return
    if not context.better_law and _is_skewed(scores, level):
        yield (
            f"the increments are skewed (by {stats.skew(scores):.2f}) in a way that the "
            f"{context.law} law does not explain, so chances of failure may be off."
            + " Try --law auto."
            * LAWS[context.law].only_grows
        )
    if slot.blurred and (slot.reading_error > 0 or len(steps) >= _ENOUGH_TO_TELL):
        yield (
            "the log cannot tell reading error from volatility, so the volatility is a rough "
            "guess. The rate holds. More readings would settle it, and --reading-error may."
        )


def _drifting(
    steps: pd.DataFrame, level: float, heavy_tailed: bool, context: Context
) -> Iterator[str]:
    """One slot's rate that changes with age, beyond any ageing that all the slots share."""
    duration = steps["duration"].to_numpy()
    wear = steps["wear"].to_numpy()
    start = steps["age"].to_numpy()
    oldest = (steps["age"] + steps["gap"]).max()
    ends = np.array([start, start + steps["gap"]]) / oldest
    shapes = ends**2, -np.exp(-ends / _BEND), np.exp((ends - 1) / _BEND)
    slopes = np.array([(shape[1] - shape[0]) / steps["gap"].to_numpy() for shape in shapes])

    def chance_of(scores: Floats, rows: Any = slice(None)) -> float:
        return min(_trend(scores[rows], duration[rows], slope[rows]) for slope in slopes)

    chance = chance_of(scores := steps["score"].to_numpy())
    if heavy_tailed:
        # A huge increment would pass for a trend, but not by its rank, nor once it is left out.
        by_rank = chance_of(stats.norm.ppf(stats.rankdata(scores) / (len(scores) + 1)))
        without = chance_of(scores, np.abs(scores) < np.abs(scores).max())
        chance = min(by_rank, max(chance, without / 4, by_rank / 20))
    middle = ends.mean(axis=0)
    quarters = np.quantile(middle, [1 / 4, 1 / 2, 3 / 4])
    young = middle <= quarters[0]
    old = middle >= quarters[1]
    last = middle >= quarters[2]
    if chance >= level / 2 or (young & old).any():
        return

    def rate(rows: Flags) -> float:
        return float(wear[rows].sum() / duration[rows].sum())

    # After running in, a knee counts even if it is not as steep as the start was.
    settled = ~young & ~last
    has_knee = settled.any() and rate(last) > _KNEE * rate(settled) > 0
    early, late = (rate(settled), rate(last)) if has_knee else (rate(young), rate(old))
    change, error = ("speeds up", "understates") if late > early else ("slows down", "overstates")
    if not context.ageing:
        yield (
            f"wear {change} with age, from {context.words.paces(early, 'to', late)}, so a "
            f"constant rate {error} the risk of an old part."
        )
    elif abs(late - early) > _FELT * abs(early):
        yield (
            f"the fitted curve does not suit this slot, and {error} the risk of its old parts. "
            "Try --ageing curve, or fit the slot alone."
        )


def _trend(scores: Floats, duration: Floats, shape: Floats) -> float:
    """The p-value of a rate that goes with `shape`."""
    if len(scores) < 3:
        return 1.0
    roots = np.sqrt(duration)
    lever = (shape - np.average(shape, weights=duration)) * roots
    if np.ptp(lever) <= 1e-9 * np.abs(shape * roots).max() or np.ptp(scores) == 0:
        return 1.0
    return float(stats.linregress(lever, scores).pvalue)
