"""The performance profile of agents on the benchmark: how many runs come how near the optimum."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from degrade_env.plots.style import colours_for, literal_label, panels
from degrade_env.suite.summary import BenchmarkSummary
from degrade_env.support.checks import InputError


def plot_performance_profile(summaries: Mapping[str, BenchmarkSummary]) -> Figure:
    """For each named agent, the share of its runs within each gap, in a 95% band.

    Args:
        summaries: what `benchmark` returned, by the agents' names.
    """
    if not summaries:
        raise InputError("summaries must name at least one agent")
    figure, (panel,) = panels(1, height=4.2)
    gaps = np.concatenate([summary.profile["gap"] for summary in summaries.values()])
    left = min(0.0, gaps.min())
    right = 1.1 * max(gaps.max(), 0.1)
    for name, colour in colours_for(summaries).items():
        profile = summaries[name].profile
        # Each curve runs from 0 at the left edge to 1 at the right.
        gap = np.r_[left, profile["gap"], right]
        share, low, high = (np.r_[0, profile[column], 1] for column in ("share", "low", "high"))
        panel.step(gap, share, where="post", color=colour, label=literal_label(name))
        panel.fill_between(gap, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    panel.set(xlabel="gap to the optimum or bound (%)", ylabel="share of runs within that gap")
    panel.set(xlim=(left, right), ylim=(-0.03, 1.03))
    panel.legend(frameon=False, loc="lower right")
    return figure
