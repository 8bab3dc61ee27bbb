"""The map of a policy's actions, over the wear in two slots."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from degrade_env.model.acting.actions import as_rows
from degrade_env.model.acting.renewal import RENEW, with_sets
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.plots.style import COLOURS, literal_label, panels
from degrade_env.policies.agents.adapter import start_controller
from degrade_env.policies.base import Policy
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError

_DO_NOTHING_COLOUR = "#e8ecf0"
_PIXELS_A_SIDE = 240


def plot_actions(system: SystemLike, policies: Mapping[str, Policy]) -> Figure:
    """Each policy's action by the wear in the first two slots. The rest have the mean of the two.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        policies: by the titles of their panels.
    """
    # The map has no axis for a belief, so any hidden rates are taken as known.
    system = load_system(system).replace(rate_uncertainty=None)
    if not policies:
        raise InputError("policies must name at least one policy")
    observations = _observation_at_each_pixel(system)
    # Each pixel is an episode's first inspection, so a policy with memory has no past to go by.
    actions_by_policy = {
        name: _in_words(system, start_controller(policy, system)(observations))
        for name, policy in policies.items()
    }
    # The three plain actions come first, so that they have the same colours in every figure.
    used = sorted(set().union(*actions_by_policy.values()), key=lambda word: (len(word), word))
    actions = list(dict.fromkeys(["do nothing", "reallocate", "replace", *used]))
    colours = [_DO_NOTHING_COLOUR, *itertools.islice(itertools.cycle(COLOURS), len(actions) - 1)]

    level = system.failure_level
    xlabel, ylabel = (f"wear: {literal_label(slot)}" for slot in system.slot_names[:2])
    figure, axes = panels(len(policies), width=4.2, height=4.4)
    for panel, (name, chosen) in zip(axes, actions_by_policy.items(), strict=True):
        pixels = to_rgba_array(colours)[[actions.index(action) for action in chosen]]
        image = pixels.reshape(_PIXELS_A_SIDE, _PIXELS_A_SIDE, -1)
        panel.imshow(image, origin="lower", extent=(0, level, 0, level))
        panel.set(title=literal_label(name), xlabel=xlabel, ylabel=ylabel, aspect="auto")
    keys = [
        Patch(color=colour, label=literal_label(action))
        for action, colour in zip(actions, colours, strict=True)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _observation_at_each_pixel(system: System) -> Any:
    """An array [pixel, entry], in which the first slot's wear changes fastest."""
    centres = (np.arange(_PIXELS_A_SIDE) + 0.5) * system.failure_level / _PIXELS_A_SIDE
    first, second = np.meshgrid(centres, centres)
    others = [(first + second) / 2] * (system.size - 2)
    grid = np.stack([first, second, *others], axis=-1)
    wear: Any = grid.reshape(-1, system.size).astype(np.float32)
    if system.pays_to_inspect:
        # Such an observation also has the wear's standard deviations, which `joined` leaves at 0,
        # as if every slot were read exactly. Any ages are those of average parts with this wear.
        return layout_of(system).joined(wear, ages=system.curve.age_at(wear))
    return wear


def _in_words(system: System, actions: Integers) -> list[str]:
    # An action's row has an entry for each slot, and last whether to reallocate.
    rows, row_of_action = np.unique(as_rows(system, actions), axis=0, return_inverse=True)
    # To renew one part of a set renews the rest of it too.
    renewals = with_sets(system, rows[:, :-1] == RENEW)
    words = [
        _name_of_action(system, is_renewed, reallocates)
        for is_renewed, reallocates in zip(renewals, rows[:, -1], strict=True)
    ]
    return [words[index] for index in row_of_action.ravel()]


def _name_of_action(system: System, is_renewed: Any, reallocates: bool) -> str:
    if is_renewed.all():
        return "replace"
    if not is_renewed.any():
        return "reallocate" if reallocates else "do nothing"
    which = system.slot_names[is_renewed.argmax()] if system.size == 2 else "some"
    return f"renew {which}, reallocate" if reallocates else f"renew {which}"
