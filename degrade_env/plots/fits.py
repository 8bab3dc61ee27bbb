"""The figure of a fitted log: each slot's wear beside the fitted law, and a normal Q-Q plot.

`fit.estimates` has a row for each slot, fitted as if parts were alike and did not age. `fit.joint`
has the same rows, fitted together with the ageing and the parts' factors. In both, `rate_low` is
the lower end of the rate's 95% interval, so a slot clearly wears only if that is above 0.
"""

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
_MOST_STAYS = 60  # In one slot's panel.
_MOST_POINTS = 2_000  # In one stay, and in the Q-Q plot.

# One slot's row of `Fit.joint`.
_Estimate = dict[Any, Any]


def plot_fit(fit: Fit) -> Figure:
    """The wear that parts gained in each slot, with the fitted law's mean and 95% band.

    Each line is one part's stay in one slot. Where parts age, a part that has moved goes on from
    its wear so far, at the time that its new slot takes to make a part so old. A large log shows
    only its first stays. The last panel is a normal Q-Q plot of the increments, which lie on its
    diagonal if the law suits them.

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
    # An `ageing` of 1 means that parts do not age.
    parts_age = fit.ageing != 1 and estimate["rate_low"] > 0
    in_slot = stay_numbers[fit.increments["slot"] == estimate["slot"]]
    is_shown = stay_numbers.isin(in_slot.unique()[:_MOST_STAYS])
    longest = 0.0
    for _, stay in fit.increments[is_shown].groupby(stay_numbers):
        time, wear = _times_and_wear(stay.head(_MOST_POINTS), parts_age)
        panel.plot(time, wear, ".-", color=COLOURS[0], alpha=0.5, linewidth=0.8, markersize=3)
        longest = max(longest, time[-1])
    _draw_law(panel, fit, estimate, longest, parts_age)
    # If the log's times have no known unit, the name of their column stands in for it.
    unit = fit.understood.get("time unit", fit.understood["time"])
    panel.locator_params(axis="x", nbins=5)
    panel.set(
        title=literal_label(estimate["slot"]),
        xlabel=f"time in the slot ({literal_label(unit)})",
        ylabel="wear since new" if parts_age else "wear gained",
    )


def _times_and_wear(stay: pd.DataFrame, parts_age: bool) -> tuple[Floats, Floats]:
    """The times and wear of one stay: since new if parts age, and otherwise since it began."""
    if parts_age:
        # `worn` is the wear since new, and `slot_time` how long a part would take to reach the same
        # age if it had always been in this slot.
        time = stay["slot_time"].fillna(0).to_numpy()
        wear = stay["worn"].fillna(0).to_numpy()
        return time, wear
    return np.r_[0, stay["duration"].cumsum()], np.r_[0, stay["wear"].cumsum()]


def _draw_law(panel: Axes, fit: Fit, estimate: _Estimate, until: float, parts_age: bool) -> None:
    # The law has no quantiles at a time of exactly 0.
    time = np.linspace(1e-6, 1, 100) * until
    rate = estimate["rate"]
    if parts_age:
        # `fit.level` is the wear to which the ageing is scaled, and rate × time is the age.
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
        # A law whose wear only grows needs a positive mean. DEFAULT_LAW, Wiener's, does not.
        law = fit.law if estimate["rate_low"] > 0 else DEFAULT_LAW
        wear = LAWS[law].increment(mean, spread)
        below = mean - wear.ppf(0.025)
        above = wear.ppf(0.975) - mean
    # The factors are lognormal with the mean 1, and these are their 2.5% and 97.5% points.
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
    # Points are picked at even steps of the expected score, which stays within ±6. That thins a
    # large log in the middle, and keeps its tails whole.
    ranks = np.searchsorted(expected, np.linspace(-6, 6, _MOST_POINTS))
    shown = np.unique(ranks[ranks < len(scores)])
    panel.plot(expected[shown], scores[shown], ".", color=COLOURS[0], markersize=4)
    panel.axline((0, 0), slope=1, color=COLOURS[1], linewidth=1)
    panel.set(
        title=f"increments against the {fit.law} law",
        xlabel="expected normal score",
        ylabel="observed",
    )
