"""The figure of a fitted log: each slot's wear beside the fitted law, and a normal Q-Q plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from degrade_env.fitting.result import Fit
from degrade_env.model.ageing import AgeingCurve, factor_at
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.plots.style import COLOURS, literal_label, panels
from degrade_env.support.arrays import Floats

# Round limits, which keep the figure of a large log legible and quick to draw.
_MOST_SLOTS = 12
_MOST_PATHS = 60
_MOST_POINTS = 2_000

# One slot's row of `Fit.joint`.
_Estimate = dict[Any, Any]


def plot_fit(fit: Fit) -> Figure:
    """The wear that parts gained in each slot, with the fitted law's mean and 95% band.

    A part that moves starts a new path in its new slot. Where parts age, it goes on from its wear
    so far, at the time that this slot takes to make a part so old. A large log shows its first
    paths. The last panel sets every increment against the law: where that suits, they lie on the
    line.

    Args:
        fit: what `fit` returned.
    """
    estimates = fit.joint.head(_MOST_SLOTS)
    stay_numbers = _stay_numbers(fit.increments)
    figure, axes = panels(len(estimates) + 1)
    for panel, estimate in zip(axes[:-1], estimates.to_dict("records"), strict=True):
        _draw_slot(panel, fit, estimate, stay_numbers)
    axes[0].legend(frameon=False, loc="upper left")
    if len(estimates) < len(fit.estimates):
        figure.suptitle(f"The first {len(estimates)} of {len(fit.estimates)} slots")
    _draw_quantiles(axes[-1], fit)
    return figure


def _stay_numbers(increments: pd.DataFrame) -> "pd.Series[Any]":
    """For each increment, the number of its stay: the unbroken time of one part in one slot."""
    starts_path = increments["path"].diff().ne(0)
    changes_slot = increments["slot"].cat.codes.diff().ne(0)
    return (starts_path | changes_slot).cumsum()


def _draw_slot(panel: Axes, fit: Fit, estimate: _Estimate, stay_numbers: "pd.Series[Any]") -> None:
    ages = fit.ageing != 1 and estimate["rate_low"] > 0
    in_slot = stay_numbers[fit.increments["slot"] == estimate["slot"]]
    is_shown = stay_numbers.isin(in_slot.unique()[:_MOST_PATHS])
    longest = 0.0
    for _, stay in fit.increments[is_shown].groupby(stay_numbers):
        time, wear = _path(stay.head(_MOST_POINTS), ages)
        panel.plot(time, wear, ".-", color=COLOURS[0], alpha=0.5, linewidth=0.8, markersize=3)
        longest = max(longest, time[-1])
    _draw_law(panel, fit, estimate, longest, ages)
    unit = fit.understood.get("time unit", fit.understood["time"])
    panel.locator_params(axis="x", nbins=5)
    panel.set(
        title=literal_label(estimate["slot"]),
        xlabel=f"time in the slot ({literal_label(unit)})",
        ylabel="wear since new" if ages else "wear gained",
    )


def _path(stay: pd.DataFrame, ages: bool) -> tuple[Floats, Floats]:
    """The times and wear of one stay: since new if parts age, and otherwise since it began."""
    if ages:
        time = stay["slot_time"].fillna(0).to_numpy()
        wear = stay["worn"].fillna(0).to_numpy()
        return time, wear
    return np.r_[0, stay["duration"].cumsum()], np.r_[0, stay["wear"].cumsum()]


def _draw_law(panel: Axes, fit: Fit, estimate: _Estimate, until: float, ages: bool) -> None:
    # The law has no quantiles at a time of exactly 0.
    time = np.linspace(1e-6, 1, 100) * until
    rate = estimate["rate"]
    if ages:
        mean = AgeingCurve(fit.ageing, fit.level).wear_at(rate * time)
        # The time that a part which does not age would take to wear as much.
        transformed_time = mean / rate
    else:
        mean = rate * time
        transformed_time = time
    panel.plot(time, mean, color=COLOURS[1], label="fitted mean")
    low, high = _band(fit, estimate, mean, transformed_time)
    panel.fill_between(time, low, high, color=COLOURS[1], alpha=0.15, label=f"95% band, {fit.law}")


def _band(fit: Fit, estimate: _Estimate, mean: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The 95% band of the wear that a part gains.

    On each side of the mean, three distances are added in quadrature: that of the law's quantile,
    with the rate's standard error in its spread; that of a slow or fast part's factor; and that of
    the errors of two readings.
    """
    spread = np.hypot(estimate["volatility"] * np.sqrt(time), estimate["rate_stderr"] * time)
    below = above = np.zeros_like(time)
    if estimate["volatility"] > 0:
        law = fit.law if estimate["rate_low"] > 0 else DEFAULT_LAW
        wear = LAWS[law].increment(mean, spread)
        below = mean - wear.ppf(0.025)
        above = wear.ppf(0.975) - mean
    slow_part = mean * (factor_at(-1.96, fit.part_variation) - 1)
    fast_part = mean * (factor_at(1.96, fit.part_variation) - 1)
    below = np.hypot(below, slow_part)
    above = np.hypot(above, fast_part)
    two_readings = stats.norm.ppf(0.975) * np.sqrt(2) * estimate["reading_error"]
    return mean - np.hypot(below, two_readings), mean + np.hypot(above, two_readings)


def _draw_quantiles(panel: Axes, fit: Fit) -> None:
    """The increments' normal scores under the fitted law, against their expected values."""
    varying = fit.estimates["slot"][fit.estimates["volatility"] > 0]
    scores = np.sort(fit.increments["score"][fit.increments["slot"].isin(varying)])
    expected = stats.norm.ppf((np.arange(len(scores)) + 0.5) / len(scores))
    # A large log is thinned in the middle, and keeps its tails whole.
    ranks = np.searchsorted(expected, np.linspace(-6, 6, _MOST_POINTS))
    shown = np.unique(ranks[ranks < len(scores)])
    panel.plot(expected[shown], scores[shown], ".", color=COLOURS[0], markersize=4)
    panel.axline((0, 0), slope=1, color=COLOURS[1], linewidth=1)
    panel.set(
        title=f"increments against the {fit.law} law",
        xlabel="expected normal score",
        ylabel="observed",
    )
