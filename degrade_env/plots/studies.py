"""Figures of a study of optimizers.

A *run* here is one optimizer's search on one system, in one repeat. Its regret at a budget is that
of what it would recommend after so many replications. The bands, from the columns `low` to `high`,
are bootstrap intervals over the runs. A regret can be negative, since the costs that it compares
may themselves be estimates.
"""

from collections.abc import Collection

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from degrade_env.plots.style import boxes, colours_for, literal_label, panels
from degrade_env.studies.tables import Study
from degrade_env.support import checks

# Regret in percent. Below this it is drawn on a linear scale, so that 0 can be shown.
_LINEAR_BELOW = 0.1
# The longest name, in characters, of which a legend fits more than two in a row. An optimizer's
# name can be long, because it includes any settings that it was given.
_SHORT_NAME = 14


def plot_regret_curves(study: Study) -> Figure:
    """The median regret against the budget, in its 95% band.

    Args:
        study: what `compare` or `load_study` returned.
    """
    figure, by_system = _system_panels(study)
    colours = colours_for(study.settings["optimizers"])
    for system, panel in by_system.items():
        draw_progress(panel, study, system)
    _legend(figure, colours)
    return figure


def draw_progress(panel: Axes, study: Study, system: str) -> None:
    """Draw each optimizer's median regret on one system, against the budget."""
    colours = colours_for(study.settings["optimizers"])
    medians = study.progress[study.progress["system"] == system]
    for optimizer, rows in medians.groupby("optimizer", sort=False):
        colour = colours[str(optimizer)]
        panel.plot(
            rows["budget"], rows["median_regret"], color=colour, label=literal_label(str(optimizer))
        )
        panel.fill_between(
            rows["budget"], rows["low"], rows["high"], color=colour, alpha=0.15, linewidth=0
        )
    panel.set(xlabel="replications")
    _set_regret_axis(panel, system)


def plot_final_regret(study: Study) -> Figure:
    """Box plots of the regret at the end of the budget.

    Args:
        study: what `compare` or `load_study` returned.
    """
    figure, by_system = _system_panels(study)
    colours = colours_for(study.settings["optimizers"])
    for system, runs in study.runs.groupby("system", sort=False):
        panel = by_system[str(system)]
        by_optimizer = runs.groupby("optimizer", sort=False)["regret"]
        # A run that ended in an error has no regret.
        boxes(panel, {str(name): regrets.dropna() for name, regrets in by_optimizer}, colours)
        _set_regret_axis(panel, str(system))
    return figure


def plot_solvability(study: Study, tolerance: float = 1.0) -> Figure:
    """The share of all runs whose recommendation is within `tolerance` percent of the best.

    The bands are 95% intervals.

    Args:
        study: what `compare` or `load_study` returned.
        tolerance: the regret, in percent, that counts as solved.
    """
    solved = study.solved(checks.number("tolerance", tolerance))
    figure, (panel,) = panels(1, height=4.2)
    colours = colours_for(study.settings["optimizers"])
    for optimizer, rows in solved.groupby("optimizer", sort=False):
        colour = colours[str(optimizer)]
        panel.plot(rows["budget"], rows["share"], "o-", color=colour, markersize=3)
        panel.fill_between(
            rows["budget"], rows["low"], rows["high"], color=colour, alpha=0.12, linewidth=0
        )
    panel.set(xlabel="replications", ylabel=f"share of runs within {tolerance:g}% of the best")
    panel.set_ylim(-0.03, 1.03)
    _legend(figure, colours)
    return figure


def _system_panels(study: Study) -> tuple[Figure, dict[str, Axes]]:
    systems = study.runs["system"].unique().tolist()
    figure, axes = panels(len(systems), height=4.2 if len(systems) <= 3 else 3.2)
    return figure, dict(zip(systems, axes, strict=True))


def _set_regret_axis(panel: Axes, system: str) -> None:
    """Give the panel a logarithmic axis that reaches 0, and below it if anything drawn does."""
    panel.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.autoscale_view()
    lowest = panel.dataLim.y0
    panel.set(title=literal_label(system), ylabel="true regret (%)")
    # Leave room under a negative regret, and enough to show that the axis goes below 0.
    bottom = min(1.5 * lowest, -_LINEAR_BELOW / 5) if lowest < 0 else 0
    panel.set_ylim(bottom=bottom)
    panel.axhline(0, color="grey", linewidth=0.6)


def legend_columns(names: Collection[str]) -> int:
    """How many columns of a legend fit under one panel."""
    if max(map(len, names)) > _SHORT_NAME:
        return 2
    # Five or six names fill two rows of three more evenly than two rows of four.
    return 3 if len(names) in (5, 6) else 4


def _legend(figure: Figure, colours: dict[str, str]) -> None:
    keys = [
        Line2D([], [], color=colour, label=literal_label(name)) for name, colour in colours.items()
    ]
    columns = legend_columns(colours)
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
