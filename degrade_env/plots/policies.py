"""Figures of policies: where each acts, and what thresholds cost."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from degrade_env.evaluation.simulated import fixed_horizon
from degrade_env.model.acting.actions import as_rows
from degrade_env.model.acting.renewal import RENEW, with_sets
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.plots.style import COLOURS, panels, plain
from degrade_env.policies.agents.adapter import start_controller
from degrade_env.policies.base import Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.simulation.simulator import Simulator
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError
from degrade_env.tuning.tuner import Tuning

_WAITING = "#e8ecf0"
_PIXELS = 240
_SURFACE_STEPS = 40
_SURFACE_RUNS = 20


def plot_actions(system: SystemLike, policies: Mapping[str, Policy]) -> Figure:
    """Each policy's action by the wear in the first two slots. Any others have their mean.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        policies: by the titles of their panels.
    """
    system = load_system(system).replace(rate_uncertainty=None)
    if not policies:
        raise InputError("policies must name at least one policy")
    level = system.failure_level
    first, second = np.meshgrid(*[(np.arange(_PIXELS) + 0.5) * level / _PIXELS] * 2)
    wear = np.stack([first, second] + [(first + second) / 2] * (system.size - 2), axis=-1)
    seen: Any = wear.reshape(-1, system.size).astype(np.float32)
    if system.pays_to_inspect:
        seen = layout_of(system).joined(seen, ages=system.curve.age_at(seen))
    words = {
        name: _in_words(system, start_controller(p, system)(seen)) for name, p in policies.items()
    }
    used = sorted(set().union(*words.values()), key=lambda word: (len(word), word))
    actions = list(dict.fromkeys(["do nothing", "reallocate", "replace", *used]))
    shades = [_WAITING, *itertools.islice(itertools.cycle(COLOURS), len(actions) - 1)]
    figure, axes = panels(len(policies), 4.2, 4.4)
    for panel, (name, chosen) in zip(axes, words.items(), strict=True):
        pixels = to_rgba_array(shades)[[actions.index(word) for word in chosen]]
        panel.imshow(pixels.reshape(*first.shape, 4), origin="lower", extent=(0, level, 0, level))
        across, up = (f"wear: {plain(slot)}" for slot in system.slot_names[:2])
        panel.set(title=plain(name), xlabel=across, ylabel=up, aspect="auto")
    keys = [Patch(color=c, label=plain(word)) for word, c in zip(actions, shades, strict=True)]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _in_words(system: System, actions: Integers) -> list[str]:
    rows, inverse = np.unique(as_rows(system, actions), axis=0, return_inverse=True)
    words = []
    for renewed, moves in zip(with_sets(system, rows[:, :-1] == RENEW), rows[:, -1], strict=True):
        which = system.slot_names[renewed.argmax()] if system.size == 2 else "some"
        done = [f"renew {which}"] * bool(renewed.any()) + ["reallocate"] * moves
        words.append("replace" if renewed.all() else ", ".join(done) or "do nothing")
    return [words[index] for index in inverse.ravel()]


def plot_cost_surface(system: SystemLike, tuning: Tuning | None = None) -> Figure:
    """The simulated cost of every (L, M), with the points that a tuning of them sampled.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        tuning: what `optimize` returned for the threshold family, if its points are to be shown.
    """
    system = load_system(system)
    if tuning is not None and list(tuning.parameters) != ["L", "M"]:
        raise InputError("a cost surface shows a tuning of the threshold family")
    imbalance = getattr(tuning and tuning.policy, "imbalance", "max-gap")
    simulator = Simulator(system, fixed_horizon(system), whole_cycles=True, common=True)
    levels = np.linspace(0, system.failure_level, _SURFACE_STEPS + 1)
    points = [(gap, level) for level in levels[1:] for gap in levels if gap <= level]
    costs = [
        simulator.run(ThresholdPolicy(*point, imbalance), _SURFACE_RUNS, 0).cost_rates.mean()
        for point in points
    ]
    figure, (panel,) = panels(1, height=5.0)
    # Most of the bands go to the cheap floor, which is what matters.
    bands = np.unique(np.quantile(costs, np.linspace(0, 1, 14) ** 1.5))
    if len(bands) < 2 or bands[0] <= 0:
        raise InputError("this system has no cost surface to show: some thresholds cost nothing")
    across, up = np.transpose(points)
    surface = panel.tricontourf(across, up, costs, bands, norm=LogNorm(), cmap="YlGnBu")
    figure.colorbar(
        surface, label="cost per unit of time", ticks=bands[::2], format="%.3g"
    ).minorticks_off()
    if tuning is not None:
        panel.plot(*tuning.search.points.T, ".", color="black", markersize=3, label="sampled")
        panel.plot(*tuning.search.point, "*", color=COLOURS[1], markersize=14, label="recommended")
        panel.legend(loc="lower right", frameon=False)
    panel.set(xlabel="L, reallocate above", ylabel="M, replace at", aspect="equal")
    return figure
