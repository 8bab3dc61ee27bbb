"""How far a policy's cost and its saving may be off, where the system is fitted to a log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degrade_env.advice.choices import Choice
from degrade_env.advice.timeline import Futures
from degrade_env.advice.uncertainty import plausible_systems
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import Controller, renewing_all
from degrade_env.support.arrays import Floats

# The plausible systems that are drawn, and the runs of a policy on each.
_SYSTEMS = 40
_RUNS = 48


class Margins(NamedTuple):
    """What to add to a figure for the two ends of its 95% interval."""

    cost: tuple[float, float]
    saving: tuple[float, float]


def controller_of(choice: Choice, system: System) -> Callable[..., Controller]:
    """The policy as it stands with given parts, on the system that it was tuned on."""
    played = system if choice.moves else system.replace(groups=())

    def from_parts(parts: Estimate, is_current: bool = False) -> Controller:
        control = choice.policy.controller_from(played, parts, is_current)
        as_it_is = choice.policy.renews_parts or not system.renews_parts
        return control if as_it_is else renewing_all(control, played)

    return from_parts


def margins(system: System, nominal: System, best: Choice, unmoved: Choice, seed: int) -> Margins:
    """From both policies, as made for `nominal`, on systems that the log allows."""
    truths = [nominal, *plausible_systems(system, _SYSTEMS, seed)]

    def changes(choice: Choice) -> Floats:
        control = controller_of(choice, nominal)
        costs = np.array([Futures.long_run_cost(truth, control, _RUNS, seed) for truth in truths])
        return np.asarray(costs[1:] - costs[0])

    of_best = changes(best)
    of_saving = 0 * of_best if best is unmoved else changes(unmoved) - of_best
    return Margins(_ends(of_best), _ends(of_saving))


def _ends(changes: Floats) -> tuple[float, float]:
    # With this method the ends hold a further draw 95 times in 100.
    low, high = np.quantile(changes, [0.025, 0.975], method="weibull").tolist()
    return min(low, 0.0), max(high, 0.0)
