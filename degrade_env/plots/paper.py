"""Figures S1 to S4 of Sun, Ye and Zhu (2020), drawn from our results.

A `Reproduction` holds the results for one figure. Its `table` has ours, and in the `printed_`
columns the paper's own. For a box plot, its `samples` have a row for each simulated cost.
"""

from collections.abc import Callable

from matplotlib.figure import Figure

from degrade_env.paper.item import Reproduction
from degrade_env.plots.style import COLOURS, boxes, colours_for, panels


def _lines(item: Reproduction, across: str, labels: dict[str, str], **axes: str) -> Figure:
    """A line for each column in `labels` against the column `across`, with the printed values."""
    figure, (panel,) = panels(1, height=4.0)
    table = item.table
    x = table[across]
    for colour, (column, label) in zip(COLOURS, labels.items(), strict=False):
        panel.plot(x, table[column], "o-", color=colour, label=label, markersize=4)
        printed = table[f"printed_{column}"]
        panel.plot(x, printed, "x", color=colour, markersize=10, label=f"{label}, printed")
    panel.set(ylim=(0, None), **axes)
    panel.legend(frameon=False)
    return figure


def _boxes_by_ratio(item: Reproduction, ratio: str, ylabel: str, close_up: int = 0) -> Figure:
    """Box plots of each policy's costs, in a panel for each value of the ratio named `ratio`.

    With `close_up`, a second row shows that many of the first policies on their own scale.
    """
    views = []
    for value, samples in item.samples.groupby("ratio", sort=False):
        by_policy = samples.groupby("policy", sort=False)["cost"]
        views.append((f"{ratio} = {value}", [(str(name), costs) for name, costs in by_policy]))
    panels_in_row = len(views)
    if close_up:
        views += [(f"{title}, close up", policies[:close_up]) for title, policies in views]
    figure, axes = panels(len(views), width=3.8, height=3.4)
    for panel, (title, policies) in zip(axes, views, strict=True):
        costs_by_policy = dict(policies)
        boxes(panel, costs_by_policy, colours_for(costs_by_policy))
        panel.set_title(title)
    for panel in axes[::panels_in_row]:
        panel.set_ylabel(ylabel)
    return figure


def _figure_s1(item: Reproduction) -> Figure:
    """The best thresholds (L, M), against the price of a reallocation."""
    labels = {"L": "L", "M": "M"}
    return _lines(item, "c_a", labels, xlabel="reallocation cost $c_a$", ylabel="best threshold")


def _figure_s2(item: Reproduction) -> Figure:
    """The extra cost of never reallocating, against the correlation of the slots' increments.

    At the system level all the parts are replaced together, and at the component level singly.
    """
    labels = {"system": "system level", "component": "component level"}
    ylabel = "extra cost of replacement only (%)"
    return _lines(item, "correlation", labels, xlabel="correlation ρ", ylabel=ylabel)


def _figure_s3(item: Reproduction) -> Figure:
    """The costs from repeated tunings of four policies. The first two are those that reallocate."""
    return _boxes_by_ratio(item, "σ/μ", "tuned cost per unit of time", close_up=2)


def _figure_s4(item: Reproduction) -> Figure:
    """The costs with hidden rates. λ/ω is the standard deviation of their prior over its mean."""
    return _boxes_by_ratio(item, "λ/ω", "total cost of an episode")


FIGURES: dict[str, Callable[[Reproduction], Figure]] = {
    "figure-s1": _figure_s1,
    "figure-s2": _figure_s2,
    "figure-s3": _figure_s3,
    "figure-s4": _figure_s4,
}
