"""The plot of a sweep, which finds the cost at several values of one of a system's numbers.

`sweep.field` names that number, and `sweep.table` has a row for each `value` of it. If a policy was
tuned at each value, the table also has a column for each of its `sweep.parameters`, such as L or M.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from degrade_env.plots.style import COLOURS, literal_label, panels
from degrade_env.sweeping.result import Sweep

# Positive numbers that span more than this factor get a logarithmic axis. Chosen by judgement.
_WIDEST_LINEAR_RATIO = 30


def plot_sweep(sweep: Sweep) -> Figure:
    """The cost with its 95% intervals, and beside it each tuned parameter.

    Args:
        sweep: what `sweep` returned.
    """
    table = sweep.table.sort_values("value")
    values = table["value"]
    figure, axes = panels(1 + len(sweep.parameters), width=4.0, height=3.2)
    _draw_costs(axes[0], table)
    for panel, name in zip(axes[1:], sweep.parameters, strict=True):
        panel.plot(values, table[name], "o-", color=COLOURS[2], linewidth=1)
        panel.set(ylabel=f"tuned {literal_label(name)}", yscale=_axis_scale(table[name]))
    for panel in axes:
        panel.set(xlabel=literal_label(sweep.field), xscale=_axis_scale(values))
    return figure


def _draw_costs(panel: Axes, table: pd.DataFrame) -> None:
    """The long-run cost at each value, with its interval from `cost_low` to `cost_high`.

    A value is not `eligible` to be the best if its policy misses the cap on failures. Nor is an
    inspection interval at which half or more of the cycles end in a failure, because the time that
    failures lie unnoticed has no price.
    """
    panel.plot(table["value"], table["cost"], color=COLOURS[0], linewidth=1)
    for is_eligible, rows in table.groupby("eligible"):
        panel.errorbar(
            rows["value"],
            rows["cost"],
            np.abs([rows["cost_low"] - rows["cost"], rows["cost_high"] - rows["cost"]]),
            fmt="o" if is_eligible else "x",
            color=COLOURS[0] if is_eligible else COLOURS[1],
            capsize=3,
            label="with its 95% interval" if is_eligible else "cannot be the best",
        )
    panel.set_ylabel("cost per unit of time")
    panel.set_yscale(_axis_scale(table["cost"]))
    panel.legend(frameon=False, fontsize="small")


def _axis_scale(numbers: Any) -> str:
    lowest = numbers.min()
    is_wide = lowest > 0 and numbers.max() > _WIDEST_LINEAR_RATIO * lowest
    return "log" if is_wide else "linear"
