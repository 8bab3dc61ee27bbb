"""Draw figures/wear.png, the README's picture: one simulated history of two tires.

python docs/draw_wear.py
"""

from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import degrade_env as de

GAP_LIMIT = 5.7
WEAR_LIMIT = 11.8
INSPECTIONS = 24
SEED = 0
TIRE_COLOURS = ("#0072b2", "#d55e00")
TIRE_NAMES = ("tire A", "tire B")


class Interval(NamedTuple):
    """The action at one inspection, and the interval that follows. Arrays are by slot."""

    action: de.Action
    tires: np.ndarray
    wear_before: np.ndarray
    wear_after: np.ndarray


def simulate() -> list[Interval]:
    env = gym.make("degrade_env/Tire-v0")
    decide = de.ThresholdPolicy(GAP_LIMIT, WEAR_LIMIT).bind("tire")
    wear, _ = env.reset(seed=SEED)
    tires = np.array([0, 1])
    history = []
    for _ in range(INSPECTIONS):
        action = de.Action(int(decide(wear)))
        if action == de.Action.REALLOCATE:
            # The front slot, which comes first, wears faster and gets the less worn tire.
            sources = np.argsort(wear)
            tires = tires[sources]
            wear = wear[sources]
        elif action == de.Action.REPLACE:
            tires = np.array([0, 1])
            wear = np.zeros(2)
        wear_after, _, _, _, info = env.step(action)
        if info["failed"]:
            raise SystemExit("The picture cannot show a failure. Choose another seed.")
        history.append(Interval(action, tires, wear, wear_after))
        wear = wear_after
    return history


def draw_wear(panel: Axes, history: list[Interval]) -> None:
    failure_level = de.load_system("tire").failure_level
    panel.axhline(failure_level, color="black", linewidth=1)
    panel.text(0.1, failure_level - 0.4, "failure level", va="top")
    panel.axhline(WEAR_LIMIT, color="grey", linewidth=1, linestyle=":")
    panel.text(0.1, WEAR_LIMIT - 0.4, "replacement threshold M", va="top", color="dimgrey")
    for time, interval in enumerate(history):
        for slot, tire in enumerate(interval.tires):
            wear = [interval.wear_before[slot], interval.wear_after[slot]]
            panel.plot([time, time + 1], wear, color=TIRE_COLOURS[tire], linewidth=2)
        if interval.action in (de.Action.REALLOCATE, de.Action.REPLACE):
            panel.axvline(time, color="lightgrey", linewidth=1, zorder=0)
            panel.text(time, failure_level + 0.6, interval.action.name.lower(), ha="center")
    panel.set(ylabel="wear", ylim=(0, failure_level + 0.2), yticks=[0, 5, 10, 15])
    panel.spines[["top", "right"]].set_visible(False)


def draw_places(panel: Axes, history: list[Interval]) -> None:
    """A bar for each stay of a tire in a slot."""
    changes = [time for time, interval in enumerate(history) if time == 0 or interval.action != 0]
    for start, end in zip(changes, [*changes[1:], len(history)], strict=True):
        for slot, tire in enumerate(history[start].tires):
            bar = panel.barh(
                slot, end - start, 0.9, left=start, color=TIRE_COLOURS[tire], edgecolor="white"
            )
            if end - start > 1:
                panel.bar_label(bar, [TIRE_NAMES[tire]], label_type="center", color="white")
    panel.set_yticks([0, 1], ["front slot (fast)", "rear slot (slow)"])
    panel.set(xlabel="inspection", xlim=(0, len(history)), ylim=(1.5, -0.5))
    panel.tick_params(left=False)
    panel.spines[:].set_visible(False)


if __name__ == "__main__":
    history = simulate()
    figure = Figure((8, 2.9), dpi=100, layout="constrained")
    wear_panel, places_panel = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    draw_wear(wear_panel, history)
    draw_places(places_panel, history)
    figure.savefig(Path(__file__).parent / "figures" / "wear.png")
