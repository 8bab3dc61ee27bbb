"""The paper's figures, drawn from our results."""

from collections.abc import Callable

from matplotlib.figure import Figure

from degrade_env.paper.item import Reproduction
from degrade_env.plots.style import COLOURS, boxes, colours_for, panels


def _lines(item: Reproduction, across: str, labels: dict[str, str], **axes: str) -> Figure:
    figure, (panel,) = panels(1, height=4.0)
    table = item.table
    for colour, (column, label) in zip(COLOURS, labels.items(), strict=False):
        panel.plot(table[across], table[column], "o-", color=colour, label=label, markersize=4)
        marks = table[across], table[f"printed_{column}"]
        panel.plot(*marks, "x", color=colour, markersize=10, label=f"{label}, printed")
    panel.set(ylim=(0, None), **axes)
    panel.legend(frameon=False)
    return figure


def _boxes_by_ratio(item: Reproduction, ratio: str, ylabel: str, close_up: int = 0) -> Figure:
    """A panel for each ratio, and below them the first `close_up` policies on their own scale."""
    by_ratio = list(item.samples.groupby("ratio", sort=False))
    views = [(*group, shown) for shown in (None, close_up) if shown != 0 for group in by_ratio]
    figure, axes = panels(len(views), 3.8, 3.4)
    for panel, (value, samples, shown) in zip(axes, views, strict=True):
        by_policy = list(samples.groupby("policy", sort=False)["cost"])[:shown]
        costs = {str(name): costs for name, costs in by_policy}
        boxes(panel, costs, colours_for(costs))
        panel.set_title(f"{ratio} = {value}" + ", close up" * bool(shown))
    for panel in axes[:: len(by_ratio)]:
        panel.set_ylabel(ylabel)
    return figure


FIGURES: dict[str, Callable[[Reproduction], Figure]] = {
    "figure-s1": lambda item: _lines(
        item, "c_a", {"L": "L", "M": "M"}, xlabel="reallocation cost $c_a$", ylabel="best threshold"
    ),
    "figure-s2": lambda item: _lines(
        item,
        "correlation",
        {"system": "system level", "component": "component level"},
        xlabel="correlation ρ",
        ylabel="extra cost of replacement only (%)",
    ),
    "figure-s3": lambda item: _boxes_by_ratio(item, "σ/μ", "tuned cost per unit of time", 2),
    "figure-s4": lambda item: _boxes_by_ratio(item, "λ/ω", "total cost of an episode"),
}
