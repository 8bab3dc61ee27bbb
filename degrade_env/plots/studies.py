"""Figures of a study of optimizers."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from degrade_env.plots.style import boxes, colours_for, panels, plain
from degrade_env.studies.tables import Study
from degrade_env.support import checks

# Regret in percent. Below this it is drawn on a linear scale, so that 0 can be shown.
_LINEAR_BELOW = 0.1


def plot_regret_curves(study: Study) -> Figure:
    """The median regret against the budget, in a band from the lower to the upper quartile.

    Args:
        study: what `compare` or `load_study` returned.
    """
    figure, by_system = _system_panels(study)
    colours = colours_for(study.settings["optimizers"])
    for (system, optimizer), runs in study.curves.groupby(["system", "optimizer"], sort=False):
        panel, colour = by_system[str(system)], colours[str(optimizer)]
        regret = runs.groupby("budget")["regret"]
        low, high = regret.quantile(0.25), regret.quantile(0.75)
        panel.plot(regret.median(), color=colour)
        panel.fill_between(low.index, low, high, color=colour, alpha=0.15, linewidth=0)
    for panel in by_system.values():
        panel.set(xlabel="replications", ylim=(0, None))
    _legend(figure, colours)
    return figure


def plot_final_regret(study: Study) -> Figure:
    """Box plots of the regret at the end of the budget.

    Args:
        study: what `compare` or `load_study` returned.
    """
    figure, by_system = _system_panels(study)
    colours = colours_for(study.settings["optimizers"])
    for system, runs in study.runs.groupby("system", sort=False):
        groups = runs.groupby("optimizer", sort=False)["regret"]
        boxes(by_system[str(system)], {str(name): g.dropna() for name, g in groups}, colours)
        by_system[str(system)].set_ylim(0, None)
    return figure


def plot_solvability(study: Study, tolerance: float = 1.0) -> Figure:
    """The share of all runs whose recommendation is within `tolerance` percent of the best.

    Args:
        study: what `compare` or `load_study` returned.
        tolerance: the regret, in percent, that counts as solved.
    """
    solved = study.curves["regret"] <= checks.number("tolerance", tolerance)
    figure, (panel,) = panels(1, height=4.2)
    colours = colours_for(study.settings["optimizers"])
    budgets = pd.Index(sorted(study.curves["budget"].unique()))
    for optimizer, runs in study.runs.groupby("optimizer", sort=False):
        own = study.curves[solved & (study.curves["optimizer"] == optimizer)]
        share = own["budget"].value_counts().reindex(budgets, fill_value=0) / len(runs)
        panel.plot(share, "o-", color=colours[str(optimizer)], markersize=3)
    panel.set(xlabel="replications", ylabel=f"share of runs within {tolerance:g}% of the best")
    panel.set_ylim(-0.03, 1.03)
    _legend(figure, colours)
    return figure


def _system_panels(study: Study) -> tuple[Figure, dict[str, Axes]]:
    systems = study.runs["system"].unique().tolist()
    figure, axes = panels(len(systems), height=4.2 if len(systems) <= 3 else 3.2)
    for panel, system in zip(axes, systems, strict=True):
        panel.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set(title=plain(system), ylabel="true regret (%)")
    return figure, dict(zip(systems, axes, strict=True))


def _legend(figure: Figure, colours: dict[str, str]) -> None:
    keys = [Line2D([], [], color=colour, label=plain(name)) for name, colour in colours.items()]
    columns = 3 if len(keys) in (5, 6) else 4
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
