"""The figure of a fitted log."""

import numpy as np
from matplotlib.figure import Figure

from degrade_env.fitting.fit import Fit
from degrade_env.plots.style import COLOURS, panels, plain

_MOST_SLOTS, _MOST_PATHS, _MOST_STEPS = 12, 60, 2_000


def plot_fit(fit: Fit) -> Figure:
    """The wear that parts gained in each slot, with the fitted mean and its 95% band.

    A part that moves starts a new path in its new slot. A large log shows its first paths.
    """
    increments, estimates = fit.increments, fit.estimates.head(_MOST_SLOTS)
    stay = (increments["path"].diff().ne(0) | increments["slot"].cat.codes.diff().ne(0)).cumsum()
    figure, axes = panels(len(estimates))
    unit = fit.understood.get("time unit", fit.understood["time"])
    for panel, slot in zip(axes, estimates.to_dict("records"), strict=True):
        stays = stay[increments["slot"] == slot["slot"]]
        longest = 0.0
        for _, steps in increments[stay.isin(stays.unique()[:_MOST_PATHS])].groupby(stay):
            time, wear = (
                np.r_[0, steps[c].head(_MOST_STEPS).cumsum()] for c in ("duration", "wear")
            )
            panel.plot(time, wear, ".-", color=COLOURS[0], alpha=0.5, linewidth=0.8, markersize=3)
            longest = max(longest, time[-1])
        time = np.linspace(0, longest, 100)
        mean = slot["rate"] * time
        reach = 1.96 * np.hypot(slot["volatility"] * np.sqrt(time), slot["rate_stderr"] * time)
        panel.plot(time, mean, color=COLOURS[1], label="fitted mean")
        panel.fill_between(
            time, mean - reach, mean + reach, color=COLOURS[1], alpha=0.15, label="95% band"
        )
        panel.set(
            title=plain(slot["slot"]),
            xlabel=f"time in the slot ({plain(unit)})",
            ylabel="wear gained",
        )
    axes[0].legend(frameon=False, loc="upper left")
    if len(estimates) < len(fit.estimates):
        figure.suptitle(f"The first {len(estimates)} of {len(fit.estimates)} slots")
    return figure
