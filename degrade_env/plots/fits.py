"""The figure of a fitted log."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from degrade_env.fitting.result import Fit
from degrade_env.model.ageing import AgeingCurve, factor_at
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.plots.style import COLOURS, panels, plain
from degrade_env.support.arrays import Floats

_MOST_SLOTS = 12
_MOST_PATHS = 60
_MOST_STEPS = 2_000


def plot_fit(fit: Fit) -> Figure:
    """The wear that parts gained in each slot, with the fitted law's mean and 95% band.

    A part that moves starts a new path in its new slot. Where parts age, it goes on from its wear
    so far, at the time that this slot takes to make a part so old. A large log shows its first
    paths. The last panel sets every increment against the law: where that suits, they lie on the
    line.

    Args:
        fit: what `fit` returned.
    """
    increments = fit.increments
    estimates = fit.joint.head(_MOST_SLOTS)
    stay = (increments["path"].diff().ne(0) | increments["slot"].cat.codes.diff().ne(0)).cumsum()
    figure, axes = panels(len(estimates) + 1)
    unit = fit.understood.get("time unit", fit.understood["time"])
    for panel, slot in zip(axes[:-1], estimates.to_dict("records"), strict=True):
        stays = stay[increments["slot"] == slot["slot"]]
        longest = 0.0
        is_aged = fit.ageing != 1 and slot["rate_low"] > 0
        for _, steps in increments[stay.isin(stays.unique()[:_MOST_PATHS])].groupby(stay):
            time, wear = (
                np.r_[0, steps[c].head(_MOST_STEPS).cumsum()] for c in ("duration", "wear")
            )
            if is_aged:
                time, wear = steps[["slot_time", "worn"]].head(_MOST_STEPS).fillna(0).to_numpy().T
            panel.plot(time, wear, ".-", color=COLOURS[0], alpha=0.5, linewidth=0.8, markersize=3)
            longest = max(longest, time[-1])
        time = np.linspace(1e-6, 1, 100) * longest
        curve = AgeingCurve(fit.ageing if is_aged else 1.0, fit.level)
        mean = curve.wear_at(slot["rate"] * time) if is_aged else slot["rate"] * time
        panel.plot(time, mean, color=COLOURS[1], label="fitted mean")
        low, high = _band(fit, slot, mean, mean / slot["rate"] if is_aged else time)
        panel.fill_between(
            time, low, high, color=COLOURS[1], alpha=0.15, label=f"95% band, {fit.law}"
        )
        panel.locator_params(axis="x", nbins=5)
        panel.set(
            title=plain(slot["slot"]),
            xlabel=f"time in the slot ({plain(unit)})",
            ylabel="wear since new" if is_aged else "wear gained",
        )
    axes[0].legend(frameon=False, loc="upper left")
    if len(estimates) < len(fit.estimates):
        figure.suptitle(f"The first {len(estimates)} of {len(fit.estimates)} slots")
    _quantiles(axes[-1], fit)
    return figure


def _band(fit: Fit, slot: dict[Any, Any], mean: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The law's quantiles, widened by the factors, the rate's error and two readings' errors."""
    deviation = np.hypot(slot["volatility"] * np.sqrt(time), slot["rate_stderr"] * time)
    below = above = np.zeros_like(time)
    if slot["volatility"] > 0:
        wear = LAWS[fit.law if slot["rate_low"] > 0 else DEFAULT_LAW].increment(mean, deviation)
        below = mean - wear.ppf(0.025)
        above = wear.ppf(0.975) - mean
    noise = stats.norm.ppf(0.975) * np.sqrt(2) * slot["reading_error"]
    slow, fast = (mean * (factor_at(z, fit.part_variation) - 1) for z in (-1.96, 1.96))
    below = np.hypot(below, slow)
    above = np.hypot(above, fast)
    return mean - np.hypot(below, noise), mean + np.hypot(above, noise)


def _quantiles(panel: Axes, fit: Fit) -> None:
    varying = fit.estimates["slot"][fit.estimates["volatility"] > 0]
    scores = np.sort(fit.increments["score"][fit.increments["slot"].isin(varying)])
    expected = stats.norm.ppf((np.arange(len(scores)) + 0.5) / len(scores))
    # A large log is thinned in the middle, and keeps its tails whole.
    ranks = np.searchsorted(expected, np.linspace(-6, 6, _MOST_STEPS))
    shown = np.unique(ranks[ranks < len(scores)])
    panel.plot(expected[shown], scores[shown], ".", color=COLOURS[0], markersize=4)
    panel.axline((0, 0), slope=1, color=COLOURS[1], linewidth=1)
    panel.set(
        title=f"increments against the {fit.law} law",
        xlabel="expected normal score",
        ylabel="observed",
    )
