"""A sweep: the cost against the number that was varied, and the parameters that go with it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from degrade_env.plots.style import COLOURS, panels, plain
from degrade_env.sweeping.result import Sweep

# Positive numbers that span more than this factor get a logarithmic axis.
_WIDE = 30


def plot_sweep(sweep: Sweep) -> Figure:
    """The cost with its 95% intervals, and beside it each tuned parameter.

    Args:
        sweep: what `sweep` returned.
    """
    table = sweep.table.sort_values("value")
    values = table["value"]
    cost = table["cost"]
    figure, axes = panels(1 + len(sweep.parameters), width=4.0, height=3.2)
    costs = axes[0]
    costs.plot(values, cost, color=COLOURS[0], linewidth=1)
    for is_eligible, rows in table.groupby("eligible"):
        costs.errorbar(
            rows["value"],
            rows["cost"],
            np.abs([rows["cost_low"] - rows["cost"], rows["cost_high"] - rows["cost"]]),
            fmt="o" if is_eligible else "x",
            color=COLOURS[0 if is_eligible else 1],
            capsize=3,
            label="with its 95% interval" if is_eligible else "cannot be the best",
        )
    costs.set_ylabel("cost per unit of time")
    costs.set_yscale(_scale(cost))
    costs.legend(frameon=False, fontsize="small")
    for panel, name in zip(axes[1:], sweep.parameters, strict=True):
        panel.plot(values, table[name], "o-", color=COLOURS[2], linewidth=1)
        panel.set(ylabel=f"tuned {plain(name)}", yscale=_scale(table[name]))
    for panel in axes:
        panel.set(xlabel=plain(sweep.field), xscale=_scale(values))
    return figure


def _scale(numbers: Any) -> str:
    return "log" if 0 < _WIDE * numbers.min() < numbers.max() else "linear"
