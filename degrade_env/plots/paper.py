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


def _boxes_by_ratio(item: Reproduction, ratio: str, ylabel: str) -> Figure:
    by_ratio = item.samples.groupby("ratio", sort=False)
    figure, axes = panels(by_ratio.ngroups, 3.8, 3.8)
    for panel, (value, samples) in zip(axes, by_ratio, strict=True):
        costs = {str(name): costs for name, costs in samples.groupby("policy", sort=False)["cost"]}
        boxes(panel, costs, colours_for(costs))
        panel.set_title(f"{ratio} = {value}")
    axes[0].set_ylabel(ylabel)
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
    "figure-s3": lambda item: _boxes_by_ratio(item, "σ/μ", "tuned cost per unit of time"),
    "figure-s4": lambda item: _boxes_by_ratio(item, "λ/ω", "total cost of an episode"),
}
