"""Figures of results. Each function returns a Matplotlib figure, and needs no display."""

from degrade_env.plots.agents import plot_performance_profile
from degrade_env.plots.cost_surface import plot_cost_surface
from degrade_env.plots.fits import plot_fit
from degrade_env.plots.forecasts import plot_forecast
from degrade_env.plots.policies import plot_actions
from degrade_env.plots.studies import plot_final_regret, plot_regret_curves, plot_solvability
from degrade_env.plots.sweeps import plot_sweep

__all__ = [
    "plot_actions",
    "plot_cost_surface",
    "plot_final_regret",
    "plot_fit",
    "plot_forecast",
    "plot_performance_profile",
    "plot_regret_curves",
    "plot_solvability",
    "plot_sweep",
]
