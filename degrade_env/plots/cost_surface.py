"""The contour plot of what the threshold policy costs, over its two thresholds (L, M)."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from degrade_env.evaluation.simulated import fixed_horizon
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.plots.style import COLOURS, panels
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.simulation.simulator import Simulator
from degrade_env.support.checks import InputError
from degrade_env.tuning.tuner import Tuning

# The grid's steps and its runs at each point are round numbers, which trade detail against time.
_GRID_STEPS = 40
_RUNS = 20
_SEED = 0
# The contours lie at these quantiles of the cost. The power, set by judgement, crowds them
# among the low costs near the optimum, which are what matters.
_CONTOUR_QUANTILES = np.linspace(0, 1, 14) ** 1.5


def plot_cost_surface(system: SystemLike, tuning: Tuning | None = None) -> Figure:
    """The simulated cost of every (L, M), with the points that a tuning of them sampled.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        tuning: what `optimize` returned for the threshold family, if its points are to be shown.
    """
    system = load_system(system)
    # L limits the largest gap of any pair of slots, unless the tuned policy uses their mean gap.
    imbalance = "max-gap"
    if tuning is not None:
        if list(tuning.parameters) != ["L", "M"]:
            raise InputError("a cost surface shows a tuning of the threshold family")
        imbalance = getattr(tuning.policy, "imbalance", imbalance)
    points, costs = _costs_on_grid(system, imbalance)
    contours = np.unique(np.quantile(costs, _CONTOUR_QUANTILES))
    # The colours are on a logarithmic scale, which needs costs that differ and are positive.
    if len(contours) < 2 or contours[0] <= 0:
        raise InputError("this system has no cost surface to show: some thresholds cost nothing")
    figure, (panel,) = panels(1, height=5.0)
    gaps, levels = np.transpose(points)
    surface = panel.tricontourf(gaps, levels, costs, contours, norm=LogNorm(), cmap="YlGnBu")
    key = figure.colorbar(
        surface, label="cost per unit of time", ticks=contours[::2], format="%.3g"
    )
    key.minorticks_off()
    if tuning is not None:
        # The search's `points` are all the (L, M) that it tried, and its `point` is its answer.
        panel.plot(*tuning.search.points.T, ".", color="black", markersize=3, label="sampled")
        panel.plot(*tuning.search.point, "*", color=COLOURS[1], markersize=14, label="recommended")
        panel.legend(loc="lower right", frameon=False)
    panel.set(xlabel="L, reallocate above", ylabel="M, replace at", aspect="equal")
    return figure


def _costs_on_grid(system: System, imbalance: str) -> tuple[list[tuple[float, float]], list[float]]:
    """The grid's points with L ≤ M, and their costs on common random numbers.

    With L ≥ M the policy never reallocates, so a larger L would show nothing new.
    """
    # The horizon depends on the system alone. Each run goes on past it to finish its last cycle.
    simulator = Simulator(system, fixed_horizon(system), whole_cycles=True, common=True)
    levels = np.linspace(0, system.failure_level, _GRID_STEPS + 1)
    points = [(gap, level) for level in levels[1:] for gap in levels if gap <= level]
    costs = [
        simulator.run(ThresholdPolicy(gap, level, imbalance), _RUNS, _SEED).cost_rates.mean()
        for gap, level in points
    ]
    return points, costs
