"""What several test files share."""

import math
import sys
from pathlib import Path

import gymnasium
import numpy as np

import degrade_env as de
from degrade_env.model.acting.actions import as_rows

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
DEGRADE = [sys.executable, "-m", "degrade_env"]

TIRE = de.load_system("tire")
BATTERY = de.load_system("battery")
HIDDEN = de.load_system("battery-unknown-rates")
IDS = [name for name in gymnasium.registry if name.startswith("degrade_env/")]

# Long-run costs and their standard errors, from an independent renewal-reward simulation.
REFERENCES = [
    ("tire", de.ThresholdPolicy(5.34, 11.77), 1.19743, 0.00015),
    ("tire", de.ThresholdPolicy(5.72, 11.77), 1.19184, 0.00014),
    ("tire", de.ThresholdPolicy(5, 11), 1.25064, 0.00005),
    ("tire", de.ThresholdPolicy(1, 13), 1.99270, 0.00065),
    ("tire", de.ThresholdPolicy(3, 5), 3.05370, 0.00022),
    ("tire", de.ThresholdPolicy(11.6, 11.6), 1.59584, 0.00017),
    ("tire", de.ThresholdPolicy(15, 15), 12.42289, 0.00041),
    ("battery", de.ThresholdPolicy(10.5, 17.5), 0.78708, 0.00018),
    ("battery", de.ThresholdPolicy(5, 17.5, "mean-gap"), 0.78613, 0.00021),
    ("battery", de.ThresholdPolicy(4, 16), 0.92414, 0.00003),
    ("battery", de.ThresholdPolicy(17.4, 17.4), 1.10821, 0.00033),
]


def arguments_for(env_id):
    """What `gymnasium.make` needs beside this id."""
    return {"system": TIRE.replace(interval=0.5)} if "System" in env_id else {}


def plain_action(env, action):
    """One of the three actions, or a list of them, in the form that this environment takes."""
    system = env.unwrapped.systems[0]
    if not system.renews_parts:
        return action
    return as_rows(system, np.ravel(action)).reshape(env.action_space.shape)


def assert_agrees(evaluation, cost, stderr=0.0):
    """The evaluation is within four standard errors of a cost that has its own `stderr`."""
    assert abs(evaluation.cost - cost) <= 4 * math.hypot(evaluation.stderr, stderr)


def assert_share(hits, trials, chance):
    """The share of hits is within four binomial standard errors of the chance."""
    assert abs(hits / trials - chance) <= 4 * math.sqrt(chance * (1 - chance) / trials)
